"""Pajek networks. networkx's reader merges nodes of one label and skips lists of links."""

import re

import numpy as np

from jaxgraphs import checks
from jaxgraphs.io.networks import Links

_LABEL = re.compile(r'\s*\S+\s+(?:"([^"]*)"|(\S+))')
_LINK_SECTIONS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")


def parse(text: str) -> Links:
    names: list[str] = []
    edges: list[tuple[int, int]] = []
    matrices: list[list[list[bool]]] = []
    section, directed = "", False

    def node(word: str) -> int:
        if not word.isdecimal() or not 1 <= int(word) <= len(names):
            raise ValueError(
                f"{word[:20]!r} is not a node from 1 to {len(names)}. Check *Vertices."
            )
        return int(word) - 1

    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if not words or words[0][0] in "%#":
            continue
        try:
            if words[0][0] == "*":
                section = words[0].lower()
                matrices += [[]] * (section == "*matrix")
                if section == "*vertices" and not names:
                    count = checks.size("nodes", int(words[1]))
                    checks.fits_in_memory(f"{count:,} names", 100 * count, "Check *Vertices.")
                    names = [str(label) for label in range(1, count + 1)]
                elif section != "*network" and section not in _LINK_SECTIONS:
                    raise ValueError(f"{words[0][:20]} is not supported. Save one network alone.")
            elif section == "*vertices":
                label = _LABEL.match(line)
                names[node(words[0])] = (label[1] or label[2] or words[0]) if label else words[0]
            elif section == "*matrix":
                if len(words) != len(names) or len(matrices[-1]) == len(names):
                    raise ValueError("the matrix is not square. Save the network as a list.")
                matrices[-1].append([float(word) != 0 for word in words])
            elif section in _LINK_SECTIONS:
                ends = words[1:] if section.endswith("list") else [words[1]]
                edges += [(node(words[0]), node(end)) for end in ends]
                directed |= section.startswith("*arcs")
        except IndexError:
            raise ValueError(f"line {number}: a number is missing. Mend the line.") from None
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    for rows in filter(None, matrices):
        if len(rows) < len(names):
            raise ValueError(
                f"the matrix has {len(rows)} of {len(names)} rows. It may be cut short."
            )
        matrix = np.array(rows)
        symmetric = bool((matrix == matrix.T).all())
        edges += zip(*np.nonzero(np.triu(matrix) if symmetric else matrix), strict=True)
        directed |= not symmetric
    return Links(names, edges, directed)
