"""A solved orbit, and what is computed from it."""
