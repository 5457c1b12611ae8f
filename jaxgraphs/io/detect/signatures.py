"""Recognise a file's format by how its text begins, or else by its suffix.

Common formats that we do not read are recognised too, so that they are refused with a way to
convert them, and are not misread as tables.
"""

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
_CELL = re.compile(r"[^\s,;|]+")  # a cell of a table with any of the usual delimiters
# Newick opens a bracket, after any comments, and ends in a semicolon.
_NEWICK = re.compile(r"(?s)\s*(\[[^\]]*\]\s*)*+\(.*;\s*\Z")


class _Signature(NamedTuple):
    """How to recognise a format."""

    name: str
    suffixes: tuple[str, ...]
    matches: Callable[[str], object]  # takes the text, and returns a true value if it fits
    remedy: str = ""  # how to convert a format that we do not read


def _opens(pattern: str) -> Callable[[str], object]:
    """Return a test of whether a text begins with the pattern."""
    return lambda text: re.match(pattern, text[:_OPENING])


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
    rows = list(filter(None, map(_CELL.findall, text[:_OPENING].split("\n")[:-1])))
    if not rows or rows[0][0] != "#" or any(len(row) > 2 for row in rows):
        return False
    hubs = {row[-1] for row in rows if row[0] == "#"}
    others = [row for row in rows if row[0] != "#"]
    if not others or not all(NUMBER.fullmatch(cell) for row in others for cell in row[1:]):
        return False
    # Lines with "#" that come again after other lines are LGL's nodes, and not comments at the top.
    alternates = any(row[0] == "#" for row in rows[rows.index(others[0]) :])
    could_be_edge_list = all(len(row) == 2 and all(map(str.isdigit, row)) for row in others)
    return alternates and not (could_be_edge_list and hubs.isdisjoint(row[0] for row in others))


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
    _Signature("newick", (".newick", ".nwk", ".tre", ".tree"), _NEWICK.match),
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
        _opens(r">>\w+6<<|(?!\w+\|\w+$)[:&]?[?-~]{2,}\s*\Z"),  # its banner, or one coded word
        _in_python("networkx.read_graph6(path), or read_sparse6(path),"),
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


def find_format(text: str, suffixes: set[str]) -> str | None:
    """Return the name of the format that the text or else a suffix shows, or None for a table."""
    by_text = [known.name for known in _SUPPORTED if known.matches(text)]
    by_suffix = [known.name for known in _SUPPORTED if suffixes & set(known.suffixes)]
    if by_text in ([], ["gml"]) and by_suffix != ["newick"]:  # DOT may hold "graph [" too
        found = [known for known in _UNSUPPORTED if known.matches(text)]
        if not by_text:
            found += [known for known in _UNSUPPORTED if suffixes & set(known.suffixes)]
        if found:
            raise InputError(f"this is {found[0].name}, which is not supported. {found[0].remedy}")
    return next(iter(by_text + by_suffix), None)
