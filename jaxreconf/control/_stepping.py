"""How finely a flight is integrated, and when it is given up."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import ScalarLike

from .._arrays import Floats
from ._scenario import Scenario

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
