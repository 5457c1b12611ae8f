"""Observables by name, and a user's own functions in their place."""

import hashlib
import inspect
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.base import checks
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.compute import bits, devices, placement
from jaxgraphs.ensembles.spec import Spec
from jaxgraphs.graphs import Graphs, as_batch
from jaxgraphs.observables import absences, audit, density
from jaxgraphs.observables.batching import for_each
from jaxgraphs.observables.entries import (
    DISTRIBUTIONS,
    FAMILIES,
    MEMBERS,
    SCALARS,
    Function,
    Noise,
    Observable,
    Observables,
    Scalar,
    facts_of,
)

RETURNS = ("return_probability", "return_excess")


@dataclass(frozen=True)
class Random:
    """A user's function that takes a key: by the name "key", or at this place among two."""

    function: Callable[..., Array]
    place: str | int

    def __call__(self, graph: Graphs, words: Seed | tuple[int, int] = (0, 0)) -> Array:
        key = jax.random.wrap_key_data(jnp.asarray(words, jnp.uint32), impl="threefry2x32")
        if self.place == "key":
            return self.function(graph, key=key)
        return self.function(key, graph) if self.place == 0 else self.function(graph, key)


def _ways_to_call(wanted: Callable) -> Iterator[Function]:
    """Those that fit the signature. Without a key comes first, so that defaults are kept."""
    try:
        signature = inspect.signature(wanted)
    except (TypeError, ValueError):
        yield wanted
        return
    names = list(signature.parameters)
    places: list[str | int] = [0] if names[:1] == ["key"] else ["key"] if "key" in names else [0, 1]
    ways: list[tuple[Function, int]] = [(wanted, 1), *((Random(wanted, at), 2) for at in places)]
    for way, count in ways:
        try:
            signature.bind(*range(count))
        except TypeError:
            if getattr(way, "place", None) != "key":
                continue
        yield way
        if count == 1 and "key" not in names:  # a second argument with a default is no key
            return


def result_of(function: Function, example: Graphs) -> jax.ShapeDtypeStruct:
    """The shape and type of an observable's value. Tracing our own would delay every start."""
    if facts := facts_of(function):
        return jax.ShapeDtypeStruct((), facts.values.dtype)
    return jax.eval_shape(function, example)


def name_of(wanted: Observable) -> str:
    if isinstance(wanted, str):
        return wanted.partition(":")[0] if wanted.partition(":")[0] in FAMILIES else wanted
    name = getattr(wanted, "__name__", "")
    return name if name.isidentifier() else "observable"


def label_of(wanted: Observable) -> str:
    """The text that names one of ours in full; "" for a user's function."""
    if isinstance(wanted, str):
        return wanted
    return next((name for name, (own, _) in (SCALARS | MEMBERS).items() if own is wanted), "")


def _by_name(name: object, others: Iterable[str] = ()) -> Function:
    family, _, number = str(name).partition(":")
    if family in FAMILIES:
        what = f"The number in {name!r}, which is written as in {family}:0.5,"
        return FAMILIES[family](checks.number(what, number))
    known = [*SCALARS, *(f"{family}:NUMBER" for family in FAMILIES), *others]
    return SCALARS[checks.choice("observable", name, known)].function


def named(wanted: Observables) -> dict[str, Observable]:
    """One observable, a list of them or a mapping from names to them, as such a mapping."""
    if isinstance(wanted, dict):
        return {str(name): item for name, item in wanted.items()}
    found: dict[str, Observable] = {}
    for item in wanted if isinstance(wanted, list | tuple) else [cast(Observable, wanted)]:
        if found.setdefault(name_of(item), item) != item:
            raise ValueError(f"Two observables are named {name_of(item)}. Name them in a dict.")
    return found


def resolve(wanted: Observable, example: Graphs, scalar: bool = True) -> Function:
    """An observable's function; a user's is tried on the shapes of `example`."""
    if not callable(wanted):
        return _by_name(wanted, () if scalar else (*DISTRIBUTIONS, *RETURNS, density.NAME))
    if wanted in FAMILIES.values():
        raise ValueError(f"{name_of(wanted)} makes an observable. Call it, as in gwesp(0.5).")
    failures: list[Exception] = []
    for function in list(_ways_to_call(wanted)) or [cast(Function, wanted)]:
        try:
            hash(function)
            result = jax.eval_shape(function, example)
            break
        except Exception as error:
            failures.append(error)
    else:
        raise ValueError(
            f"The observable {name_of(wanted)} failed on one graph ({type(failures[-1]).__name__}: "
            f"{str(failures[-1])[:200]}). It must be a JAX function of a Graphs with edges "
            "[links, 2] and degrees [nodes], or of a key and such a graph."
        ) from failures[-1]
    is_real = hasattr(result, "dtype") and np.dtype(result.dtype).kind in "biuf"
    if not is_real or (scalar and result.shape != ()):
        raise ValueError(
            f"The observable {name_of(wanted)} must return one real "
            f"{'number' if scalar else 'array'} for a graph, not {result}."
        )
    if example.fluctuating and not _is_ours(function):
        absences.check(name_of(wanted), function, example)
    return function


def refuse_noise(name: str, function: Function, example: Graphs, user: str) -> None:
    """The `user`, a weight or a bias, would favour the graphs on which the noise is lucky."""
    if noise := noise_of(function, example):
        raise ValueError(f"{noise.cause}, which {user} would exploit. {noise.remedy}")
    if isinstance(function, Random) or (user == "a term" and shares_noise(function, example)):
        how = "takes a key" if isinstance(function, Random) else "draws random numbers"
        raise ValueError(
            f"The observable {name} {how}, and {user} would exploit its noise. Use one that "
            "has none, and give this one to measure=."
        )


def resolve_all(wanted: Observables, example: Graphs) -> dict[str, Function]:
    return {name: resolve(item, example) for name, item in named(wanted).items()}


def fingerprints(functions: dict[str, Function], spec: Spec) -> dict[str, str]:
    """Tell a resumed job whether a user's function has changed, by its values on fixed graphs."""
    marks = {name: label_of(f) for name, f in functions.items() if facts_of(f)}
    if own := [name for name in functions if name not in marks]:
        link = np.arange(spec.links)
        rules = (link // 2, np.sqrt(link).astype(int), np.maximum(link - link**2 % 7, 0))
        edges = np.stack([np.stack([link + 1, parent], axis=1) for parent in rules])
        if rows := spec.rows:
            edges = edges[..., ::-1] % np.array(spec.boxes) + np.array([0, rows])
        graphs = spec.from_edges(edges % spec.nodes)
        for name, values in zip(
            own, measure([functions[name] for name in own], graphs), strict=True
        ):
            rounded = " ".join(f"{value:.3g}" for value in values.astype(float).ravel()[:4096])
            marks[name] = hashlib.sha256(rounded.encode()).hexdigest()[:12]
    return marks


def _is_ours(function: Function) -> bool:
    module = str(getattr(function, "__module__", ""))
    return module.startswith("jaxgraphs.") and not isinstance(function, Random)


def noise_of(function: Function, graph: Graphs) -> Noise | None:
    """If it is one of ours, and only an estimate on graphs like this."""
    noise = (facts_of(function) or Scalar()).noise
    return noise if noise and noise.is_present(graph) else None


def shares_noise(function: Function, example: Graphs) -> bool:
    """Whether it draws random numbers with no key from us, and so the same for every graph."""
    if _is_ours(function) or isinstance(function, Random):
        return False
    return audit.draws_random_numbers(function, example)


def shared_noise_note(name: str) -> str:
    return (
        f"{name} draws random numbers from a fixed key, so every graph gets the same ones and the "
        "error is too small. Let it take a key, as f(key, graph)."
    )


def overflow_note(name: str) -> str:
    return (
        f"An integer overflowed in {name}, so its values are wrong. Convert to floats first, as in "
        "graph.degrees.astype(float)**4."
    )


def _as_number(value: Array) -> Array:
    value = jnp.asarray(value)
    return value.astype(jnp.int32) if value.dtype == bool else value


def _apply(functions: tuple[Function, ...], graph: Graphs) -> list[Array]:
    return [_as_number(function(graph)) for function in functions]


def _apply_guarded(
    functions: tuple[Function, ...], seed: Seed, index: Array, graph: Graphs
) -> list[tuple[Array, Array]]:
    keyed = isinstance(functions[0], Random)
    words = [bits.derive(seed, index, bits.Purpose.OBSERVABLE)] if keyed else []
    found = [audit.guarded(function, graph, *words) for function in functions]
    return [(_as_number(value), _as_number(overflowed)) for value, overflowed in found]


class Measured(NamedTuple):
    values: list[np.ndarray]
    overflowed: np.ndarray  # [graphs, functions]


def measure_guarded(
    functions: Iterable[Function],
    graphs: Graphs,
    seed: Seed | None = None,
    indices: Indices | None = None,
    histograms: Collection[Function] = (),
) -> Measured:
    """Several observables, brought to the host. Random ones get a key from `seed` and the index.

    Ours share one program. A user's, which may not print, nor even `vmap`, share another, and the
    random ones, which do not print, a third. The values of `histograms` may lose trailing zeros.
    """
    functions, count = tuple(functions), len(as_batch(graphs))
    seed = np.zeros(2, np.uint32) if seed is None else seed
    indices = devices.chain_indices(0, count) if indices is None else indices
    found: dict[Function, tuple[Data, Data]] = {}
    if ours := tuple(dict.fromkeys(filter(_is_ours, functions))):
        more = max((facts.workspace(graphs) for f in ours if (facts := facts_of(f))), default=0)
        values = for_each(_apply, graphs, (ours,), workspace=more)
        found |= {f: (value, np.zeros(count)) for f, value in zip(ours, values, strict=True)}
    for keyed in (False, True):
        if group := tuple(f for f in functions if f not in ours and isinstance(f, Random) == keyed):
            pairs = for_each(
                _apply_guarded, graphs, (group,), (seed,), indices, fallback="sequential"
            )
            found |= dict(zip(group, pairs, strict=True))
    flags = np.array([np.ravel(found[f][1]) for f in functions], bool).reshape(-1, count)
    fetched = [
        (placement.trimmed if f in histograms else np.asarray)(found[f][0]) for f in functions
    ]
    return Measured(fetched, flags.T)


def measure(
    functions: Iterable[Function], graphs: Graphs, seed: Seed | None = None
) -> list[np.ndarray]:
    return measure_guarded(functions, graphs, seed).values
