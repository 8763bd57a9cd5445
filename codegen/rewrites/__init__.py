"""Equal forms of an expression that are safer in floating point."""
