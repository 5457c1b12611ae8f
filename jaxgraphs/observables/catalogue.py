"""Observables by name, and a user's own functions in their place."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgraphs import checks, observables
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables.batching import for_each

Function = Callable[[Graphs], Any]

SCALARS: dict[str, Function] = {
    function.__name__: function
    for function in (
        observables.max_degree,
        observables.leaves,
        observables.degree_moment,
        observables.assortativity,
        observables.mean_neighbor_degree,
        observables.mean_distance,
        observables.diameter,
        observables.components,
        observables.largest_component,
        observables.self_loops,
        observables.double_links,
        observables.triangles,
        observables.clustering,
        observables.mean_clustering,
        observables.spectral_dimension,
    )
}
_COUNTS = "max_degree leaves diameter components largest_component self_loops double_links".split()


def template(ensemble: Ensemble) -> Graphs:
    """The shapes of one graph."""
    shapes = ((ensemble.links, 2), (ensemble.nodes,))
    arrays: Any = [jax.ShapeDtypeStruct(shape, jnp.int32) for shape in shapes]
    return Graphs(arrays[0], arrays[1], ensemble._tree, ensemble._directed)


def result_of(function: Function, example: Graphs) -> Any:
    """The shape and type of an observable's value. Tracing our own would delay every start."""
    if function in SCALARS.values():
        return jax.ShapeDtypeStruct((), jnp.int32 if function.__name__ in _COUNTS else jnp.float32)
    return jax.eval_shape(function, example)


def name_of(wanted: Any) -> str:
    name = wanted if isinstance(wanted, str) else getattr(wanted, "__name__", "")
    return name if isinstance(wanted, str) or name.isidentifier() else "observable"


def named(wanted: Any) -> dict[str, Any]:
    """One observable, a list of them or a mapping from names to them, as such a mapping."""
    if isinstance(wanted, dict):
        return {str(name): item for name, item in wanted.items()}
    found: dict[str, Any] = {}
    for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
        if found.setdefault(name_of(item), item) != item:
            raise ValueError(f"Two observables are named {name_of(item)}. Name them in a dict.")
    return found


def resolve(wanted: Any, example: Graphs, scalar: bool = True) -> Function:
    """An observable's function; a user's is tried on the shapes of `example`."""
    if not callable(wanted):
        return SCALARS[checks.choice("observable", wanted, SCALARS)]
    try:
        hash(wanted)
        result = jax.eval_shape(wanted, example)
    except Exception as error:
        raise ValueError(
            f"The observable {name_of(wanted)} failed on one graph ({type(error).__name__}: "
            f"{str(error)[:200]}). It must be a JAX function of a Graphs with edges [links, 2] "
            "and degrees [nodes]."
        ) from error
    is_real = hasattr(result, "dtype") and np.dtype(result.dtype).kind in "biuf"
    if not is_real or (scalar and result.shape != ()):
        raise ValueError(
            f"The observable {name_of(wanted)} must return one real "
            f"{'number' if scalar else 'array'} for a graph, not {result}."
        )
    return wanted


def resolve_all(wanted: Any, example: Graphs) -> dict[str, Function]:
    return {name: resolve(item, example) for name, item in named(wanted).items()}


def fingerprints(functions: dict[str, Function], ensemble: Ensemble) -> dict[str, str]:
    """Tell a resumed job whether a user's function has changed, by its values on fixed graphs."""
    marks = {name: f.__name__ for name, f in functions.items() if f in SCALARS.values()}
    if own := [name for name in functions if name not in marks]:
        link = np.arange(ensemble.links)
        rules = (link // 2, np.sqrt(link).astype(int), np.maximum(link - link**2 % 7, 0))
        edges = np.stack([np.stack([link + 1, parent], axis=1) for parent in rules])
        graphs = Graphs.from_edges(
            edges % ensemble.nodes, ensemble.nodes, directed=ensemble._directed
        )
        for name, values in zip(own, measure(map(functions.get, own), graphs), strict=True):
            rounded = " ".join(f"{value:.3g}" for value in values.astype(float).ravel()[:4096])
            marks[name] = hashlib.sha256(rounded.encode()).hexdigest()[:12]
    return marks


def _apply(functions: tuple[Function, ...], graph: Graphs) -> list[Any]:
    results = [jnp.asarray(function(graph)) for function in functions]
    return [result.astype(jnp.int32) if result.dtype == bool else result for result in results]


def measure(functions: Any, graphs: Graphs) -> list[np.ndarray]:
    """Several observables, brought to the host.

    Ours share one program and a user's another, which may not print, nor even `vmap`.
    """
    functions = tuple(functions)
    values: dict[Function, Any] = {}
    ours = [
        each for each in functions if str(getattr(each, "__module__", "")).startswith("jaxgraphs.")
    ]
    theirs = [each for each in functions if each not in ours]
    for group, fallback in ((ours, "lockstep"), (theirs, "sequential")):
        if group:
            found = for_each(_apply, graphs, (tuple(group),), fallback=fallback)
            values |= dict(zip(group, found, strict=True))
    return [np.asarray(values[function]) for function in functions]
