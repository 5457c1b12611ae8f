"""The page of `infer`, which places the network among graphs of the fitted model."""

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import ScalarFormatter

from jaxgraphs.plot import curves, pages
from jaxgraphs.workflows.infer.goodness import DEGREE_CURVES

if TYPE_CHECKING:
    from jaxgraphs.workflows.infer.inference import Inference

_FEW_DEGREES = 20  # up to which the axis of degrees is linear


def _degree_distribution(table: xr.Dataset, ax: Axes) -> None:
    """Draw the network's P_n over the mean and the band of the fitted graphs, from degree 0 on."""
    degrees, observed, mean, low, high = (table[n].values for n in ("degree", *DEGREE_CURVES))
    ax.fill_between(degrees, low, high, color="C0", alpha=0.25, linewidth=0, label="95% of graphs")
    ax.plot(degrees, np.where(mean > 0, mean, np.nan), color="C0", label="fitted mean")
    seen = observed > 0
    ax.plot(degrees[seen], observed[seen], "o", color="C3", markersize=4, label="this network")
    ax.set(**curves.DEGREE_AXES | {"xscale": "linear"})
    ax.locator_params("x", integer=True)
    if degrees[-1] > _FEW_DEGREES:
        ax.set_xscale("symlog", linthresh=1, linscale=0.3, subs=range(2, 10))
        ax.xaxis.set_major_formatter(ScalarFormatter())
        ax.set_xlim(-0.3, 1.2 * degrees[-1])
    ax.set_ylim(observed[seen].min() / 10, 1.5)
    ax.legend(frameon=False, fontsize="small")


def of_inference(found: "Inference", name: str) -> Figure:
    """Return the page: the observed and fitted P_n, and a histogram of each checked scalar."""
    assert found.check is not None
    fitted = (f"{n} = {v:.4g} ± {found.errors[n]:.2g}" for n, v in found.values.items())
    names = found.check["observable"].values
    count = len(names) + (found.curves is not None)
    figure, free = pages.panels(max(count, 1), 3, f"{name}: {', '.join(fitted)}")
    if found.curves is not None:  # which the results of earlier releases lack
        _degree_distribution(found.curves, free.pop(0))
    pages.null_histograms(found.check, names, free)
    return figure
