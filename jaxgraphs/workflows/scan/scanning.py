"""The public call `scan`: sample a grid of ensembles point by point, as one resumable job."""

import contextlib
import json
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass
from itertools import zip_longest

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from jaxgraphs.backend import bits, devices
from jaxgraphs.base import checks
from jaxgraphs.base.errors import InputError
from jaxgraphs.base.types import FilePath, Key
from jaxgraphs.chains import migrations
from jaxgraphs.chains.job import PERIOD, Job, OutOfTime, deadline_of
from jaxgraphs.chains.nesting import InnerJob, Nested
from jaxgraphs.chains.progress import during
from jaxgraphs.diagnostics import reporting
from jaxgraphs.diagnostics.reporting import Diagnostic
from jaxgraphs.io.storage import results
from jaxgraphs.model.ensemble import Ensemble
from jaxgraphs.observables import fingerprints
from jaxgraphs.observables.registry import Observables
from jaxgraphs.workflows.families.family import Family, Impossible, Values, in_words
from jaxgraphs.workflows.sample.request import Metropolis
from jaxgraphs.workflows.scan import grids, points
from jaxgraphs.workflows.scan.points import Outcome, Plan

# At most this many warnings are issued, so as not to flood the terminal. The result holds them all.
_ANNOUNCED = 8


@dataclass
class ScanState(Nested):
    """A scan's checkpoint: its finished points, and the point that is under way."""

    finished: str  # JSON: a list of `points.Outcome`
    fingerprint: str = ""  # a digest of the settings of that point
    programs: str = "{}"  # JSON: the records of the user's functions there


def _is_unchanged(plan: Plan, values: Values, fingerprint: str, programs: str) -> bool:
    """Return whether a point matches its record. An impossible one has an empty fingerprint."""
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
                "have changed. Use the same family and observables, or choose another name."
            )


def _complete(plan: Plan, listed: list[Values], job: Job) -> list[Outcome]:
    """Run the points that the checkpoint lacks, and return the outcomes of all that finish."""
    saved = job.recovered(ScanState) or ScanState("[]")
    done = [Outcome(**each) for each in json.loads(saved.finished)]
    begun = [(each.fingerprint, each.programs) for each in done]
    if saved.fingerprint:
        begun.append((saved.fingerprint, saved.programs))
    _check_unchanged(plan, listed, begun, job)
    part, texts = InnerJob(job, saved, is_shown=False), [json.dumps(asdict(each)) for each in done]
    job.progress.stage("scanning", len(listed) - len(done), "points")
    with contextlib.suppress(OutOfTime):
        for values in listed[len(done) :]:
            job.progress.note(in_words(values), len(listed) - len(done))
            try:
                asked = plan.request(values)
            except Impossible as error:
                message = f"This point is impossible, and was skipped. {error}"
                done.append(Outcome(warnings=[message], codes=["no-estimate"]))
            else:
                part.state.fingerprint = points.fingerprint(asked)
                part.state.programs = points.programs(asked)
                done.append(plan.run(values, asked, part))
            texts.append(json.dumps(asdict(done[-1])))
            part = part.followed(finished=f"[{', '.join(texts)}]", fingerprint="", programs="{}")
            job.progress.advance(1)
            job.tick()
    return done


def _check_some_point(plan: Plan, listed: list[Values]) -> None:
    """Raise an `InputError` if every point is impossible, as the call is then at fault."""
    faults = []
    for values in listed:
        try:
            plan.request(values)
            return
        except Impossible as error:
            faults.append(error)
    raise InputError(f"No point of the scan is possible. At {in_words(listed[0])}: {faults[0]}")


def _diagnostics(listed: list[Values], outcomes: list[Outcome]) -> list[Diagnostic]:
    return [
        Diagnostic(code or "other", f"At {in_words(values)}: {message}")
        for values, each in zip(listed, outcomes, strict=True)
        for code, message in zip_longest(each.codes, each.warnings)
    ]


def _concluded(axes: grids.Grid, done: list[Outcome], job: Job) -> xr.Dataset:
    """Build the result. It is written only if all points are `done`, or else the state is saved."""
    listed = grids.points_of(axes)
    notes, unfinished = _diagnostics(listed[: len(done)], done), len(listed) - len(done)
    if unfinished:
        notes.insert(0, job.cut_short(f"after {len(done)} of {len(listed)} points"))
    placeholders = [Outcome("unfinished", [note.message]) for note in notes[:1]] * unfinished
    table = grids.dataset(axes, done + placeholders, "log_z" in job.settings)
    table.attrs |= results.provenance("scan", job.settings) | reporting.to_attributes(notes)
    job.conclude(table, bool(unfinished))
    return table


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
    max_time: float | None = None,
    log_partition_function: bool = False,
) -> xr.Dataset:
    """Sample a family of ensembles at each point of a grid of parameters.

    Each point is an independent run of `sample`, with its own errors and warnings. Its random
    numbers depend only on the key and on its own values, so a larger grid repeats the points of a
    smaller one.

    The scan also gives the slope of each mean, with no further run. The slope of the mean of an
    observable O in a parameter x is::

        d<O>/dx = cov(O, d(log W)/dx) + <dO/dx>

    Here W is a graph's weight, and angle brackets are means over the ensemble. The second part is
    there only if x lies inside the observable, as the decay does in `gwesp`.

    Points of one size share their compiled code. With a fugacity, give the ensembles one
    `max_links` to make them the same size. A parameter inside a term is compiled anew at each
    value.

    Args:
        key: a JAX random key.
        family: a function from the parameters, as keyword arguments, to an ensemble. Where it
            raises a `ValueError`, the point is marked as impossible and the scan goes on.
        grid: the values of each parameter, by name. Every combination is a point. Only parameters
            whose values are floats get slopes, so write 3.0 and not 3.
        chains: the number of independent chains at each point.
        draws: the number of graphs that are measured on each chain.
        measure: the observables, as for `sample`. By default they are the scalars among its
            defaults.
        method, move, burn_in, spacing, times, piece: as for `sample`, at each point.
        out: a netCDF file for the result, which `xarray.load_dataset` opens. Checkpoints are then
            saved beside it. By default nothing is written.
        resume: whether to continue the scan in `out`, if need be from the middle of a point.
        checkpoint_every, progress: as for `sample`.
        max_time: the seconds after which the scan ends, with a warning and with NaN at the points
            that it has not finished. With `out`, only the checkpoint is then saved, to be resumed.
        log_partition_function: whether to estimate ln Z at each point, as the function of that name
            does by default. It can take longer than the sampling.

    Returns:
        An xarray Dataset with one axis for each parameter, under that parameter's name. It holds no
        graphs or single draws. Each of these variables lies over the grid.

        - `mean`, `error`, `ess` and `r_hat`, by `observable`: as `summary` gives them.
        - `slope` and `slope_error`, by `parameter` and `observable`: the slope and its standard
          error. They are NaN for a parameter that only sets a size, and where the observable did
          not vary though it could have. They are NaN with a warning if a weight, a term or the
          observable jumps at that value.
        - `NAME_mean`, `NAME_error` and `NAME_sound`, for each measured array NAME: as `summary`
          gives them. The mean and the error are NaN where a point has no such entry.
        - `log_partition_function` and `log_partition_function_error`, if they were asked for.
        - `possible`: whether the point has an ensemble that can be sampled.
        - `warnings`: the point's warnings, one on each line, or why it is impossible.
        - `ensemble`, `method`, `phase` and `seed`: a description of the point's run, as text. Near
          a first-order transition `phase` says "two phases"; `sample` that point to see each.
        - `fingerprint`: a digest of the point's settings, by which a resumed scan knows its family.

        The attribute `warnings` has those of all points. If you gave functions of your own, the
        attribute `programs` describes them for resuming, in one line of JSON for each point.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> def trees(beta):
        ...     return jg.Trees(100, jg.weights.growing_network(beta))
        >>> table = jg.scan(jax.random.key(0), trees, {"beta": [2.5, 3.0]}, 256, 4, "leaves")
        >>> table["mean"].dims
        ('beta', 'observable')
    """
    bits.seed(key)
    deadline, is_legacy = deadline_of(max_time), migrations.is_legacy(out, resume)
    axes, metropolis = grids.checked(grid), Metropolis(move, "auto", burn_in, spacing, "auto")
    chains, draws = checks.integer("chains", chains), checks.integer("draws", draws)
    listed, ensembles = grids.points_of(axes), Family(family, axes)
    asked = (chains, draws, measure, times, method, metropolis := metropolis.checked())
    plan = Plan(
        key, ensembles, grids.continuous(axes), *asked, is_legacy, bool(log_partition_function)
    )
    settings: results.Settings = {"seed": results.seed_of(key), "grid": list(axes.items())}
    settings |= {"chains": chains, "draws": draws, "method": method, "move": move}
    settings |= {"burn_in": metropolis.burn_in, "spacing": metropolis.spacing}
    settings |= {} if is_legacy else migrations.REVISION
    settings |= {"log_z": True} if log_partition_function else {}
    with devices.pieces_of(piece):
        with during("preparing", progress):
            _check_some_point(plan, listed)
        given = (out, resume, checkpoint_every, None, progress)
        with Job("scan", settings, *given, deadline=deadline) as job:
            if (table := job.finished) is None:
                table = _concluded(axes, _complete(plan, listed, job), job)
            else:
                programs = table.attrs.get("programs", "").splitlines() or ["{}"] * len(listed)
                begun = zip(np.ravel(table["fingerprint"]).tolist(), programs, strict=True)
                _check_unchanged(plan, listed, list(begun), job)
                job.discard()
    notes = reporting.from_attributes(table.attrs)
    more = Diagnostic(
        "other",
        f"Only the first {_ANNOUNCED} of the scan's {len(notes)} warnings were shown. The result's "
        'variable "warnings" holds them all.',
    )
    reporting.warn(notes if len(notes) <= _ANNOUNCED else [*notes[:_ANNOUNCED], more])
    return table
