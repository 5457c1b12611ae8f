"""`python -m jaxgraphs`."""

from jaxgraphs.cli import main

main()
