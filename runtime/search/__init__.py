"""The search for a stable cycle by simulation, when there is no guess."""
