"""Read node-link JSON: a list of nodes and a list of links.

networkx, D3, Cytoscape, vis.js and graphology each write a dialect of it.

networkx's `node_link_graph` is not used, because it takes D3's positions in the list of nodes for
new nodes, and merges nodes that share an id.
"""

import json

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import attributes, files
from jaxgraphs.io.networks import Links, Options, attributed_links


def _flattened(record: dict) -> dict:
    """Return a node or a link with the fields that Cytoscape or graphology nest inside it."""
    for key in ("data", "attributes"):
        if isinstance(record.get(key), dict):
            record = record[key] | {name: value for name, value in record.items() if name != key}
    return record


def _ends(link: dict) -> list:
    """Return a link's two ends. Once D3 has laid a graph out, each is a copy of its node."""
    for keys in (("source", "target"), ("from", "to")):
        if all(key in link for key in keys):
            ends = [link[key] for key in keys]
            return [e.get("id", e.get("index")) if isinstance(e, dict) else e for e in ends]
    raise InputError(f'the link {json.dumps(link)[:60]} lacks a "source" or a "target". Add both.')


def _records(document: object, *keys: str) -> list[dict]:
    """Return the list of objects that the document holds under just one of the keys."""
    found = [document[key] for key in keys if isinstance(document, dict) and key in document]
    if len(found) == 1 and isinstance(found[0], list) and set(map(type, found[0])) <= {dict}:
        return list(map(_flattened, found[0]))
    raise InputError(
        'this JSON is not in node-link form, with a list of objects under "nodes" and one under '
        '"links" or "edges". Save it so, as networkx.node_link_data does, or as GraphML. If it is '
        "a list of links, save pandas.read_json(file) as CSV."
    )


def _find_ends(nodes: list[dict], ends: list) -> list[int]:
    """Return the index of each end, which is a node's id, or else its name, or its position."""
    key = next((key for key in ("id", "key", "name") if all(key in node for node in nodes)), None)
    index = {str(node[key]): number for number, node in enumerate(nodes)} if key else {}
    are_positions = all(type(end) is int and 0 <= end < len(nodes) for end in ends)
    unknown = [end for end in ends if str(end) not in index]
    # Positions stand for the nodes only if no node has an integer for its id.
    has_numbers = key == "id" and any(type(node[key]) is int for node in nodes)
    if are_positions and (unknown or key == "name") and not has_numbers:
        return ends
    if unknown:
        raise InputError(
            f"a link has the end {unknown[0]!r}, which is no node's id. Give each node an id. "
            "If the ends are positions in the list of nodes, rename the nodes' ids to name."
        )
    if len(index) < len(nodes):
        raise InputError(f"two nodes have the same {key}. Give each its own.")
    return [index[str(end)] for end in ends]


def parse(text: str, options: Options) -> Links:
    """Read one graph. A node's name is its id, or else its name, or else its position from 0."""
    with files.damage("JSON file", "Mend it, or give --format."):
        graph = json.loads(text)
    for key in ("graph", "elements"):  # where JSON Graph Format and Cytoscape keep the two lists
        if isinstance(graph, dict) and "nodes" not in graph and isinstance(graph.get(key), dict):
            graph = graph | graph[key]
    nodes, links = _records(graph, "nodes"), _records(graph, "links", "edges")
    ends = _find_ends(nodes, [end for link in links for end in _ends(link)])
    names = [
        str(node.get("id", node.get("key", node.get("name", number))))
        for number, node in enumerate(nodes)
    ]
    directed = graph.get("directed")
    directed = directed if isinstance(directed, bool) else None
    return attributed_links(names, ends, directed, attributes.from_records(nodes))
