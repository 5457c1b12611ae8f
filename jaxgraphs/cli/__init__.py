"""The `jaxgraphs` command line.

Each command has a file of its own name, and its docstring is its help page. `commands.py` lists
them and turns exceptions into exit statuses. The shared options are in `options.py`, `hosts.py`,
`reading.py` and `parameters.py`, and the shared output is in `reports.py`.

JAX, NumPy and the rest of the package are imported only inside functions, so that --help is quick.
"""

from jaxgraphs.cli.commands import app, main, run

__all__ = ["app", "main", "run"]
