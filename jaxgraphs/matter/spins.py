"""The Ising model on a graph, with the energy E = -sum over links of s_i s_j.

A double link counts twice, and a self-loop adds -1. A sweep is a heat-bath update of every spin, a
cluster update (Swendsen and Wang, 1987), or one of each.

The spins s are +1 or -1. In this module `coupling` is the inverse temperature 1 / T, so that a
state weighs exp(-coupling * E). A "word" is a random uint32.
"""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices, loops
from jaxgraphs.backend.loops import take
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Flag, Key, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch, as_graphs, edges_with_loops
from jaxgraphs.graphs.connectivity import arcs, component_labels
from jaxgraphs.observables.batching import for_each

UPDATES = ("auto", "heat_bath", "cluster")
MAX_SWEEPS = 2**30  # sweeps are counted in an int32


def _colours(key: Array, graph: Graphs) -> Array:
    """Colour the nodes so that no two neighbours share a colour.

    Each colour is a maximal independent set of the nodes that are left (Luby, 1986). The nodes get
    random ranks, and a node is free while it can still take the present colour. In each round, the
    free nodes that outrank all their free neighbours take it. When none is free, the next colour
    begins.
    """
    sources, targets = arcs(edges_with_loops(graph))
    rank = bits.words(key, graph.nodes)
    first, second = take(rank, sources), take(rank, targets)
    outranks = (first > second) | ((first == second) & (sources > targets))

    def reached(from_nodes: Array, along: Flag) -> Array:
        """Mark the neighbours of `from_nodes`, by way of the arcs for which `along` is true."""
        arriving = take(from_nodes, sources) & along
        return loops.scatter("max", jnp.zeros_like(graph.degrees), targets, arriving) > 0

    def grow(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        colours, colour, free = state
        chosen = free & ~reached(free, outranks)
        colours = jnp.where(chosen, colour, colours)
        free &= ~chosen & ~reached(chosen, True)
        return colours, colour + ~free.any(), jnp.where(free.any(), free, colours < 0)

    start = (jnp.full(graph.nodes, -1, jnp.int32), jnp.int32(0), jnp.ones(graph.nodes, bool))
    return lax.while_loop(lambda state: state[2].any(), grow, start)[0]


def _heat_bath(words: Array, coupling: Array, graph: Graphs, colours: Array, spins: Array) -> Array:
    """Update every spin once. Spins of one colour do not interact, so they go at the same time.

    A spin whose neighbours' spins add up to h points against h with the probability
    1 / (1 + exp(2 coupling |h|)). `words` and `colours` have one entry for each node.
    """
    sources, targets = arcs(edges_with_loops(graph))
    uniform = bits.uniform(words >> 1 << 1)

    def update(colour: Array, spins: Array) -> Array:
        felt = jnp.where(sources == targets, 0, take(spins, sources))
        field = loops.scatter("add", jnp.zeros_like(spins), targets, felt)
        # The test is for the less likely direction, because a float32 resolves a small probability
        # well, but would round one near 1.
        against = uniform < 1 / (1 + jnp.exp(2 * coupling * jnp.abs(field).astype(jnp.float32)))
        return jnp.where(colours == colour, jnp.where((field >= 0) != against, 1, -1), spins)

    return lax.fori_loop(0, colours.max() + 1, update, spins)


def _swendsen_wang(
    bonds: Array, flips: Array, coupling: Array, graph: Graphs, spins: Array
) -> Array:
    """Make one cluster update. `bonds` has a word for each link, and `flips` one for each node.

    A link between equal spins holds with probability 1 - exp(-2 coupling). Each cluster of the
    links that hold then gets a random sign.
    """
    ends = take(spins, graph.edges)
    holds = (ends[:, 0] == ends[:, 1]) & (bits.uniform(bonds) > jnp.exp(-2 * coupling))
    # A link that does not hold becomes a self-loop at node 0, which joins nothing.
    clusters = component_labels(jnp.where(holds[:, None], edges_with_loops(graph), 0), graph.nodes)
    return 1 - 2 * take(flips & 1, clusters).astype(jnp.int32)


def prepare(
    update: str, seed: Seed, index: Array, graph: Graphs
) -> tuple[Array, Callable[[Array, Array, Array], Array]]:
    """Return random spins, and a function `sweep(number, coupling, spins)`.

    `index` is the chain's index, and `number` that of the sweep. With the seed, they fix the
    sweep's random numbers.
    """
    key = bits.derive(seed, index, bits.Purpose.SPINS)
    colours = _colours(bits.derive(key, 0), graph)

    def sweep(number: Array, coupling: Array, spins: Array) -> Array:
        own = bits.derive(key, number, 1)
        words = [bits.words(own, graph.nodes, stream) for stream in (0, 1)]
        if update != "heat_bath":
            spins = _swendsen_wang(
                bits.words(own, graph.links, 2), words[0], coupling, graph, spins
            )
        if update != "cluster":
            spins = _heat_bath(words[1], coupling, graph, colours, spins)
        return spins

    return 1 - 2 * (bits.words(bits.derive(key, 1), graph.nodes) & 1).astype(jnp.int32), sweep


def _run(
    update: str,
    coupling: Array,
    sweeps: Array,
    seed: Seed,
    index: Array,
    given: Array | None,
    graph: Graphs,
) -> Array:
    spins, sweep = prepare(update, seed, index, graph)
    spins = spins if given is None else given.astype(jnp.int32)
    return lax.fori_loop(jnp.int32(0), sweeps, lambda n, spins: sweep(n, coupling, spins), spins)


def inverse(temperature: float | Array) -> Array | np.float32:
    """Return 1 / T. A known value is capped at 1e20, so that it stays finite as a float32."""
    if checks.is_traced(temperature):
        return 1 / jnp.asarray(temperature, jnp.float32)
    return np.float32(min(1 / checks.number("temperature", temperature, above=0), 1e20))


def ising(
    key: Key,
    graphs: Graphs,
    temperature: float,
    sweeps: int = 100,
    *,
    update: str = "auto",
    spins: ArrayLike | None = None,
) -> Array:
    """Run the ferromagnetic Ising model on each graph, and return the spins.

    Each node i has a spin s_i of +1 or -1. At the temperature T, a state has a probability
    proportional to exp(-E / T), where::

        E = -sum over the links (i, j) of s_i s_j

    A double link counts twice, a self-loop adds a constant, and directions are ignored. There are
    two updates, and both are valid on any graph:

    - "heat_bath" redraws each spin given its neighbours. The nodes are coloured so that no
      neighbours share a colour, and all spins of one colour are redrawn together.
    - "cluster" flips whole clusters of aligned spins (Swendsen and Wang, 1987), which is much
      faster near the critical temperature.

    Args:
        key: a JAX random key.
        graphs: one graph, a batch or a `Network`.
        temperature: the temperature T, in units of the interaction energy of one link.
        sweeps: the number of updates of all spins.
        update: "heat_bath", "cluster" or "auto", which makes one of each in every sweep.
        spins: the spins to begin from, in the shape of the result. By default they are random.

    Returns:
        The spins after the last sweep, as an int32 array of shape [chains, nodes].

    Example:
        >>> import jax, jaxgraphs as jg
        >>> trees = jg.draw(jax.random.key(0), jg.Trees(20), 4)
        >>> spins = jg.matter.ising(jax.random.key(1), trees, temperature=0.1)
        >>> abs(spins.sum(axis=1)).tolist()
        [20, 20, 20, 20]
    """
    checks.choice("update", update, UPDATES)
    count = np.int32(checks.integer("sweeps", sweeps, 0, MAX_SWEEPS))
    graphs = as_graphs(graphs)
    indices = devices.chain_indices(0, len(as_batch(graphs)))
    if spins is not None:
        spins = jnp.asarray(spins)
        if spins.shape != graphs.degrees.shape or not (
            checks.is_traced(spins) or (abs(spins) == 1).all()
        ):
            raise InputError(
                f"spins must be an array of +1 and -1, with the shape {list(graphs.degrees.shape)}."
            )
        spins = spins.reshape(len(indices), -1)
    shared = (inverse(temperature), count, bits.seed(key))
    return for_each(_run, graphs, (update,), shared, indices, spins)
