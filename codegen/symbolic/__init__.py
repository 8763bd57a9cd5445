"""SymPy expressions: shown, copied, and translated to the graph."""
