"""Time stepping, from a history and under a forcing."""
