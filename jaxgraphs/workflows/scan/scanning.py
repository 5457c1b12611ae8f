"""A grid of ensembles, sampled point by point as one job."""

import json
from collections.abc import Callable, Mapping
from dataclasses import asdict

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.diagnostics import estimates
from jaxgraphs.io.storage import results
from jaxgraphs.io.storage.checkpoints import PERIOD, Job
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables import fingerprints
from jaxgraphs.observables.entries import Observables
from jaxgraphs.workflows.families.family import Family, Impossible, Values, in_words
from jaxgraphs.workflows.sample.request import Metropolis
from jaxgraphs.workflows.scan import grids, points
from jaxgraphs.workflows.scan.points import Outcome, Plan
from jaxgraphs.workflows.scan.state import PointJob, ScanState

_ANNOUNCED = 8  # warnings. The rest are only in the result.


def _is_unchanged(plan: Plan, values: Values, fingerprint: str, programs: str) -> bool:
    try:
        asked = plan.request(values)
    except Impossible:
        return not fingerprint
    is_alike = points.fingerprint(asked) == fingerprint
    return is_alike and not fingerprints.changed(json.loads(programs), asked.settings)


def _check_unchanged(
    plan: Plan, listed: list[Values], begun: list[tuple[str, str]], job: Job
) -> None:
    """Compare the ensemble and the observables of each point that was begun with their record."""
    for values, earlier in zip(listed, begun, strict=False):
        if not _is_unchanged(plan, values, *earlier):
            raise InputError(
                f"Cannot resume {job.out}: the ensemble or the observables at {in_words(values)} "
                "have changed. Repeat the family and measure, or choose another name."
            )


def _complete(plan: Plan, listed: list[Values], job: Job) -> list[Outcome]:
    saved = job.recovered(ScanState) or ScanState("[]")
    done = [Outcome(**each) for each in json.loads(saved.finished)]
    begun = [(each.fingerprint, each.programs) for each in done]
    if saved.fingerprint:
        begun.append((saved.fingerprint, saved.programs))
    _check_unchanged(plan, listed, begun, job)
    part = PointJob(job, saved)
    job.keep(saved, lambda _: part.exported(json.dumps([asdict(each) for each in done])))
    job.progress.stage("scanning", len(listed) - len(done), "points")
    for values in listed[len(done) :]:
        job.progress.note(in_words(values), len(listed) - len(done))
        try:
            asked = plan.request(values)
        except Impossible as error:
            done.append(Outcome(warnings=[f"Impossible: {error}"]))
        else:
            part.fingerprint, part.programs = points.fingerprint(asked), points.programs(asked)
            done.append(plan.run(values, asked, part))
        part = PointJob(job, ScanState(""))
        job.advance(1)
    return done


def _check_some_point(plan: Plan, listed: list[Values]) -> None:
    """A fault of every point is one of the call."""
    faults = []
    for values in listed:
        try:
            plan.request(values)
            return
        except Impossible as error:
            faults.append(error)
    raise InputError(f"No point of the scan is possible. At {in_words(listed[0])}: {faults[0]}")


def scan(
    key: Key,
    family: Callable[..., Ensemble],
    grid: Mapping[str, ArrayLike],
    chains: int = 1024,
    draws: int = 10,
    measure: Observables | None = None,
    *,
    method: str = "auto",
    move: str = "auto",
    burn_in: int | None = None,
    spacing: int | None = None,
    times: ArrayLike | None = None,
    piece: int | None = None,
    out: FilePath | None = None,
    resume: bool = False,
    checkpoint_every: float = PERIOD,
    progress: bool | None = None,
) -> xr.Dataset:
    """Sample `family(**point)` at each point of `grid`, which maps its arguments to their values.

    The result has `mean` and `error` over the grid and `observable`, and each point's `warnings`.
    `slope` and `slope_error` are the means' derivatives in each `parameter` whose values are
    floats. Where the family raises a ValueError, `possible` is False and the scan goes on.

    The other arguments are those of `sample`, and hold for each point. Points are independent.
    """
    bits.seed(key)
    axes, metropolis = grids.checked(grid), Metropolis(move, "auto", burn_in, spacing, "auto")
    chains, draws = checks.integer("chains", chains), checks.integer("draws", draws)
    listed, ensembles = grids.points_of(axes), Family(family, axes)
    asked = (chains, draws, measure, times, method, metropolis := metropolis.checked())
    plan = Plan(key, ensembles, grids.continuous(axes), *asked)
    settings: results.Settings = {"seed": results.seed_of(key), "grid": list(axes.items())}
    settings |= {"chains": chains, "draws": draws, "method": method, "move": move}
    settings |= {"burn_in": metropolis.burn_in, "spacing": metropolis.spacing}
    with devices.pieces_of(piece):
        _check_some_point(plan, listed)
        with Job("scan", settings, out, resume, checkpoint_every, None, progress) as job:
            if (table := job.finished) is None:
                table = grids.dataset(axes, _complete(plan, listed, job))
                table.attrs |= results.provenance("scan", settings)
                table.attrs["warnings"] = "\n".join(_warnings(table, listed))
                job.finish(table)
            else:
                programs = table.attrs.get("programs", "").splitlines() or ["{}"] * len(listed)
                begun = zip(np.ravel(table["fingerprint"]).tolist(), programs, strict=True)
                _check_unchanged(plan, listed, list(begun), job)
                job.discard()
    notes = table.attrs["warnings"].splitlines()
    more = [f"{len(notes) - _ANNOUNCED} more warnings are in the result's warnings."]
    estimates.announce(notes[:_ANNOUNCED] + more * (len(notes) > _ANNOUNCED))
    return table


def _warnings(table: xr.Dataset, listed: list[Values]) -> list[str]:
    texts = zip(listed, np.ravel(table["warnings"]).tolist(), strict=True)
    return [f"At {in_words(at)}: {line}" for at, text in texts for line in text.splitlines()]
