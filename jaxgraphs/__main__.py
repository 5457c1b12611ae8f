"""`python -m jaxgraphs`."""

from jaxgraphs.cli import main

raise SystemExit(main())
