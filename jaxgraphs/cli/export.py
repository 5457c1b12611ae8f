"""The command export, which writes the graphs of a result file in formats for other programs."""

from pathlib import Path

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError


def export(result: Path, to: Path, /, *, chain: int | None = None) -> None:
    """Write the graphs of a result file as edge lists or GraphML.

    A result of sample holds the last graph of each chain, and one of rare holds some rare graphs.

    For example:

        jaxgraphs export run.nc 'tree-{}.graphml'

    Parameters
    ----------
    result
        A file that sample or rare wrote with --out.
    to
        The file to write, which ends in .graphml, .csv, .tsv or .txt.
        {} in its name is replaced by each graph's number.
    chain
        Write only the graph with this number, counted from 0.
    """
    graphs = jg.io.load(result).graphs
    if graphs is None:
        raise InputError(f"{result} holds no graph, since its event was not reached.")
    if chain is not None and not 0 <= chain < len(graphs):
        raise InputError(f"--chain must be from 0 to {len(graphs) - 1}, not {chain}.")
    if chain is not None:
        graphs, to = graphs[chain], Path(str(to).replace("{}", str(chain)))
    written = jg.io.write(graphs, to)
    print(f"Wrote {written[0]}" + (f" ... {written[-1]}." if len(written) > 1 else "."))
