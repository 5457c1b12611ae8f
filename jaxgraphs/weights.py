"""Weights w_n: how likely each degree n is, before the number of links constrains it.

They are the balls-in-boxes weights: a degree sequence of a tree or a multigraph has weight
prod w_n. They need not be normalised, and are held as logarithms.
"""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, poch, zeta

from jaxgraphs.base import checks, closures
from jaxgraphs.base.errors import InputError

__all__ = ["Weights", "from_function", "growing_network", "power_law", "table", "uniform"]

_REMEMBERED = 4096  # the degrees at which a weight function is checked for changes


class Traits(NamedTuple):
    """What is known of some weights beyond their values."""

    beta: float | None = None  # of a tail known to be n**-beta
    last: int | None = None  # the largest degree of a table
    critical: bool = False  # the mean degree is 2 by construction
    couplings: bool = False  # the values are the paper's p_n


@dataclass(frozen=True, eq=False)
class Weights:
    """A weight for every degree. Make one with the functions of this module."""

    name: str
    _log: Callable[[np.ndarray], np.ndarray] = field(repr=False)
    _traits: Traits = field(default=Traits(), repr=False)

    def __reduce__(self) -> tuple:
        return _unpickled, (self.name, closures.pickled(self._log), self._traits)

    def log(self, degrees: ArrayLike, *, trees: bool = False) -> np.ndarray:
        """log w_n in float64; -inf for a forbidden degree.

        `trees` matters only for couplings and `uniform`: w_n = n p_n on trees, and p_n elsewhere.
        """
        degrees = np.asarray(degrees, np.int64)
        values = np.full(degrees.shape, -np.inf)
        exists = degrees >= (1 if trees else 0)
        with np.errstate(all="ignore"):
            values[exists] = self._log(degrees[exists])
        if trees and self._traits.couplings:
            values[exists] += np.log(degrees[exists])
        if (bad := np.isnan(values) | (values == np.inf)).any():
            raise InputError(
                f"The weight of degree {degrees[bad].flat[0]} in {self.name} is negative, NaN or "
                "infinite. Weights must be finite and not negative; give very large ones as "
                "logarithms, with log=True."
            )
        return values


def _unpickled(name: str, log: bytes, traits: Traits) -> Weights:
    return Weights(name, pickle.loads(log), traits)


Table: TypeAlias = Mapping[int, float] | ArrayLike
WeightsLike: TypeAlias = Weights | Table | Callable[..., ArrayLike] | None


def traits_of(weights: Weights) -> Traits:
    return weights._traits


def uniform() -> Weights:
    """p_n = 1/n!, under which all labelled trees, or all simple graphs, are equally likely."""
    return Weights("uniform", lambda n: -gammaln(n + 1.0), Traits(couplings=True))


def growing_network(beta: float) -> Weights:
    """The P_n of Krapivsky and Redner's growing network: mean degree 2, tail n**-beta.

    w_n = (beta - 1) G(2 beta - 3) G(n + beta - 3) / (G(beta - 2) G(n + 2 beta - 3)), with G the
    gamma function (section VI of the paper).

    >>> float(np.exp(growing_network(3).log(1)).round(6))
    0.666667
    """
    beta = checks.number("beta", beta)
    if beta <= 2:
        raise InputError(f"A growing network has beta above 2, not {beta:g}. Try beta = 2.5.")
    scale = np.log(beta - 1) + gammaln(2 * beta - 3) - gammaln(beta - 2)

    def log(n: np.ndarray) -> np.ndarray:
        first = np.maximum(n, 1) + beta - 3
        rising = np.log(poch(first, beta))  # keeps digits that a difference of gammaln loses
        rising = np.where(np.isfinite(rising), rising, gammaln(first + beta) - gammaln(first))
        return np.where(n > 0, scale - rising, -np.inf)

    return Weights(f"growing:{beta:.15g}", log, Traits(beta, critical=True))


def critical_alpha(beta: float) -> float:
    """alpha = 1 + zeta(beta - 1) - 2 zeta(beta), where `power_law` has mean degree 2."""
    beta = checks.number("beta", beta)
    if beta <= 2:
        raise InputError(
            f"No alpha is critical at beta = {beta:g}, where the mean degree is infinite. "
            "Choose beta above 2, or give alpha."
        )
    return float(zeta(beta - 1, 3) - 2 * zeta(beta, 3))  # the terms n = 1 and 2 cancel


def power_law(beta: float, alpha: float | None = None) -> Weights:
    """w_1 = 1 and w_n = n**-beta / alpha (section VII). With no alpha, the critical one."""
    exponent = checks.number("beta", beta)
    divisor = checks.number("alpha", critical_alpha(beta) if alpha is None else alpha, above=0)

    def log(n: np.ndarray) -> np.ndarray:
        return np.select([n > 1, n == 1], [-exponent * np.log(n) - np.log(divisor), 0.0], -np.inf)

    name = f"power:{exponent:.15g}" + ("" if alpha is None else f",{divisor:.15g}")
    return Weights(name, log, Traits(exponent, critical=alpha is None))


def table(values: Table, *, log: bool = False) -> Weights:
    """Weights from {degree: weight}, or a sequence indexed by degree. Others are forbidden.

    With `log`, the values are natural logarithms.
    """
    try:
        numbers = np.array(
            list(values.values()) if isinstance(values, Mapping) else values, np.float64
        )
    except (TypeError, ValueError):
        numbers = np.zeros(())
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
    weights.log(degrees)
    return weights


def from_function(
    function: Callable[..., ArrayLike], *, log: bool = False, min_degree: int = 1
) -> Weights:
    """Weights from a function of the degree, called with a float64 array or with each integer.

    With `log` it returns log w_n: use that for weights that would underflow to zero, which means
    forbidden. Degrees below `min_degree` are forbidden; pass 0 to allow isolated nodes.

    The function is copied, so later changes to the values that it reads do not alter the weights.
    """
    least, function = checks.integer("min_degree", min_degree, 0), closures.copied(function)
    seen = np.full(_REMEMBERED, np.nan)

    def check_unchanged(n: np.ndarray, logs: np.ndarray) -> None:
        """A copy still shares the modules that the function uses."""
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
        except (TypeError, ValueError, IndexError):  # written for one number at a time
            return np.array([function(int(degree)) for degree in n], float)

    def logs(n: np.ndarray) -> np.ndarray:
        result = np.full(n.shape, -np.inf)
        try:
            values = evaluate(n[n >= least])
        except (ArithmeticError, LookupError, TypeError) as error:
            raise InputError(
                f"The weight function failed ({error!r}). It must return a number for every "
                "degree; for very large or small weights return the logarithm, with log=True."
            ) from error
        result[n >= least] = values if log else np.log(values)
        check_unchanged(n, result)
        return result

    weights = Weights("function", logs)
    weights.log(np.arange(16))
    return weights


def as_weights(weights: WeightsLike = None, couplings: WeightsLike = None) -> Weights:
    """Whatever a user may pass for weights or couplings, as `Weights`."""
    if couplings is not None:
        if weights is not None:
            raise InputError("Give weights or couplings, not both: each determines the other.")
        given = as_weights(couplings)
        traits = given._traits._replace(couplings=True, critical=False)
        return replace(given, name=f"couplings {given.name}", _traits=traits)
    if weights is None:
        return uniform()
    if isinstance(weights, Weights):
        return weights
    return from_function(weights) if callable(weights) else table(weights)


def from_name(name: str) -> Weights | None:
    """A family from its name: "uniform", "growing:BETA" or "power:BETA[,ALPHA]". Else None."""
    family, _, listed = name.partition(":")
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
        raise InputError(f"The weights {name!r} are malformed. Write, for example, {example}.")
    return make(*arguments)
