"""Floquet theory: exponents, eigenfunctions, and the solutions of the adjoint equation."""
