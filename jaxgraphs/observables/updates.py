"""Change statistics: how an observable changes under a move, without measuring it again."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend.loops import Write
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.edits import Edit, View
from jaxgraphs.graphs.editing.state import Needs, Pair

Total: TypeAlias = PyTree  # one number, or a `Wide`
Stepped: TypeAlias = tuple[Total, list[Write]]  # the new total, and what to write if it is kept


@dataclass(frozen=True)
class Update:
    """How an observable changes under a move. Totals are exact, so they cannot drift."""

    total: Callable[[Graphs], Total]  # afresh
    step: Callable[[Edit, Total], Stepped]
    needs: Needs = Needs.NOTHING
    divisor: Callable[[int], float] = lambda nodes: 1  # of the total, to give the observable
    adds: bool = True  # a step adds to the total, whatever that is


def link_by_link(gain: Callable[[View, Pair, Array], Total]) -> Callable[[Edit, Total], Stepped]:
    """A step, from `gain(view, ends, asked)`: what one more link would add to the total."""

    def step(edit: Edit, total: Total) -> Stepped:
        for comes, ends, without in edit.toggles():
            change = gain(without, ends, edit.asked)
            total = total + change if comes else total - change
        return total, []

    return step
