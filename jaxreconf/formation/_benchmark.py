"""A formation in a study: the verified delta-v of the burn times that each run finds."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jax.tree_util import Partial

from .._arrays import Floats, Indices
from .._benchmark import AbstractBenchmark, Found, Measure, Score, if_feasible
from .._run import Monitor, Request
from ..optimize import AbstractAlgorithm, Problem, polish
from ..verify import screen_plans
from ._any_burns import _planner as general
from ._any_burns import _problem as general_problem
from ._flown import Flown, judge_of
from ._named import require_room
from ._result import Result
from ._scenario import Scenario, is_classic, with_slots
from ._solve import assignment
from ._task import task_of
from ._two_burns import _planner as classic
from ._two_burns import _problem as classic_problem
from ._two_burns._fleet import fleet_of, fuel


class Benchmark(AbstractBenchmark):
    """All runs share the slots that `solve` would assign."""

    cpu_batch_size = 32
    measure = Measure("delta-v (m/s)", "least", tracked="delta-v (m/s)")

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self.request, task = scenario, request, task_of(scenario)
        self._slots, self.bound, _ = assignment(scenario, task, request.seed, Monitor(None, possible=True))
        self._assigned = assigned = with_slots(scenario, self._slots)
        self._fleet = fleet_of(assigned) if is_classic(scenario.transfer) else None
        if self._fleet is None:
            self._task = general.as_searched(assigned, task_of(assigned, task.transition))

    def problem(self) -> Problem:
        if self._fleet is None:
            return general_problem.problem_of(self._task)
        return classic_problem.problem_of(self._fleet)

    def searcher(self, algorithm: AbstractAlgorithm[Any]) -> Partial:
        if self._fleet is None:
            require_room(general_problem.distances_in(self._task), algorithm.population)
        else:
            require_room(classic_problem.distances_in(self._fleet), algorithm.population)
        return super().searcher(algorithm)

    def finisher(self) -> Partial | None:
        return Partial(polish, self.problem()) if self.request.polish else None

    def scores(self, runs: Indices, found: Found, ends: Any) -> Iterator[tuple[Score, ...]]:
        # A float32 bound may lie just past the transfer's end.
        raw = found.x[:, 0].clip(0, self.scenario.duration_s)
        if ends is None:
            values = self._unpolished(runs, raw)
            yield from ((Score(*score),) for score in zip(values, found.evaluations, strict=True))
            return
        for k, run in enumerate(runs):
            polished = ends.x[k, np.lexsort((ends.cost[k], ends.violation[k]))]
            before, after = map(_value, self._concluded(run, [raw[k], *polished]))
            spent = found.evaluations[k]
            yield Score(before, spent), Score(after, spent + ends.evaluations[k].sum())

    def score_of(self, result: Result) -> Score:
        return Score(if_feasible(result.feasible, result.total_dv_m_s), result.evaluations)

    def _unpolished(self, runs: Indices, raw: Floats) -> Floats:
        values, settled = np.full(len(runs), math.nan), np.zeros(len(runs), bool)
        if self._fleet is not None:
            burns, n = classic.burns_at(self._fleet, raw), self._fleet.mean_motion
            times = raw.reshape(len(raw), -1, 2)
            sound, broken = screen_plans(self._assigned, times, n * burns[:, 1:].transpose(3, 2, 0, 1))
            values[sound], settled = n * fuel(burns).sum(axis=0)[sound], sound | broken
        for k in np.flatnonzero(~settled):
            values[k] = _value(self._concluded(runs[k], [raw[k]])[0])
        return values

    def _concluded(self, run: int, times: Sequence[Floats]) -> tuple[Flown, Flown]:
        judge = judge_of(self.scenario, self._slots)
        if self._fleet is None:
            monitor = Monitor(None, possible=True)
            return general.concluded(self._assigned, self._task, times, self.rng(run), monitor, judge)
        raw, *polished = np.moveaxis(classic.burns_at(self._fleet, np.array(times)), -1, 0)
        return classic.concluded(self._assigned, judge, raw, polished)


def _value(flown: Flown) -> float:
    return if_feasible(flown.verdict.feasible, flown.verdict.total_dv_m_s)
