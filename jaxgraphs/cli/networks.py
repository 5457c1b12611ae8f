"""The commands that read a user's network, and write sampled ones."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Seed, key_of, observables_of
from jaxgraphs.cli.reading import Reading, account
from jaxgraphs.cli.reports import Output, shown, table, with_error

if TYPE_CHECKING:
    import xarray as xr


def comparison(found: "xr.Dataset", has_null: bool) -> tuple[dict, object]:
    """A network among other graphs: as data, and as a table."""
    numbers = found.drop_vars("null_values")
    rows = {
        str(name): {column: numbers[column].values[index].item() for column in numbers.data_vars}
        for index, name in enumerate(numbers["observable"].values)
    }
    cells = []
    for name, row in rows.items():
        value = shown(row["value"]) + (f" +- {row['error']:.2g}" if row["error"] > 0 else "")
        p = "< " * row["p_is_bound"] + shown(row["p"], 2)
        if row["log10_p_error"] < float("inf"):
            p = f"10^({with_error(row['log10_p'], row['log10_p_error'])})"
        compared = (row["null_mean"], shown(row["null_spread"], 3), shown(row["z"], 3), p)
        cells.append((name, value, *(compared if has_null else ())))
    headings = ("observable", "value", "null mean", "spread", "z", "p")
    return rows, table(headings[: 6 if has_null else 2], cells)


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
    reading: Reading | None = None,
    seed: Seed = 0,
    output: Output | None = None,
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
    output = output or Output()
    output.check()
    if rare and no_compare:
        raise InputError("--rare refines the comparison. Drop --no-compare.")
    network = (reading or Reading()).read(file)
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
    rows, compared = comparison(found.table, bool(found.null))
    data, lines = account(network)
    parts = [
        *lines,
        *([f"Compared with {found.null}."] if found.null else []),
        compared,
    ]
    data |= {"null": found.null, "observables": rows}
    warnings = found.notes[len(network.notes) :]
    output.report(data, parts, warnings, lambda pages: pages.of_analysis(found, file.name))


def export(result: Path, to: Path, /, *, chain: int | None = None) -> None:
    """Write the graphs of a result file as edge lists or GraphML.

    Parameters
    ----------
    result
        A file written by sample or rare.
    to
        Ends in .graphml, .csv, .tsv or .txt. {} in it becomes each graph's number.
    chain
        Write this graph alone.
    """
    graphs = jg.io.load(result).graphs
    if graphs is None:
        raise InputError(f"{result} holds no graph, since its event was not reached.")
    if chain is not None and not 0 <= chain < len(graphs):
        raise InputError(f"--chain must be from 0 to {len(graphs) - 1}, not {chain}.")
    if chain is not None:
        graphs, to = graphs[chain], Path(str(to).replace("{}", str(chain)))
    written = jg.io.write(graphs, to)
    print(f"Wrote {written[0]}" + (f" to {written[-1]}." if len(written) > 1 else "."))
