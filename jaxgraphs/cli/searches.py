"""The commands that tune a bias or weights as they run: rare and fit."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.hosts import Hosts
from jaxgraphs.cli.options import (
    Model,
    Saving,
    Seed,
    key_of,
    observable_of,
    observables_of,
    weights_of,
)
from jaxgraphs.cli.reports import Output, schedule_line, table

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.model.ensemble import Ensemble

_NODES = "The number of nodes, N: 32 by default, but as in sample once any option here is given."


@dataclass(kw_only=True)
class _RareModel(Model):
    nodes: Annotated[int, Parameter(help=_NODES, show_default=False)] = Model.nodes


def rare(
    *,
    model: _RareModel | None = None,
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
    max_time: float | None = None,
    chains: int | None = None,
    seed: Seed = 0,
    saving: Saving | None = None,
    output: Output | None = None,
    hosts: Hosts | None = None,
) -> None:
    """Find the probability of a rare value of an observable, or its whole law.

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
        The number of equal bins. By default one for each whole value, or 40, which
        --down-to splits where a tail is steep.
    down_to
        Follow each tail only a little past this log10 probability, such as -20.
    measure
        Other observables to average, given the value, with commas between.
    error
        The standard error, in decades, at which to stop.
    effort
        Scales the most work that is spent.
    max_time
        Seconds, after which the result so far is given. With --out, --resume improves it.
    chains
        The fewest to run, a multiple of 32. By default 32; but 2048 on a TPU, and 4096 on a GPU if
        the error is 0.01 or less.
    """
    saving, output, hosts = saving or Saving(), output or Output(), hosts or Hosts()
    ensemble = (model or Model(nodes=32)).build()
    output.check(saving.out, saving.resume)
    reports = hosts.connect()
    arguments = (key_of(seed), ensemble, observable_of(observable))
    options: dict[str, Any] = asdict(saving) | {"error": error, "effort": effort, "chains": chains}
    options |= {"measure": observables_of(measure) or (), "progress": not output.quiet}
    options |= {"distributed": hosts.distributed, "max_time": max_time}
    one_tail = at_most is not None or at_least is not None
    if not one_tail:
        law = jg.rare.distribution(
            *arguments, low=low, high=high, bins=bins, down_to=down_to, **options
        )
    elif (low, high, bins, down_to) != (None,) * 4:
        raise InputError(
            "--low, --high, --bins and --down-to are for a whole law, not for one tail."
        )
    else:
        law = jg.rare.probability(*arguments, at_most=at_most, at_least=at_least, **options).dataset
    if reports:
        _report(
            law, ensemble, "" if not one_tail else "least" if at_most is None else "most", output
        )


def _report(law: "xr.Dataset", ensemble: "Ensemble", tail: str, output: Output) -> None:
    from jaxgraphs.rare.outcome import averaged

    names = ["value", "log10_probability", "log10_error", "status"]
    names += [f"{name}_{part}" for name in averaged(law) for part in ("mean", "error")]
    columns = {name: law[name].values for name in names}
    heading = law.attrs["observable"] + (tail and f" at {tail}")
    about = f"{ensemble!r}\n{schedule_line(law.attrs)}"
    parts = [about, table([heading, *names[1:]], zip(*columns.values(), strict=True))]
    data: dict[str, object] = {
        name: column[0] if tail else column for name, column in columns.items()
    }
    data |= {"log10": data["log10_probability"]} if tail else {"rate": law["rate"].values}
    data |= {name: law.attrs.get(name) for name in ("observable", "schedule", "fallback")}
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

    from jaxgraphs.base import checks
    from jaxgraphs.diagnostics import estimates
    from jaxgraphs.model.ensemble import spec_of

    model, saving, output = model or Model(), saving or Saving(), output or Output()
    if model.weights != "uniform":
        raise InputError("fit finds the weights. Give the wanted distribution with --target.")
    ensemble, wanted = model.build(), weights_of(target)
    if max_degree is not None:
        degrees = np.arange(checks.integer("--max-degree", max_degree, most=2**24) + 1)
        wanted = jg.weights.table(wanted.log(degrees, trees=spec_of(ensemble).tree), log=True)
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
