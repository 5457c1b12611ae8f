"""What is asked of the law: how far to explore on each side, and which bins to report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, cast

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.rare.density_of_states import Ladder

_MOST_BINS = 8192
_DEFAULT_BINS = 40
# Only a deep law gets more, since the flows of a window grow as the square of its bins.
_WHOLE_VALUES = 900
_STEEP, _HALVINGS = 1 / 8, 12  # of the depth that was asked for, in one bin
_CAUTION = 1.06  # by which a rough ladder may overstate the depth


def just_past(value: float, side: int) -> np.float32:
    """An edge that keeps `value` inside, whatever float32 rounding does to the observable."""
    return np.float32(np.clip(value + side * (abs(value) * 4e-7 + 1e-30), -3.1e38, 3.1e38))


class Report(NamedTuple):
    """Reported bin i holds edges[i] < value <= edges[i + 1]."""

    edges: np.ndarray
    values: np.ndarray

    def locate(self, values: np.ndarray) -> np.ndarray:
        """-1 outside."""
        place = np.searchsorted(self.edges.astype(np.float32), values.astype(np.float32)) - 1
        return np.where(place < len(self.values), place, -1)


@dataclass(frozen=True)
class Tail:
    threshold: float
    side: int  # 1: at least the threshold; -1: at most
    keeps_examples = True  # all that the chains end on, and not one for each bin

    def limit(self, side: int) -> float | None:
        """How far to explore on this side; None for not at all."""
        return self.threshold if side == self.side else None

    def is_deep_enough(self, log_probability: float) -> bool:
        return False

    def falls_short(self, ladder: Ladder, report: Report, reached: np.ndarray) -> bool:
        return False

    def bonus(self, bins: int, width: int) -> np.ndarray:
        """The tail gets a tenth of its window's time, for the sake of its examples and averages."""
        return np.log(1 + width / 10) * (np.arange(bins)[:: -self.side] == 0)

    def report(self, ladder: Ladder, reached: np.ndarray, whole: bool) -> Report:
        edge = just_past(self.threshold, -self.side)
        return Report(np.sort([edge, self.side * np.inf]), np.array([self.threshold]))

    def needs(self, ladder: Ladder, cuts: np.ndarray) -> np.ndarray:
        """Which rungs lie on the way to the report, whose edges are `cuts`."""
        return ladder.edges < cuts[0] if self.side > 0 else ladder.edges > cuts[1]


@dataclass(frozen=True)
class Law:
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
        return -np.inf if self.down_to is None else self.down_to * np.log(10)

    def is_deep_enough(self, log_probability: float) -> bool:
        return log_probability < self._goal * _CAUTION**2 - 6

    def bonus(self, bins: int, width: int) -> np.ndarray:
        return np.zeros(bins)

    def _halved(self, edges: np.ndarray, ladder: Ladder) -> np.ndarray:
        """Or a steep tail would end within one bin, which would show only its likelier side."""
        goal = self._goal * _CAUTION
        for _ in range(_HALVINGS):
            depths = ladder.depths(edges)
            is_split = np.abs(np.diff(depths)) > max(-self._goal * _STEEP, 5)
            is_split[[0, -1]] |= (depths[[0, -1]] < goal) & (depths[[1, -2]] > goal)
            is_split &= np.diff(edges) > 1e-4 * np.abs(edges[1:])
            edges = np.union1d(edges, (edges[1:] + edges[:-1])[is_split] / 2)
        return edges

    def falls_short(self, ladder: Ladder, report: Report, reached: np.ndarray) -> bool:
        """Whether a tail that was cut at `down_to` has turned out to be less deep."""
        is_cut = (reached - report.edges[[0, -1]]) * [-1, 1] > 0
        is_cut &= [self.low is None, self.high is None]
        depths = ladder.depths(report.edges[[0, -1] if self.bins else [1, -2]])
        return self.down_to is not None and bool((is_cut & (depths > self._goal)).any())

    def _edges(self, low: float, high: float, whole: bool, ladder: Ladder) -> Report:
        if whole and not isinstance(self.bins, tuple):
            first, last = int(np.ceil(low)), int(np.floor(high))
            most = min(max(_WHOLE_VALUES, 4 * len(ladder.edges)), _MOST_BINS)
            width = max(-(-(last - first + 1) // (self.bins or most)), 1)
            starts = np.arange(first, max(last, first) + 1, width)
            edges = np.append(starts, max(last, first) + 1) - 0.5
            return Report(edges, starts if width == 1 else (edges[1:] + edges[:-1]) / 2)
        count = (self.bins or _DEFAULT_BINS) if high > low else 1
        edges = np.array(count) if isinstance(count, tuple) else np.linspace(low, high, count + 1)
        if self.bins is None and self.down_to is not None and len(ladder.edges):
            edges = self._halved(edges, ladder)
        inner = [just_past(edge, -1) for edge in edges[:-1]]  # as np.histogram: closed on the left
        return Report(np.append(inner, just_past(edges[-1], 1)), (edges[1:] + edges[:-1]) / 2)

    def report(self, ladder: Ladder, reached: np.ndarray, whole: bool) -> Report:
        ends = [float(end) for end in reached]
        for index, given in enumerate((self.low, self.high)):
            if given is not None:
                ends[index] = given
            elif len(ladder.edges) and self.is_deep_enough(ladder.log_probability[-index]):
                ends[index] = float(ladder.edges[-index])
        if ends[0] > ends[1]:  # the range lies wholly beyond what was reached
            ends = [ends[self.low is None]] * 2
        return self._edges(ends[0], ends[1], whole, ladder)

    def needs(self, ladder: Ladder, cuts: np.ndarray) -> np.ndarray:
        return np.where(ladder.below_typical, ladder.edges > cuts[0], ladder.edges < cuts[-1])


def tail(at_most: float | None, at_least: float | None) -> Tail:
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
            f"bins must be a number, or from 2 to {_MOST_BINS + 1} edges in rising order."
        )
    return edges


def law(
    low: float | None,
    high: float | None,
    bins: Sequence[float] | np.ndarray | int | None,
    down_to: float | None,
) -> Law:
    checked = _checked_bins(bins)
    if isinstance(checked, tuple):
        if low is not None or high is not None:
            raise InputError("Edges of bins set the range. Drop low and high, or give a number.")
        low, high = checked[0], checked[-1]
    low, high, down_to = (
        None if value is None else checks.number(name, value)
        for name, value in (("low", low), ("high", high), ("down_to", down_to))
    )
    if low is not None and high is not None and low > high:
        raise InputError(f"low ({low:g}) is above high ({high:g}). Exchange them.")
    if down_to is not None and down_to >= 0:
        raise InputError(f"down_to is a log10 probability, such as -20, and not {down_to:g}.")
    return Law(low, high, checked, down_to)
