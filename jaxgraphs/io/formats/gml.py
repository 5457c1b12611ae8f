"""Read GML, the Graph Modelling Language: nested lists of keys and values.

networkx's reader is not used, because it fails on attributes that are of no use here, such as a
weight of -Inf.
"""

import html
import re
from typing import Any

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Links, Options, declared_modes

# A comment (but not a colour such as #ff0000), a string, a bracket or a word.
_TOKEN = re.compile(r'#(?![0-9a-fA-F]{6}\b).*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&(#\d+|#x[0-9a-fA-F]+|\w+);")


def _invalid(cause: str) -> InputError:
    return InputError(f"this is not valid GML: {cause}. Mend it, or give --format.")


def _value(token: str) -> str:
    """Return a string without its quotes and entities, or an integer in its plain spelling."""
    if token[0] != '"':
        return str(int(token)) if re.fullmatch(r"[-+]?\d{1,30}", token) else token
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])


def _records(text: str) -> dict[str, list[dict[str, str]]]:
    """Return the scalar attributes of each graph, and of the nodes and edges directly in one.

    The result has a list of attributes under each of "graph", "node" and "edge", in that order.
    """
    found: dict[str, list[dict[str, str]]] = {"graph": [], "node": [], "edge": []}
    wanted = ({"graph"}, {"node", "edge"})  # the keys of the lists to keep, by depth
    stack: list[Any] = [{}]  # the attributes of each open list, or None if it is skipped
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
                stack.append({} if keep else None)
                if keep:
                    found[key].append(stack[-1])
            elif stack[-1] is not None:
                stack[-1][key] = _value(token)
            key = None
    if len(stack) > 1:
        raise _invalid("a bracket is never closed, so the file may be cut short")
    return found


def parse(text: str, options: Options) -> Links:
    """Read one graph. A node's name is its label, or else its name, or else its id."""
    graphs, nodes, links = _records(text).values()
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
    names = [node.get("label", node.get("name", node["id"])) for node in nodes]
    modes = declared_modes(lambda key: (node.get(key) for node in nodes))
    directed = graphs[0].get("directed", "0").lower() not in ("0", "false")
    return Links(names, [index[end] for end in ends], directed, modes)
