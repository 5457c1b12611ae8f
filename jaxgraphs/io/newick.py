"""Newick trees, read with a stack and not by recursion, so that depth has no limit."""

import re

from jaxgraphs.io.networks import Links

_TOKEN = re.compile(
    r"""\s+|\[[^\]]*\]|(?P<mark>[(),;])|'(?P<quoted>(?:[^']|'')*)'|"(?P<doubled>[^"]*)"
    |(?P<length>:(?:\s|\[[^\]]*\])*[-+]?[\d.]*(?:[eE][-+]?\d+)?)
    |(?P<bare>[^\s(),;:\[\]'"][^(),;:\[\]\n]*)|(?P<stray>.)""",
    re.VERBOSE,
)


def parse(text: str) -> Links:
    """Every node counts, the root too. Those with no label are named by their number."""
    labels, edges = [""], []
    ancestors: list[int] = []
    node, fresh, ended = 0, True, False

    def fault(match: re.Match, cause: str) -> ValueError:
        return ValueError(f"line {text.count(chr(10), 0, match.start()) + 1}: {cause}")

    for match in _TOKEN.finditer(text):
        kind, token = match.lastgroup, match[0]
        if kind is None:
            continue
        if ended:
            raise fault(match, "a second tree begins. Keep one tree in the file.")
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
        elif (
            kind == "bare"
            and re.fullmatch(r"\d+:?", token.strip())
            and _follows_length(text, match)
        ):
            raise fault(match, "a branch length has a decimal comma. Write it with a point.")
        elif kind in ("quoted", "doubled", "bare") and not labels[node]:
            labels[node] = (
                match[kind].replace("''", "'") if kind == "quoted" else match[kind].strip()
            )
        elif kind != "length":
            raise fault(match, f"unexpected {token[:20]!r}. Check the tree's brackets and quotes.")
    if ancestors:
        raise ValueError(f"{len(ancestors)} brackets are never closed. The file may be cut short.")
    return Links([label or f"node {index}" for index, label in enumerate(labels)], edges)


def _follows_length(text: str, match: re.Match) -> bool:
    """As the 5 of "a:0,5,b:1": a number with no length of its own, after a whole length."""
    after_whole = re.search(r":\d+,$", text[max(match.start() - 24, 0) : match.start()])
    return bool(after_whole) and text[match.end() : match.end() + 1] != ":"
