"""Run a printed kernel, one thread a chain, on a CPU or a GPU. NVIDIA Warp compiles it."""
