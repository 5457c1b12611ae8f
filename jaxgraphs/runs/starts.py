"""Where chains begin."""

import hashlib
import weakref
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxgraphs import checks, exact
from jaxgraphs.compute import bits, devices, loops
from jaxgraphs.ensembles import Ensemble, check_ensemble
from jaxgraphs.exact.wiring import relabel
from jaxgraphs.graphs import Graphs, as_batch

STARTS = ("auto", "path", "star")
_simple_graphs: weakref.WeakKeyDictionary[Ensemble, Graphs] = weakref.WeakKeyDictionary()


def _relabelled(pool: Graphs, seed: Array, index: Array) -> Graphs:
    chosen = jax.tree.map(lambda rows: loops.read(rows, index % len(rows)), pool)
    return relabel(bits.derive(seed, index, bits.Purpose.START), chosen)


def _path_or_star(ensemble: Ensemble, shape: str) -> Graphs:
    if ensemble.links != ensemble.nodes - 1:
        raise ValueError(
            f"A {shape} of {ensemble.nodes} nodes has {ensemble.nodes - 1} links, not "
            f"{ensemble.links}. Use the start 'auto'."
        )
    others = np.arange(1, ensemble.nodes)
    edges = np.stack([(others - 1) * (shape == "path"), others], axis=1)
    return Graphs.from_edges(edges[None], ensemble.nodes, directed=ensemble._directed)


def check_start(ensemble: Ensemble, start: Any, chains: int) -> Graphs | None:
    """The graphs that chains take in turn, or None for exact draws."""
    if isinstance(start, Graphs):
        pool = as_batch(start)
        if len(pool) not in (1, chains):
            raise ValueError(
                f"There are {len(pool)} start graphs for {chains} chains. Give one, or one for "
                "each chain."
            )
    elif checks.choice("start", start, STARTS) != "auto":
        pool = _path_or_star(ensemble, start)
    elif ensemble._simple:
        from jaxgraphs.runs import realization  # networkx is slow to import

        if ensemble not in _simple_graphs:
            _simple_graphs[ensemble] = realization.some_simple_graphs(ensemble)
        pool = _simple_graphs[ensemble]
    else:
        return None
    ensemble._check_members(pool)
    return replace(pool, tree=ensemble._tree)


def fingerprint(graphs: Graphs) -> str:
    """Tells a resumed job whether it was given the same graphs."""
    return hashlib.sha256(np.asarray(graphs.edges).tobytes()).hexdigest()[:12]


def begin(seed: Array, ensemble: Ensemble, start: Any, indices: np.ndarray, chains: int) -> Graphs:
    pool = check_start(ensemble, start, chains)
    if pool is None:
        return exact.draw_by_node_weights(seed, ensemble, indices)
    if isinstance(start, Graphs):  # a user's nodes keep their numbers
        return jax.tree.map(lambda rows: np.asarray(rows)[indices % len(pool)], pool)
    workspace = 32 * (ensemble.nodes + ensemble.links)
    return devices.over_chains(_relabelled, (), (pool, seed), (indices,), workspace=workspace)


def initial_graphs(key: Any, ensemble: Ensemble, chains: int = 1, start: str = "auto") -> Graphs:
    """Randomly labelled members of the ensemble, from which to run `metropolis`.

    With "auto" they are exact draws where those exist. Otherwise, and with "path" or "star", they
    are valid but far from equilibrium, and need a burn-in.
    """
    chains = exact.check_batch(chains, check_ensemble(ensemble).nodes, ensemble.links)
    return begin(bits.seed(key), ensemble, start, devices.chain_indices(0, chains), chains)
