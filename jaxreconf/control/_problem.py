"""Tuning as a problem: in the parameters' own units, and on the log scale that `auto` and polish use."""

from functools import partial
from typing import NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array

from .._arrays import Floats
from ..optimize import Problem
from ._cost import cost
from ._model import Model, model_of
from ._scale import Scale
from ._scenario import Scenario
from ._stepping import LONGEST_STEP_RAD, Resolution, steps_needed

SEARCH_TOLERANCE = 1e-7
# Gains this many mean motions fast take about 800 steps an orbit.
_FASTEST_SURVEYED = 400


class Task(NamedTuple):
    """A model, and where its parameters are sought.

    Attributes:
        steps: after which a flight counts as failed.
        surveyed: the greatest values that `auto` samples. Polish may go beyond them.
        groups: a row for each set of parameters that act together, and nearly apart from the rest.
    """

    model: Model
    scale: Scale
    orbits: float
    steps: int
    surveyed: Floats
    groups: Floats
    longest_step_rad: float = LONGEST_STEP_RAD

    def problem(self, tolerance: float, unrolled: bool = False) -> Problem:
        """`unrolled` pays for its longer compilation after some 50,000 flights."""
        objective = Partial(
            _unrolled_cost if unrolled else _plain_cost, self.model, self._resolution(tolerance), self.scale
        )
        return Problem(objective, self.scale.lower, self.scale.upper)

    def scaled_problem(self, tolerance: float) -> Problem:
        objective = Partial(_scaled_cost, self.model, self._resolution(tolerance), self.scale)
        return Problem(objective, np.zeros_like(self.scale.lower), 1.0)

    def _resolution(self, tolerance: float) -> Resolution:
        budget = np.int32(min(self.steps, 2**31 - 1))
        return Resolution(np.float64(tolerance), np.float64(self.longest_step_rad), budget)


def task_of(scenario: Scenario, bounds: tuple[Floats, Floats] | None = None) -> Task:
    """The paper's six gains. Below the orbit's own rate a gain does little, so that is the knee."""
    lower, upper = bounds or (np.zeros(6), np.array(scenario.gains.upper))
    n = scenario.orbit.mean_motion_rad_s
    fastest = _FASTEST_SURVEYED * n
    return Task(
        model_of(scenario),
        Scale(lower, upper, knee=np.abs(lower) + np.repeat([n**2, n], 3)),
        scenario.follower.duration_orbits,
        steps_needed(scenario, upper),
        surveyed=np.minimum(upper, lower.clip(0) + np.repeat([fastest**2 / 4, fastest], 3)),
        groups=np.tile([*np.eye(3), [1, 1, 0]], 2),
    )


def with_tolerance(problem: Problem, tolerance: Array) -> Problem:
    """One of a task's problems, with a tolerance that may be traced."""
    return eqx.tree_at(lambda problem: problem.objective.args[1].tolerance, problem, tolerance)


def _plain_cost(
    model: Model, resolution: Resolution, scale: Scale, parameters: Array, unrolled: bool = False
) -> Array:
    parameters = jnp.asarray(parameters)
    scale.require_shape(parameters)
    return cost(model, resolution, parameters, unrolled)


_unrolled_cost = partial(_plain_cost, unrolled=True)


def _scaled_cost(model: Model, resolution: Resolution, scale: Scale, place: Array) -> Array:
    return cost(model, resolution, scale.value(place), unrolled=False)
