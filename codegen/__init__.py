"""Declare or read a model, derive its kernels, render and compile them."""
