"""The command rare, which estimates a tail probability or the whole law of an observable.

The law of an observable is its probability distribution.
"""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

from dataclasses import asdict, dataclass
from pathlib import Path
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
    network_for,
    observable_of,
    observables_of,
)
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, schedule_line, table

if TYPE_CHECKING:
    import xarray as xr

    from jaxgraphs.io import Network

_NODES = (
    "The number of nodes, N. The default is 32 if no option of the ensemble is given, and "
    "otherwise that of sample."
)


@dataclass(frozen=True, kw_only=True)
class _RareModel(Model):
    """The usual options of an ensemble, with help that explains this command's smaller default."""

    nodes: Annotated[int, Parameter(help=_NODES, show_default=False)] = Model.nodes


def rare(
    file: Path | None = None,
    /,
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
    chains: int | None = None,
    reading: Reading = Reading(),
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
    hosts: Hosts = Hosts(),
) -> None:
    """Estimate the probability of rare values of an observable.

    With --at-most or --at-least it gives the probability P of that tail.
    Otherwise it gives the whole distribution, with P for each bin of values.
    With a FILE and --observable outbreak:0.1, it gives the odds of an outbreak on that network.
    Trust a row only if its status is "ok".

    For example:

        jaxgraphs rare --nodes 50 --observable mean_distance --at-most 2

    Parameters
    ----------
    file
        A network, in place of an ensemble. It stays fixed, so the observable must have noise.
        With --ensemble degrees, only its degrees stay fixed.
    observable
        A scalar observable, or FILE.py:FUNCTION for your own.
        Those with noise are percolation:Q, outbreak:Q and functions made by with_noise.
    at_most
        Give the probability that the observable is at most this value.
    at_least
        Give the probability that the observable is at least this value.
    low
        The lowest value of the distribution. By default, the lowest that the chains reach.
    high
        The highest value of the distribution. By default, the highest that the chains reach.
    bins
        The number of equal bins. By default an integer has one for each value.
        Any other observable has 40, which --down-to splits where a tail is steep.
    down_to
        End each tail a little past this log10 probability, such as -20.
    measure
        Other observables, with commas between, to average over the graphs of each row.
    error
        The standard error of log10 P at which to stop.
    effort
        A factor on the most work that is spent to reach that error.
    chains
        The fewest chains to run, a multiple of 32. The default is 32.
        It is 2048 on a TPU, and 4096 on a GPU if --error is 0.01 or less.
    """
    if file is not None and model is not None and model.ensemble != "degrees":
        raise InputError(
            f"{file} is one fixed network. Drop it, or the options of an ensemble. For the graphs "
            "that have its degrees, give --ensemble degrees."
        )
    output.check(saving.out, saving.resume)
    if file is not None and model is None:
        network: Network | None = reading.read(file, not output.quiet)
        ensemble: object = network
    else:
        network = network_for(file, chosen := model or Model(nodes=32), reading, output.quiet)
        ensemble = chosen.build(network)
    about, heading = describe(network) if network else ({}, [])
    heading += [] if ensemble is network else [repr(ensemble)]
    is_reporter = hosts.connect()
    arguments = (key_of(seed), ensemble, observable_of(observable, network))
    options: dict[str, Any] = asdict(saving) | {
        "measure": observables_of(measure, network) or (),
        "error": error,
        "effort": effort,
        "chains": chains,
        "distributed": hosts.distributed,
        "progress": not output.quiet,
    }
    if at_most is None and at_least is None:
        tail = ""
        law = jg.rare.distribution(
            *arguments, low=low, high=high, bins=bins, down_to=down_to, **options
        )
    elif any(option is not None for option in (low, high, bins, down_to)):
        raise InputError(
            "--low, --high, --bins and --down-to are for a whole law, not for one tail."
        )
    else:
        tail = " at least" if at_most is None else " at most"
        law = jg.rare.probability(*arguments, at_most=at_most, at_least=at_least, **options).dataset
    if is_reporter:
        _report(law, about, heading, tail, output)


def _report(law: "xr.Dataset", about: dict, heading: list[str], tail: str, output: Output) -> None:
    """Print the result.

    `heading` describes the ensemble or the network, and `about` holds the latter as data.
    `tail` is " at least" or " at most" for one probability, and "" for a law.
    """
    from jaxgraphs.rare.outcome import averaged

    names = ["value", "log10_probability", "log10_error", "status"]
    names += [f"{name}_{part}" for name in averaged(law) for part in ("mean", "error")]
    columns = {name: law[name].values for name in names}
    headings = [law.attrs["observable"] + tail, *names[1:]]
    parts = [
        *heading,
        schedule_line(law.attrs),
        table(headings, zip(*columns.values(), strict=True)),
    ]
    if remark := law.attrs.get("unexplored"):
        parts.append(remark)
    data: dict[str, object] = {
        name: column[0] if tail else column for name, column in columns.items()
    }
    data |= {"log10": data["log10_probability"]} if tail else {"rate": law["rate"].values}
    data |= {name: law.attrs.get(name) for name in ("observable", "schedule", "fallback")}
    data |= {"unexplored": remark} | ({"network": about} if about else {})
    output.report(data, parts, law.attrs["warnings"].splitlines(), lambda pages: pages.of_law(law))
