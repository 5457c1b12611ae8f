"""Read GraphML and GEXF, in one pass of the expat parser.

The two formats share their elements for nodes and edges, and differ in how they attach attributes.
networkx's readers are not used, because one faulty attribute makes them fail. XML
entities are refused, since they can expand without bound or refer to other files.
"""

import re
from xml.parsers import expat

from jaxgraphs.base.errors import InputError
from jaxgraphs.io import attributes
from jaxgraphs.io.networks import Links, Options, declared_modes, mixed_links

# Values of GraphML's `directed`, or of GEXF's `type`, that give an edge a direction.
_DIRECTED = ("true", "1", "directed")
# The elements in which nodes and edges lie, in GraphML and in GEXF.
_PARENTS = {"node": ("graph", "nodes"), "edge": ("graph", "edges")}


class _Reader:
    """Handlers for expat's events, which collect the nodes and edges."""

    def __init__(self) -> None:
        self.path: list[str] = []  # the open elements, from the root
        self.is_gexf = False
        self.graphs: list[dict[str, str]] = []  # the XML attributes of each graph
        self.directed = False  # for edges that do not say
        self.titles: dict[str, str] = {}  # the name of each node attribute, by its id
        self.defaults: dict[str, str] = {}  # the default of each node attribute, by its name
        self.textual: set[str] = set()  # the node attributes that are declared to be text
        self.varying: set[str] = set()  # those of which some node has several values, over time
        self.labels: dict[str, str] = {}  # the label that GEXF gives a node, by its id
        self.nodes: dict[str, dict[str, str]] = {}  # the attributes of each node, by its id
        self.ends: list[str] = []  # the source and the target of each edge, in turn
        self.one_way: list[bool] = []
        self.node: dict[str, str] = {}  # the attributes of the latest node
        self.declared = ""  # the name of the latest attribute that was declared for nodes
        self.of_nodes = True  # False within GEXF's declarations for edges
        self.text: list[str] | None = None  # the pieces of text, while some is being collected
        # Where that text will go: a dictionary, its key, and the depth of the open element.
        self.destination: tuple[dict[str, str], str, int] = ({}, "", 0)

    def _collect(self, values: dict[str, str], title: str) -> None:
        """Collect the text of the open element, to be stored in `values[title]` at its end."""
        self.text, self.destination = [], (values, title, len(self.path))

    def characters(self, data: str) -> None:
        if self.text is not None:
            self.text.append(data)

    def start(self, tag: str, given: dict[str, str]) -> None:
        """Handle an opening tag, with its XML attributes in `given`."""
        name, parent = tag.rpartition(":")[2], self.path[-1] if self.path else ""
        in_data = "data" in self.path[:5]
        self.path.append(name)
        self.is_gexf = self.path[0] == "gexf"
        if not parent and name not in ("graphml", "gexf"):
            raise InputError(f"<{name[:20]}> is neither GraphML nor GEXF. Save it as one of those.")
        if in_data:  # within a value, only the label that yEd gives a node matters
            if name == "NodeLabel" and self.path[2] == "node" and "label" not in self.node:
                self._collect(self.node, "label")
        elif name in _PARENTS and parent in _PARENTS[name]:
            self._add_node_or_edge(name, given)
        elif name == "graph":
            self.graphs.append(given)
            self.directed = given.get("edgedefault", given.get("defaultedgetype", "")) == "directed"
        elif name == "hyperedge":
            raise InputError(
                "hyperedges are not supported. Save each as a node that is linked to its members."
            )
        else:
            self._handle_attribute(name, parent, given)

    def _add_node_or_edge(self, name: str, given: dict[str, str]) -> None:
        if name == "node":
            self.node = self.nodes.setdefault(given["id"], {})
            if "label" in given and self.is_gexf:
                self.labels[given["id"]] = given["label"]
            return
        self.ends += [given["source"], given["target"]]
        own = given.get("type" if self.is_gexf else "directed")
        self.one_way.append(self.directed if own is None else own.strip().lower() in _DIRECTED)

    def _handle_attribute(self, name: str, parent: str, given: dict[str, str]) -> None:
        """Handle an element that declares an attribute, or gives its default or its value."""
        if name == "attributes":
            self.of_nodes = given.get("class") == "node"
        elif name in ("key", "attribute"):
            applies = self.of_nodes and given.get("for", "all") in ("node", "all")
            self.declared = given.get("attr.name", given.get("title", "")) if applies else ""
            if applies:
                self.titles[given.get("id", "")] = self.declared
                if given.get("attr.type", given.get("type", "string")) == "string":
                    self.textual.add(self.declared)
        elif name == "default":
            self._collect(self.defaults, self.declared)
        elif name == "data" and parent == "node":
            self._collect(self.node, self.titles.get(key := given.get("key", ""), key))
        elif name == "attvalue" and self.path[-3:-2] == ["node"]:
            key, value = given.get("for", given.get("id", "")), given.get("value", "")
            if self.node.setdefault(title := self.titles.get(key, key), value) != value:
                self.varying.add(title)

    def end(self, tag: str) -> None:
        """Handle a closing tag, and store the element's text if it was collected."""
        values, title, depth = self.destination
        if self.text is not None and depth == len(self.path):
            values[title], self.text = "".join(self.text), None
        self.path.pop()


def parse(text: str, options: Options) -> Links:
    """Read one flat graph. A node's name is its name, or else its label, or else its id."""

    def refuse_entity(*declaration: object) -> None:
        raise InputError("XML entities are not supported. Save the graph without them.")

    reader, parser = _Reader(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = reader.start, reader.end
    parser.CharacterDataHandler = reader.characters
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(re.sub(r"^\s*<\?xml[^>]*>", "", text), True)  # it is decoded already
    except expat.ExpatError as error:
        raise InputError(f"this is not valid XML: {error}. Mend it, or give --format.") from None
    except KeyError as error:
        line = parser.CurrentLineNumber
        raise InputError(f"line {line}: a node or an edge has no {error}. Add it.") from None
    if len(reader.graphs) > 1:
        raise InputError("there are several graphs, or nested ones. Save one flat graph.")
    if any(graph.get("mode") == "dynamic" for graph in reader.graphs):
        options.notes.append("The graph changes with time. All its nodes and links were taken.")
    nodes = reader.nodes
    nodes |= {end: {} for end in reader.ends if end not in nodes}  # those that only edges name
    index = {node: number for number, node in enumerate(nodes)}
    if reader.is_gexf:
        names = [reader.labels.get(node, node) for node in nodes]
    else:
        names = [values.get("name", values.get("label", node)) for node, values in nodes.items()]
    columns = attributes.by_key([reader.defaults | values for values in nodes.values()])
    arrays = {
        title: attributes.as_array(cell or None for cell in cells)
        if title in reader.textual
        else attributes.from_text(cells)
        for title, cells in columns.items()
        if title and title not in reader.varying
    }
    ends = [index[end] for end in reader.ends]
    found = mixed_links(names, ends, reader.one_way, options, declared_modes(arrays))
    return found._replace(attributes=arrays)
