"""Equilibria, their curves in a parameter, and their Hopf points."""
