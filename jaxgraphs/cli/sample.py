"""The command sample, which samples one ensemble and prints its means with error bars."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

import math
import os
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.cli.hosts import Hosts
from jaxgraphs.cli.options import (
    Model,
    Saving,
    Seed,
    key_of,
    network_for,
    numbers_of,
    observables_of,
)
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, formatted, schedule_line, table, with_errors

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.chains.starts import Start
    from jaxgraphs.io import Network
    from jaxgraphs.model.ensemble import Ensemble

_NOTES = ("phase_note", "cost_note")  # attributes of a run that are printed under its heading
_CURVE_ROWS = 8  # the most rows printed of a curve, to fit a screen. --json gives them all.


def sample(
    file: Path | None = None,
    /,
    *,
    model: Model = Model(),
    chains: int = 1024,
    draws: int = 10,
    measure: str | None = None,
    times: str | None = None,
    method: Literal["auto", "exact", "metropolis"] = "auto",
    move: str = "auto",
    start: str = "auto",
    burn_in: int | None = None,
    spacing: int | None = None,
    schedule: Literal["auto", "fused", "lockstep", "sequential"] = "auto",
    piece: int | None = None,
    reading: Reading = Reading(),
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
    hosts: Hosts = Hosts(),
) -> None:
    """Sample random graphs from an ensemble, and print means with error bars.

    The error is one standard error, and ESS is the effective sample size.
    R-hat is near 1 if the chains agree.
    An entry marked "(rough)" rests on few graphs, so its error is uncertain.

    For example:

        jaxgraphs sample --nodes 256 --weights growing:2.5 --measure diameter

    Parameters
    ----------
    file
        The network whose degrees --ensemble degrees keeps.
    chains
        The number of independent chains.
    draws
        The number of graphs that are measured on each chain.
    measure
        The observables, with commas between, such as mean_distance,diameter.
        The arrays are degree_distribution, neighbor_degree_by_degree, distance_distribution and
        spectral_density.
        A random walk gives two more, return_probability and return_excess.
        Write FILE.py:FUNCTION for your own. By default, common ones that suit the ensemble.
    times
        The numbers of steps at which to measure the return probability, with commas between.
    method
        auto draws exactly where it can, unless an option of the Markov chains is given.
        Those are --move, --start, --burn-in, --spacing and --schedule.
    move
        The Metropolis move. auto takes the one that mixes fastest.
        Trees have graft, branch, leaf and swap. Other graphs have preferential, rewire and swap.
        With --fugacity, triadic also closes and opens triangles, which suits a term in gwesp.
    start
        The first graphs: auto, path, star, a network file, or a result file with its last graphs.
        auto takes exact draws if there are any, and otherwise graphs that lie far apart.
    burn_in
        The attempted moves that each chain discards at first. By default a pilot run chooses.
    spacing
        The attempted moves between two draws. By default a pilot run chooses.
    schedule
        How the chains run on the device, which does not change the graphs.
        auto takes fused, which is one compiled kernel, where that can run.
    piece
        The most chains on a device at a time. It saves memory, and does not change the results.
    """
    output.check(saving.out, saving.resume)
    network = network_for(file, model, reading, output.quiet)
    ensemble = model.build(network)
    is_reporter = hosts.connect()
    run = jg.sample(
        key_of(seed),
        ensemble,
        chains,
        draws,
        observables_of(measure, network),
        method=method,
        move=move,
        start=_start_of(start, ensemble),
        burn_in=burn_in,
        spacing=spacing,
        times=numbers_of("--times", times),
        schedule=schedule,
        piece=piece,
        distributed=hosts.distributed,
        progress=not output.quiet,
        **asdict(saving),
    )
    if is_reporter and not run.sizes["draw"]:
        output.report({"draws": 0}, ["There are no draws."], run.attrs["warnings"].splitlines())
    elif is_reporter:
        _report(run, ensemble, network, saving, output)


def _start_of(start: str, ensemble: "Ensemble") -> "Start":
    """Return the name of a built-in start, or the graphs in a result file or a network file."""
    from jaxgraphs.model.ensemble import spec_of

    if start in ("auto", "path", "star"):
        return start
    if not os.path.exists(start):
        raise InputError(
            f"--start takes auto, path, star or a file, and {start!r} is none of them."
        )
    if start.endswith(".nc"):
        if (graphs := jg.io.load(start).graphs) is None:
            raise InputError(f"{start} holds no graph to start from. Choose another --start.")
        return graphs
    spec = spec_of(ensemble)
    return jg.io.read(
        start,
        bipartite=True if spec.rows else None,
        directed=spec.directed,
        keep_repeats=not spec.simple,
    ).graph


def _heading(about: dict, run: "xr.Dataset", ensemble: "Ensemble") -> list[object]:
    """Return the lines that say what was sampled, and how."""
    method = "drawn exactly"
    if about["method"] != "exact":
        method = (
            f"by Metropolis: burn-in {about['burn_in']}, spacing {about['spacing']}, "
            f"acceptance {about['acceptance']:.3f}"
        )
    return [
        f"{ensemble!r}, phase: {about['phase']}",
        *(about[name] for name in _NOTES if about[name]),
        f"{counted(run.sizes['chain'], 'chain')} of {counted(run.sizes['draw'], 'draw')}, {method}",
        schedule_line(run.attrs),
    ]


def _phase_parts(phases: "xr.Dataset") -> list[object]:
    """Return a heading and a table of the share and the means of each phase."""
    rows = [("share", *with_errors(phases["share"], phases["share_error"]))]
    for name in phases["observable"].values:
        observable = phases.sel(observable=name)
        rows.append((str(name), *with_errors(observable["mean"], observable["error"])))
    by = phases.attrs.get("crossed_by")
    heading = (
        f"The chains crossed between phases by a bias on {by}."
        if by
        else "The chains stayed in separate phases, so the share of each is unknown."
    )
    return [heading, table(["", *(f"phase {n}" for n in phases["phase"].values)], rows)]


def _curve_table(name: str, curve: dict) -> object:
    """Return a table of the first degrees, or of evenly spaced points of any other curve.

    `curve` holds four arrays, in this order: the axis, the mean, the error, and whether that error
    is reliable. Points with a mean of 0, or with none, are left out.
    """
    step = 1 if "degree" in curve else math.ceil(len(curve["mean"]) / _CURVE_ROWS)
    rows = [
        (x, mean, formatted(error, 2) + ("" if sound else " (rough)"))
        for x, mean, error, sound in zip(*curve.values(), strict=True)
        if mean and not math.isnan(mean)
    ]
    return table((next(iter(curve)), name, "error"), rows[::step][:_CURVE_ROWS])


def _report(
    run: "xr.Dataset",
    ensemble: "Ensemble",
    network: "Network | None",
    saving: Saving,
    output: Output,
) -> None:
    """Print what was sampled, the means of the scalars, any phases, and the curves."""
    from jaxgraphs.workflows.sample.summaries import curves

    summary = jg.summary(run)
    scalars = summary.to_dataframe().to_dict("index")
    attributes = "ensemble nodes links seed method phase burn_in spacing schedule fallback".split()
    about = {name: run.attrs.get(name) for name in (*attributes, *_NOTES, "crossed_by")}
    about |= {"links": ensemble.links, "fugacity": ensemble.fugacity}
    if "acceptance" in run:
        about["acceptance"] = float(run["acceptance"].mean())
    parts = _heading(about, run, ensemble)
    if network:
        about["network"], parts[:0] = describe(network)
    rows = [
        (
            name,
            row["mean"],
            formatted(row["error"], 2),
            # The effective sample size, rounded down. Unlike int(), this lets NaN through.
            formatted(row["ess"] // 1, 9),
            formatted(row["r_hat"], 4),
        )
        for name, row in scalars.items()
    ]
    if rows:
        parts.append(table(("observable", "mean", "error", "ESS", "R-hat"), rows))
    if (phases := jg.summary(run, "phases")).sizes["phase"] > 1:
        about["phases"] = {name: each.values for name, each in phases.variables.items()}
        parts += _phase_parts(phases)
    found = curves(run)
    parts += [_curve_table(name, curve) for name, curve in found.items()]
    parts += saving.line()
    about |= {"chains": run.sizes["chain"], "draws": run.sizes["draw"], "observables": scalars}
    output.report(about | found, parts, summary.attrs["warnings"], lambda pages: pages.of_run(run))
