"""Look up observables by name, accept a user's functions as observables, and measure them.

`resolve` turns whatever the user gave into a function of one graph. A user's own function is traced
at that moment into a `Snapshot`, and checked. `measure` then evaluates several such functions on a
batch of graphs and brings the values to the host.
"""

import inspect
import itertools
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxgraphs.backend import bits, devices, offload, placement
from jaxgraphs.backend.formulas import Formula
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import Data, Indices, Seed
from jaxgraphs.graphs.batch import Graphs, as_batch
from jaxgraphs.graphs.noise import with_fresh_noise, with_words, words_of
from jaxgraphs.observables import attributes, audit, density, snapshots
from jaxgraphs.observables.batching import for_each, together
from jaxgraphs.observables.registry import (
    DISTRIBUTIONS,
    FAMILIES,
    SCALARS,
    Estimate,
    Function,
    Member,
    Observable,
    Observables,
    Scalar,
    properties_of,
    reads_noise,
)
from jaxgraphs.observables.snapshots import UNNAMED, Kind, Snapshot, mention

# The observables of the random walk that are measured at given times.
RETURNS = ("return_probability", "return_excess")


def _key_positions(wanted: Callable) -> list[str | int | None]:
    """Return the ways to pass a random key that the signature allows, as `Snapshot.key_at`.

    A way is a position among two arguments, "key" for that keyword, or None for no key. None comes
    first, so that the function's defaults are kept if possible.
    """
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
    if "key" not in names:  # a second argument that has a default is not taken for a key
        return [0, 1] if accepts(2) and not accepts(1) else [None]
    position: str | int = 0 if names[0] == "key" else "key"
    return [None, position] if accepts(1) else [position]


def takes_key(function: Function) -> bool:
    """Return whether a resolved observable needs a random key."""
    return isinstance(function, Snapshot) and function.key_at is not None


def is_random(function: Function) -> bool:
    """Return whether a resolved observable gets new random numbers at each measurement."""
    return takes_key(function) or reads_noise(function)


def needs_noise(wanted: Observable) -> bool:
    """Return whether an observable reads noise, before it is resolved for any graphs."""
    return reads_noise(wanted if callable(wanted) else _by_name(wanted))


def result_of(function: Function, example: Graphs) -> jax.ShapeDtypeStruct:
    """Return the shape and type of an observable's value on graphs like `example`.

    Built-in scalars declare theirs, since tracing them would delay the start of every job.
    """
    if properties := properties_of(function):
        return jax.ShapeDtypeStruct((), properties.values.dtype)
    return jax.eval_shape(function, example)


def name_of(wanted: Observable) -> str:
    """Return the name that an observable has in results, such as "gwesp" for "gwesp:0.5"."""
    if isinstance(wanted, str):
        family = wanted.partition(":")[0]
        if family in attributes.MAKERS:
            return name_of(_by_name(wanted))
        return family if family in FAMILIES else wanted
    name = getattr(wanted, "__name__", "")
    return name if name.isidentifier() else UNNAMED


def label_of(wanted: Observable) -> str:
    """Return a built-in observable's full name, such as "gwesp:0.5", or "" for a user's."""
    if isinstance(wanted, str):
        return wanted
    if isinstance(wanted, Member):
        return wanted.label
    return next((name for name, (known, _) in SCALARS.items() if known is wanted), "")


def _by_name(name: object, others: Iterable[str] = ()) -> Function:
    """Return the built-in scalar of this name. An error also lists `others` as valid names."""
    family, _, number = str(name).partition(":")
    if family in FAMILIES:
        what = f"The part after the colon, as in {family}:{FAMILIES[family].example},"
        return FAMILIES[family].make(checks.number(what, number))
    if family in attributes.MAKERS:
        return attributes.by_full_name(str(name))
    known = [*SCALARS, *(f"{family}:NUMBER" for family in FAMILIES)]
    known += [*(f"{family}:ATTRIBUTE" for family in attributes.MAKERS), *others]
    return SCALARS[checks.choice("observable", name, known)].function


def named(
    wanted: Observables, known: Mapping[str, np.ndarray] | None = None
) -> dict[str, Observable]:
    """Return a dict from names to observables, given one observable, a list or a mapping.

    Several members of one family are told apart by their numbers, as in "percolation_0_5". A name
    such as "matching_links:office" may refer to the `known` attributes of a network.
    """
    if isinstance(wanted, Mapping):
        return {str(name): attributes.of_network(item, known) for name, item in wanted.items()}
    found: dict[str, Observable] = {}
    is_several = isinstance(wanted, Collection) and not isinstance(wanted, str)
    given = cast(Collection[Observable], wanted if is_several else [wanted])
    items = [attributes.of_network(item, known) for item in given]
    for item in items:
        name, label = name_of(item), label_of(item)
        if name in FAMILIES and any(name_of(other) == name and other != item for other in items):
            name = re.sub(r"\W", "_", label) or name
        if found.setdefault(name, item) != item:
            raise InputError(
                f"Two observables are named {name!r}. Give each its own name in a dict, "
                "as in dict(first=f, second=g)."
            )
    return found


def _snapshot(wanted: Callable, example: Graphs) -> Snapshot:
    """Trace a user's function as it is at this moment, with a random key if it needs one."""
    for position in _key_positions(wanted):
        try:
            return Snapshot(wanted, name_of(wanted), Kind.of(example), position)
        except Exception as error:
            failure = error
    form = "f(graph, noise)" if reads_noise(wanted) else "f(graph) or f(key, graph)"
    raise InputError(
        f"The {mention(name_of(wanted))} failed on one graph ({type(failure).__name__}: "
        f"{str(failure)[:200]}). It must be a JAX function {form}, where "
        "graph.edges has the shape [links, 2] and graph.degrees the shape [nodes]."
    ) from failure


def resolve(wanted: Observable, example: Graphs, scalar: bool = True) -> Function:
    """Return the function of one graph that a name or a user's function stands for.

    A user's function becomes a `Snapshot` for graphs like `example`. It must return one real number
    or, if `scalar` is false, one real array.
    """
    arrays = (*DISTRIBUTIONS, *RETURNS, density.NAME)
    if scalar and isinstance(wanted, str) and wanted in arrays:
        raise InputError(
            f"{wanted!r} gives an array for each graph, but one number is needed here. Choose "
            f"from: {', '.join(SCALARS)}."
        )
    if not callable(wanted):
        wanted = _by_name(wanted, () if scalar else arrays)
    if wanted in attributes.MAKERS.values():
        raise InputError(
            f"{name_of(wanted)} needs one entry for each node to become an observable. Call it, as "
            f'in {name_of(wanted)}(network.attributes["office"]).'
        )
    if (family := FAMILIES.get(name := name_of(wanted))) and wanted is family.make:
        raise InputError(
            f"{name} needs a number to become an observable. Call it, as in "
            f"{name}({family.example})."
        )
    if properties_of(wanted):
        attributes.check_size(built_in := cast(Function, wanted), example)
        return built_in
    function = wanted if isinstance(wanted, Snapshot) else _snapshot(wanted, example)
    result = function.result
    is_real = isinstance(getattr(result, "dtype", None), np.dtype) and result.dtype.kind in "biuf"
    if not is_real or (scalar and result.shape != ()):
        found = (
            f"{result.dtype} and shape {list(result.shape)}"
            if hasattr(result, "shape")
            else type(result).__name__
        )
        raise InputError(
            f"The {mention(name_of(wanted))} must return one real "
            f"{'number' if scalar else 'array'} for a graph, but its result is of type {found}. "
            "Return a single quantity, such as a sum or a mean."
        )
    if example.fluctuating and function is not wanted:
        audit.check_absent_links(function, example)
    return function


def refuse_noise(name: str, function: Function, example: Graphs, is_term: bool) -> None:
    """Raise `InputError` if the observable is random, and so cannot weight or bias a chain.

    The chain would favour the graphs on which the noise happens to be favourable. `is_term` says
    whether it would be a term of the ensemble, and not a bias. A bias may read the noise of
    `with_noise`, which its chains then carry.
    """
    use = "be a term" if is_term else "guide a search for rare graphs"
    fault = f"so it cannot {use}: the chains would follow the noise, and not the graphs"
    if estimate := estimate_of(function, example):
        raise InputError(f"{estimate.cause}, {fault}. {estimate.remedy}")
    if is_term and reads_noise(function):
        raise InputError(
            f"{name} is random on a given graph, {fault}. Give it to measure=, or to rare."
        )
    if takes_key(function) or (is_term and shares_noise(function, example)):
        how = "takes a key for" if takes_key(function) else "draws"
        remedy = "Use a function with no noise, and" if is_term else "Use with_noise instead, or"
        raise InputError(
            f"The {mention(name)} {how} random numbers, {fault}. {remedy} give this one to "
            "measure=."
        )


def resolve_all(wanted: Observables, example: Graphs) -> dict[str, Function]:
    """Resolve one or several scalar observables, and return them by name."""
    return {name: resolve(item, example) for name, item in named(wanted).items()}


def _is_built_in(function: Function) -> bool:
    """Return whether the function is registered, and so can neither change nor overflow."""
    return bool(properties_of(function)) or any(
        function is known for known, _ in DISTRIBUTIONS.values()
    )


def estimate_of(function: Function, graph: Graphs) -> Estimate | None:
    """Return the `Estimate` of a built-in observable if it is only estimated on such graphs."""
    estimate = (properties_of(function) or Scalar()).estimate
    return estimate if estimate and estimate.is_present(graph) else None


def shares_noise(function: Function, example: Graphs) -> bool:
    """Return whether a function makes its own random key, so that all graphs share its noise."""
    return (
        not _is_built_in(function)
        and not takes_key(function)
        and audit.draws_random_numbers(function, example)
    )


def _as_number(value: Array) -> Array:
    """Return the value as an array, with booleans converted to int32."""
    value = jnp.asarray(value)
    return value.astype(jnp.int32) if value.dtype == bool else value


def _apply(functions: tuple[Function, ...], graph: Graphs) -> list[Array]:
    """Evaluate built-in observables on one graph."""
    with offload.temporarily(together, (graph, {})):
        return [_as_number(function(graph)) for function in functions]


def _apply_guarded(
    formulas: tuple[Formula, ...],
    keyed: bool,
    constants: list[tuple],
    seed: Seed,
    index: Array,
    graph: Graphs,
) -> list[tuple[Array, Array]]:
    """Evaluate a user's formulas on one graph, and return each value with an overflow flag.

    A formula is a traced program without its constants, which `constants` supplies. If `keyed`, the
    formulas take a random key, which is derived from `seed` and the graph's `index`.
    """
    key_data = [bits.derive(seed, index, bits.Purpose.OBSERVABLE)] if keyed else []
    found = [
        audit.with_overflow_check(formula, its_constants, graph, *key_data)
        for formula, its_constants in zip(formulas, constants, strict=True)
    ]
    return [(_as_number(value), _as_number(overflowed)) for value, overflowed in found]


class Measured(NamedTuple):
    """The values of several observables on a batch, and where an integer overflowed."""

    values: list[np.ndarray]  # for each function, its values on all the graphs
    overflowed: np.ndarray  # [graphs, functions]


def measure_guarded(
    functions: Iterable[Function],
    graphs: Graphs,
    seed: Seed | None = None,
    indices: Indices | None = None,
    histograms: Collection[Function] = (),
) -> Measured:
    """Measure several observables on a batch, and check a user's for integer overflow.

    The functions run in separate programs, so that one which cannot be fused does not slow the
    rest. Built-in observables share the first. A user's functions, which may support neither the
    fused kernel nor `vmap`, share the second. Those that read noise have their own program, and so
    do those that take a key, which cannot be fused.

    Args:
        seed, indices: each graph's random key is derived from the seed and the graph's index. So
            is its noise, unless it carries some.
        histograms: the functions whose values may be returned without their trailing zeros.
    """
    functions, count = tuple(functions), len(as_batch(graphs))
    seed = np.zeros(2, np.uint32) if seed is None else seed
    indices = devices.chain_indices(0, count) if indices is None else indices
    found: dict[Function, tuple[Data, Data]] = {}
    noisy, graphs = graphs, with_words(graphs, None)
    if words_of(noisy) is None and any(map(reads_noise, functions)):
        noisy = with_fresh_noise(graphs, seed, indices)
    if built_in := tuple(dict.fromkeys(filter(_is_built_in, functions))):
        workspace = max(
            (properties.workspace(graphs) for f in built_in if (properties := properties_of(f))),
            default=0,
        )
        given = noisy if any(map(reads_noise, built_in)) else graphs
        values = for_each(_apply, given, (built_in,), workspace=workspace)
        found |= {f: (value, np.zeros(count)) for f, value in zip(built_in, values, strict=True)}
    own = [f for f in functions if f not in built_in]
    for keyed, has_noise in itertools.product((False, True), repeat=2):
        if group := [f for f in own if (takes_key(f), reads_noise(f)) == (keyed, has_noise)]:
            traced = [snapshots.of(function, graphs) for function in group]
            static = (tuple(each.formula for each in traced), keyed)
            shared = ([each.constants for each in traced], seed)
            given = noisy if has_noise else graphs
            pairs = for_each(_apply_guarded, given, static, shared, indices, fallback="sequential")
            found |= dict(zip(group, pairs, strict=True))
    flags = np.array([np.ravel(found[f][1]) for f in functions], bool).reshape(-1, count)
    fetched = [
        placement.trimmed(found[f][0]) if f in histograms else np.asarray(found[f][0])
        for f in functions
    ]
    return Measured(fetched, flags.T)


def measure(
    functions: Iterable[Function], graphs: Graphs, seed: Seed | None = None
) -> list[np.ndarray]:
    """Return the values of each observable on a batch, as NumPy arrays."""
    return measure_guarded(functions, graphs, seed).values
