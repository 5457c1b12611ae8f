"""Check a kernel's results on a GPU against those of the host, and warn of any fallback.

The launch relies on a call that is internal to XLA, and on the driver's compiler. So a kernel is
trusted on a GPU only after it has reproduced the host's results for a sample of the chains.
"""

import warnings
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from jaxgraphs.backend import placement
from jaxgraphs.backend.fused import compiler
from jaxgraphs.backend.fused.program import Program

_REMEDY = "Update the NVIDIA driver and JAX, and report what `jaxgraphs check` prints"
_MEMORY_REMEDY = "Stop other programs that use the GPU, or run fewer chains at a time (--piece)"

# Why each kernel that has fallen back on a GPU did so, and the remedy. The key None is for causes
# that belong to no one kernel, such as a missing host compiler or an export.
faults: dict[Program | None, str] = {}


def warn(kernel: Program | None, instead: str, cause: str) -> None:
    """Record that `kernel` falls back to the slower method `instead`. Each new cause warns."""
    if faults.get(kernel) != cause:
        faults[kernel] = cause
        warnings.warn(f"Falling back to {instead}: {cause}.", stacklevel=2)


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Return whether integers are equal and floats close. Plain JAX may add in another order."""
    if first.dtype.kind == "f":
        return np.allclose(first, second, rtol=1e-3, atol=1e-5, equal_nan=True)
    return np.array_equal(first, second)


def find_fault(run: Callable[[], PyTree], chains: np.ndarray, expected: PyTree) -> str:
    """Return why a kernel cannot be trusted, or "" if `run()` gives `expected` for `chains`."""
    try:
        found = jax.tree.leaves(placement.some_rows(run(), chains))
    except compiler.Unavailable as error:
        return str(error)
    except Exception as error:
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        remedy = _MEMORY_REMEDY if "RESOURCE_EXHAUSTED" in cause else _REMEDY
        return f"the fused kernel failed on the GPU ({cause}). {remedy}"
    if all(map(_agree, found, jax.tree.leaves(expected))):
        return ""
    return f"the fused kernel's results differ between the GPU and the host. {_REMEDY}"
