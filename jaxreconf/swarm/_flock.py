"""A swarm scenario as arrays. Time is the chief's angle, and speeds are divided by its mean motion."""

import math
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from .._arrays import Floats, Mask
from ..orbits import solutions, state_units
from ..verify import CLOSURE_TOLERANCE_M, allowance_m_s, transfer_ranges
from ._costs import Cost, costs_of
from ._geometry import Motions, Orbits, basis, confined, farthest, nearest
from ._scenario import Scenario

_TRANSFER_ORBITS = 2
# Half of what verification allows.
TOLERANCE_M = 5e-4
# A tenth of a band at each end is margin enough. The rest of it is room for separation.
_MOST_PADDING = 0.1

_Array = TypeVar("_Array", Floats, jax.Array)


class Flock(NamedTuple):
    """`home` is a flying member's motion at time 0, and `leeway` its two ranges during the moves.

    The moves may take `span`, and the hold lasts `laps`, rounded up to one.
    """

    separation: float
    low: Floats
    high: Floats
    flying: Mask
    home: Motions
    leeway: Floats
    allowance: Floats
    span: float
    laps: float
    mean_motion: float
    costs: tuple[Cost, ...]

    @property
    def size(self) -> int:
        return len(self.low)

    def bands(self, spacing: float) -> tuple[Floats, Floats]:
        return padded(self.low, self.high, spacing - self.separation)

    def confine(self, orbits: Orbits, free: Mask, spacing: float) -> Orbits:
        """With the `free` members inside the `bands` of this spacing."""
        result = orbits.copy()
        result[free] = confined(orbits[free], *(bound[free] for bound in self.bands(spacing)))
        return result

    def creep(self, motions: Motions) -> Floats:
        """How far each drifts during the hold, or 0 if verification would call it closed."""
        drift = 3 * np.pi * np.abs(motions[..., 0]) * self.laps
        return drift * (drift > 0.99 * CLOSURE_TOLERANCE_M)

    def out_of_range(self, orbits: Orbits) -> Floats:
        return np.maximum(self.low - nearest(orbits), farthest(orbits) - self.high)


def padded(low: _Array, high: _Array, margin: Any) -> tuple[_Array, _Array]:
    """The ranges to keep when the separation has this margin. Each end has half as much."""
    padding = (_MOST_PADDING * (high - low)).clip(max=margin / 2).clip(min=0)
    return low + padding, high - padding


def flock_of(scenario: Scenario) -> Flock:
    roles, n = list(scenario.members.values()), scenario.orbit.mean_motion_rad_s
    states = np.array([role.initial or (0.0,) * 6 for role in roles]) / state_units(n)
    at_start = basis(0) if scenario.swarm.model == "cw" else solutions(scenario.orbit, np.zeros(()))
    home = np.linalg.solve(at_start, states.T).T
    low, high = np.array([(role.min_range_m, role.max_range_m) for role in roles]).T
    return Flock(
        separation=scenario.swarm.min_separation_m,
        low=low,
        high=high,
        flying=np.array([role.initial is not None for role in roles]),
        home=home,
        leeway=transfer_ranges(scenario.orbit, scenario.swarm.model, roles),
        allowance=np.array([allowance_m_s(scenario, role) / n for role in roles]),
        span=math.tau * (scenario.swarm.transfer_orbits or _TRANSFER_ORBITS),
        laps=max(scenario.swarm.hold_orbits, 1),
        mean_motion=n,
        costs=costs_of(roles, n),
    )
