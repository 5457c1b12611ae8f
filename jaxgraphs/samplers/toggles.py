"""The change statistics of one graph: what adding or removing each of many links would change."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.backend import devices
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.graphs.editing.proposal import Proposal
from jaxgraphs.graphs.editing.state import Chain, Form, Layout
from jaxgraphs.model.spec import Spec
from jaxgraphs.observables.registry import Function
from jaxgraphs.samplers import chain, factors
from jaxgraphs.samplers.kernel import Kernel, Tables, proposed_totals

_BLOCK = 2048  # toggles that share the cost of building the graph's indexes


def _of_block(kernel: Kernel, removes: bool, tables: Tables, graph: Graphs, block: Array) -> Array:
    """Return the change in each of the kernel's terms, as [toggles, terms]."""
    kernel, tables, (memory, totals) = chain.begin(
        kernel.with_constants(tables), tables, graph, False
    )

    def one(toggle: Array) -> Array:
        legal = jnp.array(True)
        which = {"removed": toggle} if removes else {"added": (toggle[0], toggle[1])}
        proposal = Proposal([], legal)._replace(**which)
        after, _ = proposed_totals(
            kernel, tables, Chain(kernel.layout, memory), proposal, legal, totals
        )
        terms = zip(kernel.terms, tables.parameters, totals, after, strict=True)
        return jnp.stack([term.log_ratio(unit, graph.nodes, *pair) for term, unit, *pair in terms])

    return lax.map(one, block)


def changes(
    spec: Spec, functions: list[Function], graph: Graphs, toggles: np.ndarray
) -> np.ndarray:
    """Return the change in each function under each toggle, as [toggles, functions].

    `graph` is one graph of `spec`, which is an ensemble of simple graphs with a fugacity. `toggles`
    is either the rows of links to remove, or pairs of nodes to link, as [toggles, 2].
    """
    if not (functions and len(toggles)):
        return np.zeros((len(toggles), len(functions)))
    separated = [factors.separate_constants(factors.linear(f, spec), spec) for f in functions]
    terms = tuple(term.for_form(Form.PLAIN) for term, _ in separated)
    layout = Layout(
        spec.nodes, spec.links, False, spec.directed, True, Form.PLAIN, fluctuating=True
    )
    units = tuple(np.float32(1 / factors.linear(f, spec).divisor(spec.nodes)) for f in functions)
    tables = Tables((), jnp.zeros(1), units, tuple(constants for _, constants in separated))
    shape = (-(-len(toggles) // _BLOCK), _BLOCK, *toggles.shape[1:])
    static = (kernel := Kernel(layout, (), terms, 0), toggles.ndim == 1)
    blocks = np.resize(toggles.astype(np.uint32), shape)
    found = devices.over_chains(
        _of_block, static, (tables, graph), (blocks,), workspace=kernel.workspace
    )
    return np.asarray(found, float).reshape(-1, len(functions))[: len(toggles)]
