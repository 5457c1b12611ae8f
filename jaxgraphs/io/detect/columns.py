"""What the values of a table's columns say of which two hold the ends of its links."""

import itertools
import re
from collections import Counter
from functools import cached_property

from jaxgraphs.io.tables import MISSING, NUMBER

_EXAMINED = 200_000  # rows
_WHOLE = re.compile(r"-?\d{1,18}(\.0*)?|\d\.\d+e\+\d\d")
DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d{4}/\d\d/\d\d)([T ].*)?|\d\d?:\d\d\S*"
)
# Cytoscape's and Pathway Commons' commonest.
RELATIONS = frozenset(
    "pp pd pr rc cr gl pm mp interacts interacts-with activates inhibits binds in-complex-with "
    "controls-state-change-of controls-expression-of".split()
)
_DENSE = 0.7


class Column:
    def __init__(self, rows: list[list[str]], place: int) -> None:
        def cells(some: list[list[str]]) -> list[str]:
            return [row[place] if place < len(row) else "" for row in some]

        self.cells, self.top = cells(rows[:: len(rows) // _EXAMINED + 1]), cells(rows[:1000])
        self.counts = Counter(self.cells)
        for missing in MISSING:
            self.counts.pop(missing, None)
        self.values = self.counts.keys()

    @cached_property
    def kind(self) -> str:
        some = list(itertools.islice(self.values, 1000))
        for kind, pattern in (("whole", _WHOLE), ("real", NUMBER), ("date", DATE)):
            if all(map(pattern.fullmatch, some)):
                return kind if some else "empty"
        return "text"

    @cached_property
    def numbers(self) -> set[float]:
        return {float(value) for value in self.values if _WHOLE.fullmatch(value)}

    @cached_property
    def _steps(self) -> set[float]:
        if not all(map(_WHOLE.fullmatch, self.top)):
            return {-1}
        return {after - before for before, after in itertools.pairwise(map(float, self.top))}

    @property
    def rises(self) -> bool:
        return min(self._steps, default=-1) >= 0

    @property
    def counts_rows(self) -> bool:
        return self._steps == {1}

    @property
    def is_unique(self) -> bool:
        return len(self.values) == len(self.cells)

    @property
    def is_epoch(self) -> bool:
        """Seconds or milliseconds from 1970 to between 1990 and 2040."""
        return self.kind == "whole" and any(
            6.3e8 < min(self.numbers) / unit <= max(self.numbers) / unit < 2.2e9
            for unit in (1, 1e3)
        )


def density(numbers: set[float]) -> float:
    """The share of the whole numbers in their range that they take."""
    return len(numbers) / (max(numbers) - min(numbers) + 1) if numbers else 0.0


class Pair:
    """Two columns, taken as the ends of links."""

    def __init__(self, first: Column, second: Column) -> None:
        self.first, self.second = first, second
        self.shared = first.values & second.values
        self.overlap = len(self.shared) / max(len(first.values | second.values), 1)
        self.kind = first.kind if first.kind == second.kind else "mixed"

    @cached_property
    def loops(self) -> int:
        pairs = zip(self.first.cells, self.second.cells, strict=True)
        return sum(a == b and a not in MISSING for a, b in pairs)

    @cached_property
    def density(self) -> float:
        return density(self.first.numbers | self.second.numbers) if self.kind == "whole" else 0.0

    @property
    def is_ordered(self) -> bool:
        pairs = zip(self.first.top, self.second.top, strict=True)
        return self.kind == "whole" and all((len(a), a) < (len(b), b) for a, b in pairs)

    @property
    def is_as_programs_list(self) -> bool:
        """Each link once, with the smaller of its ids first."""
        links = set(zip(self.first.top, self.second.top, strict=True))
        is_related = bool(self.shared) or self.density >= _DENSE
        return self.is_ordered and is_related and len(links) == len(self.first.top) > 3

    @property
    def is_varied(self) -> bool:
        """Unlike a node and a weight of few values."""
        return 3 * len(self.second.values) >= len(self.first.values) and len(self.second.values) > 1

    @property
    def could_be_links(self) -> bool:
        """Nodes seldom link to themselves, but a node and a weight are equal by chance."""
        if self.kind not in ("whole", "text"):
            return False
        by_chance = sum(self.first.counts[v] * self.second.counts[v] for v in self.shared)
        return self.loops <= by_chance / len(self.first.cells) / 2

    def is_as_tidy_as(self, other: "Pair") -> bool:
        return self.kind == "text" or self.density >= other.density - 0.1

    def outdoes(self, other: "Pair") -> bool:
        """Whether these two share their values as ends do, and the `other` two do not."""
        margin = self.overlap - other.overlap
        alone = margin > 0 and not other.shared and self.is_varied
        clearer = margin > 0.5 or ((margin > 0.2 or alone) and self.is_as_tidy_as(other))
        return clearer and self.could_be_links


def _first_is_no_end(taken: Pair, later: Pair) -> bool:
    """Whether the first of three columns looks like times or row numbers."""
    first, second = taken.first, taken.second
    if first.is_epoch and not second.is_epoch:
        return later.second.kind in ("whole", "text")
    if not (first.rises and later.could_be_links and later.is_as_tidy_as(taken)):
        return False
    dense = later.density >= _DENSE and later.is_varied
    if not taken.shared and later.density > 5 * taken.density:  # it is on another scale
        return True
    if first.counts_rows:
        is_path = second.is_unique and len(second.values - first.values) <= 1
        return not is_path and (later.kind == "text" or dense or later.overlap >= 0.2)
    if not taken.shared:
        return (later.kind == "text" and later.is_varied) or (dense and taken.density < _DENSE)
    tidier = (taken.loops and not later.loops) or (later.is_ordered and not taken.is_ordered)
    return bool(tidier) and len(first.cells) > 4 and later.overlap >= max(0.3, taken.overlap - 0.2)


def _second_is_a_relation(taken: Pair, outer: Pair, headed: bool) -> bool:
    relations = taken.second.values
    if taken.second.kind != "text" or taken.shared or outer.kind not in ("whole", "text"):
        return False
    fewer = len(relations) < len(outer.second.values)
    is_constant = len(relations) == 1 and len(outer.first.cells) > 1
    is_constant = is_constant and (fewer or not headed)
    return relations <= RELATIONS or is_constant or (fewer and outer.kind == "text" and not headed)


def rival(columns: dict[int, Column], headed: bool) -> tuple[int, int] | None:
    """Two columns that could hold the ends as well as the first two, if any could."""
    first, second, *rest = columns
    taken = Pair(columns[first], columns[second])
    rest = [place for place in rest if columns[place].kind in ("whole", "text")]
    pairs = {
        places: Pair(*(columns[place] for place in places))
        for places in [*itertools.product((second, first), rest), *itertools.pairwise(rest)]
    }
    suspect = any(
        c.counts_rows or c.is_epoch or c.kind == "real" for c in (taken.first, taken.second)
    )
    if taken.is_as_programs_list:
        rest = [place for place in rest if pairs[second, place].is_ordered]
        pairs = {places: pair for places, pair in pairs.items() if places[1] in rest}
    if not rest:
        return None
    better = [
        places
        for places, pair in pairs.items()
        if (places[0] not in rest or (suspect and not taken.shared)) and pair.outdoes(taken)
    ]
    if better:
        return max(better, key=lambda places: pairs[places].overlap)
    later, outer = (second, rest[0]), (first, rest[0])
    if taken.first.kind == "real" or _first_is_no_end(taken, pairs[later]):
        return later
    if taken.second.kind == "real" or _second_is_a_relation(taken, pairs[outer], headed):
        return outer
    named_too = [p for p in (outer, later) if pairs[p].kind == "text" and pairs[p].overlap >= 0.3]
    return next(iter(named_too), None)


def may_be_numbered_apart(pair: Pair, headed: bool) -> bool:
    """Whether each column seems to count its own nodes from the same start, as users and items."""
    sides = pair.first.numbers, pair.second.numbers
    if pair.kind != "whole" or min(sides[0]) != min(sides[1]) or min(sides[0]) not in (0, 1):
        return False
    smaller, larger = sorted(map(max, sides))
    if headed:
        return pair.loops > 0 or larger > 1.5 * smaller
    return pair.loops > 0 and len(pair.first.cells) >= 20 and larger > 1.5 * smaller
