"""The Metropolis moves. Each turns two uniform random integers into a `Proposal`.

A move only proposes, and `samplers.kernel` accepts or rejects. `selection` lists the moves and
chooses among them.

A chain holds its graph as an array of link ends, in which the slots 2l and 2l + 1 are the ends of
link l. So `slot >> 1` is a slot's link, and `slot ^ 1` is the other end. In a rooted tree, link l
joins node l to its parent, which is in slot 2l + 1, and the root is the last node. The node in a
uniformly random slot is chosen in proportion to its degree.

A `Move` is built from the form in which the links are stored, a function that gives the ranges of
the two integers, and the function that proposes. A fourth argument, if any, gives the log of the
relative probability that a node of each degree is chosen to receive the link end.
"""

from jaxgraphs.samplers.moves.selection import MOVES, choose

__all__ = ["MOVES", "choose"]
