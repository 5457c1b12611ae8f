"""Recognise a user's function that is a sum over the nodes of a function of the degree.

To "fold" a function is to rewrite it as offset + sum over the nodes of table[degree]. As a term of
an ensemble's log weight, it can then be merged into the weights of the nodes, where it costs a move
nothing.

The table is found by abstract interpretation of the traced program: each operation is applied to a
table of all degrees, in place of one graph's degrees, as if the arithmetic were exact. A real sum
may overflow or lose digits, so the table is used only if it agrees with the function itself on
extreme degree sequences.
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
from jaxgraphs.observables.registry import Function, properties_of
from jaxgraphs.observables.snapshots import Snapshot

# The relative error allowed in a float32 sum over the nodes. A smaller value would refuse sound
# functions for their rounding, and a larger one would accept a table that is not quite right.
_ROUNDING = 2e-5


class _Kind(enum.Enum):
    """How a variable of the traced program depends on the degrees."""

    CONSTANT = enum.auto()  # one number
    OF_NODE = enum.auto()  # for each node, a function of its degree
    SUM = enum.auto()  # the sum of such a function over the nodes, up to a constant
    OTHER = enum.auto()  # anything else


class _Abstract(NamedTuple):
    """What is known about one variable of the traced program."""

    kind: _Kind
    values: Data  # the function tabulated by degree, or the constant


_OTHER = _Abstract(_Kind.OTHER, np.zeros(()))


def _combine_sums(equation: JaxprEqn, operands: list[_Abstract]) -> _Abstract:
    """Interpret an operation on sums and constants. Only a linear one gives a sum again."""
    name, sums = equation.primitive.name, [each.kind is _Kind.SUM for each in operands]
    values = [np.asarray(each.values, float) for each in operands]
    is_real = jnp.issubdtype(getattr(equation.outvars[0].aval, "dtype", bool), jnp.floating)
    if name in ("add", "sub"):
        # An added constant changes only the offset, which `_fold` finds later.
        first, second = (
            np.where(is_sum, each, 0) for each, is_sum in zip(values, sums, strict=True)
        )
        return _Abstract(_Kind.SUM, first + second if name == "add" else first - second)
    if name == "mul" and not all(sums):
        return _Abstract(_Kind.SUM, values[0] * values[1])
    if name == "div" and is_real and not sums[1]:
        return _Abstract(_Kind.SUM, values[0] / values[1])
    if name == "neg" or (name == "convert_element_type" and is_real):
        return _Abstract(_Kind.SUM, -values[0] if name == "neg" else values[0])
    return _OTHER


def _interpret_equation(equation: JaxprEqn, operands: list[_Abstract]) -> list[_Abstract]:
    """Return what is known about the results of one operation, given its operands."""
    name, kinds = equation.primitive.name, {each.kind for each in operands}
    rank = max([getattr(each.aval, "ndim", 0) for each in equation.outvars], default=0)
    if name == "jit":
        return _interpret(equation.params["jaxpr"], operands)
    if kinds == {_Kind.CONSTANT} and name == "broadcast_in_dim":
        return operands
    if kinds == {_Kind.OF_NODE} and name == "reduce_sum" and equation.params["axes"] == (0,):
        # A sum in fewer than 32 bits overflows or rounds too soon to be treated as exact.
        is_wide = np.dtype(getattr(equation.outvars[0].aval, "dtype", bool)).itemsize >= 4
        return [_Abstract(_Kind.SUM, operands[0].values) if is_wide else _OTHER]
    if kinds <= {_Kind.CONSTANT, _Kind.OF_NODE} and name in elementwise.NAMES and rank < 2:
        values = jnp.broadcast_arrays(*(each.values for each in operands))
        kind = _Kind.OF_NODE if _Kind.OF_NODE in kinds else _Kind.CONSTANT
        return [_Abstract(kind, equation.primitive.bind(*values, **equation.params))]
    if _Kind.SUM in kinds and kinds <= {_Kind.CONSTANT, _Kind.SUM} and not rank:
        return [_combine_sums(equation, operands)] * len(equation.outvars)
    return [_OTHER] * len(equation.outvars)


def _interpret(closed: ClosedJaxpr, arguments: list[_Abstract]) -> list[_Abstract]:
    """Return what is known about the results of a jaxpr, given its arguments."""

    def constant(value: Data) -> _Abstract:
        return _OTHER if np.ndim(value) else _Abstract(_Kind.CONSTANT, value)

    jaxpr = closed.jaxpr
    operands = [*map(constant, closed.consts), *arguments]
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], operands, strict=True))

    def read(atoms: Sequence[Var | Literal]) -> list[_Abstract]:
        return [
            constant(np.asarray(a.val, getattr(a.aval, "dtype", None)))
            if isinstance(a, Literal)
            else known[a]
            for a in atoms
        ]

    for equation in jaxpr.eqns:
        known.update(
            zip(equation.outvars, _interpret_equation(equation, read(equation.invars)), strict=True)
        )
    return read(jaxpr.outvars)


class Folded(NamedTuple):
    """A function written as `offset` plus the sum over the nodes of the table `by_degree`."""

    by_degree: np.ndarray
    offset: float


def _extreme_degrees(
    table: np.ndarray, allowed: np.ndarray, nodes: int, ends: int
) -> Iterator[np.ndarray]:
    """Yield degree sequences on which the sum of `table` is likely to be extreme.

    Extremes lie on sequences of only two distinct degrees. Those yielded use allowed degrees, and
    have at most `ends` link ends in all.
    """
    mean = max(int(np.searchsorted(allowed, ends / nodes, "right")) - 1, 0)
    spread = np.geomspace(1, len(allowed), 12).astype(int) - 1
    for low in {allowed[0], allowed[mean]}:
        yield np.full(nodes, low, np.int32)
        if len(above := allowed[allowed > low]):
            # Raising a node from `low` to a higher degree changes the sum by `gains` for each link
            # end. Try its two extremes, the next four degrees, and a geometric spread of others.
            gains = (table[above] - table[low]) / (above - low)
            chosen = [*allowed[spread], *above[:4], above[gains.argmin()], above[gains.argmax()]]
            for high in np.intersect1d(chosen, above):
                # Raise as many nodes as the link ends allow.
                count = max((ends - nodes * low) // (high - low), 0)
                yield np.where(np.arange(nodes) < count, high, low).astype(np.int32)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _evaluate(formula: Formula, links: int, constants: tuple, degrees: Data) -> Data:
    """Evaluate a formula that does not read the edges on one degree sequence."""
    return formula(constants, jnp.zeros((links, 2), jnp.int32), degrees)


@functools.lru_cache(maxsize=32)
def _fold(function: Snapshot, length: int, allowed_bytes: bytes) -> Folded | None:
    """Find the table and verify it. The allowed degrees come as bytes, to be a cache key."""
    nodes, links = function.kind[:2]
    allowed = np.frombuffer(allowed_bytes, np.int64)
    degrees = _Abstract(_Kind.OF_NODE, np.arange(length, dtype=np.int32))
    # The program's arguments are the edges, on which the result must not depend, and the degrees.
    (found,) = _interpret(function.jaxpr, [_OTHER, degrees])
    if found.kind is not _Kind.SUM:
        return None
    table = np.asarray(found.values, float)
    if not np.isfinite(table[allowed]).all():
        return None
    # The function minus the sum of the table must be the same offset on every sequence: exactly for
    # integers, and up to rounding for floats.
    offsets, slack = [], []
    for sequence in _extreme_degrees(table, allowed, nodes, 2 * links):
        value = float(_evaluate(function.formula, links, function.constants, sequence))
        offsets.append(value - table[sequence].sum())
        slack.append(_ROUNDING * (abs(value) + np.abs(table[sequence]).sum()))
    tolerance = 0 if function.result.dtype.kind in "biu" else np.array(slack) + slack[0]
    if not (np.abs(np.array(offsets) - offsets[0]) <= tolerance).all():
        return None
    return Folded(np.nan_to_num(table, posinf=0, neginf=0), offsets[0])


def fold(function: Function, spec: Spec, length: int) -> Folded | None:
    """Return a user's function as a table of the degrees 0 to `length` - 1, or None.

    The result is None for a built-in observable, and for any function that is not such a sum.
    """
    snapshot = None if properties_of(function) else snapshots.of(function, spec.template)
    if snapshot is None or snapshot.is_random or checks.is_traced(snapshot.constants):
        return None
    allowed = np.arange(length) if spec.directed else np.unique(np.concatenate(spec.allowed))
    with jax.core.eval_context(), np.errstate(all="ignore"):
        return _fold(snapshot, length, allowed.astype(np.int64).tobytes())
