"""What a swarm's scenario rules out by itself, whatever the plan."""

import math
from collections.abc import Iterator

import numpy as np

from ..orbits import AIR_RATE_RAD_S
from ._burn_rules import closed_spans, falls_in
from ._margins import keep_out_margin
from ._swarm_flight import client_of
from ._swarm_tables import SWARM_DISTANCE_TOLERANCE_M, SwarmScenario, allowance_m_s

# Drag is reckoned on the client's path. This share of it is sure to act on a member, on a near circle.
_SURE_SHARE, _NEAR_CIRCLE = 0.9, 0.02


def swarm_impossibilities(scenario: SwarmScenario) -> Iterator[str]:
    """Reasons why no plan can keep the limits. There may be none, and yet no plan."""
    yield from _crowded(scenario)
    for reasons in (_kept_out(scenario), _outdragged(scenario)):
        if reason := next(reasons, None):
            yield f"no plan can exist: {reason}"


def _crowded(scenario: SwarmScenario) -> Iterator[str]:
    roles, least = scenario.members, scenario.swarm.min_separation_m
    room = (least - SWARM_DISTANCE_TOLERANCE_M) / 2
    # Each member has a ball of half the separation to itself, within the shell that its ranges allow.
    bands = np.array([(role.min_range_m, role.max_range_m) for role in roles.values()])
    for low, high in np.unique(bands, axis=0) if room > 0 else []:
        count = np.sum((bands[:, 0] >= low) & (bands[:, 1] <= high))
        fit = ((high + room) ** 3 - max(low - room, 0) ** 3) / room**3 if high >= room else 1
        if count > fit:
            yield (
                f"no plan can exist: {count} members cannot keep min_separation_m = {least:.9g} "
                f"between min_range_m = {low:.9g} and max_range_m = {high:.9g}"
            )
            break
    at = {name: role.initial[:3] for name, role in roles.items() if role.initial}
    if len(at) > 1:
        names, positions = list(at), np.array(list(at.values()))
        distances = (np.linalg.norm(positions[:k] - positions[k], axis=-1) for k in range(1, len(at)))
        distance, a, b = min((d.min(), names[d.argmin()], names[len(d)]) for d in distances)
        if distance < least - SWARM_DISTANCE_TOLERANCE_M:
            yield (
                f"no plan can exist: the initial positions of {a} and {b} are {distance:.9g} m apart, "
                f"less than min_separation_m = {least:.9g}"
            )


def _kept_out(scenario: SwarmScenario) -> Iterator[str]:
    zone = scenario.swarm
    end_s = zone.station_keeping_s + zone.hold_orbits * scenario.orbit.period_s
    shortest = zone.keep_out_axes_m(end_s).min()
    for name, role in scenario.members.items() if zone.has_keep_out else ():
        if shortest > role.max_range_m + 2 * SWARM_DISTANCE_TOLERANCE_M:
            yield (
                f"by {end_s:.1f} s the keep-out reaches {shortest:.9g} m from the client on every side, "
                f"but {name} has max_range_m = {role.max_range_m:.9g}; raise that"
            )
        if (
            role.initial
            and (depth := -keep_out_margin(zone, 0, role.initial[:3])) > SWARM_DISTANCE_TOLERANCE_M
        ):
            yield (
                f"the initial position of {name} is {depth:.6g} m inside the keep-out; "
                "start with a smaller one, and let it grow by chief_keep_out_growth_m_s"
            )


def _outdragged(scenario: SwarmScenario) -> Iterator[str]:
    """Burns must undo the difference in drag, but for the change of axis that there is room for."""
    rules, orbit, end_s = scenario.swarm, scenario.orbit, scenario.swarm.station_keeping_s
    if not (scenario.atmosphere and scenario.chief and end_s) or orbit.eccentricity > _NEAR_CIRCLE:
        return
    chief, own = client_of(scenario, rules.model, end_s, rules.hold_orbits), scenario.chief.ballistic_m2_kg
    edges, closed = chief.sample_times(0, end_s, 16), closed_spans(rules, chief, end_s)
    states, steps = chief.inertial(edges[:-1]), np.diff(edges)
    wind = states[:, 3:] - np.cross([0, 0, AIR_RATE_RAD_S], states[:, :3])
    pressure = scenario.atmosphere.density_model(orbit).density(edges[:-1], states[:, :3]) * np.vecdot(
        wind, wind
    )
    # A step is surely closed only if both its ends are in one span.
    is_closed = np.logical_and(*(falls_in(closed, t, t) for t in (edges[:-1], edges[1:]))).any(axis=1)
    for (name, role), vehicle in zip(scenario.members.items(), scenario.vehicles.values(), strict=True):
        low, high = (vehicle.ballistic_m2_kg(area) for area in vehicle.drag_areas_m2)
        is_there = edges[:-1] >= role.join_s
        drag = max(low - own, own - high, 0) * (pressure * steps)[is_there].sum() / 2
        reach = max(role.max_range_m, math.hypot(*(role.initial or ())[:3]))
        needed = _SURE_SHARE * drag - orbit.mean_motion_rad_s * reach - math.hypot(*(role.initial or ())[3:])
        open_s = steps[~is_closed & (edges[1:] > role.join_s)].sum()
        cause = f"drag gives {name} {drag:.3g} m/s relative to the client, which its burns must undo"
        if needed > allowance_m_s(vehicle):
            yield f"{cause}, but it has max_dv_m_s = {allowance_m_s(vehicle):g}; raise that"
        elif needed > (most := vehicle.acceleration_m_s2 * open_s if open_s else 0):
            remedy = "raise thrust_n, or allow more time for burns"
            yield f"{cause}, but they can give at most {most:.3g} m/s in the time allowed; {remedy}"
