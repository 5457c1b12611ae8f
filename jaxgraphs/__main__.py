"""`python -m jaxgraphs`."""

from jaxgraphs.cli import run

raise SystemExit(run())
