"""Harmonic balance: truncated Fourier series, with products taken on an even grid."""
