"""One chain's graph in a form that a move can edit in constant time."""
