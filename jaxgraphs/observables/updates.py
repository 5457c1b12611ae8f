"""Change statistics, which update an observable under a move without measuring it again.

The term comes from exponential random graph models (Hunter, Handcock, Butts, Goodreau and Morris,
2008). A chain carries a running total of the observable, and the change statistic adds the effect
of each proposal to it. Totals are exact, so they cannot drift from a fresh measurement.

A chain keeps its graph, and any indexes of it such as a histogram of the degrees, in one flat array
called its buffer. A change statistic receives an `Edit`, which lists the links that a proposal
would remove and add. It does not change the buffer, but returns `Write`s, which are pairs of an
address and a value. They are made only if the proposal is accepted.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

from jax import Array
from jaxtyping import PyTree

from jaxgraphs.backend.loops import Write
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.edits import Edit, View
from jaxgraphs.graphs.editing.state import Needs, Pair

Total: TypeAlias = PyTree  # an observable's running total: one number, or a 64-bit `Wide`
Updated: TypeAlias = tuple[Total, list[Write]]  # the new total, and the writes to make if accepted
ChangeStatistic: TypeAlias = Callable[[Edit, Total], Updated]


@dataclass(frozen=True)
class Update:
    """How to keep a running total of an observable along a chain.

    Attributes:
        change_statistic: given an edit and the total before it, returns the total after it, and the
            writes to the chain's buffer that are due if the edit is accepted.
        needs: the indexes that the change statistic reads from that buffer.
        total: measures the total on a whole graph. Leave it out if the total is the observable
            itself, and the `Scalar` decorator fills it in.
        divisor: given the number of nodes, returns the ratio of the total to the observable.
        is_additive: whether the change is independent of the previous total. It is not for a
            maximum.
    """

    change_statistic: ChangeStatistic
    needs: Needs = Needs.NOTHING
    total: Callable[[Graphs], Total] = NotImplemented
    divisor: Callable[[int], float] = lambda nodes: 1
    is_additive: bool = True


def link_by_link(gain: Callable[[View, Pair, Array], Total]) -> ChangeStatistic:
    """Build a change statistic from the effect of adding a single link.

    `gain(view, ends, asked)` returns what a link between `ends` would add to the total of the graph
    `view`, which lacks that link. `asked` is false for a proposal that need not be looked at. The
    result is then ignored, so `gain` may skip its work.
    """

    def change_statistic(edit: Edit, total: Total) -> Updated:
        for is_added, ends, without in edit.toggles():
            change = gain(without, ends, edit.asked)
            total = total + change if is_added else total - change
        return total, []

    return change_statistic
