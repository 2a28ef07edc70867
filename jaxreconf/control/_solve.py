"""From a scenario to verified gains, once or as the runs of a study."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array

from .._arrays import Floats, Indices
from .._benchmark import AbstractBenchmark, Found, Measure, Score, if_feasible
from .._errors import InputError
from .._run import Monitor, Progress, Request
from ..optimize import Problem
from ..verify import cost_disagreement
from ._problem import MOST_STEPS, SEARCH_TOLERANCE, LogScale, steps_for_stability, task_of
from ._result import Plan, Result, Unpolished, Verdict, gains_of, verify
from ._scenario import Scenario, cautions, loop_of
from ._tune import PolishState, best_of, polish_round, polish_start, tune

_MOSTLY_SATURATED = 0.5


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    """Search, polish, and keep whichever of the two sets of gains verifies at the lower cost."""
    if request.algorithm != "auto":
        _require_searchable(scenario)
    monitor = Monitor(progress, possible=True)
    monitor.progress("prepare", 0)
    with jax.enable_x64(True):
        found = tune(task_of(scenario), request, monitor)
    monitor.progress("verify", 0)
    candidates = [candidate for candidate in (found.polished, found.unpolished) if candidate]
    gains = [gains_of(candidate.parameters) for candidate in candidates]
    verdicts = [verify(scenario, Plan(gains=one)) for one in gains]
    best = np.argmin([math.inf if verdict.cost is None else verdict.cost for verdict in verdicts])
    return Result(
        **verdicts[best].record(
            *cautions(scenario), *_warnings(scenario, verdicts[best], candidates[best].cost)
        ),
        gains=gains[best],
        unpolished=Unpolished(gains=gains[-1], cost=verdicts[-1].cost) if request.polish else None,
        scenario=scenario,
        **monitor.record(request, found.settings),
    )


def _require_searchable(scenario: Scenario) -> None:
    """By a named algorithm, which draws gains from all of their range."""
    if stiffness := _stiffness_caution(scenario):
        raise InputError(f"{stiffness}; lower it, or use the algorithm auto")


def _stiffness_caution(scenario: Scenario) -> str | None:
    if steps_for_stability(scenario, scenario.gains.max_velocity) <= MOST_STEPS:
        return None
    return (
        f"gains near max_velocity = {scenario.gains.max_velocity:g} are too stiff to search: "
        f"a flight would take more than {MOST_STEPS:,} steps"
    )


def _warnings(scenario: Scenario, verdict: Verdict, searched: float) -> Iterator[str]:
    if stiffness := _stiffness_caution(scenario):
        yield stiffness
    if (verdict.saturated_share or 0) > _MOSTLY_SATURATED:
        yield (
            f"the thrusters are at their limit for {verdict.saturated_share:.0%} of the time, "
            f"and the follower ends {verdict.final_error_m:,.1f} m from the reference"
        )
    if verdict.cost is not None and (gap := cost_disagreement(loop_of(scenario), searched, verdict.cost)):
        yield f"{gap}; the flight is sensitive to the least change, so do not rely on these gains"


class Benchmark(AbstractBenchmark):
    """Gain tuning in a study: the verified cost of the gains that each run finds."""

    cpu_batch_size = 4
    measure = Measure("cost", "least", tracked="cost")

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self.request, self._task = scenario, request, task_of(scenario)

    def problem(self) -> Problem:
        _require_searchable(self.scenario)
        return self._task.problem(SEARCH_TOLERANCE)

    def finisher(self) -> Partial | None:
        if not self.request.polish:
            return None
        return Partial(_polished, self._task.scaled_problem(SEARCH_TOLERANCE), self._task.scale)

    def scores(self, runs: Indices, found: Found, ends: Any) -> Iterator[tuple[Score, ...]]:
        for k, spent in enumerate(found.evaluations):
            before = Score(self._cost(found.x[k, 0]), spent)
            if ends is None:
                yield (before,)
            else:
                polished = self._cost(best_of(self._task, ends.points[k], ends.costs[k]).parameters)
                yield before, Score(np.fmin(before.value, polished), spent + ends.evaluations[k])

    def score_of(self, result: Result) -> Score:
        return Score(if_feasible(result.feasible, result.cost), result.evaluations)

    def _cost(self, parameters: Floats) -> float:
        # A float32 bound may lie just past the true one.
        gains = gains_of(parameters.clip(self._task.scale.lower, self._task.scale.upper))
        verdict = verify(self.scenario, Plan(gains=gains))
        return if_feasible(verdict.feasible, verdict.cost)


def _polished(problem: Problem, scale: LogScale, x: Array) -> PolishState:
    first = jax.tree.map(jnp.asarray, polish_start(jax.vmap(scale.to_unit)(x)))
    return lax.while_loop(lambda state: state.improving, partial(polish_round, problem), first)
