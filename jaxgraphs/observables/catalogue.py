"""Observables by name, and a user's own functions in their place."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxgraphs import checks, observables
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


def template(nodes: int, links: int, tree: bool, directed: bool) -> Graphs:
    """The shapes of one graph."""
    shapes: Any = [jax.ShapeDtypeStruct(shape, jnp.int32) for shape in ((links, 2), (nodes,))]
    return Graphs(shapes[0], shapes[1], tree, directed)


def resolve(wanted: Any, example: Graphs, scalar: bool = True) -> tuple[str, Function]:
    """The name and the function of an observable, checked on the shapes of `example`."""
    if not callable(wanted):
        return checks.choice("observable", wanted, SCALARS), SCALARS[wanted]
    name = getattr(wanted, "__name__", "<>")
    name = name if name.isidentifier() else "observable"
    try:
        hash(wanted)
        result = jax.eval_shape(wanted, example)
    except Exception as error:
        raise ValueError(
            f"The observable {name} failed on one graph ({type(error).__name__}: "
            f"{str(error)[:200]}). It must be a JAX function of a Graphs with edges [links, 2] "
            "and degrees [nodes]."
        ) from error
    is_real = hasattr(result, "dtype") and np.dtype(result.dtype).kind in "biuf"
    if not is_real or (scalar and result.shape != ()):
        raise ValueError(
            f"The observable {name} must return one real {'number' if scalar else 'array'} for "
            f"a graph, not {result}."
        )
    return name, wanted


def resolve_all(wanted: Any, example: Graphs, scalar: bool = True) -> dict[str, Function]:
    """From one observable, a list of them, or a mapping from names to them."""
    if isinstance(wanted, dict):
        return {str(name): resolve(item, example, scalar)[1] for name, item in wanted.items()}
    found: dict[str, Function] = {}
    for item in wanted if isinstance(wanted, list | tuple) else [wanted]:
        name, function = resolve(item, example, scalar)
        if found.setdefault(name, function) is not function:
            raise ValueError(f"Two observables are named {name}. Pass a dict that names each.")
    return found


def fingerprint(function: Function, graphs: Graphs) -> str:
    """Tells a resumed run whether a user's function has changed, by its values on `graphs`."""
    if function in SCALARS.values():
        return "built in"
    values = np.asarray(measure([function], graphs)[0], float).ravel()
    return hashlib.sha256(" ".join(f"{value:.4g}" for value in values).encode()).hexdigest()[:12]


def _apply(functions: tuple[Function, ...], graph: Graphs) -> list[Any]:
    results = [jnp.asarray(function(graph)) for function in functions]
    return [result.astype(jnp.int32) if result.dtype == bool else result for result in results]


def measure(functions: Any, graphs: Graphs) -> list[np.ndarray]:
    """Several observables in one compiled program, brought to the host."""
    functions = tuple(functions)
    return [np.asarray(v) for v in for_each(_apply, graphs, (functions,))] if functions else []
