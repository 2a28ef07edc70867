"""Tuning as a problem: in the parameters' own units, and on the log scale that `auto` and polish use."""

import math
from functools import partial
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from ..optimize import Problem
from ._dopri import StepControl
from ._dynamics import Model, model_of, tracking_cost
from ._scenario import Scenario

SEARCH_TOLERANCE = 1e-7
_ON_BOUND = 1e-6
# Gains this many mean motions fast take about 800 steps an orbit.
_FASTEST_SAMPLED = 400
MOST_STEPS = 500_000
_STEPS_A_CYCLE = 2000
# A step could otherwise pass over a brief change of sign, or a brief saturation.
_LONGEST_STEP_RAD = math.tau / 32

_Values = TypeVar("_Values", Floats, Array)


class LogScale(NamedTuple):
    """Maps each parameter onto 0 to 1, so that wide bounds do not hide small values.

    It is linear up to `linear_width` above `lower`, and logarithmic beyond.
    """

    lower: Floats
    upper: Floats
    linear_width: Floats

    def require_shape(self, parameters: Array | Floats) -> None:
        if parameters.shape != self.lower.shape:
            raise InputError(f"expected {len(self.lower)} parameters, not shape {parameters.shape}")

    def from_unit(self, point: Float[Array, " parameters"]) -> Float[Array, " parameters"]:
        height = jnp.log1p((self.upper - self.lower) / self.linear_width)
        return jnp.expm1(point * height) * self.linear_width + self.lower

    def to_unit(self, value: _Values) -> _Values:
        xp: Any = value.__array_namespace__()
        rise, height = (xp.log1p((end - self.lower) / self.linear_width) for end in (value, self.upper))
        return xp.clip(rise / xp.where(height > 0, height, 1), 0, 1)

    def snapped(self, point: Floats) -> Floats:
        """The values, exactly on a bound where polish has only crept up to it."""
        value = np.clip(self.from_unit(jnp.asarray(point)), self.lower, self.upper)
        return np.select([point < _ON_BOUND, point > 1 - _ON_BOUND], [self.lower, self.upper], value)


def scale_of(bounds: tuple[ArrayLike, ArrayLike]) -> LogScale:
    """Of a user's bounds: logarithmic where the lower bound is positive, and all but linear elsewhere."""
    try:
        lower, upper = (np.array(bound, float) for bound in bounds)
    except (TypeError, ValueError):
        raise InputError("bounds must be a pair of vectors, (lower, upper)") from None
    with jax.enable_x64(True):
        box = Problem(jnp.sum, lower, upper)
    lower, upper = np.asarray(box.lower), np.asarray(box.upper)
    width = np.where(upper > lower, upper - lower, 1)
    return LogScale(lower, upper, linear_width=np.where(lower > 0, lower, 10 * width))


class TuningTask(NamedTuple):
    """A model, and where its parameters are sought.

    Attributes:
        steps: after which a flight counts as failed.
        sample_upper: the greatest values that `auto` samples. Polish may go beyond them.
        groups: a row for each set of parameters that act together, and nearly apart from the rest.
    """

    model: Model
    scale: LogScale
    orbits: float
    steps: int
    sample_upper: Floats
    groups: Floats
    longest_step_rad: float = _LONGEST_STEP_RAD

    def problem(self, tolerance: float, unrolled: bool = False) -> Problem:
        """`unrolled` pays for its longer compilation after some 50,000 flights."""
        function = _unrolled_cost if unrolled else _plain_cost
        objective = Partial(function, self.model, self._step_control(tolerance), self.scale)
        return Problem(objective, self.scale.lower, self.scale.upper)

    def scaled_problem(self, tolerance: float) -> Problem:
        objective = Partial(_scaled_cost, self.model, self._step_control(tolerance), self.scale)
        return Problem(objective, np.zeros_like(self.scale.lower), 1.0)

    def _step_control(self, tolerance: float) -> StepControl:
        """The absolute tolerance follows from each flight's first error."""
        relative, absolute, max_step = np.array([tolerance, 0, self.longest_step_rad], float)
        return StepControl(relative, absolute, max_step, np.int32(min(self.steps, 2**31 - 1)))


def task_of(scenario: Scenario, bounds: tuple[Floats, Floats] | None = None) -> TuningTask:
    """The paper's six gains. Below the orbit's own rate a gain does little, so the scale is linear there."""
    lower, upper = bounds or (np.zeros(6), np.array(scenario.gains.upper))
    n = scenario.orbit.mean_motion_rad_s
    fastest = _FASTEST_SAMPLED * n
    return TuningTask(
        model_of(scenario),
        LogScale(lower, upper, linear_width=np.abs(lower) + np.repeat([n**2, n], 3)),
        scenario.follower.duration_orbits,
        _steps_needed(scenario, upper),
        sample_upper=np.minimum(upper, lower.clip(0) + np.repeat([fastest**2 / 4, fastest], 3)),
        groups=np.tile([*np.eye(3), [1, 1, 0]], 2),
    )


def with_tolerance(problem: Problem, tolerance: Array) -> Problem:
    """One of a task's problems, with a tolerance that may be traced."""
    return eqx.tree_at(lambda problem: problem.objective.args[1].relative, problem, tolerance)


def _plain_cost(
    model: Model, control: StepControl, scale: LogScale, parameters: Array, unrolled: bool = False
) -> Array:
    parameters = jnp.asarray(parameters)
    scale.require_shape(parameters)
    return tracking_cost(model, control, parameters, unrolled)


_unrolled_cost = partial(_plain_cost, unrolled=True)


def _scaled_cost(model: Model, control: StepControl, scale: LogScale, point: Array) -> Array:
    return tracking_cost(model, control, scale.from_unit(point), unrolled=False)


def _steps_needed(scenario: Scenario, upper: Floats) -> int:
    """Ample for the stiffest and the least damped loop of six gains up to `upper`, or else `MOST_STEPS`."""
    position, velocity = np.abs(upper).reshape(2, 3).max(axis=1)
    cycles = math.sqrt(position) * scenario.duration_s / math.tau
    kinks = _STEPS_A_CYCLE * (1 + scenario.follower.duration_orbits + cycles)
    return round(min(kinks + 2 * steps_for_stability(scenario, velocity), MOST_STEPS))


def steps_for_stability(scenario: Scenario, velocity_gain: float) -> float:
    """The explicit solver cannot step further than 3.3 of the loop's shortest time constant."""
    return velocity_gain * scenario.duration_s / 3.3
