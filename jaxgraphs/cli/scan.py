"""The command scan, which samples a grid of ensembles and tabulates their means and slopes.

A slope is the derivative of a mean with respect to a varied parameter.
"""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

import math
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.cli import parameters
from jaxgraphs.cli.options import (
    Model,
    Repeated,
    Saving,
    Seed,
    key_of,
    network_for,
    numbers_of,
    observables_of,
)
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, table, with_errors
from jaxgraphs.model import TREE_KINDS

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.workflows.families.family import Values

_COUNTS = ("nodes", "links", "rows", "max_links")
_VARIABLE_OPTIONS = (*_COUNTS, "fugacity")  # these can be varied under their own names
# The most values in a range. It stops a mistyped count before the list fills the memory.
_MAX_VALUES = 10**5


def scan(
    file: Path | None = None,
    /,
    *,
    vary: Repeated = (),
    model: Model = Model(),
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
    log_partition_function: bool = False,
    reading: Reading = Reading(),
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
) -> None:
    """Sample a grid of ensembles, and print each mean with its error and slopes.

    Write a name in place of a number in --weights or --term, and give its values
    with --vary. A slope is the derivative of a mean in such a parameter.

    For example:

        jaxgraphs scan --weights growing:beta --vary beta=2.25:3:4 --nodes 256

    Parameters
    ----------
    file
        The network whose degrees --ensemble degrees keeps.
    vary
        A parameter's values, as in NAME=2,3,5 or NAME=FIRST:LAST:COUNT. It may be repeated.
        NAME is nodes, links, rows, fugacity, max_links, or a name of your own.
        Use your own as in --weights growing:beta or --term triangles=t.
    mean_degree
        In place of --links, set the number of links to this times half the number of nodes.
    chains
        The number of independent chains at each point.
    draws
        The number of graphs that are measured on each chain.
    measure
        The observables, as for sample. By default, common scalars that suit the ensemble.
    times
        The numbers of steps at which to measure the return probability, with commas between.
    method
        auto draws exactly where it can, unless --move, --burn-in or --spacing is given.
    move
        The Metropolis move, as for sample.
    burn_in
        The attempted moves that each chain discards at first. By default a pilot run chooses.
    spacing
        The attempted moves between two draws. By default a pilot run chooses.
    piece
        The most chains on a device at a time. It saves memory, and does not change the results.
    log_partition_function
        Also estimate ln Z at each point. Z is the summed weight of all labelled graphs, over N!.
    """
    from jaxgraphs.workflows.scan.grids import LOG_Z, points_of

    grid = _grid_of(model, vary)
    if mean_degree is not None:
        if model.ensemble in TREE_KINDS or model.links or model.fugacity or "links" in grid:
            raise InputError(
                "--mean-degree sets the number of links, so it cannot be used with trees, --links, "
                "--fugacity or --vary links. Drop it, or change those options."
            )
        if not 0 < mean_degree < math.inf:
            raise InputError(f"--mean-degree must be above 0, not {mean_degree}.")
    output.check(saving.out, saving.resume)
    network = network_for(file, model, reading, output.quiet)
    found = jg.scan(
        key_of(seed),
        parameters.family_of(model, mean_degree, network),
        grid,
        chains,
        draws,
        observables_of(measure, network),
        method=method,
        move=move,
        burn_in=burn_in,
        spacing=spacing,
        times=numbers_of("--times", times),
        piece=piece,
        log_partition_function=log_partition_function,
        progress=not output.quiet,
        **asdict(saving),
    )
    points = points_of(grid)
    parts: list[object] = [
        f"{counted(len(points), 'point')}, with {counted(chains, 'chain')} of "
        f"{counted(draws, 'draw')} at each"
    ]
    parts[:0] = describe(network)[1] if network else []
    parts += [_observable_table(found, name, points) for name in found["observable"].values]
    if log_partition_function:
        rows = zip(points, with_errors(*(found[name] for name in LOG_Z)), strict=True)
        parts.append(table([*points[0], "ln Z"], [(*point.values(), cell) for point, cell in rows]))
    parts += saving.line()
    data: dict = {name: each.values for name, each in found.variables.items()}
    data |= {"dimensions": {name: each.dims for name, each in found.items()}}
    notes = found.attrs["warnings"].splitlines()
    output.report(data, parts, notes, lambda pages: pages.of_scan(found))


def _values_of(name: str, text: str) -> list[float]:
    """Return the values of a list such as 2,3,5, or of a range FIRST:LAST:COUNT."""
    try:
        if ":" not in text:
            return [float(item) for item in text.split(",")]
        low, high, many = text.split(":")
        first, last, count = float(low), float(high), int(many)
    except ValueError:
        raise InputError(
            f"--vary takes a list or a range, as in {name}=2,3,5 or {name}=FIRST:LAST:COUNT, not "
            f"{text!r}."
        ) from None
    if not 2 <= count <= _MAX_VALUES:
        raise InputError(f"The range of {name} needs from 2 to {_MAX_VALUES} values, not {count}.")
    # Rounded, so that 2.3 is the number that a user types to select it.
    return [float(f"{first + (last - first) * at / (count - 1):.12g}") for at in range(count)]


def _grid_of(model: Model, vary: tuple[str, ...]) -> dict[str, list]:
    """Return the values of each varied name, after checking the names against the options."""
    example = "--weights growing:beta --vary beta=2.2:3:5 --vary nodes=256,1024"
    texts = parameters.assignments("--vary", vary, "beta=2.2,2.5")
    named = parameters.names_in(model)
    if not texts:
        raise InputError(f"scan needs something to vary, as in {example}.")
    if lacking := [name for name in named if name not in texts]:
        raise InputError(
            f"{lacking[0]} has no values. Add --vary {lacking[0]}=VALUES, or write a number in its "
            "place."
        )
    grid: dict[str, list] = {name: _values_of(name, text) for name, text in texts.items()}
    for name in (name for name in grid if name not in named):
        if name not in _VARIABLE_OPTIONS:
            raise InputError(
                f"Nothing depends on {name}. Vary {', '.join(_VARIABLE_OPTIONS)}, or a name in "
                f"--weights or --term, as in {example}."
            )
        if getattr(model, name) != getattr(Model, name):
            raise InputError(f"{name} is both given and varied. Drop --{name.replace('_', '-')}.")
        if name in _COUNTS:
            if not all(value.is_integer() for value in grid[name]):
                raise InputError(
                    f"The values of {name} must be whole numbers, as in {name}=64,128."
                )
            grid[name] = [int(value) for value in grid[name]]
    return grid


def _observable_table(found: "xr.Dataset", name: str, points: "list[Values]") -> object:
    """Return a table of one observable's mean and slopes, with a row for each point."""
    observable = found.sel(observable=name)
    columns = {name: with_errors(observable["mean"], observable["error"])}
    for parameter in found["parameter"].values:
        along = observable.sel(parameter=parameter)
        columns[f"slope in {parameter}"] = with_errors(along["slope"], along["slope_error"])
    rows = zip(points, *columns.values(), strict=True)
    return table([*points[0], *columns], [(*point.values(), *cells) for point, *cells in rows])
