"""The search of `auto`: a few chains that each improve one group of parameters at a time.

Each axis has its own valleys, and the axes barely interact, so a group's two gains can be searched
thoroughly where all six together could not.
"""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from .._arrays import Floats
from .._run import Monitor
from .._search import LEADERS
from ..optimize import Problem
from ._problem import Task

CHAINS = LEADERS  # so that all polish has one shape
_TOLERANCE = 1e-6
# Slower flights are mostly of loops that ring for hundreds of swings. The budget grows if few fit in it.
_STEPS_AN_ORBIT, _ENOUGH_FLOWN = 1500, 0.25
_BATCH = 64
# Shares of the trials. The borrowed ones come out of the nearby ones.
_NEARBY, _BORROWED = 0.5, 0.1
_NUDGE_DECADES = (-2.3, -0.7)
# Loops that nearly coast lie in narrow valleys, so half the draws keep to the scale's low end.
_GENTLE, _GENTLE_REACH = 0.5, (0.1, 0.6)
# The share of draws that land on each bound, where optima often lie.
_OVERHANG = 0.08


class Survey:
    """The chains' places on the task's scale, as `(chains, parameters)`, and their costs."""

    def __init__(self, task: Task, population: int, rng: np.random.Generator, monitor: Monitor) -> None:
        monitor.progress("search", 0)
        self._groups, self._reach = task.groups > 0, task.scale.place(task.surveyed)
        self._population, self._rng, self._monitor = population, rng, monitor
        places = self._anywhere(max(population, CHAINS))
        steps = round(_STEPS_AN_ORBIT * max(task.orbits, 1))
        while True:
            self._problem = task._replace(steps=min(steps, task.steps)).scaled_problem(_TOLERANCE)
            costs = self._costs(places)
            if np.isfinite(costs).mean() >= _ENOUGH_FLOWN or steps >= task.steps:
                break
            steps *= 4
        best = np.argsort(costs)[:CHAINS]
        self.places, self.costs, self._borrowed = places[best], costs[best], 0.0
        self._note()

    def restart(self, places: Floats) -> None:
        """Only now may chains borrow from each other. Any sooner, and they all end in one valley."""
        self.places, self.costs, self._borrowed = places.copy(), self._costs(places), _BORROWED

    def advance(self, generations: int) -> None:
        for generation in range(generations):
            self._monitor.progress("search", generation / generations)
            before = self.costs.min()
            self._step()
            if self.costs.min() < before:
                self._note()

    def _note(self) -> None:
        self._monitor.note("search", self.costs.min(), bool(np.isfinite(self.costs.min())))

    def _step(self) -> None:
        """Try a population of changes, shared among the chains. Each chain takes its best."""
        chains = np.resize(self._rng.permutation(CHAINS), self._population)
        trials = self._trials(self.places[chains])
        for chain, trial, cost in zip(chains, trials, self._costs(trials), strict=True):
            if cost < self.costs[chain]:
                self.places[chain], self.costs[chain] = trial, cost

    def _trials(self, places: Floats) -> Floats:
        rng, count = self._rng, len(places)
        borrowed = rng.choice(self.places, count)
        nearby = places + 10 ** rng.uniform(*_NUDGE_DECADES, (count, 1)) * rng.normal(size=places.shape)
        kind = rng.random((count, 1))
        drawn = np.select([kind < self._borrowed, kind < _NEARBY], [borrowed, nearby], self._anywhere(count))
        return np.where(rng.choice(self._groups, count), drawn.clip(0, 1), places)

    def _anywhere(self, count: int) -> Floats:
        rng = self._rng
        shares = rng.uniform(-_OVERHANG, 1 + _OVERHANG, (count, len(self._reach))).clip(0, 1)
        stretch = np.where(rng.random((count, 1)) < _GENTLE, rng.uniform(*_GENTLE_REACH, (count, 1)), 1)
        return shares * stretch * self._reach

    def _costs(self, places: Floats) -> Floats:
        # A batch waits for its stiffest member, so like goes with like. One size compiles once.
        order = np.argsort(places.max(axis=1))
        batches = np.pad(order, (0, -len(order) % _BATCH), "edge").reshape(-1, _BATCH)
        costs = np.empty(len(places))
        for batch in batches:
            costs[batch] = _evaluate(self._problem, places[batch].T)
        self._monitor.evaluations += len(places)
        return costs


@eqx.filter_jit
def _evaluate(problem: Problem, places: Floats) -> Array:
    return problem.evaluate(jnp.asarray(places)).cost
