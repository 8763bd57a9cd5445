"""A compiled model: the contract with its module, and how that is checked and loaded."""
