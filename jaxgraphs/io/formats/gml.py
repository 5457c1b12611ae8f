"""Read GML, the Graph Modelling Language: nested lists of keys and values.

networkx's reader is not used, because one odd attribute, such as a weight of -Inf, makes it fail.
"""

import html
import re

import numpy as np

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import attributes
from jaxgraphs.io.networks import Links, Options, attributed_links

# A comment (but not a colour such as #ff0000), a string, a bracket or a word.
_TOKEN = re.compile(r'#(?![0-9a-fA-F]{6}\b).*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&(#\d+|#x[0-9a-fA-F]+|\w+);")


class _Quoted(str):
    """A value that was in quotes, and so is text even if it spells a number."""


def _invalid(cause: str) -> InputError:
    return InputError(f"this is not valid GML: {cause}. Mend it, or give --format.")


def _value(token: str) -> str:
    """Return a string without its quotes and entities, or an integer in its plain spelling."""
    if token[0] != '"':
        return str(int(token)) if re.fullmatch(r"[-+]?\d{1,30}", token) else token
    return _Quoted(_ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1]))


def _as_array(cells: list[str | None]) -> np.ndarray:
    """Return one attribute's values, as text if any was in quotes."""
    is_text = any(isinstance(cell, _Quoted) for cell in cells)
    return (
        attributes.as_array(str(cell) if cell else None for cell in cells)
        if is_text
        else attributes.from_text(cells)
    )


def _records(text: str) -> tuple[dict[str, list[dict[str, str]]], set[str]]:
    """Return the scalar attributes of each graph, and of the nodes and edges directly in one.

    The first result has a list of attributes under each of "graph", "node" and "edge", in that
    order. The second holds the keys that some record repeats, which is how GML writes a list.
    """
    found: dict[str, list[dict[str, str]]] = {"graph": [], "node": [], "edge": []}
    wanted = ({"graph"}, {"node", "edge"})  # the keys of the lists to keep, by depth
    # The attributes of each open list, or None if it is skipped.
    stack: list[dict[str, str] | None] = [{}]
    repeated = set()
    key = None  # the key that awaits its value
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#" and (key is None or len(token) != len("#ff0000")):
            continue
        unclosed = token[0] == '"' and (len(token) == 1 or token[-1] != '"')
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif key is None or token == "]" or unclosed:
            line = text.count("\n", 0, match.start()) + 1
            raise _invalid(f"line {line} has an unexpected {token[:20]!r}")
        else:
            if token == "[":
                keep = stack[-1] is not None and len(stack) < 3 and key in wanted[len(stack) - 1]
                record: dict[str, str] = {}
                stack.append(record if keep else None)
                if keep:
                    found[key].append(record)
            elif (values := stack[-1]) is not None:
                if key in values:
                    repeated.add(key)
                values[key] = _value(token)
            key = None
    if len(stack) > 1:
        raise _invalid("a bracket is never closed, so the file may be cut short")
    return found, repeated


def parse(text: str, options: Options) -> Links:
    """Read one graph. A node's name is its label, or else its name, or else its id."""
    records, repeated = _records(text)
    graphs, nodes, links = records.values()
    if len(graphs) != 1:
        raise _invalid(f"it holds {len(graphs)} graphs, not one")
    index = {node.get("id"): number for number, node in enumerate(nodes)}
    if None in index or len(index) < len(nodes):
        raise _invalid("each node needs an id of its own")
    ends = [link.get(end) for link in links for end in ("source", "target")]
    if unknown := [end for end in ends if end not in index]:
        raise _invalid(
            "an edge lacks its source or its target"
            if unknown[0] is None
            else f"an edge names the node {unknown[0]}, which is not declared"
        )
    names = [str(node.get("label", node.get("name", node["id"]))) for node in nodes]
    columns = attributes.by_key(nodes).items()
    arrays = {key: _as_array(cells) for key, cells in columns if key not in {"id", *repeated}}
    directed = graphs[0].get("directed", "0").lower() not in ("0", "false")
    return attributed_links(names, [index[end] for end in ends], directed, arrays)
