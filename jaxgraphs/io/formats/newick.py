"""Read Newick trees, and networks in extended Newick (Cardona, Rosselló and Valiente, 2008).

The parser keeps a stack and does not recurse, so a tree may have any depth. Branch lengths are
ignored.

Newick writes a node as the list of its children in brackets, then its label, then a colon and the
length of its branch, as in "(a:1,b:2)root;". A tip is a leaf.
"""

import re

import numpy as np
from numpy.typing import ArrayLike

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Links, Options

_TOKEN = re.compile(
    r"""\s+|\[[^\]]*\]|(?P<mark>[(),;])|'(?P<quoted>(?:[^']|'')*)'|"(?P<doubled>[^"]*)"
    |(?P<length>:(?:\s|\[[^\]]*\])*[-+]?[\d.]*(?:[eE][-+]?\d+)?)
    |(?P<bare>[^\s(),;:\[\]'"][^(),;:\[\]\n]*)|(?P<stray>.)""",
    re.VERBOSE,
)


def parse(text: str, options: Options, taxa: dict[str, str] | None = None) -> Links:
    """Read one tree. The root and inner nodes count. Nodes with no label are named by number.

    `taxa` gives the names for which the tips' labels stand in a NEXUS file.
    """
    labels, edges = [""], []
    ancestors: list[int] = []
    node = 0
    # `fresh` says that nothing of the present node has been read, and `ended` that the final ";"
    # has been read.
    fresh, ended = True, False
    doubtful: list[re.Match] = []  # labels that could be the digits after a decimal comma

    def error_at(match: re.Match, cause: str) -> InputError:
        return InputError(f"line {text.count(chr(10), 0, match.start()) + 1}: {cause}")

    for match in _TOKEN.finditer(text):
        kind, token = match.lastgroup, match[0]
        if kind is None:  # whitespace or a comment
            continue
        if ended:
            raise error_at(match, "a second tree begins. Keep one tree in the file.")
        if (token == "(" and fresh) or (token == "," and ancestors):
            if token == "(":
                ancestors.append(node)
            node, fresh = len(labels), True
            labels.append("")
            edges.append((ancestors[-1], node))
            continue
        fresh = False
        if token == ")" and ancestors:
            node = ancestors.pop()
        elif token == ";" and not ancestors:
            ended = True
        elif kind in ("quoted", "doubled", "bare") and not labels[node]:
            if kind == "bare" and token.strip().isdigit() and _follows_length(text, match):
                doubtful.append(match)
            labels[node] = (
                match[kind].replace("''", "'") if kind == "quoted" else match[kind].strip()
            )
        elif kind != "length":
            raise error_at(
                match, f"unexpected {token[:20]!r}. Check the tree's brackets and quotes."
            )
    if ancestors:
        raise InputError("a bracket is never closed, so the file may be cut short. Check its end.")
    inner = {parent for parent, _ in edges}
    tips = [label for index, label in enumerate(labels) if index not in inner]
    if doubtful and not (taxa or re.search(r":\d*\.\d", text) or _are_numbered(tips)):
        raise error_at(
            doubtful[0],
            f"{doubtful[0][0].strip()[:20]} could be a tip, or follow a decimal comma. Put such "
            "tips in quotes, or write lengths with a point.",
        )
    if taxa:  # the label of an inner node is its support, and not a token
        labels = [label if i in inner else taxa.get(label, label) for i, label in enumerate(labels)]
    return _merge_hybrids(labels, edges, inner, options.notes)


def _are_numbered(tips: list[str]) -> bool:
    """Return whether the tips' labels are the consecutive numbers from 0 or from 1."""
    return any(set(tips) == {str(first + n) for n in range(len(tips))} for first in (0, 1))


def _merge_hybrids(labels: list[str], edges: ArrayLike, inner: set[int], notes: list[str]) -> Links:
    """Return the links, with the copies of each hybrid node merged into one.

    Extended Newick writes a node of several parents once for each, with a tag such as #H1. A tag
    without a letter needs more evidence, since it may be PAML's mark on a branch, or part of a
    sample's name. `inner` holds the nodes that have children.
    """
    tagged: dict[str, list[int]] = {}
    for node, label in enumerate(labels):
        if tag := re.search(r"#(H|LGT|R)?\d+$", label):
            tagged.setdefault(tag[0], []).append(node)
    representative = np.arange(len(labels))
    for mark, nodes in tagged.items():
        tips = [labels[node] for node in nodes if node not in inner]
        spellings = {labels[node] for node in nodes}
        repeated = len(spellings) == 1 and 0 < len(tips) < len(nodes)
        if len(spellings - {mark}) <= 1 and (mark[1].isalpha() or mark in tips or repeated):
            representative[nodes] = max(nodes, key=lambda node: len(labels[node]))
    kept, renumbered = np.unique(representative, return_inverse=True)
    if len(kept) < len(labels):
        notes.append("This is extended Newick: the copies of each hybrid are one node.")
    return Links(
        [labels[node] or f"node {node}" for node in kept], renumbered[np.array(edges, int)]
    )


def _follows_length(text: str, match: re.Match) -> bool:
    """Return whether a label has no length and follows an integer one, as 5 in "a:0,5,b:1"."""
    after_integer = re.search(r":\d+,$", text[max(match.start() - 24, 0) : match.start()])
    return bool(after_integer) and text[match.end() : match.end() + 1] != ":"
