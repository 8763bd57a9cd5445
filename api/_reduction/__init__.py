"""What the response curves are for: reduced models, entrainment and locking."""
