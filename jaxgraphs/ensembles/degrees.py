"""Build the `Spec` of the graphs that have one network's degrees.

The public class, `GivenDegrees`, lies in `io`, since it takes anything that `io.read` does.
"""

from jaxgraphs import weights
from jaxgraphs.base.errors import InputError
from jaxgraphs.ensembles.arguments import Terms, make_spec
from jaxgraphs.graphs.batch import Graphs, count_components, is_simple
from jaxgraphs.model.given import Given
from jaxgraphs.model.spec import Side, Spec, Wiring


def spec_keeping(given: Given, connected: bool = False, terms: Terms = None) -> Spec:
    """Return the ensemble of the graphs that keep what is `given`. It is simple if that one is."""
    nodes, links = given.nodes, len(given.links)
    if connected and (components := count_components(given.links, nodes)) > 1:
        raise InputError(
            f"The network has {components} components, so it is not among the connected graphs. "
            "Take one component, or drop --connected (connected= in Python)."
        )
    wiring = Wiring.DIRECTED if given.directed else Wiring.UNDIRECTED
    if connected and links == nodes - 1 and not (given.directed or given.classes.any()):
        wiring = Wiring.TREE
    graph = Graphs(given.links, sum(given.sides), directed=given.directed)  # type: ignore[arg-type]
    return make_spec(
        "degrees",
        wiring,
        nodes,
        links,
        (Side(weights.uniform(), nodes),) * len(given.sides),
        terms=terms,
        simple=wiring is not Wiring.TREE and is_simple(graph),
        connected=connected,
        options=("connected", "directed"),
        given=given,
    )
