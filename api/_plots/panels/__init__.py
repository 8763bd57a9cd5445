"""Panels of curves, from which several figures are made."""
