"""Warnings of old element sets, and of why a target adds nothing to the coverage."""

import math
from functools import lru_cache

import numpy as np

from .._arrays import Floats, Indices
from ..formats import some_of
from ..orbits import DAY_S, EARTH_RATE_RAD_S, ElementSet, earth_angle
from ..verify import CoverageModel, Sites, mean_orbits, observable_intervals, sites_of, visible_intervals
from ._scenario import Satellite, Scenario, element_sets

# From an element set's epoch to the start, and to the end.
_STALE_DAYS, _STALE_END_DAYS = 7, 30
_MOST_NAMED = 8
# More than any move turns an orbit's plane.
_NODE_SHIFT_RAD = 0.01
# A generous bound on how far SGP4 leads from the mean orbit. There is none for a high or long flight.
_SGP4_DEVIATION_RAD = 0.02


def cautions(scenario: Scenario) -> list[str]:
    """What the author of a valid scenario should still be told."""
    return [*scenario.remarks, *_stale(scenario), *_worded(scenario, _unreachable(scenario))]


def _stale(scenario: Scenario) -> list[str]:
    ages = {one.name: (scenario.start - one.epoch).total_seconds() / DAY_S for one in element_sets(scenario)}
    growth = "a low orbit's error grows by kilometres a day"
    if far := {name: abs(age) for name, age in ages.items() if abs(age) > _STALE_DAYS}:
        names, days = some_of(list(far)), max(far.values())
        return [f"the epoch of {names} is up to {days:,.0f} days from the start; {growth}"]
    if (last := max(ages.values(), default=-math.inf) + scenario.duration_days) > _STALE_END_DAYS:
        return [f"the span ends {last:,.0f} days after the oldest element set's epoch; {growth}"]
    return []


def uncovered_targets(scenario: Scenario, model: CoverageModel, when: str) -> list[str]:
    """Those that a move might help, but that have had no window of their minimum length."""
    unreachable, reasons = _unreachable(scenario), {}
    for index, (target, longest) in enumerate(zip(scenario.target, model.longest_s(), strict=True)):
        if index not in unreachable and longest < target.min_duration_s:
            short = f"its longest lasts {longest:.1f} s, and min_duration_s is {target.min_duration_s:g}"
            why = short if longest else "no satellite passes near enough at a time when it can be observed"
            reasons[index] = f"has no window that counts {when}: {why}"
    return _worded(scenario, reasons)


def _worded(scenario: Scenario, reasons: dict[int, str]) -> list[str]:
    lines = [f"target {scenario.target[index].name} {why}" for index, why in sorted(reasons.items())]
    if len(lines) > _MOST_NAMED + 1:
        lines[_MOST_NAMED:] = [f"{len(lines) - _MOST_NAMED:,} more targets have no window that counts"]
    return lines


@lru_cache(maxsize=1)
def _unreachable(scenario: Scenario) -> dict[int, str]:
    """Why no move can help a target, for each of which that is so."""
    sites = sites_of(scenario)
    indices, satellites = sites.indices, mean_orbits(scenario)
    reach = np.array([sites.max_central_angle(scenario.sensor, one.apogee_km, indices) for one in satellites])
    for angle, one in zip(reach, scenario.satellite, strict=True):
        if isinstance(one, ElementSet):
            is_low = one.mean_motion_rev_day > 10 and scenario.duration_days <= 30
            angle += _SGP4_DEVIATION_RAD if is_low else math.pi
    inclination = np.array([[min(one.inclination_rad, math.pi - one.inclination_rad)] for one in satellites])
    highest = (inclination + reach).max(axis=0)
    too_high = np.abs(sites.latitude) > highest
    lit = np.isin(indices, observable_intervals(scenario, sites).target)
    passed = np.zeros(len(indices), bool)
    for satellite, angle in zip(satellites, reach, strict=True):
        untried = np.flatnonzero(~too_high & lit & ~passed)
        passed[_near_plane(scenario, sites, satellite, angle, untried)] = True
    lasts = np.array([_longest_pass_s(one, angle) for one, angle in zip(satellites, reach, strict=True)])
    longest = np.minimum(lasts.max(axis=0), scenario.duration_s)

    never, reasons = "can never be seen", {}
    for index, target in enumerate(scenario.target):
        if too_high[index]:
            limit = math.degrees(highest[index])
            reasons[index] = f"{never}: no satellite sees beyond a latitude of {limit:.1f} degrees"
        elif not lit[index]:
            reasons[index] = f"{never}: the Sun does not rise there during the span"
        elif not passed[index]:
            when = "while the Sun is up" if scenario.sensor.daylight_only else "during the span"
            reasons[index] = f"{never}: no orbit's plane comes near it {when}"
        elif longest[index] < target.min_duration_s:
            reasons[index] = (
                f"asks for min_duration_s = {target.min_duration_s:g}, "
                f"but no pass can last more than {longest[index]:.1f} s"
            )
    return reasons


def _near_plane(scenario: Scenario, sites: Sites, orbit: Satellite, reach: Floats, among: Indices) -> Indices:
    """Those that come within reach of the orbit's plane while they can be observed."""
    i, turning = orbit.inclination_rad, orbit.node_rate_rad_s - EARTH_RATE_RAD_S
    node = math.radians(orbit.raan_deg) - earth_angle(scenario.start) - sites.longitude
    offset, amplitude = np.sin(sites.latitude) * math.cos(i), np.cos(sites.latitude) * math.sin(i)
    allowed = np.sin(np.minimum(reach, np.pi / 2)) + _NODE_SHIFT_RAD

    def margin(t_s: Floats, k: Indices) -> Floats:
        return allowed[k] - np.abs(offset[k] + amplitude[k] * np.sin(node[k] + turning * t_s))

    return visible_intervals(scenario, sites, margin, abs(turning), among).target


def _longest_pass_s(satellite: Satellite, reach: Floats) -> Floats:
    """A bound, which is infinite for an orbit that is slow enough to linger."""
    rate = satellite.orbital_rate_rad_s(satellite.apogee_km)
    if rate < 6 * EARTH_RATE_RAD_S or reach.max() >= math.pi / 2:
        return np.full_like(reach, np.inf)
    # Near the plane, a target follows the satellite at Earth's rate about the orbit's pole, or a little more.
    turning, inclination = EARTH_RATE_RAD_S - satellite.node_rate_rad_s, satellite.inclination_rad
    following = turning * (math.cos(inclination) + math.sin(inclination) * np.tan(reach))
    return 2 * reach / (rate - following)
