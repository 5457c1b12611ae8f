"""The command fit, which finds the weights that give a wanted degree distribution."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

from dataclasses import asdict

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Model, Saving, Seed, key_of, weights_of
from jaxgraphs.cli.reports import Output, table


def fit(
    *,
    target: str,
    model: Model = Model(),
    max_degree: int | None = None,
    tolerance: float = 0.03,
    effort: float = 1.0,
    chains: int | None = None,
    seed: Seed = 0,
    saving: Saving = Saving(),
    output: Output = Output(),
) -> None:
    """Find node weights that give a wanted degree distribution.

    The weights hold for graphs of this kind and size.
    Save them with --out, and give that file to --weights of another command.

    For example:

        jaxgraphs fit --nodes 200 --target growing:3 --out weights.csv

    Parameters
    ----------
    target
        The wanted share of nodes with each degree, in any form that --weights takes.
    max_degree
        Cut the target off above this degree.
    tolerance
        The relative deviation from the target that is allowed in each logarithmic bin.
    effort
        A factor on the most iterations that the fit may make.
    chains
        The number of Markov chains. By default it is from 16 to 256, by the size of the graphs.
    """
    import numpy as np

    from jaxgraphs.base import checks
    from jaxgraphs.diagnostics import estimates
    from jaxgraphs.model.ensemble import spec_of

    if model.weights != "uniform":
        raise InputError(
            "fit finds the weights itself, so drop --weights. Give the wanted degree distribution "
            "with --target."
        )
    ensemble, wanted = model.build(), weights_of(target)
    if max_degree is not None:
        degrees = np.arange(checks.integer("--max-degree", max_degree, most=2**24) + 1)
        wanted = jg.weights.table(wanted.log(degrees, trees=spec_of(ensemble).tree), log=True)
    output.check(saving.out, saving.resume)
    found = jg.fit_weights(
        key_of(seed),
        ensemble,
        wanted,
        tolerance=tolerance,
        effort=effort,
        chains=chains,
        progress=not output.quiet,
        **asdict(saving),
    )
    columns = {name: getattr(found, name) for name in ("target", "achieved", "error")}
    # Sum P_n over logarithmic bins of the degree, and show those in which the target is not 0.
    starts = estimates.logarithmic_bins(len(found.target))
    sums = [np.add.reduceat(columns[name], starts) for name in ("target", "achieved")]
    rows = [row for row in zip(starts, *sums, strict=True) if row[1]]
    parts = [
        "The fit converged." if found.converged else "The fit did not reach the target.",
        table(("degrees from", "target", "achieved"), rows),
    ]
    if saving.line():
        parts.append(f"To sample with these weights, give --weights {saving.out}.")
    elif not saving.out:
        parts.append("Add --out FILE to keep the weights.")
    data = columns | {
        "converged": found.converged,
        "log_weights": found.weights.log(np.arange(len(found.target))),
    }
    output.report(data, parts, found.notes, lambda pages: pages.of_fit(found))
