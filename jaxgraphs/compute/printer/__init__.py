"""Print a jaxpr as one C++ function, which compiles for a CPU core and for a CUDA thread."""

from jaxgraphs.compute.printer.function import Function, print_function
from jaxgraphs.compute.printer.values import Unprintable

__all__ = ["Function", "Unprintable", "print_function"]
