"""Piecewise polynomials on an adaptive mesh, by the discontinuous Galerkin method."""
