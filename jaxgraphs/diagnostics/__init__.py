"""Errors, and tests of mixing, in NumPy."""
