"""Delays that are no constant shifts: those that vary, are distributed, or read a derivative."""
