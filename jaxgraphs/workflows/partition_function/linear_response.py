"""Estimate ln Z from the mean works of annealing, where the two directions hardly overlap.

Bennett's method needs an overlap, and on a large graph that takes a very slow annealing. But the
work is then a sum of many small parts, so it is nearly normal. The mean works of the two directions
then lie equally far below and above the answer, and their gap equals the variance of a work
(Hummer, 2001). Their midpoint is thermodynamic integration (Gelman and Meng, 1998) with the lag of
the chains cancelled. At a first-order transition, the gap and the variance differ.
"""

import numpy as np

from jaxgraphs.workflows.partition_function.annealing import Ratio, Works

_AGREEMENT = 2  # the factor by which the gap and the variance may differ. Both are noisy.


def midpoint(forward: Works, backward: Works) -> Ratio | None:
    """Return the ratio of the partition functions, or None if the works are not as said above."""
    # Only some chains end within the constraints, so their estimate is multiplied by their share.
    arrived = forward.total[forward.total > -np.inf]
    if (share := len(arrived) / len(forward.total)) < 0.5:
        return None
    works = arrived, backward.total
    gap, variances = works[1].mean() - works[0].mean(), [each.var(ddof=1) for each in works]
    if not gap / _AGREEMENT < np.mean(variances) < gap * _AGREEMENT:
        return None
    noise = (variances[0] / len(arrived) + variances[1] / len(works[1])) / 4
    noise += (1 - share) / len(arrived)
    # The midpoint's bias is about the gap times the share of the path over which the work is
    # correlated. That correlation lasts `gap / without_lag` intervals, and at least one.
    without_lag = (forward.variances + backward.variances).sum() / 2
    bias = gap * max(gap / without_lag, 1) / len(forward.variances)
    return Ratio(works[0].mean() + gap / 2 + np.log(share), np.sqrt(noise + bias**2), True)
