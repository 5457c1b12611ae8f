"""The commands that run chains for long: sample, rare and fit."""

import os
from dataclasses import asdict, dataclass
from typing import Any, Literal

from cyclopts import Parameter

import jaxgraphs as jg
from jaxgraphs.cli.options import (
    Model,
    Saving,
    Seed,
    key_of,
    numbers_of,
    observable_of,
    observables_of,
    weights_of,
)
from jaxgraphs.cli.reports import Output, shown, table


@Parameter(name="*", group="Hosts")
@dataclass(kw_only=True)
class Hosts:
    """
    Parameters
    ----------
    distributed
        Share the chains among processes. Under Slurm or MPI nothing more is needed.
    coordinator
        HOST:PORT of process 0. With it, no cluster is looked for.
    processes
        The number of processes, with --coordinator.
    process_id
        This process's number from 0, with --coordinator.
    """

    distributed: bool = False
    coordinator: str | None = None
    processes: int | None = None
    process_id: int | None = None

    def connect(self) -> bool:
        """Whether this process is the one that reports."""
        given = [value is not None for value in (self.coordinator, self.processes, self.process_id)]
        if any(given) and not (all(given) and self.distributed):
            raise ValueError(
                "Give --coordinator, --processes and --process-id together, with --distributed."
            )
        if not self.distributed:
            return True
        import jax

        if self.coordinator is not None:
            if not self.coordinator.rpartition(":")[2].isdecimal():
                raise ValueError(f"--coordinator must be HOST:PORT, not {self.coordinator!r}.")
            if not 0 <= (self.process_id or 0) < (self.processes or 0):
                raise ValueError("--process-id must be from 0 to one less than --processes.")
            jax.distributed.initialize(
                self.coordinator,
                self.processes,
                self.process_id,
                cluster_detection_method="deactivate",
                coordinator_bind_address=self.coordinator,
            )
        elif {
            "SLURM_JOB_ID",
            "OMPI_COMM_WORLD_SIZE",
            "TPU_WORKER_ID",
            "KUBERNETES_SERVICE_HOST",
        } & set(os.environ):
            jax.distributed.initialize()
        else:
            raise ValueError(
                "No cluster was found. Start under Slurm or MPI, or give --coordinator, "
                "--processes and --process-id."
            )
        return jax.process_index() == 0


def _start_of(start: str, ensemble: Any) -> Any:
    if start in ("auto", "path", "star"):
        return start
    if not os.path.exists(start):
        raise ValueError(
            f"--start takes auto, path, star or a file, and {start!r} is none of them."
        )
    if start.endswith(".nc"):
        return jg.io.load(start).graphs
    return jg.io.read(start, directed=ensemble._directed, keep_repeats=not ensemble._simple).graph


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
    schedule: Literal["auto", "lockstep", "sequential"] = "auto",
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
        Also distance_distribution and return_probability. FILE.py:FUNCTION is your own.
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
        lockstep suits accelerators, and sequential CPUs. The results are the same.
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
    if not reports:
        return
    from jaxgraphs.runs.summaries import curves

    summary = jg.summary(run)
    rows = {
        str(name): {column: float(summary[column][index]) for column in summary.data_vars}
        for index, name in enumerate(summary["observable"].values)
    }
    about = {
        name: run.attrs.get(name)
        for name in ("ensemble", "nodes", "links", "seed", "method", "phase", "burn_in", "spacing")
    }
    heading = f"{ensemble!r}, phase: {about['phase']}\n{chains} chains, {draws} draws each, "
    if "acceptance" in run:
        about["acceptance"] = float(run["acceptance"].mean())
        heading += f"by Metropolis: burn-in {about['burn_in']}, spacing {about['spacing']}, "
        heading += f"acceptance {about['acceptance']:.3f}"
    else:
        heading += "drawn exactly"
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
    parts = (
        [heading, table(("observable", "mean", "error", "ESS", "R-hat"), cells)]
        if cells
        else [heading]
    )
    found = curves(run)
    for name, curve in found.items():
        axis, step = (
            next(iter(curve)),
            -(-len(curve["mean"]) // 8) if name != "degree_distribution" else 1,
        )
        lines = [
            (x, mean, shown(error, 2))
            for x, mean, error in zip(*curve.values(), strict=True)
            if mean
        ]
        parts.append(table((axis, name, "error"), lines[::step][:8]))
    parts += [f"Saved in {saving.out}."] if saving.out else []
    data = about | {"chains": chains, "draws": draws, "observables": rows} | found
    output.report(data, parts, summary.attrs["warnings"], lambda pages: pages.of_run(run))


def rare(
    *,
    model: Model | None = None,
    observable: str = "mean_distance",
    at_most: float | None = None,
    at_least: float | None = None,
    low: float | None = None,
    high: float | None = None,
    bins: int | None = None,
    down_to: float | None = None,
    measure: str | None = None,
    error: float = 0.1,
    effort: float = 1.0,
    chains: int | None = None,
    seed: Seed = 0,
    saving: Saving | None = None,
    output: Output | None = None,
) -> None:
    """Find the probability of a rare value of an observable, or its whole law.

    With no option of the ensemble it takes uniform trees of 32 nodes.

    Parameters
    ----------
    observable
        A scalar observable, or FILE.py:FUNCTION for your own.
    at_most
        Ask for the lower tail only.
    at_least
        Ask for the upper tail only.
    low
        Where the law begins. By default, as far as the chains can get.
    high
        Where the law ends.
    bins
        The number of equal bins. By default one for each whole value, or 40.
    down_to
        Go no deeper into a tail than this log10 probability, such as -20.
    measure
        Other observables to average, given the value, with commas between.
    error
        The standard error, in decades, at which to stop.
    effort
        Scales the most work that is spent.
    chains
        A multiple of 32. By default 32 on a CPU and 2048 elsewhere.
    """
    saving, output = saving or Saving(), output or Output()
    ensemble = (model or Model(nodes=32)).build()
    output.check(saving.out, saving.resume)
    arguments = (key_of(seed), ensemble, observable_of(observable))
    options = asdict(saving) | {"error": error, "effort": effort, "chains": chains}
    options |= {"measure": observables_of(measure) or (), "progress": not output.quiet}
    one_tail = at_most is not None or at_least is not None
    if not one_tail:
        law = jg.rare.distribution(
            *arguments, low=low, high=high, bins=bins, down_to=down_to, **options
        )
    elif (low, high, bins, down_to) != (None,) * 4:
        raise ValueError(
            "--low, --high, --bins and --down-to are for a whole law, not for one tail."
        )
    else:
        law = jg.rare.probability(*arguments, at_most=at_most, at_least=at_least, **options).dataset
    names = ["value", "log10_probability", "log10_error", "status"]
    names += [
        f"{name}_{part}" for name in law.attrs["averaged"].split() for part in ("mean", "error")
    ]
    columns = {name: law[name].values for name in names}
    tail = "" if not one_tail else " at least" if at_most is None else " at most"
    heading = law.attrs["observable"] + tail
    parts = [repr(ensemble), table([heading, *names[1:]], zip(*columns.values(), strict=True))]
    data: dict[str, Any] = {
        name: column[0] if one_tail else column for name, column in columns.items()
    }
    data |= {"log10": data["log10_probability"]} if one_tail else {"rate": law["rate"].values}
    data["observable"] = law.attrs["observable"]
    output.report(data, parts, law.attrs["warnings"].splitlines(), lambda pages: pages.of_law(law))


def fit(
    *,
    target: str,
    model: Model | None = None,
    max_degree: int | None = None,
    tolerance: float = 0.03,
    effort: float = 1.0,
    chains: int | None = None,
    seed: Seed = 0,
    saving: Saving | None = None,
    output: Output | None = None,
) -> None:
    """Fit weights to a wanted degree distribution. --weights reads the table in --out.

    Parameters
    ----------
    target
        The wanted P_n, in any form that --weights takes.
    max_degree
        Cut the target off above this degree.
    tolerance
        The relative miss allowed in each logarithmic bin.
    effort
        Scales the most work that is spent.
    chains
        Persistent chains. By default up to 256.
    """
    import numpy as np

    from jaxgraphs import checks, estimates

    model, saving, output = model or Model(), saving or Saving(), output or Output()
    if model.weights != "uniform":
        raise ValueError("fit finds the weights. Give the wanted distribution with --target.")
    ensemble, wanted = model.build(), weights_of(target)
    if max_degree is not None:
        degrees = np.arange(checks.integer("--max-degree", max_degree, most=2**24) + 1)
        wanted = jg.weights.table(wanted.log(degrees, trees=ensemble._tree), log=True)
    output.check(saving.out, saving.resume)
    options = asdict(saving) | {"tolerance": tolerance, "effort": effort, "chains": chains}
    found = jg.fit_weights(key_of(seed), ensemble, wanted, progress=not output.quiet, **options)
    columns = {name: getattr(found, name) for name in ("target", "achieved", "error")}
    starts = estimates.logarithmic_bins(len(found.target))
    sums = [np.add.reduceat(columns[name], starts) for name in ("target", "achieved")]
    rows = [row for row in zip(starts, *sums, strict=True) if row[1]]
    parts = [
        "The fit converged." if found.converged else "The fit did not reach the target.",
        table(("degrees from", "target", "achieved"), rows),
        f"Use --weights {saving.out}." if saving.out else "Add --out FILE to keep the weights.",
    ]
    data = columns | {
        "converged": found.converged,
        "log_weights": found.weights.log(np.arange(len(found.target))),
    }
    output.report(data, parts, found.notes, lambda pages: pages.of_fit(found))
