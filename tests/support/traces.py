"""Made-up chains, for the calibration of the mixing tests."""

import math

import numpy as np
import xarray as xr
from scipy.signal import lfilter

import jaxgraphs as jg


def in_equilibrium(chance, chains, draws):
    """Independent, correlated, heavy-tailed and two-valued."""
    noise = chance.normal(size=(4, chains, draws))
    noise[1:, :, 1:] *= math.sqrt(1 - 0.5**2)
    smooth = lfilter([1], [1, -0.5], noise[1:], axis=-1)
    return [noise[0], smooth[0], np.exp(2 * smooth[1]), smooth[2] > 1]


def with_trapped(chance, chains, draws):
    """3% of the chains lie ten deviations away."""
    trace = in_equilibrium(chance, chains, draws)[1]
    trace[chance.permutation(chains)[: chains * 3 // 100]] += 10
    return trace


def is_called_unmixed(traces, starts):
    run = xr.Dataset({f"x{n}": (("chain", "draw"), trace) for n, trace in enumerate(traces)})
    run.attrs = {"method": "metropolis", "starts": "\n".join("abcd"[:starts])}
    return any("not mixed" in note for note in jg.summary(run).attrs["warnings"])
