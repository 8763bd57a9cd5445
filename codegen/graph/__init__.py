"""Expressions as a graph, with their algebra, values and derivatives."""
