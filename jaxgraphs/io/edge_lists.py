"""Edge lists. Where a file can be read in two ways, it is refused with the line and the remedy."""

import re
import unicodedata
from collections import Counter
from decimal import Decimal

import numpy as np

from jaxgraphs.io import columns, ends, headings, tables
from jaxgraphs.io.columns import Column, Pair
from jaxgraphs.io.ends import Ends
from jaxgraphs.io.networks import Links, Options, of_mixed, two_readings
from jaxgraphs.io.tables import MISSING, NUMBER, Table

_WHOLE = re.compile(r"[-+]?\d+([.,]0{1,2}|[.,]0{4,}|(\.\d+)?[eE]\+\d{1,2})?")
FORMULA = re.compile(r"'*[=+@-]")  # a spreadsheet would run it, so it is written after a '
_MARKUP = re.compile(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}][;,]?|.*[;:,]")  # which no whole column has


def _check_shape(table: Table, found: Ends) -> None:
    widths = Counter(map(len, table.rows[found.start :]))
    usual, last = widths.most_common(1)[0][0], max(found.columns)
    if len(widths) == 1 and usual > last:
        return
    for row, line in zip(table.rows[found.start :], table.lines[found.start :], strict=True):
        longer = table.delimiter == " " and len(row) != usual
        longer = longer and (len(row) > last + 3 or not all(map(NUMBER.fullmatch, row[last + 1 :])))
        is_extended = len(row) > max(usual, len(found.header)) and any(row[usual:])
        if len(row) <= last or longer or (is_extended and not tables.is_numeric(row)):
            raise ValueError(
                f"line {line}: {table.delimiter.join(row)[:60]!r} has {len(row)} "
                f"column{'s' * (len(row) != 1)}, not {max(usual, last + 1)}. Each line must hold a "
                "link's two ends; quote names that hold the delimiter, or give --delimiter."
            )


def _check_rows(table: Table, found: Ends, options: Options) -> None:
    """Refuse a row of totals, and the syntax of other formats."""
    rows = table.rows[found.start :]
    last = "".join(rows[-1][column] for column in found.columns)
    if tables.plain(last) in ("total", "sum", "grandtotal"):
        raise ValueError(f"line {table.lines[-1]}: this row is a total, and not a link. Remove it.")
    if options.text_ids or headings.named_ends(found.header):
        return
    for column in found.columns:
        if all(_MARKUP.fullmatch(row[column]) for row in rows):
            raise ValueError(
                f"line {table.lines[found.start]}: {rows[0][column][:30]!r} and all below it hold "
                "punctuation of some other format. Remove it, or keep it with --text-ids."
            )


def _canonical(names: list[str], lines: np.ndarray, is_chosen: bool) -> list[str]:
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
    fractions = sum(value != value.to_integral_value() for value in values)
    if fractions > len(values) / 2 and not is_chosen:
        raise ValueError(
            f"line {lines[0]}: the ends hold fractions, which look like weights. Choose other "
            "columns with --columns, or keep these with --text-ids."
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


def _remaining(table: Table, rows: list[list[str]], options: Options) -> np.ndarray | None:
    """Which rows are links at the end, where KONECT's -1 takes away a link that +1 added."""
    declared = ends.konect_words(table.comments)
    changes = {"".join(row[2:3]) for row in rows[:1000]}
    is_dynamic = "dynamic" in declared or (not declared and len(rows[0]) == 4 and "+1" in changes)
    if not is_dynamic or not any(row[2:3] == ["-1"] for row in rows):
        return None
    timed = all(len(row) > 3 and NUMBER.fullmatch(row[3]) for row in rows)
    order = np.argsort(
        [float(row[3].replace(",", ".")) if timed else 0 for row in rows], stable=True
    )
    present: dict[tuple[str, ...], list[int]] = {}
    for index in order.tolist():
        pair = rows[index][:2] if declared[:1] in (["asym"], ["bip"]) else sorted(rows[index][:2])
        copies = present.setdefault(tuple(pair), [])
        if rows[index][2:3] != ["-1"]:
            copies.append(index)
        elif copies or declared:
            del copies[-1:]
        else:
            return None  # a negative link
    if not declared:
        if options.columns:
            return None
        raise two_readings(
            "each -1 follows a +1 for the same link",
            ("KONECT's removal of that link", "the file a first line % sym dynamic"),
            ("a sign", "--columns 1,2"),
        )
    options.notes.append("KONECT's removals were applied: these are the links that are left.")
    return np.isin(np.arange(len(rows)), [index for copies in present.values() for index in copies])


def _numbered(table: Table, found: Ends, options: Options) -> tuple[list[str], np.ndarray]:
    """The names, and each row's ends as places among them; -1 for a missing end."""
    absent = frozenset([""]) if options.text_ids else MISSING
    places: dict[str, int] = dict.fromkeys(absent, -1)
    cells = (row[column] for row in table.rows[found.start :] for column in found.columns)
    edges = np.array([places.setdefault(cell, len(places) - len(absent)) for cell in cells])
    names = list(places)[len(absent) :]
    if not options.text_ids:
        first_use = np.unique(edges, return_index=True)[1][-len(names) :] // 2
        lines = np.array(table.lines[found.start :])[first_use]
        names, places = _canonical(names, lines, bool(options.columns)), {}
        edges = np.array([*(places.setdefault(name, len(places)) for name in names), -1])[edges]
        names = list(places)
    _check_comments(table, found.start, names)
    options.notes.extend(_look_alikes(names))
    names = [name[1:] if name[0] == "'" and FORMULA.match(name) else name for name in names]
    return names, edges.reshape(-1, 2)


def _are_two_kinds(table: Table, found: Ends, is_shared: bool, options: Options) -> bool:
    """Whether each column has nodes of its own. `is_shared`: some id is in both."""
    if options.bipartite is not None:
        return options.bipartite
    names = [found.header[place] for place in found.columns if place < len(found.header)]
    kinds = headings.count_modes(*names) if len(names) == 2 else None
    if not is_shared or kinds == 1 or ends.konect_words(table.comments):
        return kinds == 2
    pair = Pair(*(Column(table.rows[found.start :], place) for place in found.columns))
    if kinds == 2 or (pair.kind == "whole" and columns.may_be_numbered_apart(pair, bool(names))):
        if kinds == 2 and pair.kind == "whole":
            return True
        if kinds == 2 and pair.overlap > 0.2:
            return False
        raise two_readings(
            f"{min(pair.shared, default='an id')!r} is in both columns",
            ("two nodes, of two kinds", "--bipartite"),
            ("one node", "--no-bipartite"),
        )
    return False


def _with_modes(
    table: Table, found: Ends, names: list[str], edges: np.ndarray, options: Options
) -> Links:
    used = [np.bincount(side[side >= 0], minlength=len(names)) > 0 for side in edges.T]
    is_shared = bool((used[0] & used[1]).any())
    is_konect = ends.konect_words(table.comments)[:1] == ["bip"]
    is_declared = is_konect or _are_two_kinds(table, found, is_shared, options)
    if not (is_konect or (is_declared and is_shared)):
        return Links(
            names, edges, None, None if is_shared else used[1].astype(int), not is_declared
        )
    sides = [np.flatnonzero(side) for side in used]
    places = np.cumsum(used).reshape(2, -1) - 1
    edges = np.where(edges < 0, -1, places[[0, 1], edges])
    names = [
        f"{word} {names[i]}"
        for word, side in zip(("left", "right"), sides, strict=True)
        for i in side
    ]
    options.notes.append("Each column has its own nodes, even where two ids are alike.")
    return Links(names, edges, None, np.repeat([0, 1], list(map(len, sides))))


def _with_arrows(links: Links, table: Table, rows: list[list[str]], options: Options) -> Links:
    for row, line in zip(rows, table.lines[-len(rows) :], strict=True):
        if not ends.ARROWS.isdisjoint(row[2:]) or (
            table.delimiter == " " and row[3:] and row[3][0].isalpha()
        ):
            raise ValueError(
                f"line {line}: write one link on each line, and quote names with spaces."
            )
    backwards, forwards = (np.array([mark in row[1] for row in rows]) for mark in "<>")
    backwards |= np.array([row[1] == "←" for row in rows])
    forwards |= np.array([row[1] == "→" for row in rows])
    edges = np.where((backwards & ~forwards)[:, None], links.edges[:, ::-1], links.edges)
    if not (backwards | forwards).any():
        return links
    return of_mixed(links.names, edges, backwards != forwards, options)._replace(directed=True)


def of_table(table: Table, options: Options) -> Links:
    found, notes = ends.find(table, options), options.notes
    _check_shape(table, found)
    _check_rows(table, found, options)
    rows, (first, second) = table.rows[found.start :], found.columns
    if found.start:
        notes.append(f"Links begin at line {table.lines[found.start]}, below a header or title.")
    if len(rows[0]) > 2:
        notes.append(f"The ends are in columns {first + 1} and {second + 1}; others are ignored.")
    links = _with_modes(table, found, *_numbered(table, found, options), options)
    if ends.konect_words(table.comments)[:1] == ["asym"]:
        links = links._replace(directed=True)
    if (remaining := _remaining(table, rows, options)) is not None:
        links = links._replace(edges=links.edges[remaining])
    if found.columns == (0, 2) and all(row[1] in ends.ARROWS for row in rows):
        links = _with_arrows(links, table, rows, options)
    if (partial := (links.edges < 0).any(axis=1)).any():
        notes.append(
            f"{partial.sum()} rows have a missing end, such as NA, and give a node but no link. "
            "If that is a name, use --text-ids."
        )
    return links._replace(edges=links.edges[~partial])


def parse(text: str, options: Options) -> Links:
    return of_table(tables.split(text, options.delimiter), options)
