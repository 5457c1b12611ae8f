"""Print a jaxpr as one C++ function, which compiles for a CPU core and for a CUDA thread."""

from jaxgraphs.backend.codegen.function import Function, generate_function
from jaxgraphs.backend.codegen.values import UnsupportedPrimitive

__all__ = ["Function", "UnsupportedPrimitive", "generate_function"]
