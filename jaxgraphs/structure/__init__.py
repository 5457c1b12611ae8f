"""Graph algorithms for one graph, shared by the samplers and the observables."""
