"""The ensemble of causal trees of Bialas, Burda, Jurkiewicz and Krzywicki (2003)."""

from jaxgraphs.ensembles.trees import TreeEnsemble


class CausalTrees(TreeEnsemble):
    """The ensemble of trees whose labels rise along every path from node 0.

    These are the trees that can grow one node at a time, numbered in order of arrival (Bialas,
    Burda, Jurkiewicz and Krzywicki, 2003). As in `Trees`, a tree's probability is proportional to
    the product over its nodes of::

        w_n (n - 1)!

    Here n is the node's degree. Only the allowed labellings differ from `Trees`, but that favours
    compact shapes, whose distances grow at most as log N unless the only trees are paths. It also
    changes the degrees, so w_n is not the degree distribution. The trees condense around one hub if
    w_n falls as a power of n faster than 1 / n, as under `weights.growing_network`. For scale-free
    causal trees with no such hub, use `GrowingTrees`.

    **Exact draws** need tables, which are built at the first draw. If large degrees matter, as
    under a power law, that takes time and memory of order `N**1.5` or more: about a minute and up
    to 1.5 GB at N = 65,536. After that, a tree costs up to three times as much as one of `Trees`. A
    tree that is nearly a path costs more, of order `N**2`.

    The attributes are those of `Trees`.

    Args:
        nodes: the number of nodes N, at least 2.
        weights: the weights w_n, in any form that `Trees` takes. By default w_n = 1 / (n - 1)!, and
            all causal trees are equally likely. They are then known as random recursive trees.
        couplings, link_log_weight, terms: as for `Trees`.

    Example:
        >>> import jax, jaxgraphs as jg
        >>> binary = jg.CausalTrees(100, {1: 1, 3: 1})
        >>> edges = jg.draw(jax.random.key(0), binary)[0].edges
        >>> bool((edges[:, 1] < edges[:, 0]).all())  # each node is linked to an earlier one
        True
    """

    _kind = "causal"
