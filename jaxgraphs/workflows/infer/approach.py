"""Bring the parameters near the maximum of the likelihood. `mcmc_mle` then refines them.

A graph's scores are the derivatives of its log weight in the parameters. The gradient of the log
likelihood is the network's scores less their mean over the model's graphs. A Newton step multiplies
it by the inverse of the scores' covariance, which is Fisher's information.

The graphs say little about a model far from their own. So a step is partial (Hummel, Hunter and
Handcock, 2012): it moves the mean scores towards the network's as far as the convex hull of the
graphs' scores reaches, or one standard deviation if that is more. Steps grow while the likelihood
keeps rising steeply, and one that overshoots is shortened. The chains begin at the network, and
persist from step to step.

Where there is no pseudo-likelihood to start from, the first steps come from chains that restart at
the network and make only a few moves. This is contrastive divergence (Hinton, 2002): even if the
first guess is far off, such chains stay near the network.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Float
from scipy.optimize import linprog

from jaxgraphs.backend import bits
from jaxgraphs.base.types import Seed
from jaxgraphs.chains.driver import Driver
from jaxgraphs.chains.job import Job
from jaxgraphs.graphs.batch import Graphs
from jaxgraphs.io.storage.records import Record, SavedGraphs
from jaxgraphs.model.spec import Spec
from jaxgraphs.samplers.moves.selection import has_triadic_moves
from jaxgraphs.samplers.sampler import Sampler
from jaxgraphs.workflows.families import scores
from jaxgraphs.workflows.infer.problem import Problem, inverse, member

# Contrastive divergence makes this many moves from the network, which is enough for most scores to
# vary. It takes at most this many steps, which can cross a very long way in the parameters.
_FEW_MOVES, _MOST_CONTRASTS = 64, 60
# For each step, the persistent chains make these draws, of which the first few are discarded.
_DRAWS, _DISCARDED = 6, 2
# So many chains a parameter, and at least 16, give a step a noise of 0.25 standard errors.
_CHAINS = 8
# The spacing of those draws doubles until the autocorrelation of their scores is below this. Chains
# that lag more would make the parameters swing.
_DECORRELATED = 0.6
# The longest spacing and the most moves of a chain in all, at effort 1, in attempts for each link.
# A model that needs more is too slow for the final run.
_LONGEST, _BUDGET = 256, 2**14
# After this many steps in a row that bring the chains no nearer, the model counts as degenerate.
_PATIENCE = 10
_FINAL_CORRELATION = 0.2  # that the spacing of the final run aims at
_NEAR = 1.0  # squared standard deviations from the network, within which one more step suffices
_FINAL_SPACINGS = 1000  # The final run takes at least this many, summed over its chains.
_INSIDE = 0.95  # the share of the way to the hull's surface that a partial step goes
_OF_TRIANGLES = ("triangles", "gwesp", "clustering", "mean_clustering")


def move_for(spec: Spec) -> str:
    """Return the move of the chains, which closes triangles if a built-in term counts those."""
    counts_triangles = any(term.label.startswith(_OF_TRIANGLES) for term in spec.terms)
    return "triadic" if counts_triangles and has_triadic_moves(spec) else "auto"


def copies_of_network(problem: Problem, spec: Spec) -> Graphs:
    """Return the starts of chains that make only a few moves. Small networks get more of them."""
    chains = int(np.clip(2**16 // max(problem.network.links, 1), 32, 256))
    return member(spec, problem.network)[np.zeros(chains, int)]


def deviations(of_graphs: np.ndarray, of_network: np.ndarray) -> np.ndarray:
    """Subtract the network's scores from the graphs', which are [..., parameters].

    A score that differs only by float32 rounding on all graphs counts as equal.
    """
    differences = of_graphs - of_network[0]
    largest = np.abs(differences).reshape(-1, differences.shape[-1]).max(axis=0)
    return differences * (largest > 4e-6 * np.abs(of_network[0]))


def _autocorrelation(found: np.ndarray) -> float:
    """Return the correlation between successive draws, of the slowest combination of the scores.

    `found` is [draws, chains, parameters]. The result is the largest eigenvalue of the symmetrised
    lagged covariance, relative to the covariance at equal times.
    """
    first, second = (
        np.concatenate(each - found.mean(axis=(0, 1))) for each in (found[:-1], found[1:])
    )
    covariance = inverse(first.T @ first + second.T @ second)[0]
    return float(np.linalg.eigvals(covariance @ (first.T @ second + second.T @ first)).real.max())


def share_within_hull(found: np.ndarray) -> float:
    """Return how far the convex hull of the rows reaches from their mean towards 0, as a share.

    It is capped at 2. Columns that are constant are left out.
    """
    varying = found[:, np.ptp(found, axis=0) > 0]
    mean, spread = varying.mean(axis=0), varying.std(axis=0)
    # The unknowns are a weight for each row and the share. The weights add up to 1.
    rows = np.vstack([(varying - mean) / spread, mean / spread])
    equations = np.vstack([rows.T, np.append(np.ones(len(found)), 0)])
    wanted, bounds = np.eye(len(equations))[-1], (0, 2)
    best = linprog(-np.eye(len(rows))[-1], A_eq=equations, b_eq=wanted, bounds=bounds)
    return 0.0 if best.x is None else float(best.x[-1])


@dataclass
class Stepping(Record):
    """The state between two steps of the parameters."""

    before: Float[np.ndarray, " parameters"]  # the values from which the last step was taken
    values: Float[np.ndarray, " parameters"]
    slope: float = 0.0  # of the log likelihood along that step, at its beginning
    boost: float = 1.0  # the factor by which that step was allowed to pass the hull
    graphs: SavedGraphs | None = None  # of the chains at `before`
    moves: int = 0  # that each chain has made
    spacing: int = 0
    correlation: float = 0.0  # of the scores at that spacing
    nearest: Float[np.ndarray, " parameters"] | None = None  # the best values so far
    least: float = np.inf  # their distance
    stalled: int = 0  # the steps since then


class Approach:
    """The search, whose state the job keeps."""

    def __init__(self, problem: Problem, seed: Seed, job: Job) -> None:
        self.problem, self.seed, self.job = problem, seed, job

    def _draws(
        self, driver: Driver[Graphs], spec: Spec, values: np.ndarray, *steps: int
    ) -> np.ndarray:
        """Make a draw after each number of `steps`. Returns the `deviations`, by draw."""
        slopes, found = self.problem.slopes(values, spec), []
        for length in steps:
            driver.advance(length)
            with self.job.working():
                found.append(driver.without_copies(scores.scores(spec, slopes, driver.state)))
        network = member(spec, self.problem.network)
        return deviations(np.array(found), scores.scores(spec, slopes, network))

    def _stepped(self, state: Stepping, found: np.ndarray) -> tuple[Stepping, float]:
        """Take a step from the graphs' deviations, which are [graphs, parameters].

        Also returns the distance of their mean from the network, in squared standard deviations.
        """
        gradient = -found.mean(axis=0)
        information = (found + gradient).T @ (found + gradient) / len(found)
        # A score that is the same on all graphs has no variance to scale its step. Its squared
        # deviation stands in, so that the step still moves towards the network.
        information += np.diag(gradient**2 * (np.ptp(found, axis=0) == 0))
        newton = inverse(information)[0] @ gradient
        distance = float(gradient @ newton)
        # A large network lies very many standard deviations from a poor start. So steps may grow
        # while the likelihood still rises over half as steeply after a step as before it.
        goes_on = gradient @ (state.values - state.before) > state.slope / 2 > 0
        boost = 2 * state.boost if goes_on else 1.0
        reach = max(_INSIDE * share_within_hull(found), 1 / max(distance, 1) ** 0.5)
        step = min(boost * reach, 1) * newton
        step, is_at_edge = self.problem.bounded(state.values, step, information)
        values = self.problem.stepped(state.values, step)[0]
        if is_at_edge.any():  # then only the distance that can still be covered counts
            distance = float(gradient @ step) / min(boost * reach, 1)
        slope = float(gradient @ (values - state.values))
        return replace(
            state, before=state.values, values=values, slope=slope, boost=boost
        ), distance

    def contrastive_divergence(self, values: np.ndarray) -> np.ndarray:
        """Take steps from chains that restart at the network, until their drift is only noise."""
        self.job.progress.stage("contrastive divergence", None, "moves")
        state = Stepping(values, values)
        for done in range(_MOST_CONTRASTS):
            sampler = Sampler(spec := self.problem.spec(state.values), move_for(spec))
            steps = max(_FEW_MOVES, sampler.step_multiple)
            seed, graphs = bits.round_seed(self.seed, 0), copies_of_network(self.problem, spec)
            driver = Driver.start(sampler, seed, graphs, self.job, done * steps)
            state, distance = self._stepped(
                state, self._draws(driver, spec, state.values, steps)[0]
            )
            # Even at the fixed point, noise gives a distance of parameters / chains on average.
            if distance < 2 * len(values) / len(graphs):
                break
        return state.values

    def _iterated(self, state: Stepping, longest: float) -> tuple[Stepping, float]:
        """Sample the model at the state's values, and take a step or shorten the last one."""
        sampler = Sampler(spec := self.problem.spec(state.values), move_for(spec))
        copies = member(spec, self.problem.network)[
            np.zeros(_CHAINS * max(len(state.values), 2), int)
        ]
        graphs = state.graphs.restore(spec) if state.graphs else copies
        driver = Driver.start(sampler, bits.round_seed(self.seed, 1), graphs, self.job, state.moves)
        spacing, last = (
            -(-state.spacing // sampler.step_multiple) * sampler.step_multiple,
            state.values - state.before,
        )
        while True:
            to_come = _FINAL_SPACINGS * spacing
            self.job.progress.note(f"at a spacing of {spacing}", to_come, is_least=True)
            found = self._draws(driver, spec, state.values, *[spacing] * _DRAWS)
            kept = np.concatenate(found[_DISCARDED:])
            # If the slope has turned and grown, the last step has lowered the likelihood. The
            # chains may also have fallen into another phase, so they go back too.
            if kept.mean(axis=0) @ last > max(state.slope, 1):
                values, slope = self.problem.stepped(state.before, last / 3)[0], state.slope / 3
                return replace(
                    state, values=values, slope=slope, boost=0.5, moves=driver.step
                ), np.inf
            if (correlation := _autocorrelation(found)) < _DECORRELATED or 2 * spacing > longest:
                reached = SavedGraphs.of(driver.without_copies(driver.state))
                moved = replace(state, graphs=reached, moves=driver.step, spacing=spacing)
                return self._stepped(replace(moved, correlation=correlation), kept)
            spacing *= 2

    def partial_steps(self, values: np.ndarray, effort: float) -> tuple[np.ndarray, int]:
        """Return parameters near the maximum, and the spacing that the final pilot tries first.

        Raises `NoEstimate` if the chains never come near the network.
        """
        self.job.progress.stage("approaching", None, "moves")
        links = max(self.problem.network.links, _FEW_MOVES)
        first = Stepping(values, values, spacing=2 << links.bit_length())
        state, scale = self.job.recovered(Stepping) or first, links * max(effort, 1)
        self.job.keep(lambda: state)
        while state.stalled < _PATIENCE and state.moves < _BUDGET * scale:
            after, distance = self._iterated(state, _LONGEST * scale)
            if distance < _NEAR:
                correlation = np.clip(after.correlation, _FINAL_CORRELATION, _DECORRELATED)
                spacings = math.log(_FINAL_CORRELATION) / math.log(correlation)
                return after.values, round(spacings * after.spacing)
            if distance < state.least:
                state = replace(after, nearest=state.values, least=distance, stalled=0)
            else:
                state = replace(after, stalled=state.stalled + 1)
        raise self.problem.degenerate(
            values if state.nearest is None else state.nearest,
            "Chains that began at the network did not settle around it.",
        )
