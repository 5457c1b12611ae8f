"""One chain's graph, in a form that a move can edit in constant time.

The graph and its indexes share one buffer of words (`state`). A move makes a `proposal`. `edits`
and `search` read the graph as the proposal would leave it, and `writing` applies the proposal if it
is accepted.

`incidence` is the index of each node's links. The link set tells whether two nodes are linked, and
has three implementations, among which `edits.link_finder` chooses: a hash table (`link_set`), a bit
matrix (`adjacency`) and neighbour lists (`neighbours`).

Many functions take a traced boolean `asked`. Where it is false the caller will not use the answer,
so the function skips its search, and the other arguments need not make sense.
"""
