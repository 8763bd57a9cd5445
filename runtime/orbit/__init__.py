"""A periodic orbit: its defining system, and the way to it from a guess."""
