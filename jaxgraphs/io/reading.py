"""Read a network from a file of any supported format, or take it from another library."""

import gc
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io import libraries
from jaxgraphs.io.detect import foreign, layouts
from jaxgraphs.io.formats import (
    edge_lists,
    gml,
    markup,
    matrices,
    matrix_market,
    neighbour_lists,
    newick,
    pajek,
)
from jaxgraphs.io.networks import Links, Network, Options, assemble
from jaxgraphs.io.storage import atomic
from jaxgraphs.io.text import read_text


class _Format(NamedTuple):
    parse: Callable[[str, Options], Links]
    opening: str = ""  # how its text begins
    suffixes: tuple[str, ...] = ()


# Those with no opening are tables, which `layouts` tells apart.
_FORMATS = {
    "edges": _Format(edge_lists.parse),
    "matrix": _Format(matrices.parse),
    "adjlist": _Format(neighbour_lists.parse_adjlist),
    "metis": _Format(neighbour_lists.parse_metis),
    "sif": _Format(neighbour_lists.parse_sif),
    "mtx": _Format(matrix_market.parse, r"(?i)\s*%+\s*MatrixMarket", (".mtx",)),
    "gexf": _Format(markup.parse, r"\s*<(\w+:)?gexf\b", (".gexf",)),
    "graphml": _Format(markup.parse, r"\s*<(\?xml|(\w+:)?graphml|!--|!DOCTYPE)", (".graphml",)),
    "pajek": _Format(pajek.parse, r"(?i)(.*\n)*?[ \t]*\*(vertices[ \t]+\d|network\b)", (".paj",)),
    "gml": _Format(gml.parse, r"(?s)(.{0,2000}?\s)?graph\s*\[", (".gml",)),
    "newick": _Format(newick.parse, r"\s*(\[[^\]]*\]\s*)*\(", (".newick", ".nwk", ".tre", ".tree")),
}


def _detect(suffixes: set[str], text: str) -> str | None:
    """By the text's opening, and then by the name. None for a table."""
    opening, is_ended = text[:20_000], text[-200:].rstrip().endswith(";")
    found = [
        name
        for name, known in _FORMATS.items()
        if known.opening and re.match(known.opening, opening) and (name != "newick" or is_ended)
    ]
    named = [name for name, known in _FORMATS.items() if suffixes.intersection(known.suffixes)]
    if found in ([], ["gml"]) and named != ["newick"]:  # DOT may hold "graph [" too
        foreign.refuse(set() if found else suffixes, text)
    elif not found:
        foreign.refuse(set(), text if text.lstrip()[:1] == "#" else "")
    return next(iter(found + named), None)


def _checked_columns(columns: object) -> tuple | None:
    if columns is None:
        return None
    pair = tuple(columns) if isinstance(columns, tuple | list | np.ndarray) else ()
    if len(pair) != 2 or pair[0] == pair[1]:
        raise InputError(
            f"columns must be two different numbers from 1, or two names, not {columns!r}."
        )
    return tuple(c if isinstance(c, str) else checks.integer("A column's number", c) for c in pair)


def _links(source: Any, text: str | None, options: Options) -> Links:
    suffixes = set() if text is None else {each.lower() for each in Path(source).suffixes[-2:]}
    name = None if text is None else options.format or _detect(suffixes, text)
    if options.columns and (text is None or name not in (None, "edges")):
        raise InputError("only an edge list has columns to choose. Drop --columns.")
    if text is None:
        return libraries.links_of(source, options)
    if name is None and not options.columns:
        return layouts.parse(text, suffixes, options)
    return _FORMATS[name or "edges"].parse(text, options)


def read(
    source: Any,
    format: str | None = None,
    *,
    directed: bool = False,
    keep_repeats: bool = False,
    encoding: str | None = None,
    header: bool | None = None,
    delimiter: str | None = None,
    text_ids: bool = False,
    columns: tuple[int | str, int | str] | None = None,
    bipartite: bool | None = None,
) -> Network:
    """A network from a file, a networkx or igraph graph, a SciPy sparse matrix or `Graphs`.

    Args:
        format: "edges", "matrix", "adjlist", "metis", "sif", "mtx", "gml", "graphml", "gexf",
            "pajek" or "newick"; by default detected.
        directed: keep the links' directions.
        keep_repeats: keep self-loops and repeated links.
        encoding, header, delimiter: for a file that leaves them in doubt.
        text_ids: take an edge list's ids exactly as spelled, NA included.
        columns: the two columns of an edge list that hold the ends, counted from 1 or by name.
        bipartite: whether there are two kinds of node; by default, as the source says. With True,
            each column of an edge list, or each axis of a matrix, has its own nodes, and the rows
            are numbered first.
    """
    if format is not None:
        checks.choice("format", format, _FORMATS)
    if bipartite is not None and not isinstance(bipartite, bool | np.bool_):
        raise InputError(f"bipartite must be True, False or None, not {bipartite!r}.")
    options = Options(
        format,
        bool(directed),
        bool(keep_repeats),
        header,
        delimiter,
        text_ids,
        _checked_columns(columns),
        None if bipartite is None else bool(bipartite),
    )
    is_file = isinstance(source, str | os.PathLike)
    text = read_text(atomic.as_path(source), encoding, options.notes) if is_file else None
    collecting = gc.isenabled()
    gc.disable()  # it would scan a million rows again and again as they are made
    try:
        found, text = _links(source, text, options), None
        return assemble(found, options)
    except ValueError as error:
        raise InputError(f"{source if is_file else 'The network'}: {error}") from None
    finally:
        if collecting:
            gc.enable()


def as_network(source: object) -> Network:
    """Our own graphs keep their directions and their repeated links."""
    if isinstance(source, Graphs):
        return read(source, directed=source.directed, keep_repeats=True)
    return source if isinstance(source, Network) else read(source)
