"""A scenario under any model, as arrays in the units of `orbits._transition`."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from ..orbits import Transition, state_units, transition_of
from ..verify import arrival_tolerances
from ._limits import price_of_a_metre, room_at_ends, wanted_distances
from ._scenario import Scenario, end_states

MOST_BURNS = 400
# A shortfall that is well inside the verifier's tolerance.
SLACK_M = 5e-5
# Paths aim this far outside a limit, so that the last linearisation's error does not break it.
_AIM_M, _AIM_SHARE = 1e-4, 1e-5
# Burns that no gap is asked between are still kept apart, by this or by less if there is little time.
_GAP_S, _GAP_SHARE = 1, 1e-4


class Task(NamedTuple):
    """Among the bodies, the chief comes last.

    Attributes:
        start, goal: the constants of each spacecraft's first and last orbit.
        limits, aims: the distance that each two bodies must keep, and the one to plan for.
        to_edges: from constants to the position at each edge of a cell.
        to_miss: from an error in the constants to the miss on arrival, in what is tolerated.
        defects: what nonlinear motion adds to the constants, by spacecraft, branch and cell.
    """

    transition: Transition
    start: Floats
    goal: Floats
    limits: Floats
    aims: Floats
    drift: float
    most_burns: int
    most_size: float
    gap: float
    mean_motion: float
    to_edges: Floats
    to_miss: Floats
    defects: Floats | None = None

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def span(self) -> float:
        return float(self.transition.span)

    @property
    def is_limited(self) -> bool:
        """Whether a spacecraft that is alone may be unable to reach its bound."""
        return self.most_burns < 6 or self.most_size < math.inf or self.gap > 0.01 * self.span

    @property
    def price(self) -> float:
        return price_of_a_metre(self.span)

    def in_the_way(self) -> Mask:
        """Whether each spacecraft, if it missed its first burn, would be sure to drift into each slot."""
        coasted, slots = (orbits @ self.transition.ends[1, :3].T for orbits in (self.start, self.goal))
        near = np.linalg.norm(coasted[:, None] - slots, axis=-1) < 0.99 * self.limits[:-1, :-1].max()
        return near & (self.drift >= self.span * (1 - 1e-12))


def task_of(scenario: Scenario, transition: Transition | None = None) -> Task:
    orbit, transfer, n = scenario.orbit, scenario.transfer, scenario.orbit.mean_motion_rad_s
    transition = transition or transition_of(orbit, transfer.model, scenario.duration_s, scenario.drift_s)
    start, goal = np.linalg.solve(transition.ends, (end_states(scenario) / state_units(n)).mT).mT
    gap_s = transfer.min_burn_gap_s or min(_GAP_S, _GAP_SHARE * scenario.duration_s)
    tolerated = np.repeat(np.divide(arrival_tolerances(transfer.model), [1, n]), 3) / 3
    return Task(
        transition,
        start,
        goal,
        *_limits(scenario),
        drift=n * scenario.drift_s,
        most_burns=int(
            min(transfer.max_burns or math.inf, (scenario.duration_s + 1e-7) // gap_s + 1, MOST_BURNS)
        ),
        most_size=(transfer.max_burn_m_s or math.inf) / n,
        gap=n * gap_s,
        mean_motion=n,
        to_edges=transition.position(transition.edges),
        to_miss=transition.ends[1] / tolerated[:, None],
    )


def _limits(scenario: Scenario) -> tuple[Floats, Floats]:
    """Neither is ever more than the ends of the transfer leave."""
    wanted, room = wanted_distances(scenario), room_at_ends(scenario)
    # A trace more, so that a tool which samples the paths agrees. They bend fastest at perigee.
    e = scenario.orbit.eccentricity
    wanted *= 1 + min(1e-6 * (1 + e) / (1 - e) ** 3, 1e-3)
    if scenario.transfer.model == "j2":
        # The defects are held constant through each cell, which leaves an error of up to this.
        farthest_m = np.abs(end_states(scenario)[..., :3]).max()
        wanted *= 1 + 1e-5 + 0.2 * farthest_m / (1e3 * scenario.orbit.perigee_radius_km)
    return np.minimum(wanted, room), np.minimum(wanted * (1 + _AIM_SHARE) + _AIM_M * (wanted > 0), room)
