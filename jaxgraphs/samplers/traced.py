"""Put the traced parameters of an ensemble into the tables of its Metropolis step.

The step reads log(W(n + 1) / W(n)), where W(n) is the weight of a node of degree n. That table is
first built in float64, with 1 for each traced weight or fugacity and 0 for each traced coefficient.
The traced part is then added. So only that part is differenced in float32, and not large numbers
such as log n!, whose rounding would change the law of a hub.

Directed and bipartite graphs have two "sides", each with its own weights. Other graphs have one.
"""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxgraphs.base.errors import InputError
from jaxgraphs.ensembles.arguments import MAX_COEFFICIENT
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers import factors
from jaxgraphs.samplers.kernel import Tables


def _refuse_unless(is_valid: Array) -> np.ndarray:
    if not np.all(is_valid):
        raise InputError(
            "A traced parameter of the ensemble is out of range. It must be finite, a weight, an "
            "alpha or a fugacity must be positive, and the beta of a growing network or of a "
            f"critical power law must exceed 2. No coefficient may exceed {MAX_COEFFICIENT:g} in "
            "size. To forbid a degree, leave it out of a dict of weights. If weights underflow, "
            "give their logarithms with log=True."
        )
    return np.zeros(np.shape(is_valid), np.float32)


def _error_on_host(is_valid: Array) -> Array:
    zero = jnp.float32(0)
    return lax.cond(
        is_valid,
        lambda: zero,
        lambda: jax.pure_callback(_refuse_unless, zero, is_valid, vmap_method="expand_dims"),
    )


@jax.jit
def _zero_if(is_valid: Array) -> Array:
    """Return 0 if `is_valid`. Otherwise a CPU stops with an error, and an accelerator gives NaN.

    An accelerator could raise the error only by waiting for the host at every call.
    """
    return lax.platform_dependent(
        is_valid, cpu=_error_on_host, default=lambda ok: jnp.where(ok, jnp.float32(0), jnp.nan)
    )


def fault(spec: Spec) -> Array:
    """Return 0 if all traced parameters are in range, and otherwise fail as `_zero_if` does."""
    assert spec.traced
    holds = [abs(value) <= MAX_COEFFICIENT for value in jax.tree.leaves(spec.traced.coefficients)]
    if spec.traced.fugacity is not None:
        holds.append(jnp.isfinite(spec.traced.fugacity))
    for log, allowed in zip(spec.traced.weights, spec.allowed, strict=True):
        if log:  # only degree 0 may turn out to be forbidden, since that leaves no gap
            row = log(spec.log_weights.shape[1])[allowed]
            holds.append((jnp.isfinite(row) | ((allowed == 0) & (row == -jnp.inf))).all())
    return _zero_if(jnp.array(holds).all())


def on_nodes(spec: Spec) -> Array:
    """Return the traced part of log w_n as [sides, degrees], plus the `fault`.

    It is interpolated across any gaps in the degrees, through which a chain may pass.
    """
    assert spec.traced
    degrees, rows = np.arange(spec.log_weights.shape[1]), []
    for log, allowed in zip(spec.traced.weights, spec.allowed, strict=True):
        row = log(len(degrees)) if log else jnp.zeros(len(degrees))
        if spec.has_gaps and len(inner := allowed[allowed > 0]) > 1:
            row = jnp.where(np.isin(degrees, allowed), row, jnp.interp(degrees, inner, row[inner]))
        rows.append(row)
    return jnp.stack(rows) + fault(spec)


def with_parameters(tables: Tables, spec: Spec, names: list[str]) -> Tables:
    """Return the tables with the traced parameters in place. `names` are those of their terms."""
    assert spec.traced
    logs, parameters = on_nodes(spec), list(tables.parameters)
    gain = jnp.diff(logs, append=logs[:, -1:])
    if spec.traced.fugacity is not None:  # each end of a link takes half
        gain += jnp.log(spec.traced.fugacity) / 2
    for term, coefficient in zip(spec.terms, spec.traced.coefficients, strict=True):
        if coefficient is not None:
            alone = replace(spec, terms=(term._replace(coefficient=1),), link_log_weight=None)
            unit = factors.of(alone, {})
            gain += coefficient * np.diff(unit.on_nodes, append=0)
            for each in unit.terms:
                parameters[names.index(term.name)] = jnp.float32(coefficient * each.parameters)
    # `log_weight` stays neutral, since only moves that `metropolis` does not offer read it.
    log_gain = tuple(each + gain.astype(jnp.float32).ravel() for each in tables.log_gain)
    return tables._replace(
        log_gain=lax.stop_gradient(log_gain), parameters=lax.stop_gradient(tuple(parameters))
    )
