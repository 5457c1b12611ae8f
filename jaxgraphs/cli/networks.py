"""The commands that read a user's network, and write sampled ones."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

import jaxgraphs as jg
from jaxgraphs.cli.options import Seed, key_of, observables_of
from jaxgraphs.cli.reports import Output, shown, table, with_error

_Format = Literal[
    "edges", "matrix", "adjlist", "metis", "sif", "mtx", "gml", "graphml", "gexf", "pajek", "newick"
]
_SHOWN_LINKS = 3


def _columns_of(listed: str | None) -> tuple[int | str, int | str] | None:
    if listed is None:
        return None
    if len(names := [name.strip() for name in listed.split(",")]) != 2:
        raise ValueError(f"--columns takes two numbers or names, such as 2,3, not {listed!r}.")
    ends: list[int | str] = [int(name) if name.isdecimal() else name for name in names]
    return ends[0], ends[1]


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
    format: _Format | None = None,
    columns: str | None = None,
    bipartite: Annotated[bool | None, Parameter(negative="--no-bipartite")] = None,
    directed: bool = False,
    keep_repeats: bool = False,
    header: Annotated[bool | None, Parameter(negative="--no-header")] = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    text_ids: bool = False,
    seed: Seed = 0,
    output: Output | None = None,
) -> None:
    """Measure a network, and say how unusual it is among random graphs like it.

    Parameters
    ----------
    file
        A network in any of the formats below. It may be compressed.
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
    format
        By default it is detected.
    columns
        The two columns that hold the ends, from 1 or by name, such as 2,3.
    bipartite
        Whether the two columns, or a matrix's rows and columns, are two kinds of node.
    directed
        Keep the directions of links.
    keep_repeats
        Keep self-loops and repeated links.
    header
        Whether an edge list's first row names the columns. By default it is detected.
    delimiter
        One character, tab or space. By default it is detected.
    encoding
        Such as cp1250. By default UTF-8, or what the file marks.
    text_ids
        Take ids exactly as spelled, NA included.
    """
    output = output or Output()
    output.check()
    if rare and no_compare:
        raise ValueError("--rare refines the comparison. Drop --no-compare.")
    network = jg.io.read(
        file,
        format,
        directed=directed,
        keep_repeats=keep_repeats,
        encoding=encoding,
        header=header,
        delimiter=delimiter,
        text_ids=text_ids,
        columns=_columns_of(columns),
        bipartite=bipartite,
    )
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
    numbers = found.table.drop_vars("null_values")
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
        cells.append((name, value, *(compared if found.null else ())))
    counts = {
        name: getattr(network, name)
        for name in ("nodes", "links", "components", "self_loops", "repeats")
    }
    first_links = [
        [str(network.names[end]) for end in link]
        for link in network.graph.edges[:_SHOWN_LINKS].tolist()
    ]
    joint = " -> " if network.graph.directed else " -- "
    parts = [
        "Read {nodes} nodes, {links} links and {components} component(s). Set aside "
        "{self_loops} self-loops and {repeats} repeated links.".format(**counts),
        "First links: " + ", ".join(joint.join(map(repr, link)) for link in first_links),
        *network.notes,
        *([f"Compared with {found.null}."] if found.null else []),
        table(
            ("observable", "value", "null mean", "spread", "z", "p")[: 6 if found.null else 2],
            cells,
        ),
    ]
    data = counts | {
        "tree": network.graph.tree,
        "two_mode": network.modes is not None,
        "first_links": first_links,
        "notes": network.notes,
        "null": found.null,
        "observables": rows,
    }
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
        raise ValueError(f"{result} holds no graph, since its event was not reached.")
    if chain is not None and not 0 <= chain < len(graphs):
        raise ValueError(f"--chain must be from 0 to {len(graphs) - 1}, not {chain}.")
    if chain is not None:
        graphs, to = graphs[chain], Path(str(to).replace("{}", str(chain)))
    written = jg.io.write(graphs, to)
    print(f"Wrote {written[0]}" + (f" to {written[-1]}." if len(written) > 1 else "."))
