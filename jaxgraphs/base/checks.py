"""Check plain arguments, such as counts, real numbers and choices.

Each check returns the value in a standard type, or raises an `InputError` that names the argument
and says what is allowed.
"""

import math
import operator
from collections.abc import Collection
from typing import Any

import jax
import psutil
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.base import cgroups
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.base.types import Word

# The most nodes or links. A chain's state takes up to 16 words for each link and is addressed with
# int32, which gives 2**31 / 16.
MAX_SIZE = 2**27
# Any machine that runs JAX can spare this many bytes, so smaller requests skip the system calls.
_ALWAYS_AVAILABLE = 2**27


def integer(name: str, value: Any, least: int = 1, most: int | None = None) -> int:
    """Return `value` as an int from `least` to `most`. A float such as 1e6 passes; a bool fails."""
    if isinstance(value, jax.core.Tracer):
        raise InputError(f"{name} must be known before jit, vmap or scan: pass a Python integer.")
    try:
        if isinstance(value, bool):
            raise TypeError
        whole = int(value) if isinstance(value, float) and value.is_integer() else value
        whole = operator.index(whole)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r}.") from None
    if whole < least:
        raise InputError(f"{name} must be at least {least}, not {whole}.")
    if most is not None and whole > most:
        raise InputError(f"{name} must be at most {most:,}, not {whole:,}.")
    return whole


def counter(name: str, value: Word, most: int) -> Array | int:
    """Return `value` as an integer from 0 to `most`. If it is traced, only its type is checked."""
    if not isinstance(value, jax.core.Tracer):
        return integer(name, value, 0, most)
    if value.shape or value.dtype.kind not in "iu":
        raise InputError(f"{name} must be one whole number, not {value.dtype}{list(value.shape)}.")
    return value


def needs_concrete(what: str) -> InputError:
    """Return the error for a traced value that a call cannot take."""
    return InputError(
        f"This call needs concrete values, but {what} is traced by jit, vmap or grad. Make the "
        "call outside them. Only metropolis and log_weight take an ensemble with traced weights, "
        "coefficients or fugacity."
    )


def parameter(name: str, value: object, above: float | None = None) -> float | Array:
    """Do as `number` does, but also take a traced number. That becomes NaN if not `above`."""
    if not isinstance(value, jax.core.Tracer):
        return number(name, value, above)
    if value.shape or value.dtype.kind not in "iuf":
        raise InputError(
            f"{name} must be one number, not {value.dtype}{list(value.shape)}. For several "
            "values, use jax.vmap."
        )
    real = jax.numpy.asarray(value, float)
    return real if above is None else jax.numpy.where(real > above, real, math.nan)


def number(name: str, value: Any, above: float | None = None) -> float:
    """Return `value` as a finite float, which must exceed `above` if that is given."""
    if isinstance(value, jax.core.Tracer):
        raise needs_concrete(name)
    try:
        real = float(value)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a number, not {value!r}.") from None
    if not math.isfinite(real):
        raise InputError(f"{name} must be finite, not {real}.")
    if above is not None and real <= above:
        raise InputError(f"{name} must be above {above:g}, not {real:g}.")
    return real


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if not isinstance(value, str) or value not in options:
        raise InputError(f"Unknown {name} {value!r}. Choose from: {', '.join(options)}.")
    return value


def size(name: str, value: object, least: int = 1) -> int:
    """Return `value` as a number of nodes or links, which must not exceed `MAX_SIZE`."""
    count = integer(name, value, least)
    if count > MAX_SIZE:
        # The message assumes as many links as nodes, at 4 bytes a node and 8 a link.
        raise InputError(
            f"{count:,} {name} are past the limit of {MAX_SIZE:,} that int32 indices set, and "
            f"each graph would need {format_bytes(12 * count)}. Ask for fewer {name}."
        )
    return count


def format_bytes(count: float) -> str:
    """Return a number of bytes as text, such as "1.5 GB"."""
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if count < 1000:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} PB"


def host_memory() -> float:
    """Return the bytes that this process may use, given the machine and any limits set on it."""
    limits = [psutil.virtual_memory().total, cgroups.memory()]
    if hasattr(psutil, "RLIMIT_AS"):
        limits.append(psutil.Process().rlimit(psutil.RLIMIT_AS)[0])
    return min(limit for limit in limits if limit > 0)  # an unlimited address space is given as -1


def fits_in_memory(what: str, needed: float, remedy: str) -> None:
    """Raise an `InputError` that ends with `remedy` if `what` needs more bytes than are allowed."""
    if needed > _ALWAYS_AVAILABLE and needed > (available := host_memory()):
        raise InputError(
            f"{what} would need about {format_bytes(needed)} of memory, and this process may "
            f"use {format_bytes(available)}. {remedy}"
        )


def batch(chains: object, nodes: int, links: int, copies: int = 1) -> int:
    """Return `chains` as an int, after checking that `copies` of their graphs fit in memory."""
    chains = integer("chains", chains, most=2**31)
    fits_in_memory(
        f"{counted(chains, 'graph')} of {nodes:,} nodes and {links:,} links",
        copies * chains * (4 * nodes + 8 * links),  # an int32 for each degree and each link end
        "Ask for fewer chains or smaller graphs.",
    )
    return chains


def is_traced(tree: PyTree) -> bool:
    """Return whether any value is traced by `jit` or `vmap`, so that it cannot be checked."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))
