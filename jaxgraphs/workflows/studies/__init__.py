"""Fixed sets of runs: the paper's figures, and the check of a device."""
