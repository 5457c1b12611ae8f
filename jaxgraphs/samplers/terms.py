"""Terms of the Metropolis test beyond the weights of the nodes.

A term multiplies a graph's weight by a function of one running total, which each chain carries. A
term may have a change statistic, which finds the total of a proposed graph from the few links that
change. The term is then called local. Otherwise it measures the whole proposed graph.

`Linear` is a term of an exponential random graph model. `Biased` and `Binned` are the biases of
multicanonical sampling.
"""

import abc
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
from jaxgraphs.graphs.noise import with_words
from jaxgraphs.observables.updates import Total, Update, Updated

# A change statistic that searches the graph, or that keeps the sizes of subtrees, changes a number
# of entries in the chain's buffer that is not known in advance. A fused kernel, which is compiled
# C++, can do that, but plain JAX cannot. There the sampler measures such a term afresh.
FUSED_ONLY = Needs.SEARCH | Needs.SUBTREES
# The rough cost of a step whose change statistics have each need, in steps without terms. Costs
# serve to budget the work of a run, so only their order of magnitude matters.
_COSTS = {Needs.SEARCH: 64, Needs.NEIGHBOURS: 16, Needs.SUBTREES: 16}
LOG_ROW_LENGTH = 5  # the length of the row that `Binned.log_row` returns
# A linear term's value is clipped to this, far enough below the largest float32 that a difference
# times a coefficient stays finite.
_MAX_VALUE = 1e24


def finite_value(value: Array) -> Array:
    """Return the value of a linear term, with 0 for NaN and a very large number for infinity."""
    return jnp.where(jnp.isnan(value), 0, jnp.clip(value, -_MAX_VALUE, _MAX_VALUE))


def local_cost(needs: Needs) -> int:
    """Return the rough cost of a step with these needs, in steps without terms."""
    return max([cost for need, cost in _COSTS.items() if need in needs], default=1)


@dataclass(frozen=True, kw_only=True)
class Term(abc.ABC):
    """A factor in the weight of each graph, which depends on the graph through one total.

    A term is compiled into the kernel. Its numbers are passed separately as `parameters`, so that
    changing them compiles nothing.
    """

    is_local: bool = True  # use the change statistic, rather than measure each proposed graph
    passes: int = 1  # the passes over the links that such a measurement takes
    reads_noise: bool = False  # of the chain, as only a bias may

    @property
    @abc.abstractmethod
    def needs(self) -> Needs:
        """The indexes that the change statistic reads from the chain's buffer."""

    @abc.abstractmethod
    def measure(self, parameters: PyTree, graph: Graphs) -> Total:
        """Return the total, measured on a whole graph."""

    @abc.abstractmethod
    def change_statistic(self, parameters: PyTree, edit: Edit, total: Total) -> Updated:
        """Return the total after an edit, and the writes to make if the edit is accepted."""

    @abc.abstractmethod
    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        """Return the log of the factor at the total `new` over the factor at `old`."""

    def start(self, parameters: PyTree, graph: Graphs) -> Total:
        """Return the running total with which a chain starts."""
        return self.measure(parameters, graph)

    def with_constants(self, constants: tuple) -> Self:
        """Return this term with the given values for the constants of a user's function.

        They reach the kernel as arguments, so that new values compile nothing.
        """
        return self

    def for_form(self, form: Form) -> Self:
        """Return the term for a chain that stores its links in this form.

        It stays local only if that form holds what the change statistic reads. A tree that is
        stored as a Prüfer-like code does not show its links, and only a rooted tree has subtrees.
        """
        is_unreadable = Needs.LINKS in self.needs and form is Form.CODED
        is_unreadable |= Needs.SUBTREES in self.needs and form not in (Form.ROOTED, Form.CAUSAL)
        return replace(self, is_local=self.is_local and not is_unreadable)

    def cost(self, layout: Layout) -> int:
        """Return the rough cost of a step with this term, in steps without terms."""
        # A pass over the links is taken to cost one step for every 8 links.
        return local_cost(self.needs) if self.is_local else max(self.passes * layout.links // 8, 1)


@dataclass(frozen=True, kw_only=True)
class _ObservableTerm(Term):
    """A term whose factor depends on an observable.

    If the observable has a change statistic, `update` holds it, and the total is the observable
    times `divisor`, which makes it an integer that gathers no rounding errors. Otherwise the total
    is the observable itself.
    """

    function: Callable[..., Array]  # of one graph, or a `Formula` until `with_constants` is called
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
        graph = graph if self.reads_noise else with_words(graph, None)
        return self._finite(jnp.asarray(self.function(graph), jnp.float32))

    def _finite(self, value: Array) -> Array:
        """Clip infinities to about the largest float32."""
        return jnp.clip(value, -3e38, 3e38)

    def change_statistic(self, parameters: PyTree, edit: Edit, total: Total) -> Updated:
        assert self.update is not None
        return self.update.change_statistic(edit, total)

    def divisor(self, nodes: int) -> float:
        """Return the ratio of the total to the observable."""
        return 1 if self.update is None else float(self.update.divisor(nodes))

    def value(self, nodes: int, total: Total) -> Array:
        """Return the observable's value, given the running total."""
        return total.astype(jnp.float32) / self.divisor(nodes)


class Linear(_ObservableTerm):
    """The factor exp(coefficient * observable), in which a value of NaN counts as 0.

    Its parameter is the coefficient divided by `divisor`.
    """

    def _finite(self, value: Array) -> Array:
        return finite_value(value)

    def start(self, parameters: PyTree, graph: Graphs) -> Total:
        """Start an additive total at 0, since only its differences count.

        Only the array shape of the measurement is then used, so the compiler leaves its work out.
        """
        total = self.measure(parameters, graph)
        starts_at_zero = self.is_local and self.update is not None and self.update.is_additive
        return jax.tree.map(jnp.zeros_like, total) if starts_at_zero else total

    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        return rounding.product((new - old).astype(jnp.float32), parameters)


@dataclass(frozen=True, kw_only=True)
class Biased(_ObservableTerm):
    """A factor that is any function of the observable's value."""

    log_weight: Callable[[PyTree, Array], Array]  # of the parameters and the value

    def log_ratio(self, parameters: PyTree, nodes: int, old: Total, new: Total) -> Array:
        before, after = (self.log_weight(parameters, self.value(nodes, t)) for t in (old, new))
        return after - before


class BinnedTotal(NamedTuple):
    """The running total of a `Binned` term, and the bin in which it lies."""

    total: Total
    bin: Array


@dataclass(frozen=True, kw_only=True)
class Binned(_ObservableTerm):
    """A factor that depends on the bin of the observable's value, such as a multicanonical bias.

    Each attempt can be recorded, for the transition matrix.

    The bin is carried beside the total, so that each proposal's bin is looked up only once.
    """

    bin_of: Callable[[PyTree, Array], Array]  # of the parameters and the value
    log_odds: Callable[[PyTree, Array, Array], Array]  # the log weight ratio of two bins

    def value(self, nodes: int, total: BinnedTotal) -> Array:
        return super().value(nodes, total.total)

    def _with_bin(self, parameters: PyTree, nodes: int, total: Total) -> BinnedTotal:
        return BinnedTotal(total, self.bin_of(parameters, super().value(nodes, total)))

    def measure(self, parameters: PyTree, graph: Graphs) -> BinnedTotal:
        return self._with_bin(parameters, graph.nodes, super().measure(parameters, graph))

    def change_statistic(self, parameters: PyTree, edit: Edit, total: BinnedTotal) -> Updated:
        after, writes = super().change_statistic(parameters, edit, total.total)
        return self._with_bin(parameters, edit.chain.layout.nodes, after), writes

    def log_ratio(
        self, parameters: PyTree, nodes: int, old: BinnedTotal, new: BinnedTotal
    ) -> Array:
        return self.log_odds(parameters, old.bin, new.bin)

    def log_row(self, nodes: int, old: BinnedTotal, new: BinnedTotal, log_ratio: Array) -> Array:
        """Return an attempt's row of the log.

        It holds the current and the proposed value, the log of the Metropolis ratio, and the
        current and the proposed bin.
        """
        values = [self.value(nodes, each) for each in (old, new)]
        return jnp.stack([*values, log_ratio, *(e.bin.astype(jnp.float32) for e in (old, new))])
