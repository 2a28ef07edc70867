"""Gain tuning in a study: the verified cost of the gains that each run finds."""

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
from .._run import Request
from ..optimize import Problem
from ._descent import Descents, advanced, begun
from ._plan import Plan, gains_of
from ._problem import SEARCH_TOLERANCE, task_of
from ._result import Result
from ._scale import Scale
from ._scenario import Scenario
from ._solve import require_searchable
from ._tune import best_of
from ._verify import verify


class Benchmark(AbstractBenchmark):
    cpu_batch_size = 4
    measure = Measure("cost", "least", tracked="cost")

    def __init__(self, scenario: Scenario, request: Request) -> None:
        self.scenario, self.request, self._task = scenario, request, task_of(scenario)

    def problem(self) -> Problem:
        require_searchable(self.scenario)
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
                polished = self._cost(best_of(self._task, ends.places[k], ends.costs[k]).parameters)
                yield before, Score(np.fmin(before.value, polished), spent + ends.evaluations[k])

    def score_of(self, result: Result) -> Score:
        return Score(if_feasible(result.feasible, result.cost), result.evaluations)

    def _cost(self, parameters: Floats) -> float:
        # A float32 bound may lie just past the true one.
        gains = gains_of(parameters.clip(self._task.scale.lower, self._task.scale.upper))
        verdict = verify(self.scenario, Plan(gains=gains))
        return if_feasible(verdict.feasible, verdict.cost)


def _polished(problem: Problem, scale: Scale, x: Array) -> Descents:
    first = jax.tree.map(jnp.asarray, begun(jax.vmap(scale.place)(x)))
    return lax.while_loop(lambda descents: descents.going, partial(advanced, problem), first)
