"""Weights w_n, which say how likely each degree n is before the number of links constrains it.

They are the weights of the balls-in-boxes model (Bialas, Burda and Johnston, 1997): a degree
sequence of a tree or a multigraph has the probability `prod_i w(n_i)`, up to normalisation, where
n_i is the degree of node i. The weights need not be normalised, and are held as logarithms. The
number of links fixes the mean degree, so the degree distribution equals the normalised weights only
if they have that mean. `jaxgraphs.theory` says what it is otherwise.

Wherever weights are expected, you can pass the result of a function below. A dict or a sequence
stands for `table` of it, a function for `from_function` of it, and None for `uniform`. The command
takes them as follows.

=======================  ==================================
`--weights`              in Python
=======================  ==================================
`uniform`                `uniform()`
`growing:BETA`           `growing_network(beta)`
`power:BETA[,ALPHA]`     `power_law(beta, alpha)`
the name of a file       `jaxgraphs.io.read_weights(path)`
=======================  ==================================

**Degree 0.** Isolated nodes are allowed by `uniform`, by a table that gives degree 0 a weight, and
by `from_function` with `min_degree=0`. Trees and connected graphs never have them.

**Couplings.** Burda, Correia and Krzywicki (2001) also use couplings p_n, where w_n = n p_n on
trees and w_n = p_n on other graphs. `Trees`, `Multigraphs` and `SimpleGraphs` take them as
`couplings=`, in place of the weights.

**Traced parameters.** Under `jit`, `vmap` or `grad`, a beta, an alpha, the entries of a table and
the numbers that a function reads may be traced. An ensemble with such weights works in `metropolis`
and `log_weight`. Its allowed degrees must be known beforehand, so a traced weight must be positive.
To forbid a degree, leave it out of a dict or give it a plain 0. Degree 0 may also have a traced 0.
"""

import contextlib
import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import Array
from numpy.typing import ArrayLike
from scipy.special import gammaln, poch, zeta

from jaxgraphs.base import checks, closures
from jaxgraphs.base.errors import InputError

__all__ = ["Weights", "from_function", "growing_network", "power_law", "table", "uniform"]

# A weight function is checked for changes at the degrees below this. Its values there are stored
# with the weights, and take 32 KiB.
_CHECKED_DEGREES = 4096
# The traced part of log w_n, as a function that returns it for so many degrees from 0 on.
TracedLog: TypeAlias = Callable[[int], Array]


class Traits(NamedTuple):
    """What is known about a set of weights beyond their values."""

    beta: float | None = None  # the exponent, if the tail is known to be n**-beta
    last: int | None = None  # the largest degree of a table
    critical: bool = False  # whether the normalised w_n have the mean degree 2 by construction
    couplings: bool = False  # whether the values are the couplings p_n, and not w_n
    preference: float | None = None  # b, if causal trees grow at the rate 1 + b (n - 1)


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight w_n for every degree n. Make one with the functions of this module.

    Its method `log` gives the values.

    Attributes:
        name: a short description, such as "growing:2.5", which is stored in results.

    Example:
        >>> import jaxgraphs as jg
        >>> weights = jg.weights.power_law(3, alpha=0.5)
        >>> isinstance(weights, jg.weights.Weights), weights.name
        (True, 'power:3,0.5')
    """

    name: str
    _log: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    _traits: Traits = field(default=Traits(), repr=False)
    _traced: TracedLog | None = field(default=None, repr=False)  # which adds to `_log`

    def __reduce__(self) -> tuple:
        return _unpickled, (self.name, closures.pickled(self._log), self._traits)

    def log(self, degrees: ArrayLike, *, trees: bool = False) -> np.ndarray:
        """Return the natural logarithms of the weights.

        Args:
            degrees: a degree, or an array of them.
            trees: whether the weights are for trees, which have no node of degree 0. Otherwise it
                matters only for couplings and `uniform`, where w_n = n p_n on trees and w_n = p_n
                elsewhere.

        Returns:
            log w_n as a float64 array of the same shape, with -inf for a forbidden degree.

        Example:
            >>> import jaxgraphs as jg
            >>> jg.weights.table({1: 1, 3: 2}).log([1, 2, 3]).round(3).tolist()
            [0.0, -inf, 0.693]
        """
        if self._traced:
            raise checks.needs_concrete(f"a parameter of the weights {self.name!r}")
        degrees = np.asarray(degrees, np.int64)
        values = np.full(degrees.shape, -np.inf)
        exists = degrees >= (1 if trees else 0)
        with np.errstate(all="ignore"):
            values[exists] = self._log(degrees[exists])
        if trees and self._traits.couplings:
            values[exists] += np.log(degrees[exists])
        if (bad := np.isnan(values) | (values == np.inf)).any():
            raise InputError(
                f"The weight of degree {degrees[bad].flat[0]} is negative, NaN or infinite. "
                "Weights must be finite and not negative; give very large ones as logarithms, "
                "with log=True."
            )
        return values


def _unpickled(name: str, log: bytes, traits: Traits) -> Weights:
    """Restore pickled `Weights`. Existing pickles refer to this function by name."""
    return Weights(name, pickle.loads(log), traits)


Table: TypeAlias = Mapping[int, float] | ArrayLike
WeightsLike: TypeAlias = Weights | Table | Callable[..., ArrayLike] | None


def traits_of(weights: Weights) -> Traits:
    return weights._traits


def split_traced(weights: Weights) -> tuple[Weights, TracedLog | None]:
    """Return the weights' concrete factor, which sets the allowed degrees, and the traced rest."""
    return replace(weights, _traced=None) if weights._traced else weights, weights._traced


def _from_degree(least: int, name: str, log: TracedLog) -> Weights:
    """Return traced weights that allow all degrees from `least` on."""
    return Weights(name, lambda n: np.where(n >= least, 0.0, -np.inf), _traced=log)


def _by_ratios(name: str, first: Array, excess: Callable[[np.ndarray], Array]) -> Weights:
    """Return traced weights, given log w_1 and w_(n+1) / w_n - 1 as a function of n.

    A formula in gamma functions would lose the ratios at large degrees, since in float32 its terms
    are rounded by up to 0.01 at n = 10,000.
    """

    def log(count: int) -> Array:
        steps = jnp.log1p(excess(np.arange(1, count - 1)))
        return first + jnp.pad(jnp.cumsum(steps), (2, 0))

    return _from_degree(1, name, log)


def _traced_log(values: Array) -> Array:
    """Return the logarithm, in such a way that a zero does not turn gradients into NaN."""
    return jnp.where(values == 0, -jnp.inf, jnp.log(jnp.where(values == 0, 1, values)))


def uniform() -> Weights:
    """Return the weights under which all labelled trees, or all simple graphs, are equally likely.

    They have the couplings p_n = 1 / n!. So w_n = 1 / (n - 1)! on trees, and w_n = 1 / n! on other
    graphs, where degree 0 is allowed.

    Returns:
        The `Weights`, which every ensemble has by default.

    Example:
        >>> import numpy as np
        >>> import jaxgraphs as jg
        >>> np.exp(jg.weights.uniform().log([0, 1, 2, 3])).round(3).tolist()
        [1.0, 1.0, 0.5, 0.167]
    """
    return Weights("uniform", lambda n: -gammaln(n + 1.0), Traits(couplings=True, preference=0.0))


def growing_network(beta: float) -> Weights:
    """Return the degree distribution of a growing network (Krapivsky and Redner, 2001) as weights.

    With G the gamma function, the degrees n = 1, 2, ... have::

        w_n = (beta - 1) G(2 beta - 3) G(n + beta - 3) / (G(beta - 2) G(n + 2 beta - 3))

    Their mean degree is 2, so trees with these weights are scale-free. See section VI of Burda,
    Correia and Krzywicki (2001).

    Args:
        beta: the exponent of the tail, which must exceed 2. Linear preferential attachment has 3.

    Returns:
        Normalised `Weights` with the tail `n**-beta`.

    Example:
        >>> import numpy as np
        >>> import jaxgraphs as jg
        >>> float(np.exp(jg.weights.growing_network(3).log(1)).round(6))
        0.666667
    """
    if isinstance(traced := checks.parameter("beta", beta), Array):
        traced = jnp.where(traced > 2, traced, jnp.nan)
        leaves = jnp.log((traced - 1) / (2 * traced - 3))
        return _by_ratios("growing:traced", leaves, lambda n: -traced / (n + 2 * traced - 3))
    if (beta := traced) <= 2:
        raise InputError(f"A growing network has beta above 2, not {beta:g}. Try beta = 2.5.")
    scale = np.log(beta - 1) + gammaln(2 * beta - 3) - gammaln(beta - 2)

    def log(n: np.ndarray) -> np.ndarray:
        first = np.maximum(n, 1) + beta - 3
        # poch(x, beta) is G(x + beta) / G(x). It keeps digits that a difference of `gammaln` loses,
        # but it can overflow.
        rising = np.log(poch(first, beta))
        rising = np.where(np.isfinite(rising), rising, gammaln(first + beta) - gammaln(first))
        return np.where(n > 0, scale - rising, -np.inf)

    return Weights(f"growing:{beta:.15g}", log, Traits(beta, critical=True))


def attachment(beta: float) -> Weights:
    """Return w_n = G(n + beta - 3) / (n - 1)!, under which causal trees are growing trees."""
    growing_network(beta)  # refuses a beta that is not a number above 2
    if isinstance(value := checks.parameter("beta", beta, above=2), Array):
        leaves = jax.scipy.special.gammaln(value - 2)
        return _by_ratios("attachment:traced", leaves, lambda n: (value - 3) / n)

    def log(n: np.ndarray) -> np.ndarray:
        return np.where(n > 0, gammaln(n + value - 3) - gammaln(n), -np.inf)

    return Weights(f"attachment:{value:.15g}", log, Traits(3 - value, preference=1 / (value - 2)))


def critical_alpha(beta: float) -> float:
    """Return the alpha at which `weights.power_law` has mean degree 2, so that trees are critical.

    With zeta Riemann's function, it is::

        alpha = 1 + zeta(beta - 1) - 2 zeta(beta)

    Args:
        beta: the exponent of the power law, which must exceed 2.

    Returns:
        The critical alpha. Trees are generic below it, scale-free at it and condensed above it.

    Example:
        >>> import jaxgraphs as jg
        >>> round(jg.theory.critical_alpha(3), 6)
        0.24082
    """
    beta = checks.number("beta", beta)
    if beta <= 2:
        raise InputError(
            f"No alpha is critical at beta = {beta:g}, where the mean degree is infinite. "
            "Choose beta above 2, or give alpha."
        )
    # zeta(s, 3) sums n**-s from n = 3 on. The terms n = 1 and 2 cancel in the formula above.
    return float(zeta(beta - 1, 3) - 2 * zeta(beta, 3))


def _traced_power_law(beta: object, alpha: object) -> Weights:
    """Return `power_law` for a beta or an alpha that is traced."""
    exponent = checks.parameter("beta", beta)
    if alpha is None:
        exponent = checks.parameter("beta", beta, above=2)
        alpha = jax.scipy.special.zeta(exponent - 1, 3) - 2 * jax.scipy.special.zeta(exponent, 3)
    log_alpha = jnp.log(checks.parameter("alpha", alpha, above=0))

    def log(count: int) -> Array:
        return jnp.pad(-exponent * np.log(np.arange(2, count)) - log_alpha, (2, 0))

    return _from_degree(1, "power:traced", log)


def power_law(beta: float, alpha: float | None = None) -> Weights:
    """Return power-law weights, with a separate weight for the leaves.

    They are w_1 = 1, and `w_n = n**-beta / alpha` for n > 1. Varying alpha takes trees through all
    three phases of `theory.phase`. See section VII of Burda, Correia and Krzywicki (2001).

    Args:
        beta: the exponent of the tail.
        alpha: a positive number that sets the weight of leaves relative to other nodes. The default
            is `theory.critical_alpha(beta)`, which needs beta above 2.

    Returns:
        The `Weights`, which forbid degree 0.

    Example:
        >>> import numpy as np
        >>> import jaxgraphs as jg
        >>> np.exp(jg.weights.power_law(3, alpha=0.5).log([1, 2])).round(3).tolist()
        [1.0, 0.25]
    """
    if checks.is_traced((beta, alpha)):
        return _traced_power_law(beta, alpha)
    exponent = checks.number("beta", beta)
    divisor = checks.number("alpha", critical_alpha(beta) if alpha is None else alpha, above=0)

    def log(n: np.ndarray) -> np.ndarray:
        return np.select([n > 1, n == 1], [-exponent * np.log(n) - np.log(divisor), 0.0], -np.inf)

    name = f"power:{exponent:.15g}" + ("" if alpha is None else f",{divisor:.15g}")
    return Weights(name, log, Traits(exponent, critical=alpha is None))


def _traced_table(values: Table, log: bool) -> Weights:
    """Return `table` for a traced array, or for a mapping or a sequence with traced entries."""
    neutral = 0.0 if log else 1.0
    if isinstance(values, Array):
        concrete = table(np.full(values.shape, neutral), log=log)
        degrees, numbers = np.arange(len(values)), jnp.asarray(values, float)
    else:
        listed = dict(values if isinstance(values, Mapping) else enumerate(cast(list, values)))
        traced = {n: value for n, value in listed.items() if checks.is_traced(value)}
        concrete = table(listed | dict.fromkeys(traced, neutral), log=log)
        degrees = np.array(list(traced), int)
        numbers = jnp.array([checks.parameter("A weight", value) for value in traced.values()])
    logs = numbers if log else _traced_log(numbers)
    return replace(
        concrete, _traced=lambda count: jnp.zeros(count, logs.dtype).at[degrees].set(logs)
    )


def table(values: Table, *, log: bool = False) -> Weights:
    """Return weights that are listed degree by degree. Degrees that are not listed are forbidden.

    Args:
        values: a mapping from degree to weight, or a sequence indexed by degree from 0.
        log: whether the values are natural logarithms.

    Returns:
        The `Weights`.

    Example:
        >>> import jaxgraphs as jg
        >>> binary = jg.weights.table({1: 1, 3: 1})
        >>> binary.log([1, 2, 3]).tolist()
        [0.0, -inf, 0.0]
    """
    entries = list(values.values()) if isinstance(values, Mapping) else values
    if checks.is_traced(entries):
        return _traced_table(values, log)
    try:
        numbers = np.array(entries, np.float64)
    except (TypeError, ValueError, OverflowError):
        numbers = np.zeros(())  # refused below
    if numbers.ndim != 1:
        raise InputError(
            "Weights must be a mapping from degree to number, a sequence indexed by degree, a "
            f"function of the degree or a family of jaxgraphs.weights, not {values!r:.80}."
        )
    degrees = np.arange(len(numbers))
    if isinstance(values, Mapping):
        degrees = np.array([checks.integer("A degree", n, 0, 2**31) for n in values], np.int64)
    order = np.argsort(degrees)
    with np.errstate(all="ignore"):
        degrees, logs = degrees[order], numbers[order] if log else np.log(numbers[order])
    if (logs == -np.inf).all():
        raise InputError("All weights are zero. Give at least one degree a positive weight.")

    def look_up(n: np.ndarray) -> np.ndarray:
        row = np.minimum(np.searchsorted(degrees, n), len(degrees) - 1)
        return np.where(degrees[row] == n, logs[row], -np.inf)

    weights = Weights("table", look_up, Traits(last=int(degrees[logs != -np.inf][-1])))
    weights.log(degrees)  # refuses negative, NaN and infinite weights
    return weights


def _reads_traced_values(function: Callable[..., ArrayLike], degree: int) -> bool:
    """Return whether a weight function's result is traced. Its faults are reported elsewhere."""
    with contextlib.suppress(Exception), np.errstate(all="ignore"), jax.ensure_compile_time_eval():
        return checks.is_traced(function(degree + np.arange(2.0)))
    return False


def from_function(
    function: Callable[..., ArrayLike], *, log: bool = False, min_degree: int = 1
) -> Weights:
    """Return the weights that a function of the degree gives.

    The function is copied, so later changes to the values that it reads do not alter the weights.

    Args:
        function: it is called with a float64 array of degrees or, if that fails, with each degree
            as an integer.
        log: whether the function returns log w_n. Use this for weights that would underflow, since
            a weight of zero forbids its degree.
        min_degree: smaller degrees are forbidden. Pass 0 to allow isolated nodes.

    Returns:
        The `Weights`.

    Example:
        >>> import jaxgraphs as jg
        >>> weights = jg.weights.from_function(lambda n: -n / 2, log=True)
        >>> weights.log([0, 1, 2]).tolist()
        [-inf, -0.5, -1.0]
    """
    least = checks.integer("min_degree", min_degree, 0)
    if _reads_traced_values(function, least):

        def traced(count: int) -> Array:
            values = jnp.asarray(function(np.maximum(np.arange(count, dtype=float), least)))
            return jnp.broadcast_to(values if log else _traced_log(values), count)

        return _from_degree(least, "function", traced)
    function = closures.copied(function)
    # The log weight that each degree last had, or NaN if it has not been asked for.
    seen = np.full(_CHECKED_DEGREES, np.nan)

    def check_unchanged(n: np.ndarray, logs: np.ndarray) -> None:
        """Refuse values that differ from earlier ones, as they can if a module has changed.

        The copy of the function still shares the modules that the original uses.
        """
        n, logs = n[n < len(seen)], logs[n < len(seen)]
        if not (np.isclose(logs, seen[n], 1e-5, 1e-5) | np.isnan(seen[n])).all():
            raise InputError(
                "The weight function has changed since it was given. Build the weights again, or "
                "bind the values that it reads with functools.partial."
            )
        seen[n] = logs

    def evaluate(n: np.ndarray) -> np.ndarray:
        try:
            return np.broadcast_to(np.asarray(function(n.astype(float)), float), n.shape)
        except (TypeError, ValueError, IndexError):  # it may take only one number at a time
            return np.array([function(int(degree)) for degree in n], float)

    def logs(n: np.ndarray) -> np.ndarray:
        result = np.full(n.shape, -np.inf)
        try:
            with jax.ensure_compile_time_eval():  # it may use JAX, and be called under `jit`
                values = evaluate(n[n >= least])
        except Exception as error:  # a user's function can raise anything
            raise InputError(
                f"The weight function failed ({error!r}). It must return a number for every "
                "degree; for very large or small weights return the logarithm, with log=True."
            ) from error
        result[n >= least] = values if log else np.log(values)
        check_unchanged(n, result)
        return result

    weights = Weights("function", logs)
    weights.log(np.arange(16))  # so that a faulty function is reported at once
    return weights


def as_weights(weights: WeightsLike = None, couplings: WeightsLike = None) -> Weights:
    """Convert whatever a user may pass as weights or as couplings to `Weights`."""
    if couplings is not None:
        if weights is not None:
            raise InputError("Give weights or couplings, not both: each determines the other.")
        given = as_weights(couplings)
        traits = given._traits._replace(couplings=True, critical=False, preference=None)
        return replace(given, name=f"couplings {given.name}", _traits=traits)
    if weights is None:
        return uniform()
    if isinstance(weights, Weights):
        return weights
    return from_function(weights) if callable(weights) else table(weights)


def from_name(name: str) -> Weights | None:
    """Return the weights named "uniform", "growing:BETA" or "power:BETA[,ALPHA]", or else None."""
    family, _, listed = name.partition(":")
    # For each family: its function, the numbers of arguments that it takes, and an example.
    families: dict[str, tuple[Callable[..., Weights], tuple[int, ...], str]] = {
        "uniform": (uniform, (0,), "uniform"),
        "growing": (growing_network, (1,), "growing:2.5"),
        "power": (power_law, (1, 2), "power:3 or power:3,0.5"),
    }
    if family not in families:
        return None
    make, counts, example = families[family]
    arguments = listed.split(",") if listed else []
    if len(arguments) not in counts:
        raise InputError(
            f"The weights {name!r} have the wrong number of parameters. Write, for example, "
            f"{example}."
        )
    return make(*arguments)
