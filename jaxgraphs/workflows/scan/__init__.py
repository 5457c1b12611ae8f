"""`scan`: one run for each point of a grid of ensembles."""
