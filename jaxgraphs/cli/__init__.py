"""The command. Its modules import JAX only once a command runs, so that help is quick."""

from jaxgraphs.cli.commands import app, main, run

__all__ = ["app", "main", "run"]
