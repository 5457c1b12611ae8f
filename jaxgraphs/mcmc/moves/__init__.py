"""One file for each move. `selection` lists them."""

from jaxgraphs.mcmc.moves.selection import MOVES, caveats, choose

__all__ = ["MOVES", "caveats", "choose"]
