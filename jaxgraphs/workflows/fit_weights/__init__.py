"""`fit_weights`: node weights that give a wanted degree distribution."""
