"""`scan`: means and their slopes over a grid of parameters."""
