"""The loops that all problems share: Newton's method, refinement and continuation."""
