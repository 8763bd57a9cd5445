"""Model files, each read into a `DDE`."""
