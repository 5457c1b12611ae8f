"""Read a network from a file of any supported format, or take it from another library."""

import gc
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from jaxgraphs import checks
from jaxgraphs.io import atomic, edge_lists, libraries, newick, pajek
from jaxgraphs.io.networks import Links, Network, assemble
from jaxgraphs.io.text import read_text

# For each format: its parser, how its text begins, and its suffixes.
_FORMATS: dict[str, tuple[Callable[[str], Links], str, tuple[str, ...]]] = {
    "mtx": (libraries.parse_matrix_market, r"\s*%%MatrixMarket", (".mtx",)),
    "graphml": (libraries.parse_graphml, r"\s*<(\?xml|graphml|!--)", (".graphml",)),
    "pajek": (pajek.parse, r"(?i)(\s*[%#].*\n)*\s*\*(vertices|network)", (".paj",)),
    "gml": (libraries.parse_gml, r"(?s)(.{0,2000}?\s)?graph\s*\[", (".gml",)),
    "newick": (newick.parse, r"\s*(\[[^\]]*\]\s*)*\(", (".newick", ".nwk", ".tre", ".tree")),
}


def _detect(path: Path, text: str) -> str:
    if text.lstrip()[:6].upper() == "#NEXUS" or re.match(r'\s*(\{\s*"|\[\s*[\[{])', text):
        raise ValueError("NEXUS and JSON are not supported. Save it as Newick or as an edge list.")
    suffixes = [suffix.lower() for suffix in path.suffixes[-2:]]
    for name, (_, opening, endings) in _FORMATS.items():
        listed = name == "newick" and not text.rstrip().endswith(";")
        if (re.match(opening, text[:20_000]) and not listed) or set(endings) & set(suffixes):
            return name
    return "edges"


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
) -> Network:
    """A network from a file, a networkx or igraph graph, a SciPy sparse matrix or `Graphs`.

    Args:
        format: "edges", "mtx", "gml", "graphml", "pajek" or "newick"; by default detected.
        directed: keep the links' directions.
        keep_repeats: keep self-loops and repeated links.
        encoding, header, delimiter: for a file that leaves them in doubt.
        text_ids: take an edge list's ids exactly as spelled, NA included.
    """
    notes: list[str] = []
    is_file = isinstance(source, str | os.PathLike)
    if format is not None:
        checks.choice("format", format, ["edges", *_FORMATS])
    text = read_text(atomic.as_path(source), encoding, notes) if is_file else ""
    collecting = gc.isenabled()
    gc.disable()  # it would scan a million rows again and again as they are made
    try:
        if not is_file:
            found = libraries.links_of(source, keep_repeats)
        elif (format := format or _detect(Path(source), text)) == "edges":
            found = edge_lists.parse(text, notes, edge_lists.Options(header, delimiter, text_ids))
        else:
            found = _FORMATS[format][0](text)
        if directed and not found.directed and format != "edges":
            raise ValueError("the links have no direction to keep. Drop --directed.")
        return assemble(found, bool(directed), bool(keep_repeats), notes)
    except ValueError as error:
        raise ValueError(f"{source if is_file else 'The network'}: {error}") from None
    finally:
        if collecting:
            gc.enable()
