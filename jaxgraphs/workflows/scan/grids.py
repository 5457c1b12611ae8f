"""Check the grid of a scan, and arrange the results of its points in a Dataset."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr

from jaxgraphs.base.errors import InputError
from jaxgraphs.workflows.families.family import Value, Values
from jaxgraphs.workflows.scan.points import Outcome

Grid: TypeAlias = dict[str, list[Value]]

_COLUMNS = ("mean", "error", "ess", "r_hat")
_TEXTS = ("ensemble", "method", "phase", "seed")
_OTHERS = "observable parameter slope slope_error possible warnings fingerprint"
LOG_Z = ("log_partition_function", "log_partition_function_error")
_MOST_POINTS = 10**6  # which would take days, so a larger grid is surely a mistake


def _axis(name: str, given: object) -> list[Value]:
    """Check one parameter's name and values, and return the values as a list."""
    if not (isinstance(name, str) and name.isidentifier()):
        raise InputError(f"A parameter cannot be named {name!r}. Name it as a Python argument.")
    if name in (*_COLUMNS, *_TEXTS, *_OTHERS.split()):
        raise InputError(
            f"A parameter cannot be named {name!r}, since the result uses that name. Rename it."
        )
    listed = list(given) if isinstance(given, Iterable) and np.ndim(given) != 0 else [given]  # type: ignore[arg-type]
    values = np.asarray(listed)
    is_mixed = values.dtype.kind == "U" and not all(isinstance(each, str) for each in listed)
    if values.ndim != 1 or not values.size or values.dtype.kind not in "biufU" or is_mixed:
        raise InputError(
            f"The values of {name} must be a list of numbers, or one of strings, not {given!r:.60}."
        )
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        raise InputError(f"The values of {name} must be finite. Remove any NaN or infinity.")
    if len(np.unique(values)) < len(values):
        raise InputError(f"A value of {name} is repeated. Give each once.")
    return values.tolist()


def checked(grid: Mapping[str, object]) -> Grid:
    if not isinstance(grid, Mapping) or not grid:
        raise InputError(
            "grid must map the family's parameters to their values, as in {'beta': [2.2, 2.5]}, "
            f"not {grid!r:.60}."
        )
    axes = {name: _axis(name, given) for name, given in grid.items()}
    if (count := math.prod(map(len, axes.values()))) > _MOST_POINTS:
        raise InputError(f"The grid has {count:,} points. Ask for at most {_MOST_POINTS:,}.")
    return axes


def points_of(grid: Grid) -> list[Values]:
    return [dict(zip(grid, each, strict=True)) for each in itertools.product(*grid.values())]


def continuous(grid: Grid) -> list[str]:
    """Name the parameters whose values are floats. Only these get slopes."""
    return [name for name, values in grid.items() if isinstance(values[0], float)]


def _over(grid: Grid, cells: Sequence, *more: str) -> tuple[tuple[str, ...], np.ndarray]:
    """Return the dimensions and values of a variable, given one entry of `cells` for each point.

    `more` names the axes that each entry has itself.
    """
    values = np.array(cells)
    return (*grid, *more), values.reshape(*map(len, grid.values()), *values.shape[1:])


def _array(grid: Grid, outcomes: list[Outcome], name: str) -> xr.Dataset:
    """Join one array over all points. Entries that a point lacks are NaN, with `sound` False."""
    tables = {
        place: xr.Dataset.from_dict(each.arrays[name])
        for place, each in enumerate(outcomes)
        if name in each.arrays
    }
    axes = next(iter(tables.values()))["mean"].dims
    numbered = [t.assign_coords({axis: t[axis].values for axis in axes}) for t in tables.values()]
    lacking = {"mean": np.nan, "error": np.nan, "sound": False}
    joined = xr.concat(numbered, "a point", join="outer", fill_value=lacking)
    joined = joined.assign_coords({"a point": list(tables)})
    joined = joined.reindex({"a point": np.arange(len(outcomes))}, fill_value=lacking)
    names = [f"{name}_{axis}" if axis in grid else str(axis) for axis in axes]
    return xr.Dataset(
        {
            f"{name}_{column}": _over(grid, list(each.values), *names)
            for column, each in joined.items()
        },
        {new: joined[axis].values for new, axis in zip(names, axes, strict=True)},
    )


def dataset(grid: Grid, outcomes: list[Outcome], has_log_z: bool = False) -> xr.Dataset:
    """Build the result of a scan from its `outcomes`, which are in the order of `points_of`."""
    names = list(dict.fromkeys(name for each in outcomes for name in each.scalars))
    parameters = continuous(grid)
    labels = {"observable": np.array(names, str), "parameter": np.array(parameters, str)}
    table = xr.Dataset(coords=grid | labels)
    for column in _COLUMNS:
        cells = [[each.scalars.get(n, {}).get(column, np.nan) for n in names] for each in outcomes]
        table[column] = _over(grid, cells, "observable")
    slopes = np.full((2, len(outcomes), len(parameters), len(names)), np.nan)
    for place, each in enumerate(outcomes):
        for parameter, of_observables in each.slopes.items():
            for name, pair in of_observables.items():
                slopes[:, place, parameters.index(parameter), names.index(name)] = pair
    for column, values in zip(("slope", "slope_error"), slopes, strict=True):
        table[column] = _over(grid, list(values), "parameter", "observable")
    for place, name in enumerate(LOG_Z if has_log_z else ()):
        table[name] = _over(
            grid, [each.log_z[place] if each.log_z else np.nan for each in outcomes]
        )
    table["possible"] = _over(grid, [bool(each.fingerprint) for each in outcomes])
    table["warnings"] = _over(grid, ["\n".join(each.warnings) for each in outcomes])
    table["fingerprint"] = _over(grid, [each.fingerprint for each in outcomes])
    if any(each.programs != "{}" for each in outcomes):
        table.attrs["programs"] = "\n".join(each.programs for each in outcomes)
    for column in _TEXTS:
        table[column] = _over(grid, [each.about.get(column, "") for each in outcomes])
    arrays = dict.fromkeys(name for each in outcomes for name in each.arrays)
    return xr.merge([table, *(_array(grid, outcomes, name) for name in arrays)], "equals", "exact")
