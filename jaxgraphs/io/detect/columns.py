"""Judge from the values in a table's columns whether the first two plainly hold its links' ends.

The two columns of ends draw on one set of ids: they share many values, are seldom equal within a
row, and together fill most of a range of integers. Times, row numbers, relations and weights each
break one of these rules. The tests here only raise doubts, and never choose other columns.

The ends of a link are the two nodes that it joins. A relation is a word for the type of a link,
such as "inhibits". The thresholds below are rules of thumb.
"""

import itertools
import re
from collections import Counter
from functools import cached_property
from statistics import median

from jaxgraphs.io.tables import MISSING, NUMBER

# A column's values are counted in at most this many evenly spaced rows. Fewer would be quicker,
# but two sampled columns of a large network would then share too few ids to be recognised.
_SAMPLED_ROWS = 200_000
_INTEGER = re.compile(r"-?\d{1,18}(\.0*)?|\d\.\d+e\+\d\d")
DATE = re.compile(
    r"(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|\d{4}/\d\d/\d\d)([T ].*)?|\d\d?:\d\d\S*"
)
ARROWS = frozenset("-> --> => → <- <-- ← -- - <-> <--> <=> ↔".split())
SURE_ARROWS = ARROWS - {"-", "--"}  # a dash may also stand for a sign or a missing value


class Column:
    """A sample of one column of a table.

    Attributes:
        cells: its cells in evenly spaced rows.
        top: its first 1,000 cells, for tests that depend on the order of the rows.
        counts: how often each value occurs in `cells`, without the missing ones.
        values: the keys of `counts`.
        is_full: whether no value is missing.
        is_unique: whether no value is repeated or missing.
    """

    def __init__(self, rows: list[list[str]], index: int) -> None:
        self.cells, self.top = (
            [row[index] if index < len(row) else "" for row in some]
            for some in (rows[:: len(rows) // _SAMPLED_ROWS + 1], rows[:1000])
        )
        self.counts = Counter(self.cells)
        for missing in MISSING:
            del self.counts[missing]
        self.values = self.counts.keys()
        self.is_full = self.counts.total() == len(self.cells)
        self.is_unique = len(self.values) == len(self.cells)

    @cached_property
    def kind(self) -> str:
        """The type of the values: "integer", "real", "date", "text" or "empty"."""
        some = list(itertools.islice(self.values, 1000))
        for kind, pattern in (("integer", _INTEGER), ("real", NUMBER), ("date", DATE)):
            if all(map(pattern.fullmatch, some)):
                return kind if some else "empty"
        return "text"

    @cached_property
    def integers(self) -> set[float]:
        """The distinct values that are integers."""
        return {float(value) for value in self.values if _INTEGER.fullmatch(value)}

    @cached_property
    def steps(self) -> set[float]:
        """The differences between successive top cells, or none if they are not all integers."""
        numbers = map(float, self.top) if all(map(_INTEGER.fullmatch, self.top)) else ()
        return {after - before for before, after in itertools.pairwise(numbers)}

    @property
    def is_unix_time(self) -> bool:
        """Whether the values could be Unix times from 1990 to 2040, in seconds or milliseconds."""
        return self.kind == "integer" and any(
            6.3e8 < min(self.integers) / unit <= max(self.integers) / unit < 2.2e9
            for unit in (1, 1e3)
        )


def density(integers: set[float]) -> float:
    """Return the share of the range from the least integer to the greatest that they fill."""
    return len(integers) / (max(integers) - min(integers) + 1) if integers else 0.0


class Pair:
    """Two columns, considered as the ends of links.

    Attributes:
        shared: the values that occur in both.
        overlap: the Jaccard index of their two sets of values.
        kind: the type of their values, or "mixed" if the two types differ.
    """

    def __init__(self, first: Column, second: Column) -> None:
        self.first, self.second = first, second
        self.shared = first.values & second.values
        self.overlap = len(self.shared) / max(len(first.values | second.values), 1)
        self.kind = first.kind if first.kind == second.kind else "mixed"

    @cached_property
    def loops(self) -> int:
        """The number of sampled rows that would be self-loops."""
        pairs = zip(self.first.cells, self.second.cells, strict=True)
        return sum(a == b and a not in MISSING for a, b in pairs)

    @cached_property
    def density(self) -> float:
        """The share of their range that the ids fill, or 0 if they are not integers."""
        return density(self.first.integers | self.second.integers) if self.kind == "integer" else 0

    @property
    def is_ordered(self) -> bool:
        """Whether each of the top rows has the smaller integer first."""
        pairs = zip(self.first.top, self.second.top, strict=True)
        # Comparing lengths first orders strings of digits as numbers.
        return self.kind == "integer" and all((len(a), a) < (len(b), b) for a, b in pairs)

    @property
    def is_canonical(self) -> bool:
        """Whether each link comes once, with the smaller id first, as programs list them."""
        is_related = bool(self.shared) or self.density >= 0.7  # isolated nodes leave gaps
        return self.is_ordered and is_related and self.links == len(self.first.cells) > 3

    @property
    def is_varied(self) -> bool:
        """Whether the second column has too many values to be a weight that takes only a few."""
        return 3 * len(self.second.values) >= len(self.first.values) and len(self.second.values) > 1

    @property
    def could_be_links(self) -> bool:
        """Whether there are at most half as many self-loops as independent columns would give.

        Nodes seldom link to themselves, but a node and a weight are equal by chance.
        """
        if self.kind not in ("integer", "text"):
            return False
        # Divided by the number of rows, this is the mean number of loops of independent columns.
        equal_pairs = sum(self.first.counts[v] * self.second.counts[v] for v in self.shared)
        return self.loops <= equal_pairs / len(self.first.cells) / 2

    @cached_property
    def links(self) -> int:
        """The number of distinct pairs in the sampled rows."""
        return len(set(zip(self.first.cells, self.second.cells, strict=True)))

    def describes(self, other: "Pair") -> bool:
        """Return whether these columns could be an attribute of the nodes in the other two."""
        ours, theirs = (each.first.top + each.second.top for each in (self, other))
        described = set(zip(theirs, ours, strict=True))
        # Columns with as many values as the others may be second names for the nodes.
        few, many = (len(each.first.values) + len(each.second.values) for each in (self, other))
        recur = other.shared or not (few >= many or other.first.is_unique or other.second.is_unique)
        return bool(recur) and len(set(ours)) < len(set(theirs)) == len(described) < len(ours) - 2

    def is_likelier_than(self, other: "Pair") -> bool:
        """Return whether these columns share their values as ends do, and the others do not.

        The overlap must exceed the other pair's by 0.5. If the ids fill their range about as well,
        0.2 is enough, and so is any where the others have none and the second column is varied.
        """
        margin = self.overlap - other.overlap
        is_dense = self.kind == "text" or self.density >= other.density - 0.1
        shares_alone = is_dense and margin > 0 and not other.shared and self.is_varied
        return self.could_be_links and (margin > (0.2 if is_dense else 0.5) or shares_alone)


def _first_is_time_or_index(leading: Pair, later: Pair) -> bool:
    """Return whether the first of three columns looks like times or row numbers.

    `leading` is the first and second column, and `later` the second and third.
    """
    first, second = leading.first, leading.second
    if first.is_unix_time and not second.is_unix_time:
        return later.second.kind in ("integer", "text")
    # Other times, and row numbers, never decrease. The later columns must also pass for ends.
    is_sorted = min(first.steps, default=-1) >= 0
    if not (is_sorted and later.could_be_links):
        return False
    if not leading.shared:
        return later.is_varied and (later.density > leading.density or later.kind == "text")
    # The first two columns share values, so the later two must look more like a list of links.
    is_path = second.is_unique and len(second.values - first.values) <= 1
    tidier = leading.loops > later.loops or later.is_ordered > leading.is_ordered
    return later.overlap >= 0.3 and (tidier or (first.steps == {1} and not is_path))


def are_nominees(first: Column, others: list[Column]) -> bool:
    """Return whether each row could hold a respondent, and others whom that one names."""
    if not first.is_unique or any(each.kind not in (first.kind, "empty") for each in others):
        return False
    named = [cell for each in others for cell in each.counts.elements()]
    # 7.0 is 7 here, since pandas writes a column with gaps as floats.
    ids, nominees = ({cell.removesuffix(".0") for cell in each} for each in (first.values, named))
    is_among = 2 * len(ids & nominees) > len(nominees)
    if is_among and first.kind == "integer":  # most weights lie far below the largest id
        is_among = median(map(float, filter(_INTEGER.fullmatch, named))) >= max(first.integers) / 5
    pairs = itertools.starmap(Pair, itertools.combinations([first, *others], 2))
    return is_among and all(p.could_be_links or not p.loops for p in pairs)


def are_in_doubt(first: Column, second: Column, rest: list[Column], is_named: bool) -> bool:
    """Return whether the ends could be elsewhere than in the `first` and `second` columns.

    `rest` are the other columns that could hold ends. `is_named` says that the header speaks for
    the first two, so that only strong evidence counts against them.
    """
    leading = Pair(first, second)
    rest = [column for column in rest if column.kind in ("integer", "text")]
    # A handful of small weights could pass for nominees by chance.
    lists = [c for c in rest if are_nominees(first, [c]) and are_nominees(first, [second, c])]
    if not is_named and len(lists) * len(first.cells) > 8:
        return True
    if leading.is_canonical:  # only a column that is ordered too can compete
        rest = [column for column in rest if Pair(second, column).is_ordered]
    is_linked = leading.shared and leading.could_be_links
    if is_linked:  # a column that often repeats an end, such as a winner, is no rival
        rest = [c for c in rest if Pair(first, c).loops + Pair(second, c).loops < len(c.cells) / 2]
    if not rest:
        return False
    crossing = [Pair(*pair) for pair in itertools.product((second, first), rest)]
    rest = [column for column in rest if not column.is_unix_time]
    later = [Pair(a, b) for a, b in itertools.permutations(rest, 2) if a.kind == b.kind]
    fewest, most = sorted(len(column.values) for column in (first, second))
    has_repeats = leading.links < 0.8 * (len(first.cells) - 1)
    # One column may only describe the other, as a node's type does, or both describe two others.
    if (has_repeats and 1 < leading.links == most) or any(map(leading.describes, later)):
        return True
    varied_first = [p for p in later if len(p.first.values) >= len(p.second.values)]
    rivals = crossing if is_linked else crossing + varied_first  # so that is_varied tests both
    if any(p.is_likelier_than(leading) and (p.kind == "text" or not is_named) for p in rivals):
        return True
    if is_named:
        return False
    # If the two do not share ids as ends do, they must be two kinds of node. Another column that is
    # as varied could be one too, unless the two already form a graph with cycles and no repeats.
    enough = max(fewest if fewest > 1 else most, 3)
    kinds = {each.kind for each in rest if len(each.values) >= enough}
    is_graph = leading.kind != "mixed" and leading.links == len(first.cells) >= fewest + most
    is_crowded = ("text" in kinds and not is_graph) or (
        kinds & {first.kind, second.kind} and (has_repeats or leading.kind == "mixed")
    )
    return bool(
        (is_crowded and not is_linked)
        or (not leading.shared and len(second.values) == 1 < len(second.cells))
        or (not leading.shared and fewest == len(first.cells) > 8)  # no id recurs, as in a register
        or "real" in (first.kind, second.kind)
        or _first_is_time_or_index(leading, crossing[0])
        or any(pair.kind == "text" and pair.overlap >= 0.3 for pair in crossing)
    )


def may_be_numbered_apart(pair: Pair, has_header: bool) -> bool:
    """Return whether each column seems to number its own nodes from 0 or 1, as users and items do.

    The signs are rows with two equal ids, and ranges of unequal length. With a header, either one
    is enough.
    """
    sides = pair.first.integers, pair.second.integers
    if pair.kind != "integer" or min(sides[0]) != min(sides[1]) or min(sides[0]) not in (0, 1):
        return False
    smaller, larger = sorted(map(max, sides))
    signs = pair.loops > 0, larger > 1.5 * smaller
    return any(signs) if has_header else all(signs) and len(pair.first.cells) >= 20
