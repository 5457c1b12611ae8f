"""Terms of the Metropolis test beyond the weights of the nodes, and their local updates."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend import rounding
from jaxgraphs.backend.formulas import Formula
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.edits import Edit
from jaxgraphs.graphs.editing.state import Form, Layout, Needs
from jaxgraphs.observables.updates import Stepped, Total, Update

FUSED_ONLY = Needs.SEARCH | Needs.SUBTREES  # they write any number of cells
_COSTS = {Needs.SEARCH: 64, Needs.NEIGHBOURS: 16, Needs.SUBTREES: 16}  # in plain steps, about
ENTRY = 5  # numbers in a row of a log
_LARGEST = 1e24  # a value, so that with any coefficient a difference is finite


def local_cost(needs: Needs) -> int:
    return max([cost for need, cost in _COSTS.items() if need in needs], default=1)


@dataclass(frozen=True, kw_only=True)
class Term:
    """A factor on each graph, through one total. Its numbers are `parameters`, and not compiled."""

    is_local: bool = True  # or else each proposed graph is measured afresh
    passes: int = 1  # over the links, that such a measurement takes

    @property
    def needs(self) -> Needs:
        raise NotImplementedError

    def measure(self, parameters: PyTree, graph: Graphs) -> Total:
        raise NotImplementedError

    def step(self, parameters: PyTree, edit: Edit, total: Total) -> Stepped:
        raise NotImplementedError

    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        raise NotImplementedError

    def start(self, parameters: PyTree, graph: Graphs) -> Total:
        return self.measure(parameters, graph)

    def with_constants(self, constants: tuple) -> Self:
        """Inside a kernel: the term, with these values for the constants of a user's formula."""
        return self

    def on(self, form: Form) -> Self:
        """Local only if the register holds what it reads."""
        lacks = Needs.LINKS in self.needs and form is Form.CODED
        lacks |= Needs.SUBTREES in self.needs and form is not Form.ROOTED
        return replace(self, is_local=self.is_local and not lacks)

    def cost(self, layout: Layout) -> int:
        """Roughly, in plain steps."""
        return local_cost(self.needs) if self.is_local else max(self.passes * layout.links // 8, 1)


@dataclass(frozen=True, kw_only=True)
class _OfObservable(Term):
    function: Callable[..., Array]  # of a graph; or a `Formula`, until `with_constants`
    update: Update | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "is_local", self.is_local and self.update is not None)

    @property
    def needs(self) -> Needs:
        return Needs.LINKS if self.update is None else self.update.needs

    def with_constants(self, constants: tuple) -> Self:
        if not isinstance(self.function, Formula):
            return self
        return replace(self, function=functools.partial(self.function, constants))

    def measure(self, parameters: PyTree, graph: Graphs) -> Total:
        if self.update is not None:
            return self.update.total(graph)
        return self._finite(jnp.asarray(self.function(graph), jnp.float32))

    def _finite(self, value: Array) -> Array:
        return jnp.clip(value, -3e38, 3e38)

    def step(self, parameters: PyTree, edit: Edit, total: Total) -> Stepped:
        assert self.update is not None
        return self.update.step(edit, total)

    def divisor(self, nodes: int) -> float:
        return 1 if self.update is None else float(self.update.divisor(nodes))


class Linear(_OfObservable):
    """The parameter is the coefficient, over the divisor. An undefined value counts as 0."""

    def _finite(self, value: Array) -> Array:
        return jnp.where(jnp.isnan(value), 0, jnp.clip(value, -_LARGEST, _LARGEST))

    def start(self, parameters: PyTree, graph: Graphs) -> Total:
        """Only differences count, so a costly first measurement can be spared."""
        total = self.measure(parameters, graph)
        spared = self.is_local and self.update is not None and self.update.adds
        return jax.tree.map(jnp.zeros_like, total) if spared else total

    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        return rounding.product((new - old).astype(jnp.float32), parameters)


@dataclass(frozen=True, kw_only=True)
class Biased(_OfObservable):
    """Any function of the observable's value."""

    log_weight: Callable[[PyTree, Array], Array]

    def value(self, nodes: int, total: Total) -> Array:
        return total.astype(jnp.float32) / self.divisor(nodes)

    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        before, after = (self.log_weight(parameters, self.value(nodes, t)) for t in (old, new))
        return after - before


class Placed(NamedTuple):
    total: Total
    bin: Array


@dataclass(frozen=True, kw_only=True)
class Binned(_OfObservable):
    """A function of the bin of the observable's value, whose attempts can be logged.

    The bin is carried beside the total, so that each proposal is looked up once.
    """

    bin_of: Callable[[PyTree, Array], Array]
    log_odds: Callable[[PyTree, Array, Array], Array]  # of a change from one bin to another

    def value(self, nodes: int, placed: Placed) -> Array:
        return placed.total.astype(jnp.float32) / self.divisor(nodes)

    def _placed(self, parameters: PyTree, nodes: int, total: Total) -> Placed:
        value = total.astype(jnp.float32) / self.divisor(nodes)
        return Placed(total, self.bin_of(parameters, value))

    def measure(self, parameters: PyTree, graph: Graphs) -> Placed:
        return self._placed(parameters, graph.nodes, super().measure(parameters, graph))

    def step(self, parameters: PyTree, edit: Edit, total: Placed) -> Stepped:
        after, writes = super().step(parameters, edit, total.total)
        return self._placed(parameters, edit.chain.layout.nodes, after), writes

    def log_ratio(self, parameters: PyTree, nodes: int, old: Placed, new: Placed) -> Array:
        return self.log_odds(parameters, old.bin, new.bin)

    def entry(self, nodes: int, old: Placed, new: Placed, log_ratio: Array) -> Array:
        """The value and the proposed one, the log of the Metropolis ratio, and the two bins."""
        values = [self.value(nodes, each) for each in (old, new)]
        return jnp.stack([*values, log_ratio, *(e.bin.astype(jnp.float32) for e in (old, new))])
