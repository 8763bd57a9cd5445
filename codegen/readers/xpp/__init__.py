"""Read XPPAUT ``.ode`` files.

``syntax`` gives statements and syntax trees, ``translation`` SymPy, and ``reader`` the DDE.
A formula is parsed only when the model needs it, so that unused junk blocks nothing.
"""
