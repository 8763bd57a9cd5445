"""Analyse every point of a grid of parameter values."""
