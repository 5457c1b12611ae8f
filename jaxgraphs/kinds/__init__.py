"""One file for each kind of graph."""
