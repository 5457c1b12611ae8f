"""Read a network from a file of any supported format, or take it from another library.

A file goes to the reader of the format that the user names, or that its opening or suffix shows.
Any other text is a table, and is tested against each layout in turn, the most distinctive first.
"""

import contextlib
import gc
import itertools
import os
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io import atomic, files, libraries, node_tables, tables, workbooks
from jaxgraphs.io.detect import ends, headings, layouts, signatures
from jaxgraphs.io.detect.layouts import AS_LISTS
from jaxgraphs.io.detect.matrices import find_matrix
from jaxgraphs.io.formats import (
    arrays,
    edge_lists,
    gml,
    matrices,
    matrix_market,
    neighbour_lists,
    newick,
    nexus,
    node_link,
    pajek,
    xml_graphs,
)
from jaxgraphs.io.networks import AS_EDGE_LIST, Links, Network, Options, ambiguity, assemble
from jaxgraphs.io.text import as_text

_READERS: dict[str, Callable[[str, Options], Links]] = {
    "edges": edge_lists.parse,
    "matrix": matrices.parse,
    "adjlist": neighbour_lists.parse_adjlist,
    "metis": neighbour_lists.parse_metis,
    "sif": neighbour_lists.parse_sif,
    "mtx": matrix_market.parse,
    "gexf": xml_graphs.parse,
    "graphml": xml_graphs.parse,
    "pajek": pajek.parse,
    "gml": gml.parse,
    "newick": newick.parse,
    "nexus": nexus.parse,
    "json": node_link.parse,
}


def _parse_table(text: str, suffixes: set[str], options: Options) -> Links:
    """Read text whose opening shows no format. It is an edge list if it fits no other layout."""
    # The suffix of SIF counts only if some line has three words: a node, a relation and a target.
    if ".sif" in suffixes and re.search(r"(?m)^[ \t]*[^\s#]\S*[ \t]+\S+[ \t]+\S", text):
        return neighbour_lists.parse_sif(text, options)
    is_metis = layouts.is_metis(text, suffixes)
    if is_metis:
        return neighbour_lists.parse_metis(text, options)
    # If it only could be METIS, try that. Another table would hardly pass by chance, since the
    # header must count the links, and each link must be listed at both its ends.
    if is_metis is None:
        with contextlib.suppress(InputError):
            return neighbour_lists.parse_metis(text, options)

    # These tests need only the lines, so a large matrix is never held as cells.
    lines = tables.split_lines(text, options.delimiter)
    top = [row for _, row in itertools.islice(lines.rows(), 4)]
    # A comment marks an edge list if it is that of the KONECT collection, or if it names the ends.
    if headings.konect_keywords(lines.comments) or headings.named_ends(
        ends.commented_header(lines, lines.line_numbers[0], len(top[0]))
    ):
        return edge_lists.from_table(lines.table(), options)
    if table := edge_lists.split_at_arrows(lines):
        return edge_lists.from_table(table, options)
    if rows := neighbour_lists.split_at_colons(lines):
        return neighbour_lists.from_rows(rows, options)
    if layouts.is_edge_index(top):
        raise InputError(
            "this looks like an edge index, with a link in each column. Transpose it, so that each "
            "line is a link. If each line is one already, give --columns 1,2; if it is a matrix, "
            "--format matrix."
        )
    if grid := find_matrix(lines, options):
        return matrices.from_grid(grid, options)

    table = lines.table()
    # A header that names the two ends marks an edge list. Without one, test the other layouts.
    if options.header is False or not tables.find_header(table, headings.named_ends):
        if rows := neighbour_lists.split_second_cells(table):
            return neighbour_lists.from_rows(rows, options)
        layouts.refuse_headless_metis(table.rows)
        if options.header is None and layouts.is_matrix_market(table):
            options.notes.append("It was read as Matrix Market with no banner.")
            return matrix_market.parse("\n".join(map(" ".join, table.rows)), options)
        if layouts.is_sif(table):
            return neighbour_lists.from_sif_table(table, options)
        is_list = layouts.is_adjacency_list(table, suffixes, options.directed)
        if is_list is None:
            doubt = "the later columns could hold nodes"
            raise ambiguity(doubt, AS_LISTS, AS_EDGE_LIST, shown=tables.preview(table))
        if is_list:
            return neighbour_lists.from_rows(table.rows, options)
    return edge_lists.from_table(table, options)


def _check_options(kind: str | None, options: Options) -> None:
    """Refuse options that do not apply to this kind of source. A table's kind is None."""
    if (options.columns or options.where is not None) and kind not in (None, "edges"):
        raise InputError("only an edge list has columns to choose. Drop --columns and --where.")
    if options.part is not None and kind not in ("mat", "nexus"):
        raise InputError("only a workbook, a MATLAB file or a NEXUS file has parts. Drop --part.")


def _parse_file(path: Path, encoding: str | None, options: Options) -> Links:
    """Return the links in a file of any format."""
    content = files.read_bytes(path)
    if arrays.is_npz(content):
        _check_options("npz", options)
        return arrays.parse_npz(content, options)
    if re.match(rb"MATLAB \d\.\d MAT-file", content):
        _check_options("mat", options)
        return arrays.parse_mat(content, options)
    text = as_text(content, encoding, options.notes, options.part, workbooks.LINK_SHEETS)
    is_workbook = content.startswith(workbooks.SIGNATURES)
    del content  # a large matrix may not fit in memory three times
    suffixes = {each.lower() for each in path.suffixes[-2:]}
    if is_workbook:
        name, options = options.format, replace(options, delimiter="\t", part=None)
    else:
        name = options.format or signatures.find_format(text, suffixes)
    _check_options(name, options)
    if name is None and not options.columns and options.where is None:
        return _parse_table(text, suffixes, options)
    return _READERS[name or "edges"](text, options)


def _checked_column(column: object) -> int | str:
    return column if isinstance(column, str) else checks.integer("A column's number", column)


def _checked_columns(columns: object) -> tuple[int | str, ...]:
    given = columns if isinstance(columns, tuple | list | np.ndarray) else ()
    checked = tuple(map(_checked_column, given))
    if len(checked) < 2 or len(set(checked)) < len(checked):
        raise InputError(
            f"columns must be two different numbers from 1, or two names, not {columns!r}."
        )
    return checked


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
    columns: tuple[int | str, ...] | None = None,
    bipartite: bool | None = None,
    node_table: FilePath | pd.DataFrame | None = None,
    where: int | str | None = None,
    part: str | None = None,
) -> Network:
    """Read a network from a file, or convert it from another library.

    A file's format, encoding, delimiter and header are detected, and gzip, bzip2 and xz are
    unpacked. The names and attributes of the nodes are kept. Those of links, such as
    weights, are ignored. A file that can be read in several ways is refused, and the message names
    the option that selects each reading.

    **Formats.**

    - "edges" is an edge list. Its cells are separated by whitespace, commas, semicolons or vertical
      bars, or its lines have the form `a -> b`. The headers of SNAP and KONECT are understood, and
      KONECT's removals of links are applied.
    - "matrix" is an adjacency matrix, with or without labels. Any entry but zero or a blank is one
      link, from its row to its column. Nodes with no label are named by their numbers from 1.
    - "adjlist" has a node and its neighbours on each line. A line may also have the form `1: 2 3`,
      or hold all the neighbours in one cell.
    - "metis" is the format of METIS. Its counts and its symmetry are checked.
    - "sif" has a node, a relation and the node's targets on each line.
    - "mtx" is Matrix Market. Any entry but zero is a link, and only a `general` matrix has
      directions.
    - "gml", "graphml" and "gexf" must hold one graph, with none nested in it. A node is named by
      its `label` or `name`, or else by its id. XML that declares entities is refused.
    - "pajek" must hold one network, as edges, arcs, lists of either, or matrices. A project's
      partitions and vectors become attributes of the nodes.
    - "newick" must hold one tree, of any depth. The root and the inner nodes are nodes too. The
      copies of a hybrid, such as `#H1`, are one node.
    - "nexus" holds such trees, whose tips take their names from its TRANSLATE table.
    - "json" is a list of nodes and a list of links, as networkx, D3, Cytoscape and vis.js write.

    Workbooks (.xlsx, .xls, .xlsb and .ods), SciPy's sparse .npz and MATLAB's .mat are recognised by
    their contents. A sheet is read as a table, and the other two as adjacency matrices. R's data
    files, UCINET DL, DOT, DIMACS, GDF, TGF, LGL, graph6 and LEDA are recognised but refused, with
    advice on converting them.

    Byte-order marks, UTF-16, any line ends, quotes, titles and empty rows need no option. Other
    text that is not UTF-8 is read as Windows-1252, with a note. The limits are 2 GiB once unpacked,
    and `2**27` nodes or links.

    **Edge lists.** The ends of the links are in the columns with names like `source` and `target`.
    Otherwise they are in the first two columns that hold no times, row numbers, relations or
    weights. If other columns could be the ends too, the table is refused until you give `columns`.
    `7.0` is the node `7`. `NA` or an empty cell is no node, so its row adds the other end but no
    link. A header such as `id,friend1,friend2,friend3` links each respondent to each nominee. In a
    list of all pairs of nodes, a row whose value is 0 is no link.

    The values cannot settle everything, above all in a short table with no header. Small times or
    row numbers can pass for nodes. Two kinds of node that are numbered alike can pass for one, and
    so can the axes of a square matrix with no labels and an empty diagonal. Check the first links
    and the `notes`, or give `columns` and `bipartite`.

    **Two modes.** A two-mode, or bipartite, network has two kinds of node, called rows and columns.
    With no option, it is recognised by any of these:

    - the node attribute `bipartite`, igraph's boolean `type`, Pajek's `*Vertices N ROWS` or
      KONECT's `% bip`;
    - a matrix whose rows and columns have different labels, or a Matrix Market or SciPy matrix that
      is not square;
    - a header that names two kinds of thing, such as `user_id,item_id`;
    - an edge list whose two columns share no node, unless the network is a forest.

    Args:
        source: a file name, a networkx or igraph graph, a SciPy sparse matrix, or `Graphs` that
            hold one graph.
        format: one of the formats above, to override the detection.
        directed: whether to keep the directions of the links. A link that has none, among others
            that do, then runs both ways.
        keep_repeats: whether to keep self-loops and repeated links, which are otherwise dropped and
            counted.
        encoding: the file's encoding, such as "cp1252".
        header: whether a table's first row names its columns.
        delimiter: the character between a table's cells, or "tab" or "space".
        text_ids: whether to take an edge list's ids exactly as spelled, so that `NA` is a node, and
            `7` and `7.0` are two.
        columns: the two columns of an edge list that hold the ends, by name or by number from 1,
            such as `(3, 5)` or `("origin", "destination")`. With more than two, the node in the
            first is linked to those in all the others.
        bipartite: whether there are two modes. With True, each column of an edge list, or each axis
            of a matrix, has its own nodes, so that user 1 is not item 1. For other sources the
            modes are found from the links, if those leave no doubt. The rows are then numbered
            first, as in `BipartiteGraphs`. False gives one mode.
        node_table: a table of the nodes' attributes, as a file's name or a pandas DataFrame. It has
            a header, and a row for each node. The nodes' names are under a heading such as `id`, or
            in the first column. A name that is not in the network adds an isolated node.
        where: the column of an edge list that says whether a row is a link, by name or by number
            from 1. A row with 0, false, F, no, N or a blank there adds its nodes but no link. With
            "all", every row is a link.
        part: the name of the sheet, the MATLAB variable or the NEXUS tree to read, if the file has
            several. A sheet named "edges" or "links" is taken by default. A matrix inside a
            variable is named as in MATLAB, such as "Problem.A", "C{2}" or "A(:,:,2)".

    Returns:
        A `Network`. Its `notes` say how the source was interpreted.

    Raises:
        InputError: if the file is damaged, or can be read in several ways.

    Example:
        >>> import pathlib, tempfile
        >>> import jaxgraphs as jg
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "friends.csv")
        ...     _ = path.write_text("source,target\\nAnn,Bo\\nBo,Cy\\nBo,Ann\\n")
        ...     network = jg.io.read(path)
        >>> network.names, network.links, network.repeats
        (['Ann', 'Bo', 'Cy'], 2, 1)
    """
    if format is not None:
        checks.choice("format", format, _READERS)
    if bipartite is not None and not isinstance(bipartite, bool | np.bool_):
        raise InputError(f"bipartite must be True, False or None, not {bipartite!r}.")
    options = Options(
        format=format,
        directed=bool(directed),
        keep_repeats=bool(keep_repeats),
        header=header,
        delimiter=delimiter,
        text_ids=text_ids,
        columns=None if columns is None else _checked_columns(columns),
        bipartite=None if bipartite is None else bool(bipartite),
        where=None if where is None else _checked_column(where),
        part=None if part is None else str(part),
    )
    path = atomic.as_path(source) if isinstance(source, str | os.PathLike) else None
    was_collecting = gc.isenabled()
    gc.disable()  # the garbage collector would scan a million rows again and again as they are made
    try:
        with files.named(path or "Cannot read the network"):
            if path:
                found = _parse_file(path, encoding, options)
            else:
                _check_options("object", options)
                found = libraries.from_object(source, options)
            if node_table is not None:
                found = node_tables.join(found, node_table, encoding, options)
            return assemble(found, options)
    finally:
        if was_collecting:
            gc.enable()


def as_network(source: object) -> Network:
    """Return the source as a `Network`. `Graphs` keep their directions and repeated links."""
    if isinstance(source, Graphs):
        return read(source, directed=source.directed, keep_repeats=True)
    return source if isinstance(source, Network) else read(source)
