"""The results that users receive, each built from the runtime's data."""
