"""A formation scenario as the planners' problem, and the reasons why it may have no plan."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .. import planning
from .._arrays import Floats, Mask
from .._errors import InputError
from ..dynamics import ClohessyWiltshire, model_of
from ..planning import MOST_BURNS, Linearised, Problem, Thruster
from ..verify import arrival_tolerances, unsafe_initial_orbits
from ._scenario import Scenario, end_states


class Transfers(NamedTuple):
    """A formation as a search sees it. Every number is a leaf, in SI units."""

    model: Any
    initial: Any
    final: Any
    duration: Any
    constraints: tuple[Any, ...]
    max_burn: Any
    min_gap: Any
    scale: Any

    def checked(self, times: Any) -> Any:
        if len(times) != 2 * (size := len(self.initial)):
            raise InputError(f"{size} spacecraft need {2 * size} burn times, not {len(times)}")
        return times


def problem_of(scenario: Scenario) -> Problem:
    """Without its constraints, which need JAX. Many plans keep them unasked."""
    transfer, (initial, final) = scenario.transfer, end_states(scenario)
    most, largest = transfer.max_burns or MOST_BURNS, transfer.max_burn_m_s or math.inf
    thruster, duration = Thruster(most, largest, transfer.min_burn_gap_s), scenario.duration_s
    position, velocity = arrival_tolerances(transfer.model)
    model, tolerance = model_of(scenario.orbit, transfer.model), (position / 3, velocity / 3)
    return Problem(model, initial, final, duration, (), thruster, scenario.drift_s, tolerance=tolerance)


def is_classic(problem: Problem) -> bool:
    """Whether two burns each would make it the papers' problem."""
    most, largest, gap, _ = problem.thruster
    is_limited = most == 1 or largest < math.inf or gap or problem.coast
    return isinstance(problem.model, ClohessyWiltshire) and not is_limited


def constraints_of(scenario: Scenario, searched: bool = False) -> tuple[Any, ...]:
    """No limit, nor its cushion, is more than the transfer's ends leave. A search's holds its cushion."""
    transfer, e, positions = scenario.transfer, scenario.orbit.eccentricity, end_states(scenario)[..., :3]
    # A trace more, so that a tool which samples the paths agrees. They bend fastest at perigee.
    trace, found = 1 + min(1e-6 * (1 + e) / (1 - e) ** 3, 1e-3), []

    def limited(kind: Any, wanted: float, offsets: Floats) -> Any:
        room, wanted = np.linalg.norm(offsets, axis=-1).min(axis=0), wanted * trace
        distance = np.minimum(wanted, room)
        aim = np.minimum(wanted * (1 + planning.CUSHION_SHARE) + planning.CUSHION_M, room)
        if searched:
            return kind(np.minimum(aim, room - planning.SLACK_M / 2))
        return kind(distance, aim - distance)

    if transfer.min_separation_m and positions.shape[1] > 1:
        apart = positions[:, :, None] - positions[:, None]
        found.append(limited(planning.Separation, transfer.min_separation_m, apart))
    if transfer.chief_keep_out_m:
        found.append(limited(planning.KeepOut, transfer.chief_keep_out_m, positions))
    return *found, *(planning.MissedBurn(own, scenario.drift_s) for own in found if scenario.drift_s)


def in_the_way(scenario: Scenario, linear: Linearised) -> Mask:
    """Whether each spacecraft, if it missed its first burn, would be sure to drift into each slot."""
    coasted = planning.final_states(linear, planning.coasting(linear))
    apart = np.linalg.norm(coasted[:, None, :3] - end_states(scenario)[1, :, :3], axis=-1)
    drifts_to_the_end = scenario.drift_s >= scenario.duration_s * (1 - 1e-12)
    return (apart < 0.99 * scenario.transfer.min_separation_m) & drifts_to_the_end


def obstacles(scenario: Scenario, linear: Linearised, bound_m_s: float) -> Iterator[str]:
    """Why the limits cannot be kept with these slots, where it takes the dynamics or the bound to tell."""
    (most, largest, *_), names = linear.thruster, [craft.name for craft in scenario.spacecraft]
    if bound_m_s > (most_m_s := linear.size * most * largest):
        yield (
            f"the transfer takes at least {bound_m_s:.6g} m/s, but burns of max_burn_m_s come to "
            f"{most_m_s:.6g} m/s at most, since each spacecraft may make {most}"
        )
    for craft, other in np.argwhere(in_the_way(scenario, linear) & ~np.eye(linear.size, dtype=bool))[:1]:
        yield (
            f"no plan is safe if {names[craft]} misses its first burn: "
            f"its initial orbit leads to where {names[other]} must end"
        )
    guards_chief = scenario.drift_s and scenario.transfer.chief_keep_out_m
    for approach in unsafe_initial_orbits(scenario) if guards_chief else ():
        yield (
            f"no plan is safe if {approach.spacecraft[0]} misses its first burn: its initial orbit "
            f"passes {approach.distance_m:.3f} m from the chief at {approach.t_s:.1f} s"
        )
