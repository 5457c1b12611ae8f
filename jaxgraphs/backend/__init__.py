"""How kernels run: compiled loops, random bits, and the spread over cores and devices."""
