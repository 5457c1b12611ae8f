"""Recognise a file's format by how its text begins, or else by its suffix.

Common formats that we do not read are recognised too, so that they are refused with a way to
convert them, and are not misread as tables.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.tables import NUMBER

# Patterns see only this many characters: enough for long comments at the top, while the cost does
# not grow with the file.
_OPENING = 20_000
# A pattern for the whitespace and comments that may come before a format's first keyword.
_SKIPPED = r"(?:\s|(?:#|//|%).*|/\*(?s:.*?)\*/)*+"


class _Signature(NamedTuple):
    """How to recognise a format."""

    name: str
    suffixes: tuple[str, ...]
    matches: Callable[[str], object]  # takes the text, and returns a true value if it fits
    remedy: str = ""  # how to convert a format that we do not read


def _opens(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a text begins with the pattern."""
    return lambda text: re.match(pattern, text[:_OPENING])


def _is_newick(text: str) -> bool:
    """Return whether the text opens a bracket, after any comments, and ends in a semicolon."""
    is_terminated = text[-200:].rstrip().endswith(";")
    return is_terminated and bool(re.match(r"\s*(\[[^\]]*\]\s*)*\(", text[:_OPENING]))


def _is_tgf(text: str) -> bool:
    """Test for Trivial Graph Format: nodes, a line with a lone #, and links between those nodes."""
    parts = re.split(r"\n#[ \t]*(?=\n)", text, maxsplit=2) if "#" in text else []
    if len(parts) != 2:
        return False
    nodes = [line.split()[0] for line in parts[0].split("\n") if line.strip()]
    ends = {end for line in parts[1].split("\n") for end in line.split()[:2]}
    return bool(ends) and len(set(nodes)) == len(nodes) and ends <= set(nodes)


def _is_lgl(text: str) -> bool:
    """Test for LGL: each "# node" is followed by its neighbours, one a line, perhaps weighted."""
    rows = [line.split() for line in text[:_OPENING].split("\n")[:-1] if line.strip()]
    if not rows or rows[0][0] != "#" or any(len(row) > 2 for row in rows):
        return False
    hubs = [row[-1] for row in rows if row[0] == "#"]
    others = [row for row in rows if row[0] != "#"]
    alike = len({name.isdigit() for name in hubs + [row[0] for row in others]}) == 1
    weighted = all(NUMBER.fullmatch(cell) for row in others for cell in row[1:])
    if not (alike and weighted and others):
        return False
    # Lines with "#" that come again after other lines are LGL's nodes, and not comments at the top.
    alternates = any(row[0] == "#" for row in rows[rows.index(others[0]) :])
    could_be_edge_list = all(len(row) == 2 and all(map(str.isdigit, row)) for row in others)
    is_linked = not could_be_edge_list or not set(hubs).isdisjoint(row[0] for row in others)
    return (alternates and is_linked) or all(len(row) == 1 for row in others)


def _is_graph6(text: str) -> bool:
    """Test for graph6 or its relatives, by their prefix or by the length of the first line."""
    first = text[:_OPENING].partition("\n")[0].strip()
    if not re.fullmatch(r"(>>\w+6<<)?[:&]?[?-~]{2,}", first):
        return False
    # A character holds six bits, as its code less 63. The first gives the number of nodes, N, and
    # the others have a bit for each of the N (N - 1) / 2 pairs.
    nodes = ord(first[0]) - 63
    fits = len(first) == 1 + math.ceil(nodes * (nodes - 1) / 12) and not re.fullmatch(
        r"\w+\|\w+", first
    )
    return first[0] in ">:&~" or (fits and not re.search(r"[^?-~\n]", text[:_OPENING]))


def _in_python(call: str) -> str:
    """Return the remedy for a format that `call` reads in another library."""
    return f"In Python, pass {call} to jaxgraphs.io.read, and save that with jaxgraphs.io.write."


# The first match wins. Tables have no signature: `layouts` and `matrices` tell them apart.
_SUPPORTED = (
    _Signature("nexus", (), _opens(r"(?i)\s*#nexus")),
    _Signature("json", (), _opens(rf'{_SKIPPED}\{{\s*"|\s*\[\s*[\[{{]')),
    _Signature("mtx", (".mtx",), _opens(r"(?i)\s*%+\s*MatrixMarket")),
    _Signature("gexf", (".gexf",), _opens(r"\s*<(\w+:)?gexf\b")),
    _Signature("graphml", (".graphml",), _opens(r"\s*<(\?xml|(\w+:)?graphml|!--|!DOCTYPE)")),
    _Signature("pajek", (".paj",), _opens(r"(?i)(.*\n)*?[ \t]*\*(vertices[ \t]+\d|network\b)")),
    _Signature("gml", (".gml",), _opens(r"(?s)(.{0,2000}?\s)?graph\s*\[")),
    _Signature("newick", (".newick", ".nwk", ".tre", ".tree"), _is_newick),
)
_UNSUPPORTED = (
    _Signature(
        "UCINET DL",
        (".dl",),
        _opens(r"(?is)\s*dl[\s,]+(n[rcm]?[\s=]+\d|.*\bdata\s*:)"),
        "Export one of its matrices from UCINET as Pajek, or from Gephi as GEXF.",
    ),
    _Signature(
        "Graphviz DOT",
        (".dot", ".gv"),
        _opens(rf'(?i){_SKIPPED}(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{{'),
        "Convert it with Graphviz: gv2gml FILE > network.gml",
    ),
    _Signature(
        "DIMACS",
        (),
        _opens(r"(?:\s|c\b.*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"),
        """Convert it to Pajek: awk '$1=="p"{print "*Vertices",$3} """
        """$1=="e"{print "*Edges\\n"$2,$3} $1=="a"{print "*Arcs\\n"$2,$3} """
        """$1~/^[0-9]/{print "*Edges\\n"$1,$2}' FILE > network.net""",
    ),
    _Signature(
        "GDF",
        (".gdf",),
        _opens(rf"(?i){_SKIPPED}(node|edge)def\s*>"),
        "Open it in Gephi and export it as GEXF.",
    ),
    _Signature("TGF", (".tgf",), _is_tgf, "Open it in yEd and save it as GraphML."),
    _Signature(
        "LGL",
        (".lgl",),
        _is_lgl,
        _in_python("igraph.Graph.Read_Lgl(path)")
        + " If each # begins a comment, remove those lines.",
    ),
    _Signature(
        "graph6 or sparse6",
        (".g6", ".s6", ".d6", ".graph6", ".sparse6"),
        _is_graph6,
        _in_python("networkx.read_graph6(path), or read_sparse6(path),"),
    ),
    _Signature(
        "networkx's multi-line adjacency list",
        (),
        _opens(r"(?:#.*\n)*+(?:\S+ 0\n)*+\S+ \d+\n\S+ \{"),
        _in_python("networkx.read_multiline_adjlist(path)"),
    ),
    _Signature(
        "LEDA", (), _opens(rf"{_SKIPPED}LEDA\.GRAPH"), _in_python("networkx.read_leda(path)")
    ),
    _Signature(
        "a list of Python tuples",
        (),
        _opens(
            rf"{_SKIPPED}\[?\s*[(\[][^()\[\]\n;]*,[^()\[\]\n;]*[)\]][ \t]*(,\s*[(\[]|,?\n|\]?\s*$)"
        ),
        """Remove the brackets and quotes, with a link on each line: tr ')]' '\\n\\n' < FILE | """
        """tr -d "(['" | sed 's/^, *//' > network.csv""",
    ),
)


def _refuse_unsupported(text: str, suffixes: set[str]) -> None:
    """Refuse a format that we know but do not read. The text takes precedence over the suffix."""
    by_text = [known for known in _UNSUPPORTED if known.matches(text)]
    if found := by_text or [each for each in _UNSUPPORTED if suffixes & set(each.suffixes)]:
        raise InputError(f"this is {found[0].name}, which is not supported. {found[0].remedy}")


def find_format(text: str, suffixes: set[str]) -> str | None:
    """Return the name of the format that the text or else a suffix shows, or None for a table."""
    by_text = [known.name for known in _SUPPORTED if known.matches(text)]
    by_suffix = [known.name for known in _SUPPORTED if suffixes & set(known.suffixes)]
    if by_text in ([], ["gml"]) and by_suffix != ["newick"]:  # DOT may hold "graph [" too
        _refuse_unsupported(text, set() if by_text else suffixes)
    return next(iter(by_text + by_suffix), None)
