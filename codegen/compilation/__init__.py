"""From Cython source to a cached extension module."""
