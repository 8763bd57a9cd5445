"""From a checked model to the Cython source of its kernels."""
