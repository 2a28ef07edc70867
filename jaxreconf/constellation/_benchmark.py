"""A constellation in a study: the hypervolume of each run's verified front."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._arrays import Floats, Indices
from .._benchmark import AbstractBenchmark, Found, Measure, Score
from .._run import Monitor, Request
from ..optimize import PARETO_ALGORITHMS, Problem, hypervolume
from ._candidates import Candidates, candidates_of
from ._plan import Plan
from ._refine import refine
from ._result import Result
from ._scenario import Scenario
from ._scorer import Scorer, wary_engine
from ._sky import Sky
from ._solve import flown, room_for
from ._survey import levels_of
from ._verify import Verdict, costs_of, judge


class Benchmark(AbstractBenchmark):
    """The hypervolume is the gain in coverage, averaged over all budgets of delta-v and time.

    Its box depends on the scenario alone, so a run's value does not change with its rivals.
    """

    cpu_batch_size = 1
    algorithms = PARETO_ALGORITHMS

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self.request, self.groups = scenario, request, len(scenario.satellite)
        metric = "CSTS" if scenario.metric == "csts" else f"{scenario.metric.upper()} (s)"
        self.measure = Measure(f"hypervolume, as mean gain in {metric}", "greatest", metric, scenario.sense)
        self._sky = Sky(scenario)
        self._scorer = Scorer(scenario, wary_engine(scenario), Monitor(None, possible=True))
        self._budgets = _greatest_budgets(self._scorer)

    def problem(self) -> Problem:
        return wary_engine(self.scenario).problem()

    def scores(self, runs: Indices, found: Found, ends: Any) -> Iterator[tuple[Score, ...]]:
        scorer = self._scorer
        for k, run in enumerate(runs):
            scorer.monitor = Monitor(None, possible=True)
            scorer.monitor.evaluations = found.evaluations[k]
            front = candidates_of(found.x[k], found.cost[k])
            # In float32, a search may have crept just past a limit.
            front = front.where((found.lengths[k] >= 0) & scorer.allows(front.phase_deg, front.revolutions))
            most = room_for(front)
            scores = [self._verified(front, most)]
            if self.request.polish:
                refined = refine(scorer, scorer.baseline().joined(front), most, self.rng(run))
                scores.append(self._verified(refined, most))
            yield tuple(scores)

    def score_of(self, result: Result) -> Score:
        return self._score(result, result.evaluations)

    def _verified(self, front: Candidates, most: int) -> Score:
        monitor = self._scorer.monitor
        verdict = judge(self._sky, Plan(front=flown(self._sky, front, most, monitor)))
        return self._score(verdict, monitor.evaluations)

    def _score(self, outcome: Result | Verdict, evaluations: float) -> Score:
        if not outcome.feasible:
            return Score(math.nan, evaluations)
        front = np.array([(*costs_of(self.scenario, point), len(point.moves)) for point in outcome.front])
        scaled = (front[:, :3] - [self.scenario.sense * outcome.baseline, 0, 0]) / [1, *self._budgets]
        return Score(hypervolume(scaled, reference=[0, 1, 1]), evaluations, front=front)


def _greatest_budgets(scorer: Scorer) -> Floats:
    """The delta-v and the time beyond which no more moves become possible."""
    scenario = scorer.scenario
    phase_deg = np.tile(np.linspace(-180, 180, 721)[:, None], len(scenario.satellite))
    prices = [scorer.price(phase_deg, level) for level in levels_of(scenario)]
    spent = np.array([np.where(price.dip <= 0, [price.dv_m_s, price.time_s], 0) for price in prices])
    budgets = np.minimum(spent.max(axis=(0, 2)).sum(axis=1), scenario.phasing.limits)
    return np.where(budgets > 0, budgets, 1)
