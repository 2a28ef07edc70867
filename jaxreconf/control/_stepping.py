"""How finely a flight is integrated, and when it is given up."""

import math
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, ScalarLike

from ._scenario import Scenario

MOST_STEPS = 500_000
_STEPS_A_SWING = 2000
# A step could otherwise pass over a brief change of sign, or a brief saturation.
_LONGEST_STEP_RAD = math.tau / 32


class Resolution(NamedTuple):
    """The relative error allowed in a step, and the steps after which a flight counts as failed."""

    tolerance: ScalarLike
    budget: ScalarLike

    @classmethod
    def of(cls, tolerance: float, steps: int) -> "Resolution":
        return cls(np.float64(tolerance), np.int32(min(steps, 2**31 - 1)))


def steps_needed(scenario: Scenario) -> int:
    """Ample for the stiffest and the least damped loop that the gains' bounds allow, up to `MOST_STEPS`."""
    swings = math.sqrt(scenario.gains.max_position) * scenario.duration_s / math.tau
    kinks = _STEPS_A_SWING * (1 + scenario.follower.duration_orbits + swings)
    return min(round(kinks + 2 * steps_for_stability(scenario)), MOST_STEPS)


def steps_for_stability(scenario: Scenario) -> float:
    """The explicit solver cannot step further than 3.3 of the loop's shortest time constant."""
    return scenario.gains.max_velocity * scenario.duration_s / 3.3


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
        self.controller = diffrax.PIDController(
            *lax.stop_gradient((rtol, atol)), dtmin=eps, force_dtmin=False, dtmax=_LONGEST_STEP_RAD
        )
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
