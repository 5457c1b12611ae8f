"""GraphML and GEXF, by expat. networkx's readers stop at attributes that are of no use here."""

import re
from xml.parsers import expat

from jaxgraphs.base.errors import InputError
from jaxgraphs.io.networks import Links, Options, marked_modes, of_mixed

_TRUE = ("true", "1", "directed")
_PARENTS = {"node": ("graph", "nodes"), "edge": ("graph", "edges")}


class _Reader:
    """The two formats share their elements for nodes and edges, and differ in the attributes."""

    def __init__(self) -> None:
        self.path: list[str] = []
        self.graphs, self.directed, self.dynamic = 0, False, False
        self.titles: dict[str, str] = {}  # of the nodes' attributes, by id
        self.defaults: dict[str, str] = {}
        self.nodes: dict[str, dict[str, str]] = {}
        self.ends: list[str] = []
        self.one_way: list[bool] = []
        self.node: dict[str, str] = {}
        self.declared, self.of_nodes = "", True
        self.text: list[str] | None = None
        self.destination: tuple[dict[str, str], str, int] = ({}, "", 0)

    def _collect(self, values: dict[str, str], title: str) -> None:
        self.text, self.destination = [], (values, title, len(self.path))

    def characters(self, data: str) -> None:
        if self.text is not None:
            self.text.append(data)

    def start(self, tag: str, given: dict[str, str]) -> None:
        name, parent = tag.rpartition(":")[2], self.path[-1] if self.path else ""
        in_data = "data" in self.path[:5]
        self.path.append(name)
        if not parent and name not in ("graphml", "gexf"):
            raise InputError(f"<{name[:20]}> is neither GraphML nor GEXF. Save it as one of those.")
        if in_data:
            if name == "NodeLabel" and self.path[2] == "node" and "label" not in self.node:  # yEd's
                self._collect(self.node, "label")
        elif name in _PARENTS and parent in _PARENTS[name]:
            self._element(name, given)
        elif name == "graph":
            self.graphs += 1
            self.directed = given.get("edgedefault", given.get("defaultedgetype", "")) == "directed"
            self.dynamic = given.get("mode") == "dynamic"
        elif name == "hyperedge":
            raise InputError("hyperedges are not supported. Save each as a node of a second mode.")
        else:
            self._attribute(name, parent, given)

    def _element(self, name: str, given: dict[str, str]) -> None:
        if name == "node":
            self.node = self.nodes.setdefault(given["id"], {})
            if "label" in given and self.path[0] == "gexf":
                self.node["label"] = given["label"]
            return
        self.ends += [given["source"], given["target"]]
        own = given.get("type" if self.path[0] == "gexf" else "directed")
        self.one_way.append(self.directed if own is None else own.strip().lower() in _TRUE)

    def _attribute(self, name: str, parent: str, given: dict[str, str]) -> None:
        if name == "attributes":
            self.of_nodes = given.get("class") == "node"
        elif name in ("key", "attribute"):
            applies = self.of_nodes and given.get("for", "all") in ("node", "all")
            self.declared = given.get("attr.name", given.get("title", "")) if applies else ""
            self.titles |= {given.get("id", ""): self.declared} if applies else {}
        elif name == "default":
            self._collect(self.defaults, self.declared)
        elif name == "data" and parent == "node":
            self._collect(self.node, self.titles.get(key := given.get("key", ""), key))
        elif name == "attvalue" and self.path[-3:-2] == ["node"]:
            title = self.titles.get(given.get("for", given.get("id", "")))
            self.node |= {title: given.get("value", "")} if title in ("bipartite", "type") else {}

    def end(self, tag: str) -> None:
        values, title, depth = self.destination
        if self.text is not None and depth == len(self.path):
            values[title], self.text = "".join(self.text), None
        self.path.pop()


def parse(text: str, options: Options) -> Links:
    def refuse_entity(*declaration: object) -> None:
        raise InputError("XML entities are not supported. Save the graph without them.")

    reader, parser = _Reader(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*>", "", text), True)  # it is decoded already
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}. Mend it, or give --format.") from None
    except KeyError as error:
        line = parser.CurrentLineNumber
        raise InputError(f"line {line}: a node or an edge has no {error}. Add it.") from None
    if reader.graphs > 1:
        raise InputError("there are several graphs, or nested ones. Save one flat graph.")
    if reader.dynamic:
        options.notes.append("The graph changes with time. All its nodes and links were taken.")
    nodes = reader.nodes
    nodes |= {end: {} for end in reader.ends if end not in nodes}
    places = {node: place for place, node in enumerate(nodes)}
    names = [values.get("name", values.get("label", node)) for node, values in nodes.items()]
    marks = [
        [values.get(title, reader.defaults.get(title)) for values in nodes.values()]
        for title in ("bipartite", "type")
    ]
    found = of_mixed(names, [places[end] for end in reader.ends], reader.one_way, options)
    return found._replace(modes=marked_modes(*marks))
