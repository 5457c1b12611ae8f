"""Weights that give a wanted degree distribution."""
