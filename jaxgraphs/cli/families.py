"""The commands scan and infer, whose ensembles have named parameters."""

import math
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from cyclopts import Parameter

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli import parameters
from jaxgraphs.cli.networks import comparison
from jaxgraphs.cli.options import Model, Saving, Seed, key_of, numbers_of, observables_of
from jaxgraphs.cli.reading import Reading, account
from jaxgraphs.cli.reports import Output, shown, table, with_error
from jaxgraphs.model import KINDS

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.io import Network
    from jaxgraphs.workflows.families.family import Values

_Repeated = Annotated[tuple[str, ...], Parameter(negative=())]
_FIRST_GUESSES = (2.5, 1.0)  # of the first and the second number in the name of weights


def scan(
    *,
    vary: _Repeated = (),
    model: Model | None = None,
    mean_degree: float | None = None,
    chains: int = 1024,
    draws: int = 10,
    measure: str | None = None,
    times: str | None = None,
    method: Literal["auto", "exact", "metropolis"] = "auto",
    move: str = "auto",
    burn_in: int | None = None,
    spacing: int | None = None,
    piece: int | None = None,
    seed: Seed = 0,
    saving: Saving | None = None,
    output: Output | None = None,
) -> None:
    """Sample a grid of ensembles: each mean, its error and its slopes.

    Options with no text here are those of sample, and hold for each point.

    Parameters
    ----------
    vary
        NAME=2,3,5 or NAME=FIRST:LAST:COUNT. It may be repeated. NAME is nodes, links, rows,
        fugacity, or a name in place of a number, as in --weights growing:beta or
        --term triangles=t.
    mean_degree
        In place of --links: L is this times N / 2.
    """
    from jaxgraphs.workflows.scan.grids import points_of

    model, saving, output = model or Model(), saving or Saving(), output or Output()
    grid = parameters.grid_of(model, vary)
    if mean_degree is not None:
        if model.ensemble == "trees" or model.links or model.fugacity or "links" in grid:
            raise InputError("--mean-degree is for graphs whose links nothing else sets. Drop one.")
        if not 0 < mean_degree < math.inf:
            raise InputError(f"--mean-degree must be above 0, not {mean_degree}.")
    output.check(saving.out, saving.resume)
    found = jg.scan(
        key_of(seed),
        parameters.family_of(model, mean_degree),
        grid,
        chains,
        draws,
        observables_of(measure),
        method=method,
        move=move,
        burn_in=burn_in,
        spacing=spacing,
        times=numbers_of("--times", times),
        piece=piece,
        progress=not output.quiet,
        **asdict(saving),
    )
    points = points_of(grid)
    parts: list[object] = [f"{len(points)} points, {chains} chains, {draws} draws each"]
    parts += [_of_observable(found, name, points) for name in found["observable"].values]
    parts += [f"Saved in {saving.out}."] if saving.out else []
    data = {name: each.values for name, each in found.variables.items()}
    data |= {"dimensions": {name: each.dims for name, each in found.items()}}
    notes = found.attrs["warnings"].splitlines()
    output.report(data, parts, notes, lambda pages: pages.of_scan(found))


def _cells(values: "xr.DataArray", errors: "xr.DataArray") -> list[str]:
    pairs = zip(values.values.ravel().tolist(), errors.values.ravel().tolist(), strict=True)
    return [with_error(*pair) if 0 < pair[1] < math.inf else shown(pair[0]) for pair in pairs]


def _of_observable(found: "xr.Dataset", name: str, points: "list[Values]") -> object:
    of_one = found.sel(observable=name)
    columns = {name: _cells(of_one["mean"], of_one["error"])}
    for parameter in found["parameter"].values:
        along = of_one.sel(parameter=parameter)
        columns[f"slope in {parameter}"] = _cells(along["slope"], along["slope_error"])
    rows = zip(points, *columns.values(), strict=True)
    return table([*points[0], *columns], [(*point.values(), *cells) for point, *cells in rows])


def _kind_of(network: "Network", terms: tuple[str, ...]) -> str:
    if network.graph.directed:
        return "directed"
    if network.modes is not None:
        return "bipartite"
    if network.graph.tree and not _has_links(terms):
        return "trees"
    return "simple"


def _has_links(terms: tuple[str, ...]) -> bool:
    return any(text.partition("=")[0].strip() == "links" for text in terms)


def _with_names(model: Model) -> Model:
    """A term with no coefficient is fitted under its own name."""
    taken, terms = parameters.names_in(model), []
    for term in model.term:
        if "=" not in term:
            name = re.sub(r"\W", "", term.rpartition(".py:")[2].partition(":")[0])
            if name in taken:
                raise InputError(f"Two parameters would be named {name}. Write --term {term}=NAME.")
            taken.append(name)
            term += f"={name}"
        terms.append(term)
    return replace(model, term=tuple(terms))


def _sized(model: Model, network: "Network", keep_repeats: bool) -> Model:
    """With the network's own sizes."""
    if model.ensemble == "bipartite" and network.modes is None:
        raise InputError("The network was not read with two kinds of node. Add --bipartite.")
    if (model.ensemble == "directed") != network.graph.directed:
        raise InputError("--ensemble directed and --directed go together. Give both, or neither.")
    if model.ensemble == "bipartite" and network.modes is not None:
        model = replace(model, rows=int((network.modes == 0).sum()))
    model = replace(model, simple=model.ensemble == "directed" and not keep_repeats)
    if not _has_links(model.term):
        return replace(model, nodes=network.nodes, links=network.links)
    if model.ensemble == "trees":
        raise InputError("A tree has N - 1 links. Drop --term links, or choose another --ensemble.")
    return replace(model, nodes=network.nodes, fugacity=1.0)


def _start_of(model: Model, network: "Network", given: tuple[str, ...]) -> dict[str, float]:
    start = dict.fromkeys(parameters.names_in(model), 0.0)
    if not start:
        raise InputError(
            "There is nothing to fit. Put a name in place of a number, as in --weights "
            "growing:beta, or add a --term with no coefficient."
        )
    for text in (model.weights, model.in_weights, model.column_weights):
        for name, guess in zip(
            (text or "").partition(":")[2].split(","), _FIRST_GUESSES, strict=False
        ):
            start |= {name.strip(): guess} if name.strip() in start else {}
    for text in model.term:
        if _has_links((text,)) and (name := text.partition("=")[2].strip()) in start:
            pairs = network.nodes**2 / (2 - network.graph.directed)
            start[name] = math.log(network.links / pairs)
    for name, text in parameters.assignments("--start", given, "beta=2.5").items():
        if name not in start:
            raise InputError(f"--start names {name}, but the parameters are {', '.join(start)}.")
        try:
            start[name] = float(text)
        except ValueError:
            raise InputError(f"--start needs a number for {name}, not {text!r}.") from None
    return start


def infer(
    file: Path,
    /,
    *,
    ensemble: Literal[*KINDS] | None = None,  # type: ignore[valid-type]
    weights: str | None = None,
    in_weights: str | None = None,
    column_weights: str | None = None,
    term: _Repeated = (),
    connected: bool = False,
    start: _Repeated = (),
    measure: str | None = None,
    effort: float = 1.0,
    reading: Reading | None = None,
    seed: Seed = 0,
    output: Output | None = None,
) -> int:
    """Fit the parameters of an ensemble to a network, by maximum likelihood.

    The exit status is 1 if there is no estimate.

    Parameters
    ----------
    file
        A network, as for analyze.
    ensemble
        By default the kind that the network is of.
    weights
        As for sample, with a name for each number to fit, as in power:beta,alpha.
        By default growing:beta, or uniform with --term.
    in_weights
        For directed graphs: weights of the in-degrees, if not those of --weights.
    column_weights
        For bipartite graphs: weights of the columns, if not those of --weights.
    term
        An observable whose coefficient is fitted, such as gwesp:0.5, or fixed, as in
        triangles=0.1. It may be repeated. With --term links, their number fluctuates.
    connected
        Only connected graphs.
    start
        NAME=VALUE, a first guess. It may be repeated.
    measure
        The observables on which the fit is checked, with commas between.
    effort
        Scales the Monte Carlo work.
    """
    reading, output = reading or Reading(), output or Output()
    output.check()
    network = reading.read(file)
    kind = _kind_of(network, term)
    model = Model(
        ensemble=ensemble or ("multigraphs" if kind == "simple" and reading.keep_repeats else kind),
        weights=weights or ("uniform" if term else "growing:beta"),
        in_weights=in_weights,
        column_weights=column_weights,
        connected=connected,
        term=term,
    )
    model = _sized(_with_names(model), network, reading.keep_repeats)
    family, first = parameters.family_of(model), _start_of(model, network, start)
    options: dict = {"measure": observables_of(measure), "effort": effort}
    found = jg.infer(key_of(seed), network, family, first, progress=not output.quiet, **options)
    data, lines = account(network)
    parts: list[object] = [*lines]
    fields = ("converged", "method", "values", "errors", "monte_carlo_errors", "covariance")
    data |= {name: getattr(found, name) for name in (*fields, "log_likelihood")}
    if found.check is None:
        output.report(data, [*parts, "There is no estimate."], found.notes)
        return 1
    data["ensemble"] = repr(family(**found.values))
    data["observables"], checked = comparison(found.check, True)
    rows = [
        (name, value, shown(found.errors[name], 3), shown(found.monte_carlo_errors[name], 2))
        for name, value in found.values.items()
    ]
    parts += [
        f"Fitted {data['ensemble']}, by the {found.method} likelihood.".replace(
            "monte carlo", "Monte Carlo"
        ),
        table(("parameter", "estimate", "standard error", "Monte Carlo error"), rows),
        "The network among graphs of the fitted model, on what was not fitted:",
        checked,
    ]
    output.report(data, parts, found.notes, lambda pages: pages.of_inference(found, file.name))
    return 0
