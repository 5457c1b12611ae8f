"""Observables by name, and a user's own functions in their place."""

import inspect
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import bits, devices, placement
from jaxgraphs.backend.formulas import Formula
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.observables import absences, audit, density, snapshots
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
from jaxgraphs.observables.snapshots import Kind, Snapshot

RETURNS = ("return_probability", "return_excess")


def _key_places(wanted: Callable) -> list[str | int | None]:
    """Where the signature lets a key go. No key comes first, so that defaults are kept."""
    try:
        signature = inspect.signature(wanted)
    except (TypeError, ValueError):
        return [None]

    def accepts(count: int) -> bool:
        try:
            signature.bind(*range(count))
        except TypeError:
            return False
        return True

    names = list(signature.parameters)
    if "key" not in names:  # a second argument with a default is no key
        return [0, 1] if accepts(2) and not accepts(1) else [None]
    place: str | int = 0 if names[0] == "key" else "key"
    return [None, place] if accepts(1) else [place]


def takes_key(function: Function) -> bool:
    return isinstance(function, Snapshot) and function.key_at is not None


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
    if isinstance(wanted, Mapping):
        return {str(name): item for name, item in wanted.items()}
    found: dict[str, Observable] = {}
    is_several = isinstance(wanted, Collection) and not isinstance(wanted, str)
    for item in cast(Collection[Observable], wanted if is_several else [wanted]):
        if found.setdefault(name_of(item), item) != item:
            raise InputError(f"Two observables are named {name_of(item)}. Name them in a dict.")
    return found


def _snapshot(wanted: Callable, example: Graphs) -> Snapshot:
    """Trace a user's function now, with a key if it needs one."""
    if isinstance(wanted, Snapshot):
        return wanted
    for place in _key_places(wanted):
        try:
            return Snapshot(wanted, name_of(wanted), Kind.of(example), place)
        except Exception as error:
            failure = error
    raise InputError(
        f"The observable {name_of(wanted)} failed on one graph ({type(failure).__name__}: "
        f"{str(failure)[:200]}). It must be a JAX function of a Graphs with edges "
        "[links, 2] and degrees [nodes], or of a key and such a graph."
    ) from failure


def resolve(wanted: Observable, example: Graphs, scalar: bool = True) -> Function:
    """An observable's function. A user's becomes a `Snapshot`, for graphs like `example`."""
    if not callable(wanted):
        return _by_name(wanted, () if scalar else (*DISTRIBUTIONS, *RETURNS, density.NAME))
    if wanted in FAMILIES.values():
        raise InputError(f"{name_of(wanted)} makes an observable. Call it, as in gwesp(0.5).")
    if facts_of(wanted):
        return cast(Function, wanted)
    function = _snapshot(wanted, example)
    result = function.result
    is_real = hasattr(result, "dtype") and np.dtype(result.dtype).kind in "biuf"
    if not is_real or (scalar and result.shape != ()):
        raise InputError(
            f"The observable {name_of(wanted)} must return one real "
            f"{'number' if scalar else 'array'} for a graph, not {result}."
        )
    if example.fluctuating and function is not wanted:
        absences.check(function, example)
    return function


def refuse_noise(name: str, function: Function, example: Graphs, user: str) -> None:
    """The `user`, a weight or a bias, would favour the graphs on which the noise is lucky."""
    if noise := noise_of(function, example):
        raise InputError(f"{noise.cause}, which {user} would exploit. {noise.remedy}")
    if takes_key(function) or (user == "a term" and shares_noise(function, example)):
        how = "takes a key" if takes_key(function) else "draws random numbers"
        raise InputError(
            f"The observable {name} {how}, and {user} would exploit its noise. Use one that "
            "has none, and give this one to measure=."
        )


def resolve_all(wanted: Observables, example: Graphs) -> dict[str, Function]:
    return {name: resolve(item, example) for name, item in named(wanted).items()}


def _is_ours(function: Function) -> bool:
    """Whether it is in the catalogue, and so can neither change nor overflow."""
    return bool(facts_of(function)) or any(function is own for own, _ in DISTRIBUTIONS.values())


def noise_of(function: Function, graph: Graphs) -> Noise | None:
    """If it is one of ours, and only an estimate on graphs like this."""
    noise = (facts_of(function) or Scalar()).noise
    return noise if noise and noise.is_present(graph) else None


def shares_noise(function: Function, example: Graphs) -> bool:
    """Whether it draws random numbers with no key from us, and so the same for every graph."""
    if _is_ours(function) or takes_key(function):
        return False
    return audit.draws_random_numbers(function, example)


def _as_number(value: Array) -> Array:
    value = jnp.asarray(value)
    return value.astype(jnp.int32) if value.dtype == bool else value


def _apply(functions: tuple[Function, ...], graph: Graphs) -> list[Array]:
    return [_as_number(function(graph)) for function in functions]


def _apply_guarded(
    formulas: tuple[Formula, ...],
    keyed: bool,
    constants: list[tuple],
    seed: Seed,
    index: Array,
    graph: Graphs,
) -> list[tuple[Array, Array]]:
    words = [bits.derive(seed, index, bits.Purpose.OBSERVABLE)] if keyed else []
    found = [
        audit.guarded(formula, own, graph, *words)
        for formula, own in zip(formulas, constants, strict=True)
    ]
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
        if group := [f for f in functions if f not in ours and takes_key(f) == keyed]:
            traced = [snapshots.of(function, graphs) for function in group]
            static = (tuple(each.formula for each in traced), keyed)
            shared = ([each.constants for each in traced], seed)
            pairs = for_each(_apply_guarded, graphs, static, shared, indices, fallback="sequential")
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
