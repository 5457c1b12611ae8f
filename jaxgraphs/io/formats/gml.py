"""GML. networkx's reader stops at attributes that are of no use here, such as a weight of -Inf."""

import html
import re
from typing import Any

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Links, Options, marked_modes

_TOKEN = re.compile(r'#(?![0-9a-fA-F]{6}\b).*|"[^"]*"?|[\[\]]|[^\s\[\]"]+')
_ENTITY = re.compile(r"&(#\d+|#x[0-9a-fA-F]+|\w+);")


def _fault(cause: str) -> InputError:
    return InputError(f"not valid GML: {cause}. Mend it, or give --format.")


def _value(token: str) -> str:
    if token[0] != '"':
        return str(int(token)) if re.fullmatch(r"[-+]?\d{1,30}", token) else token
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])


def _records(text: str) -> dict[str, list[dict[str, str]]]:
    """The plain attributes of each graph, and of the nodes and edges directly in one."""
    found: dict[str, list[dict[str, str]]] = {"graph": [], "node": [], "edge": []}
    wanted = ({"graph"}, {"node", "edge"})
    stack: list[Any] = [{}]
    key = None
    for match in _TOKEN.finditer(text):
        token = match[0]
        if token[0] == "#" and (key is None or len(token) != len("#ff0000")):
            continue
        unclosed = token[0] == '"' and (len(token) == 1 or token[-1] != '"')
        if key is None and token == "]" and len(stack) > 1:
            stack.pop()
        elif key is None and token[0].isalpha() | (token[0] == "_"):
            key = token
        elif key is None or token == "]" or unclosed:
            raise _fault(f"line {text.count(chr(10), 0, match.start()) + 1} has {token[:20]!r}")
        elif token == "[":
            is_kept = stack[-1] is not None and len(stack) < 3 and key in wanted[len(stack) - 1]
            stack.append({} if is_kept else None)
            found.get(key, []).extend(stack[-1:] * is_kept)
            key = None
        else:
            if stack[-1] is not None:
                stack[-1][key] = _value(token)
            key = None
    if len(stack) > 1:
        raise _fault("a bracket is never closed, so the file may be cut short")
    return found


def parse(text: str, options: Options) -> Links:
    graphs, nodes, links = _records(text).values()
    if len(graphs) != 1:
        raise _fault(f"it holds {len(graphs)} graphs, not one")
    places = {node.get("id"): place for place, node in enumerate(nodes)}
    if None in places or len(places) < len(nodes):
        raise _fault("each node needs an id of its own")
    ends = [link.get(end) for link in links for end in ("source", "target")]
    if unknown := [end for end in ends if end not in places]:
        raise _fault(f"an edge names the node {unknown[0]}, which is not declared")
    names = [node.get("label", node.get("name", node["id"])) for node in nodes]
    modes = marked_modes(*([node.get(key) for node in nodes] for key in ("bipartite", "type")))
    directed = graphs[0].get("directed", "0").lower() not in ("0", "false")
    return Links(names, [places[end] for end in ends], directed, modes)
