"""The command theory, which prints exact results for an ensemble without sampling it."""
# ruff: noqa: B008  (groups of options are frozen, so their instances are safe defaults)

import math
from dataclasses import asdict

import jaxgraphs as jg
from jaxgraphs.base.errors import InputError
from jaxgraphs.cli.options import Model
from jaxgraphs.cli.reports import Output, formatted, table


def theory(*, model: Model = Model(), output: Output = Output()) -> None:
    """Print an ensemble's phase, exponents and exact degree distribution.

    Nothing is sampled. P_n is the share of nodes that have degree n.
    The other quantities are explained under theory.Phase in the Python reference.

    For example:

        jaxgraphs theory --weights growing:2.5 --nodes 1000
    """
    from jaxgraphs.model.ensemble import spec_of

    ensemble = model.build()
    spec = spec_of(ensemble)
    output.check()
    data, curves, notes = {}, {}, []
    try:
        phase = jg.theory.phase(ensemble)
        data = {"phase": phase.name} | asdict(phase)
        del data["name"], data["note"]
        notes += [phase.note] if phase.note else []
        data["cutoff"] = jg.theory.cutoff(ensemble, ensemble.nodes)
        if 2 < phase.beta < math.inf and spec.sides[0].weights.name.startswith("power"):
            data["critical_alpha"] = jg.theory.critical_alpha(phase.beta)
        curves["limiting_degree_distribution"] = jg.theory.limiting_degree_distribution(
            ensemble, max_degree=spec.log_weights.shape[1] - 1
        )
    except InputError as error:  # the limit is not known, but the results at this N may be
        if not spec.exact:
            raise
        notes.append(str(error))
    # An exact ensemble is one whose partition function can be computed at any N.
    if spec.exact:
        data["log_partition_function"] = jg.theory.log_partition_function(ensemble)
        curves["degree_distribution"] = jg.theory.degree_distribution(ensemble)
    length = min(map(len, curves.values()))
    degrees = [n for n in (0, 1, 2, 3, 4, 5, *(10**power for power in range(1, 9))) if n < length]
    rows = [(n, *(formatted(curve[n], 7) for curve in curves.values())) for n in degrees]
    labels = {
        "limiting_degree_distribution": "P_n in the limit",
        "degree_distribution": f"P_n at N = {ensemble.nodes}",
    }
    labelled = {labels[name]: curve for name, curve in curves.items()}
    parts = [
        repr(ensemble),
        table(("quantity", "value"), ((name, formatted(value, 8)) for name, value in data.items())),
        table(("degree", *labelled), rows),
        *notes,
    ]
    output.report(
        data | curves | {"notes": notes}, parts, [], lambda pages: pages.of_theory(labelled)
    )
