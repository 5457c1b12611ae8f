"""The degree distribution that a fit aims at."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from jaxgraphs import weights
from jaxgraphs.base.errors import InputError
from jaxgraphs.model.spec import Spec
from jaxgraphs.theory.boxes import tilt
from jaxgraphs.weights import WeightsLike


class Goal(NamedTuple):
    wanted: np.ndarray
    aim: np.ndarray  # the nearest law that the size allows
    notes: list[str]  # why they differ


def attainable(spec: Spec, target: WeightsLike) -> Goal:
    given = weights.as_weights(target)
    traits, largest = weights.traits_of(given), spec.log_weights.shape[1] - 1
    logs = given.log(
        np.arange(min(traits.last or largest, 2**24) + 1), trees=traits.couplings and spec.tree
    )
    wanted, notes = softmax(logs), []
    kept = logs[: largest + 1].copy()
    kept[0] = -np.inf if spec.connected else kept[0]
    if (lost := 1 - wanted[: largest + 1][kept > -np.inf].sum()) > 1e-9:
        notes.append(
            f"The target gives a share of {lost:.3g} to degrees that these graphs cannot have: "
            f"they run from {int(spec.connected)} to {largest}. That part was left out."
        )
    allowed, mean = np.flatnonzero(kept > -np.inf), spec.balls / spec.nodes
    if not len(allowed) or not allowed[0] <= mean <= allowed[-1]:
        raise InputError(
            f"These graphs have a mean degree of {mean:.4g}, which no mixture of the target's "
            "degrees has. Change the number of links, or the target."
        )
    degrees = np.arange(len(kept))
    own = float(softmax(kept) @ degrees)
    if abs(own - mean) > 0.002 * mean:
        remedy = "" if spec.tree else f" It would fit {round(own * spec.nodes / 2)} links."
        notes.append(
            f"The target's mean degree is {own:.4g}, and these graphs have {mean:.4g}.{remedy} The "
            "fit aimed at the nearest law of the right mean, the target times an exponential."
        )
    return Goal(wanted, softmax(kept + tilt(kept, mean) * degrees), notes)
