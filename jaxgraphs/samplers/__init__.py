"""Samplers of graphs: exact draws, and the Metropolis step with its moves and wrappers."""
