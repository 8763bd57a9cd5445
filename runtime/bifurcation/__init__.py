"""Branches of periodic orbits, and their bifurcations."""
