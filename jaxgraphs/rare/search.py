"""The multicanonical run: explore, then sample in stages that each correct the bias.

Chains are never copied into one another once counting starts, so the replicas are independent.
All that changes lives in a dictionary of arrays, which is the checkpoint.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxgraphs.compute import bits, placement
from jaxgraphs.ensembles import Ensemble
from jaxgraphs.graphs import Graphs
from jaxgraphs.observables import catalogue
from jaxgraphs.rare import assessment, estimation, exploration, phases, tallies
from jaxgraphs.rare.assessment import LEAST_TRIPS, NOT_MIXED, NOT_REACHED, OK, Findings, Tallies
from jaxgraphs.rare.coordinates import Coordinate
from jaxgraphs.rare.estimation import REPLICAS, Stage
from jaxgraphs.rare.ladder import Bias, Ladder
from jaxgraphs.rare.questions import Law, Report, Tail
from jaxgraphs.rare.team import Team
from jaxgraphs.rare.walkers import BiasedWalkers, Log
from jaxgraphs.runs import walking
from jaxgraphs.runs.checkpoints import Job
from jaxgraphs.runs.progress import Progress

_PATIENCE = 16  # sweeps with no new rung, after which a side is given up
_MOST_RUNGS = 1100
_TRIAL_STAGES = 5  # short, begun from chains spread over the bins, and not counted
_TRIAL_SWEEPS = 4
_GROWTH = 1.5
_POOLED = 4  # stages that set the next bias; the later half of them is counted
_SWEEPS = 4000  # at effort 1
_BRIDGE = 48  # rungs between phases, where exploring falls downhill too fast to leave any


def _stage_names(number: int, leg: int) -> list[str]:
    fields = "bias", "visits", "flow", "flow_indices", "flow_rows"
    return [f"{field}{leg or ''}_{number}" for field in fields]


@dataclass
class Search:
    ensemble: Ensemble
    coordinate: Coordinate
    others: list[catalogue.Function]
    watched: list[catalogue.Function]  # by which phases are told apart
    question: Tail | Law
    error: float
    effort: float
    walkers: BiasedWalkers
    team: Team
    job: Job
    progress: Progress

    @property
    def state(self) -> dict[str, Any]:
        return self.job.state

    @property
    def ladder(self) -> Ladder:
        return Ladder(self.state["ladder_edges"], self.state["ladder_logs"])

    @property
    def report(self) -> Report:
        return Report(self.state["report_edges"], self.state["report_values"])

    @property
    def reached(self) -> np.ndarray:
        """The least and the greatest value of the observable that was seen."""
        return self.coordinate.observed(self.state["reached"])

    @property
    def _home(self) -> int:
        return int(self.ladder.locate(np.nanmedian(self.state["direct"])))

    def _set_ladder(self, ladder: Ladder) -> None:
        self.state.update(ladder_edges=ladder.edges, ladder_logs=ladder.log_probability)

    @property
    def has_phases(self) -> bool:
        return "phase_boxes" in self.state

    def _survey(self, graphs: Graphs, least_count: int) -> tuple[dict[str, Any], np.ndarray]:
        """The phases among `graphs`, if there are several, and the rows of the commonest."""
        scalars = np.nan_to_num(np.stack(catalogue.measure(self.watched, graphs), 1).astype(float))
        clusters = phases.separate(scalars, least_count)
        if len(clusters) < 2:
            return {}, clusters[0]
        values = self.coordinate.observed(catalogue.measure([self.coordinate.function], graphs)[0])
        middles = np.array([np.sort(values[rows])[len(rows) // 2] for rows in clusters], float)
        return {"phase_boxes": phases.boxes(scalars, clusters), "phase_values": middles}, clusters[
            0
        ]

    def begin(self, graphs: Graphs, surveyed: Graphs | None, least_count: int) -> None:
        """From graphs in equilibrium. An unbiased run shows what is typical.

        If the `surveyed` graphs fall into phases of `least_count` or more, it begins in one alone.
        """
        found: dict[str, Any] = {}
        if surveyed is not None:
            found, rows = self._survey(surveyed, least_count)
            graphs = surveyed[np.resize(rows, len(graphs))] if found else graphs
        plain = Ladder(np.zeros(0, np.float32), np.zeros(1))
        graphs, seen = self.team.own_of(graphs), []
        for number in range(8):
            graphs, (log, *_) = self.walkers.sweep(number, plain.bias(), graphs, self.team.lanes)
            every = max(log.value.shape[1] // 32, 1)
            seen.append(placement.columns(log.value, slice(None, None, every)))
        direct = np.concatenate(self.team.of_all("typical values", *seen), axis=None)
        if np.isnan(direct).all():
            raise ValueError("The observable is NaN on typical graphs. Choose one that is defined.")
        self.job.state = walking.pack(graphs) | found
        self.job.state |= {
            "direct": direct,
            "reached": np.array([np.nanmin(direct), np.nanmax(direct)]),
            "typical_edges": graphs.edges,
            "kept_edges": np.zeros((0, graphs.links, 2), np.int32),
            "kept_values": direct[:0],
            "refined": self.coordinate.refined,
            "sweeps": 8,
            "sides_done": 0,
            "idle": 0,
            "stage": 0,
        }
        self._set_ladder(plain)

    def _sweep(
        self, bias: Bias, also: list[catalogue.Function]
    ) -> tuple[list[Log], list[np.ndarray]]:
        """Also keeps the latest graph seen in each bin, and the two extremes."""
        self.job.tick()
        state, team = self.state, self.team
        graphs = walking.unpack(state, self.ensemble)
        graphs, legs = self.walkers.sweep(int(state["sweeps"]), bias, graphs, team.lanes)
        state.update(walking.pack(graphs), sweeps=state["sweeps"] + 1)
        self.progress.advance(self.walkers.steps * team.chains)
        seed = bits.round_seed(self.walkers.seed, int(state["sweeps"]))
        functions = [self.coordinate.function, *also]
        measured, overflowed = catalogue.measure_guarded(functions, graphs, seed, team.lanes)
        overflowed, *measured = team.of_all("the values", overflowed, *measured)
        flags = state.setdefault("overflowed", np.zeros(1 + len(self.others), bool))
        flags[: len(functions)] |= overflowed.any(axis=0)
        values = np.concatenate([measured[0].astype(np.float32), state["kept_values"]])
        bins = self.ladder.locate(values)
        kept: list[Any] = [
            np.unique(bins, return_index=True)[1],
            [np.nanargmin(values), np.nanargmax(values)],
        ]
        if self.question.keeps_examples:
            kept.append(np.flatnonzero(self.reported_bin(values) == 0)[: team.chains])
        chosen = np.unique(np.concatenate(kept)).astype(int)
        edges = team.keep(graphs.edges, state["kept_edges"], chosen)
        state.update(kept_values=values[chosen], kept_edges=edges)
        return legs, measured

    def reported_bin(self, values: np.ndarray) -> np.ndarray:
        """-1 outside the report, or before it is known."""
        if "report_edges" not in self.state:
            return np.full(len(values), -1)
        values = self.coordinate.observed(values).astype(np.float32)
        place = np.searchsorted(self.report.edges.astype(np.float32), values) - 1
        return np.where(place < len(self.report.values), place, -1)

    def _replace_chains(self, edges: Any) -> None:
        self.state.update(walking.pack(self.team.graphs(edges, self.ensemble.nodes)))

    def _farthest_phase(self, side: int) -> float | None:
        """The observable in the phase that lies farthest to this side of the first."""
        values = side * self.state.get("phase_values", np.zeros(1))
        beyond = values[values > values[0]]
        return side * float(beyond.max()) if len(beyond) else None

    def _explore(self) -> None:
        state = self.state
        while state["sides_done"] < 2:
            end = int(state["sides_done"])
            side, limit = 2 * end - 1, self.question.limit(2 * end - 1)
            phase = self._farthest_phase(side)
            bridging = phase is not None and side * self.reached[end] < side * phase
            limit = phase if bridging else limit
            ladder = self.ladder
            logs = ladder.log_probability
            past = limit is None or side * self.reached[end] >= side * limit - 4e-7 * abs(limit)
            if (
                (past and (limit is None or len(ladder.edges) or state["idle"]))
                or state["idle"] >= _PATIENCE * max(self.effort, 1)
                or (self.question.is_deep_enough(logs[-end]) and not bridging)
                or len(logs) - logs[::side].argmax() > _MOST_RUNGS // self.question.sides
            ):
                self._replace_chains(state["typical_edges"])
                state.update(sides_done=end + 1, idle=0)
                continue
            bias = ladder.bias(exploration.pull(ladder, side))
            legs, edge = self._sweep(bias, [])[0], exploration.frontier(ladder, side)
            own = tallies.frontier(legs, len(self.team.own), side, edge, bias)
            extremes, *beyond = self.team.pooled("the frontier", *own)
            longer = exploration.extend(ladder, side, *beyond)
            state["idle"] = 0 if len(longer.edges) > len(ladder.edges) else state["idle"] + 1
            lows, highs = np.vstack([extremes, state["reached"]]).T
            state["reached"] = np.array([lows.min(), highs.max()])
            self._set_ladder(longer)

    def _stage(self, number: int, leg: int) -> Stage:
        names = _stage_names(number, leg)
        if names[0] not in self.state:
            return estimation.empty_stage(self.state[f"bias_{number}"])
        log_bias, visits, *flow = (self.state[name] for name in names)
        return Stage(
            log_bias, visits, sparse.csr_array(tuple(flow), (REPLICAS, len(log_bias) ** 2))
        )

    def _stages(self, numbers: list[int]) -> list[Stage]:
        """Each move is tallied apart: time spent under one says nothing of the other's rates."""
        legs = range(self.walkers.legs)
        return [self._stage(number, leg) for number in numbers for leg in legs]

    def _store(self, number: int, leg: int, stage: Stage) -> None:
        flow = stage.flow
        arrays = stage.log_bias, stage.visits, flow.data, flow.indices, flow.indptr
        self.state.update(zip(_stage_names(number, leg), arrays, strict=True))

    def _bias(self) -> Bias:
        return self.ladder.bias(self.question.bonus(len(self.ladder.log_probability)))

    def _open_stage(self, number: int) -> None:
        state, bins = self.state, len(self.ladder.log_probability) + 1
        chains = self.team.chains
        if number < _TRIAL_STAGES:
            order = np.argsort(state["kept_values"])
            order = order[np.unique(self.ladder.locate(state["kept_values"][order]), True)[1]]
            places = (np.arange(chains) + (number + 0.5) / _TRIAL_STAGES) / chains
            rows = self.team.own_of(order[(places * len(order)).astype(int)])
            self._replace_chains(self.team.all_kept(state["kept_edges"])[rows])
            state["farthest"], state["phase"] = np.full((2, chains), -1), np.full(chains, -1)
        weights = self._bias().log_weights.astype(float)
        self._store(number, 0, estimation.empty_stage(np.append(weights[: bins - 1], weights[-1])))
        state[f"trips_{number}"], state[f"unmixed_{number}"] = np.zeros((2, bins))
        state[f"sums_{number}"] = np.zeros((2, len(self.others), REPLICAS, bins))
        state[f"arrivals_{number}"] = np.zeros(len(state.get("phase_values", ())))
        state["left"] = int(_TRIAL_SWEEPS * _GROWTH ** max(number - _TRIAL_STAGES + 2, 0))
        for name in [name for name in state if name.endswith(f"_{number - _POOLED}")]:
            del state[name]

    def _tally(self, number: int, legs: list[Log]) -> None:
        state, team, home = self.state, self.team, self._home
        trips = state[f"trips_{number}"]
        flows, excursions = tallies.stage(legs, len(team.own), len(trips), home)
        *visits, came_home, before, since = team.of_all(
            "the visits", *(each.visits for each in flows), *excursions
        )
        for leg, own in enumerate(flows):
            sums = team.pooled("the flows", *estimation.by_replica(own, team.own))
            self._store(number, leg, estimation.add(self._stage(number, leg), visits[leg], *sums))
        unmixed = estimation.unmixed_visits(np.sum(visits, axis=0), home, state["farthest"])
        state[f"unmixed_{number}"] += unmixed
        excursions = tallies.Excursions(came_home, before, since)
        estimation.count_trips(excursions, home, state["farthest"], trips)

    def _run_stage(self, number: int) -> None:
        state = self.state
        if f"trips_{number}" not in state:
            self._open_stage(number)
        bias = self._bias()
        while state["left"] > 0:
            legs, (values, *others) = self._sweep(bias, self.others)
            self._tally(number, legs)
            if self.has_phases:
                scalars = catalogue.measure(self.watched, walking.unpack(state, self.ensemble))
                scalars = self.team.of_all("the phases", *scalars)
                tally = state["phase"], state[f"arrivals_{number}"]
                phases.count_arrivals(state["phase_boxes"], np.nan_to_num(scalars).T, *tally)
            sums = state[f"sums_{number}"]
            bins = np.minimum(self.ladder.locate(values), sums.shape[-1] - 1)
            for index, other in enumerate(others):
                cell, defined = (np.arange(len(bins)) % REPLICAS, bins), np.isfinite(other)
                np.add.at(sums[0, index], cell, np.where(defined, other, 0))
                np.add.at(sums[1, index], cell, defined)
            state["left"] -= 1

    def _guess(self) -> np.ndarray:
        return np.append(self.ladder.log_probability, self.ladder.log_probability.max())

    def _members(self) -> np.ndarray:
        """[reported bins, bins of the ladder]."""
        tops = np.append(self.ladder.edges, np.float32(3.2e38))
        return np.append(self.reported_bin(tops), -1) == np.arange(len(self.report.values))[:, None]

    def _assess(self, numbers: list[int]) -> Findings:
        halves = numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]
        counted = Tallies._make(
            sum(self.state[f"{name}_{number}"] for number in halves[1]) for name in Tallies._fields
        )
        earlier, later = map(self._stages, halves)
        found = assessment.assess(
            earlier, later, counted, self._guess(), self._members(), self._home
        )
        return found if self._has_joined(numbers) else assessment.flagged(found, NOT_MIXED)

    def _has_joined(self, numbers: list[int]) -> bool:
        """Whether the counted stages took chains into every phase, often enough to weigh it."""
        if not self.has_phases:
            return True
        counted = [self.state[f"arrivals_{number}"] for number in numbers[len(numbers) // 2 :]]
        return np.sum(counted, axis=0).min() >= LEAST_TRIPS

    def _bridge(self, rungs: np.ndarray) -> np.ndarray:
        """Edges all the way between the phases."""
        values = self.state.get("phase_values", np.zeros(0))
        if len(values := np.unique(values[np.isfinite(values)])) < 2:
            return rungs[:0]
        even = np.linspace(values[0], values[-1], _BRIDGE + 2)[1:-1]
        even = np.floor(even) + 0.5 if self.coordinate.whole else even
        return np.append(rungs[(rungs > values[0]) & (rungs < values[-1])], even)

    def _plan_report(self) -> None:
        """Fix the reported bins, and give the ladder an edge at each of theirs."""
        ladder, coordinate = self.ladder, self.coordinate
        report = self.question.report(ladder, self.reached, coordinate.whole)
        cuts = coordinate.cuts(report.edges)
        rungs = coordinate.tidied(ladder.edges, ladder.below_typical)
        edges = np.append(rungs[self.question.needs(ladder, cuts)], cuts[np.isfinite(cuts)])
        edges = np.append(edges, self._bridge(rungs))
        self.state.update(report_edges=report.edges, report_values=report.values)
        self._set_ladder(ladder.with_edges(edges.astype(np.float32)))

    def run(self) -> Findings:
        state = self.state
        self.progress.stage("exploring", None, "moves")
        self._explore()
        if "report_edges" not in state:
            self._plan_report()
        lowest, highest = self.reached
        if highest <= self.report.edges[0] or lowest > self.report.edges[-1]:
            return assessment.nothing_found(len(self.report.values), len(self.others))
        self.progress.stage("sampling", None, "moves")
        while True:
            number = int(state["stage"])
            self._run_stage(number)
            pooled = list(range(min(max(number - _POOLED + 1, _TRIAL_STAGES), number), number + 1))
            spent = _TRIAL_SWEEPS * _GROWTH ** (number - _TRIAL_STAGES + 3) / (_GROWTH - 1)
            last = len(pooled) > 1 and spent * _GROWTH > _SWEEPS * self.effort
            stages = self._stages(pooled)
            shortfall = estimation.shortfall(stages, self._stages([number]))[:-1]
            if last or (
                len(pooled) == _POOLED and not shortfall.any() and self._has_joined(pooled)
            ):
                found = self._assess(pooled)
                good = (found.status == OK) & (found.error <= self.error * np.log(10))
                if last or (good | (found.status == NOT_REACHED)).all():
                    return found
            logs = estimation.solve(stages, self._guess())[:-1] - shortfall
            self._set_ladder(Ladder(self.ladder.edges, logs))
            state["stage"] = number + 1
