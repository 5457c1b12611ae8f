"""Compile a kernel's generated C++, and run it on a CPU or a GPU with one thread for each chain."""
