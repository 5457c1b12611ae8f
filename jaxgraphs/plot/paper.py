"""The figures of Burda, Correia and Krzywicki (2001), and four that test its predictions.

Each function draws the table of the function of the same name in `workflows.studies.paper`.

N is the number of nodes, P_n the share of nodes of degree n, and n_max the cut-off of the degrees
or the largest one. The weight of a node falls as n**-beta at large n, and alpha is the parameter of
`weights.power_law` that favours leaves. d_H and d_s are the Hausdorff and spectral dimensions.
Condensed trees have one singular node, whose degree is proportional to N.
"""

from typing import cast

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxgraphs import theory
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.plot import curves, drawing
from jaxgraphs.plot.curves import DEGREE_AXES, POINTS
from jaxgraphs.plot.pages import panels
from jaxgraphs.weights import growing_network


def three_trees(data: pd.DataFrame) -> Figure:
    """Draw three trees of equal weight (figure 1)."""
    figure, free = panels(3)
    for ax, (name, links) in zip(free, data.groupby("tree", sort=False), strict=True):
        tree = Graphs.from_edges(links[["source", "target"]].to_numpy(), len(links) + 1)
        drawing.graph(tree, ax).set_title(str(name))
    return figure


def metropolis_and_growth(data: pd.DataFrame) -> Figure:
    """Draw P_n from Metropolis, from growing networks and from the theory (figure 4)."""
    figure, free = panels(2)
    for ax, (beta, rows) in zip(free, data.groupby("beta"), strict=True):
        for source, color in (("growing network", "0.6"), ("Metropolis", "k")):
            own = rows[rows.source == source]
            ax.errorbar(own.degree, own.P, own.error, color=color, label=source, **POINTS)
        exact = rows[rows.source == "exact"]
        ax.plot(exact.degree, exact.P, color="C0", linewidth=1, label="exact at this $N$")
        ax.plot(exact.degree, exact.limit, "--", color="C1", linewidth=1, label=r"$N \to \infty$")
        ax.set(**DEGREE_AXES, title=rf"$\beta = {beta:g}$, $N = {rows.nodes.iloc[0]}$")
        ax.set_ylim(rows[rows.source != "exact"].P.min() / 30, 2)
    free[0].legend(frameon=False)
    return figure


def grown_and_equilibrated(data: pd.DataFrame) -> Figure:
    """Draw P_n, the distances, k_nn and the returns of grown and of equilibrated trees."""
    figure, free = panels(4, 2, f"β = 3, N = {data.nodes.iloc[0]}")
    for ax, (name, labels) in zip(free, curves.AXES.items(), strict=False):
        rows = data[(data.observable == name) & (data.x > 0) & (data["mean"] > 0)]
        for color, (kind, own) in zip(("C0", "C1"), rows.groupby("trees"), strict=True):
            # Entries that rest on a few trees are left out.
            own = own[own.sound] if own.sound.sum() > 2 else own
            ax.errorbar(own.x, own["mean"], own.error, color=color, label=kind, **POINTS)
            ax.plot(own.x, own.exact, color="k", linewidth=0.7, zorder=3)
        ax.set(**labels)
    free[0].plot([], color="k", linewidth=0.7, label="exact")
    free[0].legend(frameon=False)
    return figure


def finite_size_cutoff(data: pd.DataFrame) -> Figure:
    """Draw the exact P_n at several sizes, and P_n over its limit against n / n_max (figure 5)."""
    figure, free = panels(4, 2)
    for column, (beta, rows) in enumerate(data.groupby("beta")):
        plain, collapsed = free[column], free[column + 2]
        for nodes, own in rows.groupby("nodes"):
            plain.plot(own.degree, own.P, label=f"$N = 2^{{{int(np.log2(cast(int, nodes)))}}}$")
            collapsed.plot(own.degree / own.cutoff, own.P / own.limit)
        plain.plot(own.degree, own.limit, "k--", linewidth=1, label=r"$N \to \infty$")
        plain.set(**DEGREE_AXES, title=rf"$\beta = {beta:g}$", ylim=(1e-13, 2))
        collapsed.set(
            xscale="log", xlim=(0.01, 30), xlabel=r"$n / n_{\max}$", ylabel=r"$P_n / P_n^\infty$"
        )
    free[0].legend(frameon=False)
    return figure


def phase_diagram(data: pd.DataFrame) -> Figure:
    """Draw the phase diagram, with the measured growth of the largest degree (figure 6)."""
    figure, (ax,) = panels(1)
    curves.phase_diagram(ax)
    points = ax.scatter(data.beta, data.alpha, c=data.hub_exponent, vmin=0, vmax=1, zorder=3)
    figure.colorbar(points, label=r"measured $d \log n_{\max} / d \log N$")
    return figure


def dimensions_against_beta(data: pd.DataFrame) -> Figure:
    """Draw the measured Hausdorff and spectral dimensions against their predictions."""
    figure, (left, right) = panels(2)
    # The predictions are constant above beta = 3, so one more point is enough there.
    betas = np.append(np.linspace(2.08, 3, 40), 4.1)
    phases = [theory.phase(growing_network(beta)) for beta in betas]
    left.plot(betas, [phase.hausdorff for phase in phases], "k", linewidth=1, label="theory")
    right.plot(betas, [phase.spectral for phase in phases], "k", linewidth=1, label="theory")
    for ax, name, label, shift in (
        (left, "hausdorff", "mean distance", 0),
        (right, "spectral", "return probability", 0),
        (right, "spectral_from_eigenvalues", "eigenvalues", 0.02),
    ):
        own = data[data.dimension == name]
        # The shift keeps the error bars of the two spectral estimates apart.
        ax.errorbar(own.beta + shift, own.measured, own.error, label=label, **POINTS)
        ax.set(xlabel=r"$\beta$", ylabel="$d_H$" if ax is left else "$d_s$")
        ax.legend(frameon=False)
    return figure


def singular_node(data: pd.DataFrame) -> Figure:
    """Draw the singular node's degree over N, against its predicted limit."""
    figure, (ax,) = panels(1)
    ax.errorbar(data.nodes, data.share, data.error, label="measured", **POINTS)
    ax.axhline(data.theory.iloc[0], color="k", linewidth=1, label=r"$2 - \langle n \rangle$")
    ax.set(
        xscale="log",
        xlabel="$N$",
        ylabel="largest degree / $N$",
        title=r"$\beta = 3$, $\alpha = 1$",
    )
    ax.legend(frameon=False)
    return figure


def condensed_spectral_dimension(data: pd.DataFrame) -> Figure:
    """Draw the local spectral dimension of condensed trees, with its fits and predictions."""
    figure, free = panels(data.beta.nunique())
    for ax, ((beta, alpha), rows) in zip(free, data.groupby(["beta", "alpha"]), strict=True):
        local = rows[rows.estimate == "local"]
        ax.errorbar(local.first_time, local.measured, local.error, label="local slope", **POINTS)
        for color, name in (("C2", "short times"), ("C1", "limit")):
            fit = rows[rows.estimate == name].iloc[0]
            band = (fit.measured - fit.error, fit.measured + fit.error)
            ax.fill_between(
                (fit.first_time, fit.last_time), *band, alpha=0.3, color=color, label=name
            )
        ax.axhline(rows.proven_limit.iloc[0], color="k", linewidth=1, label=r"$2 \beta - 2$")
        ax.axhline(2, color="k", linewidth=1, linestyle="--", label="the paper")
        title = rf"$\beta = {beta:g}$, $\alpha = {alpha:g}$"
        ax.set(xscale="log", xlabel="time $T$", ylabel="$d_s$", title=title)
    free[0].legend(frameon=False, loc="lower right", fontsize="small")
    return figure
