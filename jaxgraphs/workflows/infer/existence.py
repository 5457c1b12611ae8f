"""Find out, before a long search, whether the likelihood has a single maximum at all.

A graph's scores are the derivatives of its log weight in the parameters. At a maximum, the
network's scores equal their mean over the model's graphs. So they must lie strictly inside the
convex hull of the scores of all graphs (Barndorff-Nielsen, 1978; Handcock, 2003). That can fail in
two ways.

- The hull is flat, since some combination of the scores is the same on all graphs. The parameters
  are then collinear.
- The network lies on the hull's surface. The likelihood then rises for ever in the direction that
  points outwards there, which a linear program finds (Geyer, 2009).

Usually the graphs that a few moves lead to already surround the network. Otherwise the parameters
are pushed ever further in that direction, so that chains search for a graph beyond the network.
"""

from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains import starts
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer import approach
from jaxgraphs.workflows.infer.problem import NoEstimate, Problem, inverse, member

# The chains are looked at after this many moves, and again after this many for each link.
_FEW_MOVES, _SWEEPS = 16, 32
_PUSHES = 16  # at most, after which the fit goes ahead anyway
# The first push lowers by this much the log weight of graphs just less extreme than the network.
_FIRST_PUSH = 0.5
_CONFIRMING = 5  # pushes in a row, each twice the last, in which no graph may pass the network
# In units of a typical change of the scores: the rounding error that is allowed, and the least
# distance that counts as one.
_ROUNDING, _DISTINCT = 1e-4, 1e-2
_NUDGE = 0.05  # the share by which the start is changed, since a score may vanish just there


class _Hull:
    """The convex hull of some graphs' scores less the network's, which are [graphs, parameters].

    Attributes:
        flat: marks the parameters that have a part in a combination that is 0 on all graphs.
        outwards: a direction in which no graph passes the network and some fall short, or zeros.
        gaps: how far each graph falls short.
    """

    def __init__(self, found: np.ndarray) -> None:
        sizes = np.ma.masked_equal(np.abs(found), 0)
        self.units = np.ma.filled(np.ma.median(sizes, axis=0), 1)
        # Only a graph's direction from the network matters, so the far ones must not dominate.
        rows = found / self.units
        rows /= np.maximum(np.abs(rows).max(axis=1, keepdims=True), 1)
        self.flat = inverse(rows.T @ rows)[1]
        best = linprog(rows.sum(axis=0), rows, np.full(len(rows), _ROUNDING), bounds=(-1, 1)).x
        self.outwards = np.zeros(len(self.units))
        if best is not None and (rows @ best).min() < -_DISTINCT:
            self.outwards = best * (np.abs(best) > _DISTINCT)
        self.gaps = -found / self.units @ self.outwards

    @property
    def surrounds_network(self) -> bool:
        return not (self.flat.any() or self.outwards.any())

    def push(self, strength: float) -> np.ndarray:
        """Return the step outwards that lowers the log weight of near graphs by `strength`."""
        near = np.quantile(self.gaps[self.gaps > _DISTINCT / 2], 0.1)
        return strength / near * self.outwards / self.units


def _batches(
    problem: Problem, spec: Spec, seed: Seed, job: Job, is_first: bool
) -> Iterator[Graphs]:
    """Yield graphs from chains that begin at the network.

    The first call also yields graphs that do not depend on the terms, in case those hold the chains
    in place: some near the network, and the overdispersed starts.
    """
    copies = approach.copies_of_network(problem, spec)
    without_terms = dict.fromkeys([term.name for term in spec.terms], 0.0)
    long = _SWEEPS * max(problem.network.links, 64)
    plan = [(without_terms, _FEW_MOVES)] if is_first else []
    for gains, steps in (*plan, ({}, _FEW_MOVES), ({}, long)):
        sampler = Sampler(spec, approach.move_for(spec), gains=gains)
        driver = Driver.start(sampler, seed, copies, job)
        driver.advance(-(-steps // sampler.step_multiple) * sampler.step_multiple)
        yield driver.without_copies(driver.state)
    if is_first:
        extremes = np.stack(list(starts.by_degrees(spec).values()))
        yield spec.from_edges(extremes[np.arange(len(copies)) % len(extremes)])


def _collinear(problem: Problem, flat: np.ndarray) -> NoEstimate:
    *others, last = np.array(problem.names)[flat]
    cause = f"{last} has no effect: its part of the log weight is"
    if others:
        names = f"{', '.join(others)} and {last}"
        cause = f"{names} cannot be told apart: a combination of their parts of the log weight is"
    return NoEstimate(
        f"The likelihood has no single maximum, since {cause} the same on every graph that was "
        f"tried. Drop {last}, or hold it at a fixed value."
    )


def _at_infinity(problem: Problem, outwards: np.ndarray) -> NoEstimate:
    moving = {name: way for name, way in problem.named(outwards).items() if way}
    ways = " and ".join(f"{name} {'rises' if way > 0 else 'falls'}" for name, way in moving.items())
    return NoEstimate(
        "The likelihood has no single maximum, since its maximum is at infinity, or at the edge of "
        f"the allowed values: it keeps growing as {ways}. In that direction no graph was found "
        f"that is more extreme than the network. Drop {[*moving][-1]}, or hold it at a fixed value."
    )


def require_maximum(problem: Problem, seed: Seed, job: Job) -> None:
    """Raise `NoEstimate` if parameters are collinear, or if the maximum lies at infinity."""
    job.progress.stage("testing for a maximum", None, "moves")
    nudge = bits.numpy_generator(seed).uniform(_NUDGE / 2, _NUDGE, len(problem.start))
    base, spec = problem.stepped(problem.start, nudge * np.maximum(np.abs(problem.start), 1))
    values, pool, pushes, hull = base, list[Graphs](), 0, None
    for number in range(_PUSHES):
        before, slopes = hull, problem.slopes(values, spec)
        own = scores.scores(spec, slopes, member(spec, problem.network))
        found = [approach.deviations(scores.scores(spec, slopes, each), own) for each in pool]
        for graphs in _batches(problem, spec, bits.round_seed(seed, number), job, not pool):
            pool.append(graphs)
            found.append(approach.deviations(scores.scores(spec, slopes, graphs), own))
            if (hull := _Hull(np.concatenate(found))).surrounds_network:
                return
        assert hull
        if before is None or (found[-1] / before.units @ before.outwards > _DISTINCT).any():
            pushes = 0
        is_held = np.median(hull.gaps[-len(graphs) :]) < _DISTINCT
        if not hull.outwards.any() or (pushes >= _CONFIRMING and is_held):
            if hull.flat.any():
                raise _collinear(problem, hull.flat)
            raise _at_infinity(problem, hull.outwards)
        values, spec = problem.stepped(base, hull.push(_FIRST_PUSH * 2**pushes))
        pushes += 1
