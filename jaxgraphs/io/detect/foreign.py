"""Formats that are not read: how to know each, and how to convert it."""

import re
from collections.abc import Callable
from typing import NamedTuple

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.tables import NUMBER

_OPENING = 20_000
_SKIPPED = r"(?:\s|(?:#|//|%).*|/\*(?s:.*?)\*/)*+"


class Foreign(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    matches: Callable[[str], object]
    remedy: str


def _opens(pattern: str) -> Callable[[str], object]:
    return lambda text: re.match(pattern, text[:_OPENING])


def _is_tgf(text: str) -> bool:
    """Nodes, a line with a lone #, and links between those nodes."""
    parts = re.split(r"\n#[ \t]*(?=\n)", text, maxsplit=2) if "#" in text else []
    if len(parts) != 2:
        return False
    nodes = [line.split()[0] for line in parts[0].split("\n") if line.strip()]
    if not nodes or len(known := set(nodes)) < len(nodes):
        return False
    ends = {end for line in parts[1].split("\n") for end in line.split()[:2]}
    return bool(ends) and ends <= known


def _is_lgl(text: str) -> bool:
    """Each "# node" is followed by its neighbours, one a line, perhaps with a weight."""
    rows = [line.split() for line in text[:_OPENING].split("\n")[:-1] if line.strip()]
    if not rows or rows[0][0] != "#" or any(len(row) > 2 for row in rows):
        return False
    hubs = [row[-1] for row in rows if row[0] == "#"]
    others = [row for row in rows if row[0] != "#"]
    takes_turns = any(row[0] == "#" for row in rows[rows.index(others[0]) :]) if others else False
    alike = len({name.isdigit() for name in hubs + [row[0] for row in others]}) == 1
    weighted = all(NUMBER.fullmatch(cell) for row in others for cell in row[1:])
    if not (alike and weighted and others):
        return False
    has_ends = all(len(row) == 2 and all(map(str.isdigit, row)) for row in others)
    is_linked = not has_ends or not set(hubs).isdisjoint(row[0] for row in others)
    return (takes_turns and is_linked) or all(len(row) == 1 for row in others)


def _is_graph6(text: str) -> bool:
    first = text[:_OPENING].partition("\n")[0].strip()
    if not re.fullmatch(r"(>>\w+6<<)?[:&]?[?-~]{2,}", first):
        return False
    nodes = ord(first[0]) - 63
    fits = len(first) == 1 + -(-nodes * (nodes - 1) // 12) and not re.fullmatch(r"\w+\|\w+", first)
    return first[0] in ">:&~" or (fits and not re.search(r"[^?-~\n]", text[:_OPENING]))


def _in_python(call: str) -> str:
    return f"In Python, pass {call} to jaxgraphs.io.read, and save that with jaxgraphs.io.write."


_BY_GEPHI = "Open it in Gephi and export it as GEXF."
FORMATS = (
    Foreign("NEXUS", (), _opens(r"(?i)\s*#nexus"), "Save its tree as Newick."),
    Foreign(
        "JSON", (), _opens(r'\s*(\{\s*"|\[\s*[\[{])'), "Save it as GraphML or as an edge list."
    ),
    Foreign(
        "UCINET DL",
        (".dl",),
        _opens(r"(?is)\s*dl[\s,]+(n[rcm]?[\s=]+\d|.*\bdata\s*:)"),
        "Export one of its matrices from UCINET as Pajek, or from Gephi as GEXF.",
    ),
    Foreign(
        "Graphviz DOT",
        (".dot", ".gv"),
        _opens(rf'(?i){_SKIPPED}(strict\s+)?(di)?graph\b\s*("[^"]*"|[\w.]+)?\s*\{{'),
        "Convert it with Graphviz: gv2gml FILE > network.gml",
    ),
    Foreign(
        "DIMACS",
        (),
        _opens(r"(?:\s|c\b.*)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+"),
        """Convert it to Pajek: awk '$1=="p"{print "*Vertices",$3} """
        """$1=="e"{print "*Edges\\n"$2,$3} $1=="a"{print "*Arcs\\n"$2,$3} """
        """$1~/^[0-9]/{print "*Edges\\n"$1,$2}' FILE > network.net""",
    ),
    Foreign("GDF", (".gdf",), _opens(rf"(?i){_SKIPPED}(node|edge)def\s*>"), _BY_GEPHI),
    Foreign("TGF", (".tgf",), _is_tgf, "Open it in yEd and save it as GraphML."),
    Foreign(
        "LGL",
        (".lgl",),
        _is_lgl,
        _in_python("igraph.Graph.Read_Lgl(path)")
        + " If each # begins a comment, remove those lines.",
    ),
    Foreign(
        "graph6 or sparse6",
        (".g6", ".s6", ".d6", ".graph6", ".sparse6"),
        _is_graph6,
        _in_python("networkx.read_graph6(path), or read_sparse6(path),"),
    ),
    Foreign(
        "networkx's multi-line adjacency list",
        (),
        _opens(r"(?:#.*\n)*+(?:\S+ 0\n)*+\S+ \d+\n\S+ \{"),
        _in_python("networkx.read_multiline_adjlist(path)"),
    ),
    Foreign("LEDA", (), _opens(rf"{_SKIPPED}LEDA\.GRAPH"), _in_python("networkx.read_leda(path)")),
    Foreign(
        "a list of Python tuples",
        (),
        _opens(
            rf"{_SKIPPED}\[?\s*[(\[][^()\[\]\n;]*,[^()\[\]\n;]*[)\]][ \t]*(,\s*[(\[]|,?\n|\]?\s*$)"
        ),
        """Remove the brackets and quotes, with a link on each line: tr ')]' '\\n\\n' < FILE | """
        """tr -d "(['" | sed 's/^, *//' > network.csv""",
    ),
)


def refuse(suffixes: set[str], text: str) -> None:
    by_content = [known for known in FORMATS if known.matches(text)]
    for known in by_content or [each for each in FORMATS if suffixes.intersection(each.suffixes)]:
        raise InputError(f"this is {known.name}, which is not supported. {known.remedy}")
