"""Standard errors, tests of convergence, the detection of phases, and warnings, in NumPy."""
