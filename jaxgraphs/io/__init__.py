"""Read networks and tables of weights, export graphs, and save and load results.

- `read` turns a file, a networkx or igraph graph, or a SciPy matrix into a `Network`.
- `write`, `to_networkx`, `to_igraph` and `to_scipy` pass graphs on to other programs.
- `read_weights` reads the weights of the degrees from a table.
- `save` and `load` store the result of a run as a netCDF file, and restore it with its ensemble and
  its graphs.

The commands `jaxgraphs analyze` and `jaxgraphs infer` have an option for each keyword of `read`,
and messages name the options in that form. For example, `--keep-repeats` is `keep_repeats=True`,
`--no-header` is `header=False`, and `--columns 2,3` is `columns=(2, 3)`.
"""

# `read` unpacks a file (`files`), decodes it (`text`), finds out how it is laid out (`detect`),
# passes it to the reader of that format (`formats`), joins any table of nodes (`node_tables`), and
# builds a `Network` (`networks`). `storage` holds the files that runs write: results and
# checkpoints.

from jaxgraphs.io.libraries import to_igraph, to_networkx, to_scipy
from jaxgraphs.io.networks import Network
from jaxgraphs.io.reading import read
from jaxgraphs.io.storage.results import Result, load, save
from jaxgraphs.io.weight_tables import read_weights
from jaxgraphs.io.writing import write

__all__ = [
    "Network",
    "Result",
    "load",
    "read",
    "read_weights",
    "save",
    "to_igraph",
    "to_networkx",
    "to_scipy",
    "write",
]
