"""Numba kernels: loops over plain arrays, which know nothing of models."""
