"""A model at fixed parameter values, and its delay operator."""
