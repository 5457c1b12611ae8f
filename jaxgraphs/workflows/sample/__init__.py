"""`sample` and `summary`: many independent chains, measured at each draw."""
