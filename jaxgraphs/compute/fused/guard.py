"""A printed kernel is used on a GPU only once it has matched plain JAX there, on a few chains."""

import functools
import warnings
from collections.abc import Sequence

import jax
import numpy as np

from jaxgraphs.base.types import Data
from jaxgraphs.compute.fused import cuda, program
from jaxgraphs.compute.fused.program import Program
from jaxgraphs.compute.targets import Target

_faults: dict[tuple[Program, jax.Device], str] = {}


def _alike(first: Data, second: Data) -> bool:
    """Floats may be summed in another order."""
    if first.dtype.kind == "f":
        return np.allclose(first, second, rtol=1e-3, atol=1e-3, equal_nan=True)
    return np.array_equal(first, second)


def _compare(trial: Program, leaves: Sequence[Data]) -> str:
    if isinstance(function := program.for_cuda(trial), str):
        return f"cannot be tried ({function})"
    try:
        lockstep = jax.jit(functools.partial(trial.plain, Target.ACCELERATOR, "lockstep"))
        expected = jax.tree.leaves(lockstep(*leaves))
        launch = jax.jit(functools.partial(cuda.traced, function, expected))
        found = jax.device_get(launch(leaves))
    except Exception as error:
        return f"failed ({type(error).__name__}: {str(error)[:200]})"
    agrees = all(map(_alike, found, jax.device_get(expected)))
    return "" if agrees else "differs from the lockstep schedule"


def fault(trial: Program, leaves: Sequence[Data], device: jax.Device) -> str:
    """Why the kernel cannot be trusted on `device`, or "". The first to find a fault warns."""
    if (trial, device) not in _faults:
        found = _compare(trial, jax.device_put(list(leaves), device))
        _faults[trial, device] = found and f"the fused kernel {found} on {device}"
        if found:
            message = f"Falling back to the lockstep schedule: {_faults[trial, device]}."
            warnings.warn(message, stacklevel=2)
    return _faults[trial, device]
