"""Periodic functions as arrays. `basis` is the contract, and each folder fulfils it."""
