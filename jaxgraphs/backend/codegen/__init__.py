"""Translate a jaxpr into one C++ function, which compiles for a CPU core and for a CUDA thread.

`control` walks through the jaxpr and calls a rule for each primitive. The rules are in
`elementwise`, `arrays`, `indexing` and `sorting`. They take and return `Value`s, and emit their
code through a `Writer`. `function` wraps that code into a complete source file.
"""

from jaxgraphs.backend.codegen.function import Function, generate_function
from jaxgraphs.backend.codegen.values import UnsupportedPrimitive

__all__ = ["Function", "UnsupportedPrimitive", "generate_function"]
