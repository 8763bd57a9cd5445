"""Linear algebra that knows nothing of delay equations."""
