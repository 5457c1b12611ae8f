"""Read networks and tables of weights, export graphs, and save and load results.

`read` decodes a file (`text`), finds out how it is laid out (`detect`), passes it to the reader
of that format (`formats`), and builds a `Network` from the links (`networks`). `storage` holds
the files that runs write: results and checkpoints.
"""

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
