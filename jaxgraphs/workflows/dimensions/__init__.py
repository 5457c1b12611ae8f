"""Dimensions by finite-size scaling."""
