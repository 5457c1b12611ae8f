"""The command sample."""

import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.hosts import Hosts
from jaxgraphs.cli.options import Model, Saving, Seed, key_of, numbers_of, observables_of
from jaxgraphs.cli.reports import Output, schedule_line, shown, table, with_error

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.chains.starts import Start
    from jaxgraphs.model.ensemble import Ensemble

_NOTES = ("phase_note", "cost_note")


def _start_of(start: str, ensemble: "Ensemble") -> "Start":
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
    two_mode = bool(spec.rows) or None
    return jg.io.read(
        start, bipartite=two_mode, directed=spec.directed, keep_repeats=not spec.simple
    ).graph


def sample(
    *,
    model: Model | None = None,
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
    seed: Seed = 0,
    saving: Saving | None = None,
    output: Output | None = None,
    hosts: Hosts | None = None,
) -> None:
    """Sample an ensemble and measure it, with error bars.

    Parameters
    ----------
    chains
        Independent chains.
    draws
        Graphs measured on each chain.
    measure
        Observables with commas between, such as mean_distance,diameter.
        Also distance_distribution, return_probability, return_excess and spectral_density.
        FILE.py:FUNCTION is your own.
    times
        Times for the return probability, with commas between.
    method
        auto draws exactly where it can, unless an option of Metropolis is given.
    move
        For trees graft, branch, leaf (the paper's) or swap.
        Otherwise preferential, rewire (the paper's) or swap.
    start
        auto, path, star, a network file, or a result file whose last graphs are taken.
    burn_in
        Attempts to discard at the start. By default a pilot run chooses.
    spacing
        Attempts between draws. By default a pilot run chooses.
    schedule
        auto is fused, one compiled kernel, where that can run. The results are the same.
    piece
        The most chains on a device at a time. The results are the same.
    """
    saving, output, hosts = saving or Saving(), output or Output(), hosts or Hosts()
    ensemble = (model or Model()).build()
    output.check(saving.out, saving.resume)
    reports = hosts.connect()
    run = jg.sample(
        key_of(seed),
        ensemble,
        chains,
        draws,
        observables_of(measure),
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
    if reports:
        _report(run, ensemble, saving, output)


def _of_phases(phases: "xr.Dataset") -> list[object]:
    def cells(value: "xr.DataArray", error: "xr.DataArray") -> list[str]:
        pairs = zip(value.values.tolist(), error.values.tolist(), strict=True)
        return [with_error(*pair) if pair[1] >= 0 else shown(pair[0]) for pair in pairs]

    rows = [("share", *cells(phases["share"], phases["share_error"]))]
    for name in phases["observable"].values:
        of_one = phases.sel(observable=name)
        rows.append((str(name), *cells(of_one["mean"], of_one["error"])))
    by = phases.attrs.get("crossed_by")
    heading = f"The chains crossed between phases by a bias on {by}." if by else "Each phase apart:"
    return [heading, table(["", *(f"phase {n}" for n in phases["phase"].values)], rows)]


def _report(run: "xr.Dataset", ensemble: "Ensemble", saving: Saving, output: Output) -> None:
    from jaxgraphs.workflows.sample.summaries import curves

    chains, draws = run.sizes["chain"], run.sizes["draw"]
    summary = jg.summary(run)
    rows = {
        str(name): {column: float(summary[column][index]) for column in summary.data_vars}
        for index, name in enumerate(summary["observable"].values)
    }
    about = {
        name: run.attrs.get(name)
        for name in ("ensemble", "nodes", "links", "seed", "method", "phase", "burn_in", "spacing")
    }
    about |= {name: run.attrs.get(name) for name in ("schedule", "fallback", *_NOTES, "crossed_by")}
    about |= {"links": ensemble.links, "fugacity": ensemble.fugacity}
    heading = f"{ensemble!r}, phase: {about['phase']}\n"
    heading += "".join(f"{about[name]}\n" for name in _NOTES if about[name])
    heading += f"{chains} chains, {draws} draws each, "
    if "acceptance" in run:
        about["acceptance"] = float(run["acceptance"].mean())
        heading += f"by Metropolis: burn-in {about['burn_in']}, spacing {about['spacing']}, "
        heading += f"acceptance {about['acceptance']:.3f}"
    else:
        heading += "drawn exactly"
    heading += f"\n{schedule_line(run.attrs)}"
    cells = [
        (
            name,
            row["mean"],
            shown(row["error"], 2),
            shown(row["ess"] // 1, 9),
            shown(row["r_hat"], 4),
        )
        for name, row in rows.items()
    ]
    parts: list[object] = (
        [heading, table(("observable", "mean", "error", "ESS", "R-hat"), cells)]
        if cells
        else [heading]
    )
    if (phases := jg.summary(run, "phases")).sizes["phase"] > 1:
        about["phases"] = {name: each.values for name, each in phases.variables.items()}
        parts += _of_phases(phases)
    found = curves(run)
    for name, curve in found.items():
        axis, step = (
            next(iter(curve)),
            -(-len(curve["mean"]) // 8) if name != "degree_distribution" else 1,
        )
        lines = [
            (x, mean, shown(error, 2) + ("" if sound else " (rough)"))
            for x, mean, error, sound in zip(*curve.values(), strict=True)
            if mean
        ]
        parts.append(table((axis, name, "error"), lines[::step][:8]))
    parts += [f"Saved in {saving.out}."] if saving.out else []
    data = about | {"chains": chains, "draws": draws, "observables": rows} | found
    output.report(data, parts, summary.attrs["warnings"], lambda pages: pages.of_run(run))
