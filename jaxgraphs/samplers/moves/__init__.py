"""One file for each move. `selection` lists them."""

from jaxgraphs.samplers.moves.selection import MOVES, choose

__all__ = ["MOVES", "choose"]
