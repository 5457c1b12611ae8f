"""Read edge lists: tables with one link in each row.

`detect.ends` finds the columns, and `ids` numbers the nodes. Four dialects are handled here: links
written as arrows ("a -> b"); rows of a respondent and several nominees; lists of all pairs, in
which a zero is no link; and the files of the KONECT collection (Kunegis, 2013), in which a row may
remove an earlier link. A file that can be read in two ways is refused with the line and the remedy.

Below, a `body` is a table without its titles and header, so that each row is a link.
"""

import re
from collections import Counter
from itertools import compress

import numpy as np

from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.io import choices, ids, tables
from jaxgraphs.io.detect import ends, headings, pairs
from jaxgraphs.io.detect.columns import ARROWS, SURE_ARROWS
from jaxgraphs.io.detect.ends import Ends
from jaxgraphs.io.networks import Links, Options, ambiguity, bipartite_links, mixed_links
from jaxgraphs.io.tables import NUMBER, Lines, Table

_ARROW = re.compile(r"(<--?>|--?>|<--?|[→←↔]|(?<=\s)--(?=\s))")
# The codes with which surveys fill the places of nominees who were not named.
_NOBODY = re.compile(r"(?i)(0|-\d+|9{2,})(\.0+)?|[-.?]+|none|nobody")
# An unmatched bracket or trailing punctuation. A whole column of such cells is not one of names.
_FOREIGN_SYNTAX = re.compile(r"[(\[{][^)\]}]*|[^(\[{]*[)\]}][;,]?|.*[;:,]")


def _check_widths(body: Table, found: Ends) -> None:
    """Refuse a row that is too short, or whose length suggests a name that holds the delimiter."""
    widths = Counter(map(len, body.rows))
    usual = widths.most_common(1)[0][0]
    last = max(found.columns)
    if len(widths) == 1 and usual > last:
        return
    for row, line in zip(body.rows, body.line_numbers, strict=True):
        has_spaces_in_name = (
            body.delimiter == " "
            and len(row) != usual
            and (len(row) > last + 3 or not all(map(NUMBER.fullmatch, row[last + 1 :])))
        )
        is_long = len(row) > max(usual, len(found.header)) and any(row[usual:])
        if (
            len(row) <= last
            or has_spaces_in_name
            or (is_long and not tables.starts_with_numbers(row))
        ):
            raise InputError(
                f"line {line}: {body.delimiter.join(row)[:60]!r} has "
                f"{counted(len(row), 'column')}, not {max(usual, last + 1)}. Each "
                "line must hold a link's two ends; quote names that hold the delimiter, or give "
                "--delimiter."
            )


def _check_cells(body: Table, found: Ends, options: Options) -> None:
    """Refuse a last row of totals, a footnote, and ids with the syntax of some other format."""
    last_ends = "".join(body.rows[-1][column] for column in found.columns)
    label = "" if 0 in found.columns else body.rows[-1][0]
    if {tables.normalize(last_ends), tables.normalize(label)} & tables.TOTALS:
        raise InputError(
            f"line {body.line_numbers[-1]}: this row is a total, and not a link. Remove it."
        )
    # A footnote has several words in one cell, and an empty row sets it apart from the links.
    note = len(body.rows)
    while note and sum(map(bool, body.rows[note - 1])) == 1:
        note -= 1
    for index in range(max(note, 1), len(body.rows)):
        line, words = body.line_numbers[index], "".join(body.rows[index])
        if " " in words and line > body.line_numbers[index - 1] + 1 and not options.text_ids:
            raise InputError(
                f"line {line}: {words[:60]!r} could be a footnote or a node. Remove it, or keep it "
                "as a node with --text-ids."
            )
    if options.text_ids or headings.named_ends(found.header):
        return
    for column in found.columns:
        if all(_FOREIGN_SYNTAX.fullmatch(row[column]) for row in body.rows):
            raise InputError(
                f"line {body.line_numbers[0]}: {body.rows[0][column][:30]!r} and all below it hold "
                "punctuation of some other format. Remove it, or keep it with --text-ids."
            )


def _read_nominations(body: Table, found: Ends, options: Options) -> Links:
    """Return the links from the node in the first of the chosen columns to those in the others."""
    if options.where is not None:
        raise InputError("--where needs one pair in each row. Give --columns just two columns.")
    first, *others = found.columns
    for row, line in zip(body.rows, body.line_numbers, strict=True):
        if len(row) <= first or (found.header and any(row[len(found.header) :])):
            raise InputError(f"line {line} has {counted(len(row), 'column')}. Mend it.")
    rows = [[row[first], "".join(row[i : i + 1])] for row in body.rows for i in others]
    lines = [line for line in body.line_numbers for _ in others]
    respondents = {row[0] for row in rows}
    for (_, nominee), line in zip(rows, lines, strict=True):
        if _NOBODY.fullmatch(nominee) and nominee not in respondents and not options.text_ids:
            raise InputError(
                f"line {line}: {nominee!r} has no row of its own, and may stand for nobody. Leave "
                "such cells empty, or keep it as a node with --text-ids."
            )
    listed = body._replace(rows=rows, line_numbers=lines)
    links = Links(*ids.number_nodes(listed, (0, 1), options))
    links = _with_modes(listed, Ends(0, (0, 1), ["ego", "alter"]), links, [], options)
    options.notes.append(
        f"Each row was read as a node, in column {first + 1}, and its neighbours, in columns "
        f"{', '.join(str(index + 1) for index in others)}."
    )
    return links._replace(edges=links.edges[(links.edges >= 0).all(axis=1)])


def _with_modes(
    body: Table, found: Ends, links: Links, keywords: list[str], options: Options
) -> Links:
    """Return the rows' `links` with the nodes' modes, if there are two kinds of node.

    `found` says which columns hold the ends. `keywords` are the words of KONECT's first line, if
    any, of which "bip" declares two modes.
    """
    names, edges = links.names, links.edges
    in_column = [np.bincount(side[side >= 0], minlength=len(names)) > 0 for side in edges.T]
    shares_ids = bool((in_column[0] & in_column[1]).any())
    if keywords[:1] != ["bip"]:
        two_modes = options.bipartite
        if two_modes is None:
            two_modes = ends.has_two_modes(body, found, shares_ids)
        if not (two_modes and shares_ids):
            modes = None if shares_ids else in_column[1].astype(int)
            return Links(names, edges, None, modes, modes_guessed=not two_modes)
    # The columns have nodes of their own, so number each column's ids separately.
    left, right = ([names[i] for i in np.flatnonzero(side)] for side in in_column)
    index_in_column = np.cumsum(in_column, axis=1) - 1
    links = bipartite_links(left, right, index_in_column[[0, 1], edges], ("left", "right"))
    options.notes.append("Each column has its own nodes, even where two ids are alike.")
    return links._replace(edges=np.where(edges < 0, -1, links.edges))


def _read_links(
    table: Table, found: Ends, keywords: list[str], options: Options
) -> tuple[Table, Links]:
    """Return the rows that are links, and a link for each of them, with -1 for a missing end."""
    body = table.from_row(found.start)
    names, edges = ids.number_nodes(body, found.columns, options)
    is_link = choices.linked_rows(table, found, edges, options)
    linked = body
    if not is_link.all():
        rows, lines = list(compress(body.rows, is_link)), list(compress(body.line_numbers, is_link))
        linked = body._replace(rows=rows, line_numbers=lines)
    # The empty diagonal of a square matrix is no sign that the ids are of two kinds.
    is_square = linked is not body and set(edges[:, 0].tolist()) == set(edges[:, 1].tolist())
    links = _with_modes(
        linked if is_square else body, found, Links(names, edges), keywords, options
    )
    if linked is not body:
        # As in a matrix, two sets of labels are two modes even if the links form a forest.
        is_guess = links.modes_guessed and pairs.completeness(edges) < 1
        links = links._replace(edges=links.edges[is_link], modes_guessed=is_guess)
    return linked, links


def _apply_removals(
    links: Links, rows: list[list[str]], keywords: list[str], options: Options
) -> Links:
    """Return the links that are left if, as in KONECT, a -1 removes a link that a +1 added.

    The third column holds the +1 or -1, and the fourth the time. `keywords` are those of KONECT's
    first line. Without them, a file whose every -1 could be a removal is refused.
    """
    is_dynamic = not {"dynamic", "unweighted", "positive"}.isdisjoint(keywords) or (
        not keywords and len(rows[0]) == 4 and any(row[2:3] == ["+1"] for row in rows[:1000])
    )
    if not is_dynamic or not any(row[2:3] == ["-1"] for row in rows):
        return links
    timed = all(len(row) > 3 and NUMBER.fullmatch(row[3]) for row in rows)
    order = np.argsort(
        [float(row[3].replace(",", ".")) if timed else 0 for row in rows], stable=True
    )
    present: dict[tuple[str, ...], list[int]] = {}  # for each link, the rows that added it
    for index in order.tolist():
        pair = rows[index][:2] if keywords[:1] in (["asym"], ["bip"]) else sorted(rows[index][:2])
        copies = present.setdefault(tuple(pair), [])
        if rows[index][2:3] != ["-1"]:
            copies.append(index)
        elif copies:
            copies.pop()
        elif not keywords:
            return links  # there is nothing to remove, so -1 is the sign of a link
    if keywords:
        options.notes.append("KONECT's removals were applied: these are the links that are left.")
        kept = sorted(index for copies in present.values() for index in copies)
        return links._replace(edges=links.edges[kept])
    if options.columns:
        return links
    raise ambiguity(
        "each -1 follows a +1 for the same link",
        ("KONECT's removal of that link", "the file a first line % sym dynamic"),
        ("a sign", "--columns 1,2"),
    )


def _orient_by_arrows(links: Links, body: Table, options: Options) -> Links:
    """Give each link the direction of the arrow in the second cell of its row."""
    for row, line in zip(body.rows, body.line_numbers, strict=True):
        has_more_words = body.delimiter == " " and len(row) > 3 and row[3][:1].isalpha()
        if has_more_words or not SURE_ARROWS.isdisjoint(row[2:]) or row[2].endswith(","):
            raise InputError(f"line {line}: write one link a line, and quote names with spaces.")
    backwards, forwards = (
        np.array([not set(tips).isdisjoint(row[1]) for row in body.rows]) for tips in ("<←↔", ">→↔")
    )
    if not (backwards | forwards).any():
        return links
    edges = np.where((backwards & ~forwards)[:, None], links.edges[:, ::-1], links.edges)
    found = mixed_links(links.names, edges, backwards != forwards, options)
    # If directions are kept and no arrow points just one way, each link is listed in both.
    all_two_way = options.directed and not found.directed
    edges = np.concatenate([edges, edges[:, ::-1]]) if all_two_way else found.edges
    return links._replace(edges=edges, directed=found.directed or None)


def split_at_arrows(lines: Lines) -> Table | None:
    """Return rows of a source, an arrow and a target, if every line has that form.

    Splitting at the delimiter would fail where the arrows touch the names, where names hold
    spaces, or where lines end in a semicolon.
    """
    rows = []
    for line in lines.lines if lines.delimiter in " ;" else ():
        if len(row := _ARROW.split(line.strip().removesuffix(";"))) != 3 or set(line) & set('"\t,'):
            return None
        rows.append([cell.strip() for cell in row])
    if not rows or not all(map(all, rows)):
        return None
    if not any(" " in row[0] for row in rows):  # so what follows a space is an attribute
        rows = [[*row[:2], *row[2].split()] for row in rows]
    return Table(rows, lines.line_numbers, lines.comments, " ")


def from_table(table: Table, options: Options) -> Links:
    """Return the links of an edge list that is already cut into cells."""
    if options.columns:
        found = choices.chosen_ends(table, options.columns, options.header)
    else:
        found = ends.find(table, options)
    body = table.from_row(found.start)
    if found.start:
        options.notes.append(
            f"Links begin at line {body.line_numbers[0]}, below a header or title."
        )
    if len(found.columns) > 2:
        return _read_nominations(body, found, options)
    _check_widths(body, found)
    _check_cells(body, found, options)
    if len(body.rows[0]) > 2:
        options.notes.append(
            f"The ends are in columns {found.columns[0] + 1} and {found.columns[1] + 1}; others "
            "are ignored."
        )
    keywords = headings.konect_keywords(table.comments)
    body, links = _read_links(table, found, keywords, options)
    if keywords[:1] == ["asym"]:
        links = links._replace(directed=True)
    links = _apply_removals(links, body.rows, keywords, options)
    if found.columns == (0, 2) and all(row[1] in ARROWS for row in body.rows):
        links = _orient_by_arrows(links, body, options)
    if (incomplete := (links.edges < 0).any(axis=1)).any():
        options.notes.append(
            f"An end is missing (empty or NA) in {counted(incomplete.sum(), 'row')}. Such a row "
            "gives a node but no link. If NA is a name, use --text-ids."
        )
    return links._replace(edges=links.edges[~incomplete])


def parse(text: str, options: Options) -> Links:
    """Read text that is known to be an edge list."""
    lines = tables.split_lines(text, options.delimiter)
    return from_table(split_at_arrows(lines) or lines.table(), options)
