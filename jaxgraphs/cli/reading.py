"""The options with which a command reads a user's network, and the description of what was read."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError, counted

if TYPE_CHECKING:
    from jaxgraphs.io import Network

_Format = Literal[
    "edges",
    "matrix",
    "adjlist",
    "metis",
    "sif",
    "mtx",
    "gml",
    "graphml",
    "gexf",
    "pajek",
    "newick",
    "nexus",
    "json",
]
# How many links are echoed. A few are enough to reveal a misread header or column.
_SHOWN_LINKS = 3


def _column(word: str) -> int | str:
    """Return a column's number, or else its name."""
    return int(word) if word.strip().isdecimal() else word.strip()


@Parameter(name="*", group="Reading")
@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `jaxgraphs.io.read`.

    Parameters
    ----------
    format
        The format of the file. By default it is detected.
    columns
        The two columns that hold the ends of each link, by name or by number from 1, as in 2,3.
        With more than two, the node in the first is linked to those in the others.
    bipartite
        Whether the two columns, or a matrix's rows and columns, are two kinds of node.
        By default it is detected.
    directed
        Keep the directions of links, which are otherwise ignored.
    keep_repeats
        Keep self-loops and repeated links, which are otherwise set aside.
    header
        Whether an edge list's first row names the columns. By default it is detected.
    delimiter
        What separates the columns: one character, or tab or space. By default it is detected.
    encoding
        The encoding of the text, such as cp1250. By default it is detected.
    text_ids
        Take the names of nodes exactly as they are spelled, so that NA is a node and 7.0 is not 7.
    node_table
        A file with a header and a row for each node: its name, and then its attributes.
    where
        The column that is 0 in rows that are not links, by name or by number from 1.
        By default it is detected in a list of all pairs. Give "all" if every row is a link.
    part
        The name of the sheet, the MATLAB variable or the NEXUS tree to read, if there are several.
    """

    format: _Format | None = None
    columns: str | None = None
    bipartite: Annotated[bool | None, Parameter(negative="--no-bipartite")] = None
    directed: bool = False
    keep_repeats: bool = False
    header: Annotated[bool | None, Parameter(negative="--no-header")] = None
    delimiter: str | None = None
    encoding: str | None = None
    text_ids: bool = False
    node_table: Path | None = None
    where: str | None = None
    part: str | None = None

    def read(self, file: Path, progress: bool = False) -> "Network":
        """Read the network in the file, with these options."""
        from jaxgraphs.chains.progress import during

        options = asdict(self)
        if self.columns is not None:
            options["columns"] = tuple(map(_column, self.columns.split(",")))
            if len(options["columns"]) < 2:
                raise InputError(
                    f"--columns takes two numbers or names, such as 2,3, not {self.columns!r}."
                )
        if self.where is not None:
            options["where"] = _column(self.where)
        with during("reading", progress):
            return jg.io.read(file, **options)


def describe(network: "Network") -> tuple[dict, list[str]]:
    """Return what was read, both as data for JSON and as lines of text."""
    counts = {
        name: getattr(network, name)
        for name in ("nodes", "links", "components", "self_loops", "repeats")
    }
    first_links = [
        [str(network.names[end]) for end in link]
        for link in network.graph.edges[:_SHOWN_LINKS].tolist()
    ]
    joint = " -> " if network.graph.directed else " -- "
    nouns = ("node", "link", "component", "self-loop", "repeated link")
    lines = [
        "Read {}, {} and {}. Set aside {} and {}.".format(*map(counted, counts.values(), nouns)),
        "First links: " + ", ".join(joint.join(map(repr, link)) for link in first_links),
        *network.notes,
    ]
    if network.attributes:
        lines.append(f"The nodes have the attributes {', '.join(network.attributes)}.")
    kinds = {"tree": network.graph.tree, "two_mode": network.modes is not None}
    details = {"first_links": first_links, "notes": network.notes}
    return counts | kinds | details | {"attributes": list(network.attributes)}, lines
