"""The two kinds of query, `Tail` and `Law`: how far each explores, and which bins it reports.

Both have the same methods, so the search does not need to know which it answers. `Tail` documents
them.

There are two sets of bins. The search biases its chains by those of the `density` of states, and
the user sees the output bins. An edge is here always the boundary of a bin. `side` is 1 for the
upper tail and -1 for the lower. The depth of a value is the log probability of the tail beyond it,
so a deeper value has a more negative depth.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.rare.density_of_states import DensityOfStates

_MOST_BINS = 8192  # that may be asked for, which keeps the counts within memory
_DEFAULT_BINS = 40  # for a real observable: enough to draw its curve
# An integer gets a bin for each of up to this many values. Only a deep law gets more, since the
# transition counts of a window grow as the square of its bins.
_WHOLE_VALUES = 900
# A bin that spans over this share of the requested depth is halved, up to so many times.
_STEEP, _HALVINGS = 1 / 8, 12
_CAUTION = 1.06  # the factor by which the rough density of exploring may overstate a depth


def just_past(value: float, side: int) -> np.float32:
    """Return an edge just to this `side` of `value`, beyond any rounding of it in float32."""
    return np.float32(np.clip(value + side * (abs(value) * 4e-7 + 1e-30), -3.1e38, 3.1e38))


class OutputBins(NamedTuple):
    """The bins of the result. Bin i holds edges[i] < value <= edges[i + 1]."""

    edges: np.ndarray
    values: np.ndarray  # that label the bins: each one's middle, or the threshold of a tail

    def locate(self, values: np.ndarray) -> np.ndarray:
        """Return the bin of each value, or -1 for one outside all bins."""
        place = np.searchsorted(self.edges.astype(np.float32), values.astype(np.float32)) - 1
        return np.where(place < len(self.values), place, -1)


@dataclass(frozen=True)
class Tail:
    """The query of `probability`: one bin that holds a whole tail."""

    threshold: float
    side: int  # 1: at least the threshold; -1: at most
    keeps_examples = True  # keep many example graphs from the tail, and not only one for each bin

    def limit(self, side: int) -> float | None:
        """Return the value up to which this side is explored, or None if it is not."""
        return self.threshold if side == self.side else None

    def is_deep_enough(self, log_probability: float) -> bool:
        """Return whether exploring may stop at a bin of this probability."""
        return False

    def falls_short(
        self, density: DensityOfStates, output: OutputBins, reached: np.ndarray
    ) -> bool:
        """Return whether a better `density` shows that the search must explore further."""
        return False

    def bonus(self, bins: int, width: int) -> np.ndarray:
        """Return a further log bias, which gives the tail a tenth of its window's time.

        There is one number for each of the density's `bins`. A window has about `width` of them.
        """
        outermost = bins - 1 if self.side > 0 else 0
        return np.where(np.arange(bins) == outermost, np.log(1 + width / 10), 0)

    def output(self, density: DensityOfStates, reached: np.ndarray, whole: bool) -> OutputBins:
        """Return the output bins, given the least and the greatest value that were `reached`."""
        edge = just_past(self.threshold, -self.side)
        return OutputBins(np.sort([edge, self.side * np.inf]), np.array([self.threshold]))

    def needs(self, density: DensityOfStates, cuts: np.ndarray) -> np.ndarray:
        """Mark the density's edges that chains must cross to reach the output edges `cuts`."""
        return density.edges < cuts[0] if self.side > 0 else density.edges > cuts[1]


@dataclass(frozen=True)
class Law:
    """The query of `distribution`: many bins over a range of values."""

    low: float | None
    high: float | None
    bins: int | tuple[float, ...] | None
    down_to: float | None  # log10 of the tail probability at which to stop
    keeps_examples = False

    def limit(self, side: int) -> float:
        given = self.high if side > 0 else self.low
        return side * np.inf if given is None else given

    @property
    def _goal(self) -> float:
        """The depth `down_to`, as a natural logarithm."""
        return -np.inf if self.down_to is None else self.down_to * np.log(10)

    def is_deep_enough(self, log_probability: float) -> bool:
        # The estimate of log P is still rough. So the output bins reach `_CAUTION` times the wanted
        # log P, and exploring `_CAUTION` times that. The 6 adds four bins, of e**-1.5 each.
        return log_probability < self._goal * _CAUTION**2 - 6

    def bonus(self, bins: int, width: int) -> np.ndarray:
        return np.zeros(bins)

    def _halved(self, edges: np.ndarray, density: DensityOfStates) -> np.ndarray:
        """Halve the bins across which the probability falls by many decades.

        A bin's probability comes almost wholly from its likeliest values. So if the whole way down
        to `down_to` lay within one bin, the result would show nothing of it.
        """
        goal = self._goal * _CAUTION
        for _ in range(_HALVINGS):
            depths = density.depths(edges)
            # Split a bin if it is steep, or if it is an outer one in which the tail passes the
            # goal; but not if it is already very narrow.
            is_split = np.abs(np.diff(depths)) > max(-self._goal * _STEEP, 5)
            is_split[[0, -1]] |= (depths[[0, -1]] < goal) & (depths[[1, -2]] > goal)
            is_split &= np.diff(edges) > 1e-4 * np.abs(edges[1:])
            edges = np.union1d(edges, (edges[1:] + edges[:-1])[is_split] / 2)
        return edges

    def falls_short(
        self, density: DensityOfStates, output: OutputBins, reached: np.ndarray
    ) -> bool:
        """Return whether a tail that was cut at `down_to` has turned out to be less deep."""
        is_cut = (reached - output.edges[[0, -1]]) * [-1, 1] > 0
        is_cut &= [self.low is None, self.high is None]
        # Default bins are laid so that the outermost lies wholly beyond the goal. A user's bins may
        # be wide, so of those only the outer edge must.
        depths = density.depths(output.edges[[0, -1] if self.bins else [1, -2]])
        return self.down_to is not None and bool((is_cut & (depths > self._goal)).any())

    def _edges(self, low: float, high: float, whole: bool, density: DensityOfStates) -> OutputBins:
        """Divide the range into output bins. `whole` says that the observable is an integer."""
        if whole and not isinstance(self.bins, tuple):
            first, last = int(np.ceil(low)), int(np.floor(high))
            most = min(max(_WHOLE_VALUES, 4 * len(density.edges)), _MOST_BINS)
            width = max(-(-(last - first + 1) // (self.bins or most)), 1)
            starts = np.arange(first, max(last, first) + 1, width)
            edges = np.append(starts, max(last, first) + 1) - 0.5
            return OutputBins(edges, starts if width == 1 else (edges[1:] + edges[:-1]) / 2)
        count = (self.bins or _DEFAULT_BINS) if high > low else 1
        edges = np.array(count) if isinstance(count, tuple) else np.linspace(low, high, count + 1)
        if self.bins is None and self.down_to is not None and len(density.edges):
            edges = self._halved(edges, density)
        # Lower each edge slightly, so that a value on an edge joins the bin above, as in NumPy.
        inner = [just_past(edge, -1) for edge in edges[:-1]]
        return OutputBins(np.append(inner, just_past(edges[-1], 1)), (edges[1:] + edges[:-1]) / 2)

    def output(self, density: DensityOfStates, reached: np.ndarray, whole: bool) -> OutputBins:
        ends = [float(end) for end in reached]
        # Where the user gave no limit, a tail ends at the outermost edge if that is deep enough.
        for end, given in ((0, self.low), (-1, self.high)):
            if given is not None:
                ends[end] = given
            elif len(density.edges) and self.is_deep_enough(density.log_probability[end]):
                ends[end] = float(density.edges[end])
        if ends[0] > ends[1]:  # nothing in the range was reached, so report the user's limit alone
            ends = [ends[1] if self.low is None else ends[0]] * 2
        return self._edges(ends[0], ends[1], whole, density)

    def needs(self, density: DensityOfStates, cuts: np.ndarray) -> np.ndarray:
        return np.where(density.below_typical, density.edges > cuts[0], density.edges < cuts[-1])


def tail(at_most: float | None, at_least: float | None) -> Tail:
    """Check the arguments of `probability`, and return its query."""
    if (at_most is None) == (at_least is None):
        raise InputError("Give one of at_most and at_least. For a range, use rare.distribution.")
    if at_least is None:
        return Tail(checks.number("at_most", at_most), -1)
    return Tail(checks.number("at_least", at_least), 1)


def _checked_bins(
    bins: Sequence[float] | np.ndarray | int | None,
) -> int | tuple[float, ...] | None:
    if bins is None or np.ndim(bins) == 0:
        return bins if bins is None else checks.integer("bins", bins, most=_MOST_BINS)
    edges = tuple(checks.number("An edge of bins", edge) for edge in cast(Iterable[float], bins))
    if not 2 <= len(edges) <= _MOST_BINS + 1 or (np.diff(edges) <= 2e-6 * np.abs(edges[1:])).any():
        raise InputError(
            f"bins must be a number, or from 2 to {_MOST_BINS + 1} edges in rising order that "
            "differ within their first six digits."
        )
    return edges


def law(
    low: float | None,
    high: float | None,
    bins: Sequence[float] | np.ndarray | int | None,
    down_to: float | None,
) -> Law:
    """Check the arguments of `distribution`, and return its query."""
    checked = _checked_bins(bins)
    if isinstance(checked, tuple):
        if low is not None or high is not None:
            raise InputError(
                "The edges in bins already set the range. Drop low and high, or give a number of "
                "bins."
            )
        low, high = checked[0], checked[-1]
    low, high, down_to = (
        None if value is None else checks.number(name, value)
        for name, value in (("low", low), ("high", high), ("down_to", down_to))
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"low ({low:g}) is above high ({high:g}). Exchange them.")
    if down_to is not None and down_to >= 0:
        raise InputError(
            f"down_to must be a negative log10 probability, such as -20, not {down_to:g}."
        )
    return Law(low, high, checked, down_to)
