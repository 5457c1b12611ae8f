"""Links written as "a -> b"."""

import re

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Links, Options, of_mixed
from jaxgraphs.io.tables import Lines, Table

ARROWS = frozenset("-> --> => → <- <-- ← -- - <-> <--> <=> ↔".split())
POINTERS = ARROWS - {"-", "--"}  # those may stand for a sign or a missing value
_ARROW = re.compile(r"(<--?>|--?>|<--?|[→←↔]|(?<=\s)--(?=\s))")


def split(lines: Lines) -> Table | None:
    """Where the arrows touch the names, or names hold spaces, or lines end in a semicolon."""
    rows = []
    for line in lines.lines if lines.delimiter in " ;" else ():
        if len(row := _ARROW.split(line.strip().removesuffix(";"))) != 3 or set(line) & set('"\t,'):
            return None
        rows.append([cell.strip() for cell in row])
    if not rows or not all(map(all, rows)):
        return None
    if not any(" " in row[0] for row in rows):  # so what follows a space is an attribute
        rows = [[*row[:2], *row[2].split()] for row in rows]
    return Table(rows, lines.numbers, lines.comments, " ")


def oriented(links: Links, table: Table, rows: list[list[str]], options: Options) -> Links:
    """`rows` are the last of the table, and have the arrows in their second cells."""
    for row, line in zip(rows, table.lines[-len(rows) :], strict=True):
        is_worded = table.delimiter == " " and "".join(row[3:4])[:1].isalpha()
        if is_worded or not POINTERS.isdisjoint(row[2:]) or row[2].endswith(","):
            raise InputError(f"line {line}: write one link a line, and quote names with spaces.")
    backwards, forwards = (
        np.array([not set(marks).isdisjoint(row[1]) for row in rows]) for marks in ("<←↔", ">→↔")
    )
    if not (backwards | forwards).any():
        return links
    edges = np.where((backwards & ~forwards)[:, None], links.edges[:, ::-1], links.edges)
    found = of_mixed(links.names, edges, backwards != forwards, options)
    is_mutual = options.directed and not found.directed
    edges = np.concatenate([edges, edges[:, ::-1]]) if is_mutual else found.edges
    return links._replace(edges=edges, directed=found.directed or None)
