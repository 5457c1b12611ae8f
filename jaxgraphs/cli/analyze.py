"""The command analyze, which compares a user's network with the graphs of a null model."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

from pathlib import Path
from typing import Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Seed, key_of, observables_of
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, comparison


def analyze(
    file: Path,
    /,
    *,
    null: Literal["degrees", "fitted"] = "degrees",
    no_compare: bool = False,
    chains: int = 256,
    measure: str | None = None,
    rare: bool = False,
    effort: float = 1.0,
    connected: bool = False,
    cycles: bool = False,
    reading: Reading = Reading(),
    seed: Seed = 0,
    output: Output = Output(),
) -> None:
    """Measure a network, and say how unusual it is among random graphs like it.

    Parameters
    ----------
    file
        A network in any of the formats of --format. It may be compressed.
    null
        Compare with graphs of the same degrees, or with weights fitted to them.
    no_compare
        Only measure.
    chains
        The number of null graphs.
    measure
        Observables with commas between. FILE.py:FUNCTION is your own.
    rare
        Where p is only a bound, find it with the rare-event sampler. Slow on large graphs.
    effort
        Scales the work of --rare.
    connected
        Compare with connected graphs alone.
    cycles
        Let the null of a tree or a forest have cycles.
    """
    output.check()
    if rare and no_compare:
        raise InputError("--rare refines the comparison. Drop --no-compare.")
    network = reading.read(file)
    found = jg.analyze(
        key_of(seed),
        network,
        null=None if no_compare else null,
        chains=chains,
        measure=observables_of(measure),
        rare=rare,
        effort=effort,
        connected=connected,
        cycles=cycles,
        progress=not output.quiet,
    )
    data, lines = describe(network)
    rows, compared = comparison(found.table, has_null=bool(found.null))
    if found.null:
        lines.append(f"Compared with {found.null}.")
    output.report(
        data | {"null": found.null, "observables": rows},
        [*lines, compared],
        found.notes[len(network.notes) :],  # the notes on reading are among the lines
        lambda pages: pages.of_analysis(found, file.name),
    )
