"""The command analyze, which compares a user's network with the graphs of a null model."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError, counted
from jaxgraphs.cli.options import Saving, Seed, key_of, observables_of
from jaxgraphs.cli.reading import Reading, describe
from jaxgraphs.cli.reports import Output, comparison

if TYPE_CHECKING:
    import xarray as xr

_SHOWN_POINTS = 8


def analyze(
    file: Path,
    /,
    *,
    null: Literal["degrees", "fitted", "joint-degrees", "blocks"] = "degrees",
    no_compare: bool = False,
    chains: int = 256,
    measure: str | None = None,
    rare: bool = False,
    effort: float = 1.0,
    connected: bool = False,
    cycles: bool = False,
    blocks: str | None = None,
    reading: Reading = Reading(),
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
) -> None:
    """Measure a network, and test how unusual it is among random graphs like it.

    The report first says what was read and shows the first links, for you to check.
    It then gives each observable's mean and standard deviation (spread) over the
    random graphs, which are called the null, with the z-score and the p-value.
    Observables of the degrees alone are measured but not compared.
    Last, it says where three curves leave the band that holds 95% of the null graphs.

    For example:

        jaxgraphs analyze network.csv --plot report.png

    Parameters
    ----------
    file
        A network in any of the formats of --format. It may be compressed.
    null
        Compare with graphs of the same degrees, or with graphs under weights fitted to them.
        joint-degrees also keeps the number of links between each pair of degrees.
        blocks also keeps the number of links between each pair of --blocks.
    no_compare
        Only measure the network.
    chains
        The number of null graphs. They cannot give a p below 2 / (chains + 1).
    measure
        The observables, with commas between. Write FILE.py:FUNCTION for your own.
        matching_links:NAME and node_covariate:NAME use the node attribute NAME.
        By default, common ones that suit the network.
    rare
        Where p is only a bound, estimate it with the rare-event sampler.
        That suits networks of up to some hundreds of links.
    effort
        A factor on the most work that --rare spends.
    connected
        Compare with connected graphs alone.
    cycles
        Let the null graphs of a tree or a forest have cycles.
    blocks
        For --null blocks, the node attribute that gives each node's block.
        By default the blocks are the communities that the Louvain method finds.
    """
    output.check(saving.out, saving.resume)
    if rare and no_compare:
        raise InputError(
            "--rare needs the comparison that --no-compare turns off. Drop one of them."
        )
    network = reading.read(file, not output.quiet)
    found = jg.analyze(
        key_of(seed),
        network,
        null=None if no_compare else null,
        chains=chains,
        measure=observables_of(measure, network),
        rare=rare,
        effort=effort,
        connected=connected,
        cycles=cycles,
        blocks=blocks,
        progress=not output.quiet,
        **asdict(saving),
    )
    data, lines = describe(network)
    rows, compared = comparison(found.table, has_null=bool(found.null))
    if found.null:
        lines.append(f"Compared with {found.null}.")
    curves = {str(name): each.values for name, each in found.curves.variables.items()}
    output.report(
        data | {"null": found.null, "observables": rows, "curves": curves},
        [*lines, *compared, *_on_curves(found.curves), *saving.line()],
        # The notes on reading, and the table's own, are among those lines and are no warnings.
        [note for note in found.notes if note not in (*network.notes, *compared)],
        lambda pages: pages.of_analysis(found, file.name),
    )


def _on_curves(curves: "xr.Dataset") -> list[str]:
    """Return a line for each curve that was compared, which says where it leaves its band."""
    from jaxgraphs.workflows.analyze.curves import AXES, outside_band

    lines = []
    for name in filter(curves.__contains__, AXES):
        outside, points = outside_band(curves, name)
        shown = [
            *map(str, outside[:_SHOWN_POINTS]),
            *(["..."] if outside[_SHOWN_POINTS:].size else []),
        ]
        if points:
            count = f"{len(outside)} of {counted(points, AXES[name])}"
            where = f": {', '.join(shown)}" if shown else "."
            lines.append(f"{name} is outside the null's 95% band at {count}{where}")
    return lines
