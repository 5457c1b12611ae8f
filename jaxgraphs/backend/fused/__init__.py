"""Compile a printed kernel and run it, with one thread for each chain, on a CPU or a GPU."""
