"""How finely a flight is integrated, and when it is given up."""

import math
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, ScalarLike

from ._scenario import Scenario
from ._track import Floats

MOST_STEPS = 500_000
_STEPS_A_SWING = 2000
# A step could otherwise pass over a brief change of sign, or a brief saturation.
LONGEST_STEP_RAD = math.tau / 32


class Resolution(NamedTuple):
    """A step's relative error and greatest length, and the steps after which a flight counts as failed."""

    tolerance: ScalarLike
    longest_rad: ScalarLike
    budget: ScalarLike


def steps_needed(scenario: Scenario, upper: Floats) -> int:
    """Ample for the stiffest and the least damped loop of six gains up to `upper`, or else `MOST_STEPS`."""
    position, velocity = np.abs(upper).reshape(2, 3).max(axis=1)
    swings = math.sqrt(position) * scenario.duration_s / math.tau
    kinks = _STEPS_A_SWING * (1 + scenario.follower.duration_orbits + swings)
    return round(min(kinks + 2 * steps_for_stability(scenario, velocity), MOST_STEPS))


def steps_for_stability(scenario: Scenario, velocity_gain: float) -> float:
    """The explicit solver cannot step further than 3.3 of the loop's shortest time constant."""
    return velocity_gain * scenario.duration_s / 3.3


class Stepper(diffrax.AbstractStepSizeController[Any, None]):
    """Diffrax's error control, under a budget that is an array, so that a new one does not compile anew.

    It also chooses the first step: Diffrax checks a given `dt0` in a host callback, which blocks caching.
    """

    controller: diffrax.PIDController
    budget: ScalarLike

    def __init__(self, resolution: Resolution, error: Float[Array, " n"], wanted: Float[Array, " m"]) -> None:
        eps = float(jnp.finfo(error.dtype).eps)
        rtol = jnp.maximum(resolution.tolerance, 10 * eps)
        # Errors settle far below their first size, but not below the rounding of the trajectory's.
        atol = rtol * 1e-2 * (jnp.abs(error).max() + 1) + eps * jnp.abs(wanted).max()
        rtol, atol, longest = lax.stop_gradient((rtol, atol, jnp.asarray(resolution.longest_rad)))
        self.controller = diffrax.PIDController(rtol, atol, dtmin=eps, force_dtmin=False, dtmax=longest)
        self.budget = resolution.budget

    def wrap(self, direction: Any) -> "Stepper":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: None, *rest: Any) -> Any:
        first_end, state = self.controller.init(terms, t0, t1, y0, 1e-3, *rest)
        return first_end, (state, jnp.int32(0))

    def adapt_step_size(self, *arguments: Any) -> Any:
        *step, (state, steps) = arguments
        *decision, state, result = self.controller.adapt_step_size(*step, state)  # type: ignore[call-arg]
        result = diffrax.RESULTS.where(steps < self.budget, result, diffrax.RESULTS.max_steps_reached)
        return *decision, (state, steps + 1), result
