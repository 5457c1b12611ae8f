"""Read Pajek networks: sections of vertices, edges, arcs, lists of either, and matrices.

networkx's reader is not used, because it merges nodes that share a label, and skips lists of links.

In Pajek's terms an edge has no direction and an arc has one. The modes of a two-mode network are
its two kinds of node.
"""

import itertools
import re

import numpy as np

from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.io import attributes
from jaxgraphs.io.networks import Links, Options, mixed_links
from jaxgraphs.io.tables import NUMBER

_LABEL = re.compile(r'\s*\S+\s+(?:"([^"]*)"|(\S+))')
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist")
_SHAPES = "ellipse box diamond triangle cross empty house man woman".split()
# The objects that a project may hold beside its network. Each has a *Vertices of its own.
_OTHER_OBJECTS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")


def _vertex_attributes(line: str) -> dict[str, str]:
    """Return what follows a vertex's label: its coordinates, its shape, and keys with values."""
    words = [quoted or bare for quoted, bare in _WORD.findall(line)][2:]
    found = dict(zip("xyz", itertools.takewhile(NUMBER.fullmatch, words), strict=False))
    rest = words[len(found) :]
    if rest and rest[0].lower() in _SHAPES:
        rest = ["shape", *rest]
    # Words that do not pair up, such as those of a label without quotes, are no attributes.
    return found if len(rest) % 2 else found | dict(zip(rest[::2], rest[1::2], strict=True))


class _Reader:
    """The nodes and links that have been read so far, line by line."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.rows = 0  # the number of nodes of the first mode, or 0 if there is only one mode
        self.edges: list[tuple[int, int]] = []
        self.one_way: list[bool] = []
        self.matrices: list[list[np.ndarray]] = []  # the lines of each *Matrix
        self.records: dict[int, dict[str, str]] = {}  # the attributes on each vertex's line
        self.vectors: list[tuple[str, list[str]]] = []  # each partition or vector, with its name
        self.vector: list[str] = []  # the values of the latest object, if it is not the network
        self.section = ""
        self.in_network = True  # False within a project's other objects

    def _node(self, word: str) -> int:
        """Return the index of a node that the file gives by its number from 1."""
        if not word.isdecimal() or not 1 <= int(word) <= len(self.names):
            raise InputError(
                f"{word[:20]!r} is not a node from 1 to {len(self.names)}. Check *Vertices."
            )
        return int(word) - 1

    def begin_section(self, words: list[str]) -> None:
        """Handle a line that opens a section, such as `*Vertices 10`."""
        self.section = section = words[0].lower().partition(":")[0]
        self.in_network = section == "*network" or (
            self.in_network and section not in _OTHER_OBJECTS
        )
        if section in _OTHER_OBJECTS:
            self.vector = []
            if section in ("*partition", "*vector"):
                self.vectors.append((" ".join(words[1:]).strip('"') or section[1:], self.vector))
        if section == "*matrix" and self.in_network:
            self.matrices.append([])
        if section == "*vertices" and self.in_network:
            if self.names:
                raise InputError("a second network begins. Keep one network in the file.")
            count = checks.size("nodes", int(words[1]))
            checks.fits_in_memory(f"{count:,} names", 100 * count, "Check *Vertices.")
            self.names = [str(label) for label in range(1, count + 1)]
            if words[2:] and words[2].isdecimal() and int(words[2]):
                # A second number counts the nodes of the first mode. If that is all of them, there
                # is only one mode, and the remainder is 0.
                self.rows = (self._node(words[2]) + 1) % count

    def read_line(self, line: str, words: list[str]) -> None:
        """Handle a line within the current section."""
        section = self.section
        if section in ("", "*network", "*description"):
            return
        if not self.in_network:
            self.vector += words
        elif section == "*vertices":
            label = _LABEL.match(line)
            self.names[self._node(words[0])] = (label and (label[1] or label[2])) or words[0]
            self.records[self._node(words[0])] = _vertex_attributes(line)
        elif section == "*matrix":
            self.matrices[-1].append(np.array(words, float) != 0)
        elif section in _LINK_SECTIONS:
            if words[0].endswith(":"):  # the number of the link's relation
                words = words[1:]
            ends = words[1:] if section.endswith("list") else [words[1]]
            self.edges += [(self._node(words[0]), self._node(end)) for end in ends]
            self.one_way += [section.startswith("*arcs")] * len(ends)
        elif section == "*events" or words[0].isdecimal():
            raise InputError(f"{section[:20]} is not supported. Save the links as *Edges or *Arcs.")

    def node_attributes(self) -> dict[str, np.ndarray]:
        """Return the attributes on the vertices' lines, and those of partitions and vectors."""
        nodes = len(self.names)
        columns = attributes.by_key([self.records.get(node, {}) for node in range(nodes)])
        for number, (name, values) in enumerate(self.vectors, 1):
            if len(values) == nodes:
                columns[f"{name} {number}" if name in columns else name] = values
        return {name: attributes.from_text(cells) for name, cells in columns.items()}

    def matrix_links(self, lines: list[np.ndarray], directed: bool) -> tuple[np.ndarray, bool]:
        """Return the links of a *Matrix section, and whether they have directions.

        A matrix holds arcs, but a symmetric one stands for edges unless directions are kept.
        """
        shape = (self.rows or len(self.names), len(self.names) - self.rows)
        cells = np.concatenate(lines)
        if len(lines) == shape[0] and {len(line) for line in lines} == {shape[1] + 1}:
            raise InputError(
                f"each row of the matrix has {shape[1] + 1} entries, but *Vertices calls for "
                f"{shape[1]}. Remove the extra column, which may hold the rows' sums or numbers."
            )
        if len(cells) != shape[0] * shape[1]:
            raise InputError(
                f"the matrix has {len(cells)} entries, not {shape[0]} by {shape[1]}. "
                + ("It may be cut short. " if len(cells) < shape[0] * shape[1] else "")
                + "Check it against *Vertices."
            )
        matrix = cells.reshape(shape)
        if self.rows:
            return np.argwhere(matrix) + np.array([0, self.rows]), directed
        one_way = directed or bool((matrix != matrix.T).any())
        return np.argwhere(matrix if one_way else np.triu(matrix)), one_way


def parse(text: str, options: Options) -> Links:
    """Read one network, with a project's partitions and vectors as attributes of its nodes."""
    reader = _Reader()
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0][0] in "%#":
            continue
        try:
            if words[0][0] == "*":
                reader.begin_section(words)
            else:
                reader.read_line(line, words)
        except IndexError:
            raise InputError(f"line {number}: a number is missing. Mend the line.") from None
        except ValueError as error:  # ours, or that of int() or NumPy for a word that is no number
            raise InputError(f"line {number}: {error}") from None
    edges, one_way = [np.reshape(reader.edges, (-1, 2))], [np.array(reader.one_way, bool)]
    for lines in filter(None, reader.matrices):
        links, are_arcs = reader.matrix_links(lines, options.directed)
        edges.append(links)
        one_way.append(np.full(len(links), are_arcs))
    modes = (np.arange(len(reader.names)) >= reader.rows).astype(int) if reader.rows else None
    found = mixed_links(
        reader.names, np.concatenate(edges), np.concatenate(one_way), options, modes
    )
    return found._replace(attributes=reader.node_attributes())
