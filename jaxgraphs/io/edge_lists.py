"""Edge lists. Where a file can be read in two ways, it is refused with the line and the remedy."""

import re
import unicodedata
from collections import Counter
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from jaxgraphs.io import tables
from jaxgraphs.io.networks import Links
from jaxgraphs.io.tables import MISSING, NUMBER, Table

_SOURCES = frozenset(
    "source src from tail parent infector sender node1 nodea id1 vertex1 sourceid fromid "
    "fromnodeid sourcenode fromnode srcnid protein1 gene1 origin".split()
)
_TARGETS = frozenset(
    "target dst dest destination to head child infectee case caseid receiver recipient "
    "node2 nodeb id2 vertex2 targetid toid tonodeid targetnode tonode dstnid protein2 "
    "gene2".split()
)
_WHOLE = re.compile(r"[-+]?\d+([.,]0{1,2}|[.,]0{4,}|(\.\d+)?[eE]\+\d{1,2})?")
FORMULA = re.compile(r"'*[=+@-]")  # a spreadsheet would run it, so it is written after a '


class Options(NamedTuple):
    header: bool | None = None
    delimiter: str | None = None
    text_ids: bool = False


def _is_numeric(row: list[str]) -> bool:
    return len(row) > 1 and all(cell in MISSING or NUMBER.fullmatch(cell) for cell in row[:2])


def _ambiguous(table: Table, index: int, what: str) -> ValueError:
    shown = table.delimiter.join(table.rows[index])[:60]
    return ValueError(
        f"line {table.lines[index]}: {shown!r} could be {what} or a link. Say which with "
        "--header or --no-header (header= in Python)."
    )


def _first_link(table: Table, header: bool | None) -> int:
    """How many rows are title or header, where no column has a name that is known."""
    rows = table.rows
    titles = next((i for i, row in enumerate(rows[:20]) if sum(map(bool, row)) > 1), 0)
    if all(len(row) > 1 and (_is_numeric(row) or header is False) for row in rows[:titles]):
        titles = 0  # nodes with no link
    if header is not None:
        return titles + header
    numeric = [_is_numeric(row) and any(row[:2]) for row in rows[:200]]
    first = numeric.index(True) if True in numeric else len(rows)
    wordy = all(not NUMBER.fullmatch(cell) for row in rows[:first] for cell in row[:1])
    if first < min(20, len(rows)) and all(numeric[first:]) and wordy:
        if (
            first
            and len(rows[first - 1]) == len(rows[first])
            and NUMBER.fullmatch(rows[first - 1][1])
        ):
            raise _ambiguous(table, first - 1, "a header")
        sizes, links = rows[first], len(rows) - first - 1
        if links > 3 and str(links) in sizes[1:3] and sizes[0].isdigit():
            nodes = len({cell for row in rows[first + 1 :] for cell in row[:2]})
            if nodes <= int(sizes[0]) <= 1.1 * nodes:
                raise _ambiguous(table, first, "the numbers of nodes and links")
        return first
    top, others = rows[titles], rows[titles + 1 :]
    for column, cell in enumerate(top[2:], 2):
        below = [row[column] for row in others[:50] if len(row) > column]
        below = [cell for cell in below if cell not in MISSING]
        if below and all(map(NUMBER.fullmatch, below)):
            return titles + (cell not in MISSING and not NUMBER.fullmatch(cell))
    if not others or any(cell in top[:2] for row in others for cell in row[:2] if cell):
        return titles
    raise _ambiguous(table, titles, "a header")


def _check_shape(table: Table, start: int, columns: tuple[int, int], headed: int) -> None:
    widths = Counter(map(len, table.rows[start:]))
    usual = widths.most_common(1)[0][0]
    if len(table.rows) - start in (usual, usual - 1) and usual > 3 and not headed:
        raise ValueError("this looks like an adjacency matrix. Save it as a list of links.")
    if len(widths) == 1 and usual > max(columns):
        return
    for row, line in zip(table.rows[start:], table.lines[start:], strict=True):
        longer = table.delimiter == " " and len(row) != usual
        longer = longer and (len(row) > 4 or not all(map(NUMBER.fullmatch, row[2:] or "0")))
        longer = longer or (
            len(row) > max(usual, headed) and any(row[usual:]) and not _is_numeric(row)
        )
        if len(row) <= max(columns) or longer:
            raise ValueError(
                f"line {line}: {table.delimiter.join(row)[:60]!r} has {len(row)} "
                f"column{'s' * (len(row) != 1)}, not {max(usual, 2)}. Each line must begin with "
                "a link's two ends; quote names that hold the delimiter, or give --delimiter."
            )


def _canonical(names: list[str], lines: np.ndarray) -> list[str]:
    """Make 7 and 7.0 one node, and refuse what suggests a stray row or a damaged id."""
    words = [index for index, name in enumerate(names) if not NUMBER.fullmatch(name)]
    if words and len(words) <= max(3, len(names) // 100) and len(names) > 10 * len(words):
        raise ValueError(
            f"line {lines[words[0]]}: the id {names[words[0]]!r} is text, and nearly all others "
            "are numbers. Mend or remove it, or keep it with --text-ids."
        )
    names = [unicodedata.normalize("NFC", name) for name in names]
    if words or all(name.isdigit() and (name[0] != "0" or name == "0") for name in names):
        return names
    values = [Decimal(name.replace(",", ".")) for name in names]
    spellings: dict[Decimal, str] = {}
    result = []
    for name, value, line in zip(names, values, lines, strict=True):
        whole = _WHOLE.fullmatch(name) and value == int(value) and not re.match(r"0\d", name)
        if whole and "e" in name.lower() and value.as_tuple().exponent > 5:  # type: ignore[operator]
            raise ValueError(f"line {line}: the id {name} has lost digits. Save the ids as text.")
        result.append(str(int(value)) if whole else name)
        if spellings.setdefault(value, result[-1]) != result[-1]:
            raise ValueError(
                f"line {line}: {name!r} and {spellings[value]!r} could be one node or two. Spell "
                "them alike, or keep them apart with --text-ids."
            )
    if sum(value != value.to_integral_value() for value in values) > len(values) / 2:
        raise ValueError(
            f"line {lines[0]}: the first two columns hold fractions, which look like weights. Put "
            "the ends of the links first, name their columns source and target, or use --text-ids."
        )
    return result


def _check_comments(table: Table, start: int, names: list[str]) -> None:
    """A line such as "#physics,#maths" is a comment only if no node is named like that."""
    if all(map(NUMBER.fullmatch, names)):
        return
    tagged = any(name.startswith(("#", "%")) for name in names)
    for line, comment in table.comments:
        like_a_link = re.match(r"\s*[#%]\w", comment) and table.delimiter in comment.strip()
        if like_a_link and (tagged or line > table.lines[start]):
            raise ValueError(
                f"line {line}: {comment[:60]!r} could be a comment or a link. Put a space after "
                "the mark of a comment, and quotes around a name that begins with one."
            )


def _look_alikes(names: list[str]) -> list[str]:
    seen: dict[str, str] = {}
    for name in names:
        folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".")
        if seen.setdefault(folded, name) != name:
            return [
                f"Names that look alike, such as {seen[folded]!r} and {name!r}, were kept apart."
            ]
    return []


def parse(text: str, notes: list[str], options: Options) -> Links:
    table = tables.split(text, options.delimiter)
    named = None if options.header is False else tables.find_header(table, _SOURCES, _TARGETS)
    start, columns = (
        (named[0] + 1, named[1:]) if named else (_first_link(table, options.header), (0, 1))
    )
    above = table.rows[start - 1] if start else []
    if not named and len(above) > 2 and tables.plain(above[0]) in ("", "unnamed0", "index"):
        columns = (1, 2)  # after the row numbers of pandas or R
    if start >= len(table.rows):
        raise ValueError("there is a header but no link. Check the file.")
    headed = len(above) if len(above) > 1 else 0
    _check_shape(table, start, columns, headed)
    rows = table.rows[start:]
    if tables.plain("".join(rows[-1][column] for column in columns)) in (
        "total",
        "sum",
        "grandtotal",
    ):
        raise ValueError(f"line {table.lines[-1]}: this row is a total, and not a link. Remove it.")
    if not named and len(rows[0]) > 2 and len(rows) > 9 and columns == (0, 1):
        counting = [str(n + (rows[0][0] == "1")) for n in range(len(rows))]
        if (
            [row[0] for row in rows] == counting
            and headed
            and all(row[2:] and row[2].isdigit() for row in rows)
        ):
            raise ValueError(
                f"line {table.lines[start]}: the first column could be row numbers or nodes. Name "
                "the columns of the two ends source and target."
            )
    if start:
        notes.append(f"Links begin at line {table.lines[start]}, below a header or title.")
    if len(rows[0]) > 2:
        notes.append(
            f"The ends are in columns {columns[0] + 1} and {columns[1] + 1}; others are ignored."
        )

    absent = frozenset([""]) if options.text_ids else MISSING
    places: dict[str, int] = dict.fromkeys(absent, -1)
    cells = (row[column] for row in rows for column in columns)
    edges = np.array([places.setdefault(cell, len(places) - len(absent)) for cell in cells])
    names = list(places)[len(absent) :]
    if not options.text_ids:
        first_use = np.unique(edges, return_index=True)[1][-len(names) :] // 2
        names = _canonical(names, np.array(table.lines[start:])[first_use])
        places = {}
        edges = np.array([*(places.setdefault(name, len(places)) for name in names), -1])[edges]
        names = list(places)
    _check_comments(table, start, names)
    notes += _look_alikes(names)
    names = [name[1:] if name[0] == "'" and FORMULA.match(name) else name for name in names]
    edges = edges.reshape(-1, 2)
    declared = table.comments[0][1].lower().split() if table.comments else []
    if declared[:2] == ["%", "bip"]:  # KONECT numbers the two sides apart
        used, edges = np.unique(
            np.where(edges < 0, -1, edges + np.array([0, len(names)])), return_inverse=True
        )
        sides = [f"{side} {name}" for side in ("left", "right") for name in names]
        names, edges = (
            [sides[index] for index in used[used >= 0]],
            edges.reshape(-1, 2) - (used[0] < 0),
        )
        notes.append("The file is bipartite, so each column has its own nodes.")
    if (partial := (edges < 0).any(axis=1)).any():
        notes.append(
            f"{partial.sum()} rows have a missing end, such as NA, and give a node but no link. "
            "If that is a name, use --text-ids."
        )
    return Links(names, edges[~partial], declared[:2] == ["%", "asym"])
