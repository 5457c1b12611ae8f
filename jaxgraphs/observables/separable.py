"""A user's function that is a sum over the nodes of some function of the degree, as a table.

As a term it then joins the weights of the nodes, and costs a move nothing. The table is read off
the traced program as if its arithmetic were exact. So it is used only if it agrees with the
function itself on extreme degree sequences, where a sum would wrap around or lose its digits.
"""

import enum
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal, Var

from jaxgraphs.backend.codegen import elementwise
from jaxgraphs.backend.formulas import Formula
from jaxgraphs.base import checks
from jaxgraphs.base.types import Data
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables import snapshots
from jaxgraphs.observables.entries import Function, facts_of
from jaxgraphs.observables.snapshots import Snapshot

_ROUNDING = 2e-5  # the relative error that a float32 sum over the nodes may have


class _Kind(enum.Enum):
    CONSTANT = enum.auto()  # one number
    OF_NODE = enum.auto()
    SUM = enum.auto()  # over the nodes, and up to a constant
    OTHER = enum.auto()


class _Known(NamedTuple):
    kind: _Kind
    values: Data  # by degree, unless it is constant


_OTHER = _Known(_Kind.OTHER, np.zeros(()))


def _of_sums(equation: JaxprEqn, given: list[_Known]) -> _Known:
    """Only what keeps a sum a sum."""
    name, sums = equation.primitive.name, [each.kind is _Kind.SUM for each in given]
    values = [np.asarray(each.values, float) for each in given]
    is_real = jnp.issubdtype(getattr(equation.outvars[0].aval, "dtype", bool), jnp.floating)
    if name in ("add", "sub"):
        first, second = (each * is_sum for each, is_sum in zip(values, sums, strict=True))
        return _Known(_Kind.SUM, first + second if name == "add" else first - second)
    if name == "mul" and not all(sums):
        return _Known(_Kind.SUM, values[0] * values[1])
    if name == "div" and is_real and not sums[1]:
        return _Known(_Kind.SUM, values[0] / values[1])
    if name == "neg" or (name == "convert_element_type" and is_real):
        return _Known(_Kind.SUM, -values[0] if name == "neg" else values[0])
    return _OTHER


def _apply(equation: JaxprEqn, given: list[_Known]) -> list[_Known]:
    name, kinds = equation.primitive.name, {each.kind for each in given}
    rank = max([getattr(each.aval, "ndim", 0) for each in equation.outvars], default=0)
    if name == "jit":
        return _follow(equation.params["jaxpr"], given)
    if kinds == {_Kind.CONSTANT} and name == "broadcast_in_dim":
        return given
    if kinds == {_Kind.OF_NODE} and name == "reduce_sum" and equation.params["axes"] == (0,):
        is_wide = np.dtype(getattr(equation.outvars[0].aval, "dtype", bool)).itemsize >= 4
        return [_Known(_Kind.SUM, given[0].values) if is_wide else _OTHER]
    if kinds <= {_Kind.CONSTANT, _Kind.OF_NODE} and name in elementwise.NAMES and rank < 2:
        values = jnp.broadcast_arrays(*(each.values for each in given))
        kind = _Kind.OF_NODE if _Kind.OF_NODE in kinds else _Kind.CONSTANT
        return [_Known(kind, equation.primitive.bind(*values, **equation.params))]
    if _Kind.SUM in kinds and kinds <= {_Kind.CONSTANT, _Kind.SUM} and not rank:
        return [_of_sums(equation, given)] * len(equation.outvars)
    return [_OTHER] * len(equation.outvars)


def _follow(closed: ClosedJaxpr, arguments: list[_Known]) -> list[_Known]:
    def constant(value: Data) -> _Known:
        return _OTHER if np.ndim(value) else _Known(_Kind.CONSTANT, value)

    jaxpr = closed.jaxpr
    given = [*map(constant, closed.consts), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[_Known]:
        return [
            constant(np.asarray(a.val, getattr(a.aval, "dtype", None)))
            if isinstance(a, Literal)
            else known[a]
            for a in atoms
        ]

    for equation in jaxpr.eqns:
        known.update(zip(equation.outvars, _apply(equation, read(equation.invars)), strict=True))
    return read(jaxpr.outvars)


class Folded(NamedTuple):
    """The function is `offset` plus the sum of `by_degree` over the nodes."""

    by_degree: np.ndarray
    offset: float


def _extreme_degrees(
    table: np.ndarray, allowed: np.ndarray, nodes: int, ends: int
) -> Iterator[np.ndarray]:
    """Sequences of two allowed degrees with at most `ends` in all. Sums are extreme on such."""
    mean = max(int(np.searchsorted(allowed, ends / nodes, "right")) - 1, 0)
    spread = np.geomspace(1, len(allowed), 12).astype(int) - 1
    for low in {allowed[0], allowed[mean]}:
        yield np.full(nodes, low, np.int32)
        if len(above := allowed[allowed > low]):
            gains = (table[above] - table[low]) / (above - low)
            chosen = [*allowed[spread], *above[:4], above[gains.argmin()], above[gains.argmax()]]
            for high in np.intersect1d(chosen, above):
                count = max((ends - nodes * low) // (high - low), 0)
                yield np.where(np.arange(nodes) < count, high, low).astype(np.int32)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _value(formula: Formula, links: int, constants: tuple, degrees: Data) -> Data:
    return formula(constants, jnp.zeros((links, 2), jnp.int32), degrees)


@functools.lru_cache(maxsize=32)
def _fold(function: Snapshot, length: int, allowed_bytes: bytes) -> Folded | None:
    (nodes, links), allowed = function.kind[:2], np.frombuffer(allowed_bytes, np.int64)
    degrees = _Known(_Kind.OF_NODE, np.arange(length, dtype=np.int32))
    (found,) = _follow(function.jaxpr, [_OTHER, degrees])
    if found.kind is not _Kind.SUM:
        return None
    table = np.asarray(found.values, float)
    if not np.isfinite(table[allowed]).all():
        return None
    offsets, slack = [], []
    for sequence in _extreme_degrees(table, allowed, nodes, 2 * links):
        value = float(_value(function.formula, links, function.constants, sequence))
        offsets.append(value - table[sequence].sum())
        slack.append(_ROUNDING * (abs(value) + np.abs(table[sequence]).sum()))
    tolerance = (np.array(slack) + slack[0]) * (function.result.dtype.kind not in "biu")
    if not (np.abs(np.array(offsets) - offsets[0]) <= tolerance).all():
        return None
    return Folded(np.nan_to_num(table, posinf=0, neginf=0), offsets[0])


def fold(function: Function, spec: Spec, length: int) -> Folded | None:
    """A table of `length` degrees from 0, if the function is a user's and is such a sum."""
    snapshot = None if facts_of(function) else snapshots.of(function, spec.template)
    if snapshot is None or snapshot.key_at is not None or checks.is_traced(snapshot.constants):
        return None
    allowed = np.arange(length) if spec.directed else np.unique(np.concatenate(spec.allowed))
    with jax.core.eval_context(), np.errstate(all="ignore"):
        return _fold(snapshot, length, allowed.astype(np.int64).tobytes())
