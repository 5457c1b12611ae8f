"""Terms, fluctuating links and first-order transitions at full size. About 10 minutes."""

import sys
import time
import warnings

import networkx as nx
import numpy as np
from harness import KEY, ROOT, main, report

import jaxgraphs as jg

sys.path.append(str(ROOT / "tests" / "support"))
import hard_laws

NODES = 64
warnings.simplefilter("always", jg.SamplingWarning)


def attractive(strength):
    return jg.Trees(NODES, link_log_weight=lambda m, n: strength * (m + n) / NODES)


def transition():
    """A default `sample` on each side of the transition, and within it."""
    for strength in (4.2, 4.3, 4.35, 4.4, 5):
        started, run = time.perf_counter(), jg.sample(KEY, attractive(strength))
        took, found = time.perf_counter() - started, jg.summary(run).sel(observable="leaves")
        law = NODES * hard_laws.degrees(NODES, NODES - 1, hard_laws.attractive(strength, NODES))
        miss, phases = abs(found["mean"] - law[1]), jg.summary(run, "phases").isel(phase=1)
        report(
            f"J = {strength}",
            miss < min(3 * found["error"], 1) and took < 180,
            f"leaves {found['mean']:.3f} +- {found['error']:.3f}, exactly {law[1]:.3f}; stars "
            f"{phases['share']:.4f} +- {phases['share_error']:.4f}, exactly "
            f"{law[NODES // 2 + 1 :].sum():.4f}; {took:.0f} s",
        )


def tempering():
    """The method that was not chosen: exchanges between couplings, on a ladder that spans J = 4.35.

    It counts the times that a walker changes phase, for as many moves as 100 crossings take by
    `sample`'s flat histogram.
    """
    run = jg.sample(KEY, attractive(4.35), 64, measure="leaves")
    moves, chance = 100 * run.attrs["crossing_steps"], np.random.default_rng(0)
    strengths, steps = np.linspace(2.5, 6.5, 32), 512
    ladder = [attractive(strength) for strength in strengths]
    graphs = list(jg.initial_graphs(KEY, ladder[0], 4)[np.arange(32) // 16])
    is_star, walkers = np.arange(32) >= 16, np.arange(32)
    crossings = 0
    for number in range(moves // (32 * steps)):
        for rung, walker in enumerate(walkers):
            where = {"first_step": number * steps, "first_chain": int(walker)}
            graphs[walker] = jg.metropolis(KEY, ladder[rung], graphs[walker], steps, **where)[0]
        degrees = np.stack([graph.degrees for graph in graphs])
        now = np.where(is_star, degrees.max(axis=1) > 8, degrees.max(axis=1) > 56)
        crossings, is_star, energy = (
            crossings + (now != is_star).sum(),
            now,
            (degrees**2).mean(axis=1),
        )
        for rung in range(number % 2, 31, 2):
            gain = np.diff(strengths)[0] * (energy[walkers[rung]] - energy[walkers[rung + 1]])
            if np.log(chance.random()) < gain:
                walkers[[rung, rung + 1]] = walkers[[rung + 1, rung]]
    report(
        "tempering against a flat histogram", crossings < 100, f"{crossings} crossings against 100"
    )


def against_ergmx():
    import ergmx

    for coefficients in ([-6.0, 1.0], [-6.5, 1.5]):
        terms = {"gwesp:0.5": coefficients[1]}
        ensemble = jg.SimpleGraphs(1000, fugacity=np.exp(coefficients[0]), terms=terms)
        ours = jg.summary(jg.sample(KEY, ensemble, 512, measure=["links", "gwesp:0.5"]))
        model, pace = "edges + gwesp(0.5, fixed=TRUE)", {"burnin": 10**6, "interval": 10**5}
        theirs = [
            ergmx.simulate(
                nx.empty_graph(1000), model, coefficients, 20, output="stats", seed=seed, **pace
            )
            for seed in range(64)
        ]
        means = np.mean(theirs, axis=1)
        for row, column in zip(ours.to_pandas().itertuples(), means.T, strict=True):
            error = column.std(ddof=1) / len(column) ** 0.5
            report(
                f"{row.Index} at {coefficients}",
                abs(row.mean - column.mean()) < 3 * np.hypot(row.error, error),
                f"{row.mean:.1f} +- {row.error:.1f}; ergmx {column.mean():.1f} +- {error:.1f}",
            )


if __name__ == "__main__":
    main(__doc__, [transition, tempering, against_ergmx])
