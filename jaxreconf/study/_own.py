"""A user's own problem in a study. Each run's candidates are scored again, in float64."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from .._arrays import Floats, Indices
from .._benchmark import AbstractBenchmark, Found, Measure, Score, if_feasible
from .._errors import InputError
from .._run import Request
from ..optimize import PARETO_ALGORITHMS, Polished, Population, Problem, hypervolume, measure, polish, score
from ._program import in_precision

_PROBES = 256


class Benchmark(AbstractBenchmark):
    lanes_on_cpu = 32

    def __init__(self, problem: Problem, request: Request, reference: Sequence[float] | None) -> None:
        self._problem, self.groups = in_precision(problem), problem.groups
        if problem.objectives == 1:
            self.request, self.measure = request, Measure("cost", "least", tracked="cost")
            return
        self.request, self.algorithms = request.model_copy(update={"polish": False}), PARETO_ALGORITHMS
        self.measure = Measure("hypervolume", "greatest", tracked="first objective")
        self._reference = self._worst_costs() if reference is None else np.asarray(reference, float)
        hypervolume(np.zeros((1, problem.objectives)), self._reference)  # refuses a bad reference now

    def problem(self) -> Problem:
        return in_precision(self._problem)

    def identity(self) -> Any:
        """A function cannot be saved, so its values at some points stand for it."""
        figures = [self._problem.lower, self._problem.upper, *self._probed(16)]
        figures += [self._reference] if self._problem.objectives > 1 else []
        digits = [[f"{value:.7g}" for value in np.ravel(figure)] for figure in figures]
        return [*digits, self._problem.integer, self.groups]

    def finisher(self) -> Partial:
        return Partial(_polished if self.request.polish else _scored, self._problem)

    def scores(self, runs: Indices, found: Found, ends: Any) -> Iterator[tuple[Score, ...]]:
        raw, polished = ends
        for k, spent in enumerate(found.evaluations):
            if self._problem.objectives > 1:
                kept = (found.lengths[k] >= 0) & (raw.violation[k] == 0)
                front = np.c_[raw.cost[k].T, found.lengths[k]][kept]
                volume = hypervolume(front[:, :-1], self._reference) if kept.any() else math.nan
                yield (Score(volume, spent, front=front),)
                continue
            before = Score(
                if_feasible(raw.violation[k, 0] == 0, raw.cost[k, 0]), spent, raw.position[k, :, 0]
            )
            if polished is None:
                yield (before,)
                continue
            best = k, np.lexsort((polished.cost[k], polished.violation[k]))[0]
            value = if_feasible(polished.violation[best] == 0, polished.cost[best])
            yield before, Score(value, spent + polished.evaluations[k].sum(), polished.x[best])

    def _probed(self, count: int) -> tuple[Array, Array]:
        positions = np.random.default_rng(0).random((self._problem.dimension, count))
        return measure(self._problem, self._problem.decode(jnp.asarray(positions)))

    def _worst_costs(self) -> Floats:
        costs = np.asarray(self._probed(_PROBES)[0])
        return costs.max(axis=1, where=np.isfinite(costs), initial=-np.inf)


def _scored(problem: Problem, x: Array) -> tuple[Population, None]:
    # A float32 bound may lie just past the true one.
    x = jnp.clip(x, problem.lower[None], problem.upper[None]).T
    return score(x, *measure(problem, x)), None


def _polished(problem: Problem, x: Array) -> tuple[Population, Polished]:
    raw, _ = _scored(problem, x)
    try:
        return raw, polish(problem, x)
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"polish needs the problem's gradient, so pass polish=False: {error}") from error
