"""Why a target adds nothing to the coverage."""

import math
from functools import lru_cache

import numpy as np

from .._arrays import Floats, Indices, Mask
from ..orbits import EARTH_RATE_RAD_S, earth_angle
from ._intervals import positive_intervals
from ._satellite import Listed, Satellite
from ._scenario import Scenario, orbits_of
from ._sites import SUN_RATE_RAD_S, Sites, open_hours, sites_of, sunshine
from ._sky import Sky

_MOST_NAMED = 8
# More than any move turns an orbit's plane.
_NODE_SHIFT_RAD = 0.01
_SGP4_STRAY_RAD = 0.02


def hopeless_targets(scenario: Scenario) -> list[str]:
    """Those that no move can help."""
    return _worded(scenario, _reasons(scenario))


def unserved_targets(sky: Sky, when: str) -> list[str]:
    """The others that have had no window of their minimum length."""
    scenario, reasons = sky.scenario, {}
    hopeless = _reasons(scenario)
    for index, (target, longest) in enumerate(zip(scenario.target, sky.longest_s(), strict=True)):
        if index not in hopeless and longest < target.min_duration_s:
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
def _reasons(scenario: Scenario) -> dict[int, str]:
    sites = sites_of(scenario)
    everyone, satellites = sites.everyone, orbits_of(scenario)
    reach = np.array([sites.reach(scenario.sensor, one.apogee_km, everyone) for one in satellites])
    reach += np.array([[_stray_rad(scenario, one)] for one in scenario.satellite])
    tilt = np.array([[min(one.inclination_rad, math.pi - one.inclination_rad)] for one in satellites])
    highest = (tilt + reach).max(axis=0)
    too_high, lit = np.abs(sites.latitude) > highest, np.isin(everyone, open_hours(scenario, sites).target)
    passed = _under_a_plane(scenario, sites, reach, ~too_high & lit)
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


def _stray_rad(scenario: Scenario, satellite: Listed) -> float:
    """A generous bound on how far SGP4 leads from the mean orbit. There is none for a high or long flight."""
    if isinstance(satellite, Satellite):
        return 0
    is_low = satellite.mean_motion_rev_day > 10 and scenario.duration_days <= 30
    return _SGP4_STRAY_RAD if is_low else math.pi


def _under_a_plane(scenario: Scenario, sites: Sites, reach: Floats, wanted: Mask) -> Mask:
    """Which wanted targets come within reach of an orbit's plane while they can be observed."""
    passed = np.zeros(len(wanted), bool)
    for satellite, angle in zip(orbits_of(scenario), reach, strict=True):
        passed[_near_plane(scenario, sites, satellite, angle, np.flatnonzero(wanted & ~passed))] = True
    return passed


def _near_plane(
    scenario: Scenario, sites: Sites, satellite: Satellite, reach: Floats, targets: Indices
) -> Indices:
    tilt, turning = satellite.inclination_rad, satellite.node_rate_rad_s - EARTH_RATE_RAD_S
    node = math.radians(satellite.raan_deg) - earth_angle(scenario.start) - sites.longitude
    steady, swing = np.sin(sites.latitude) * math.cos(tilt), np.cos(sites.latitude) * math.sin(tilt)
    allowed = np.sin(np.minimum(reach, np.pi / 2)) + _NODE_SHIFT_RAD

    def margin(t_s: Floats, target: Indices) -> Floats:
        near = allowed[target] - np.abs(steady[target] + swing[target] * np.sin(node[target] + turning * t_s))
        if not scenario.sensor.daylight_only:
            return near
        return np.minimum(near, sunshine(scenario, sites, t_s, target))

    slope = max(abs(turning), SUN_RATE_RAD_S)
    return positive_intervals(margin, slope, targets, 0, scenario.duration_s).target


def _longest_pass_s(satellite: Satellite, reach: Floats) -> Floats:
    """A bound, which is infinite for an orbit that is slow enough to linger."""
    rate = satellite.orbital_rate_rad_s(satellite.apogee_km)
    if rate < 6 * EARTH_RATE_RAD_S or reach.max() >= math.pi / 2:
        return np.full_like(reach, np.inf)
    # Near the plane, a target follows the satellite at Earth's rate about the orbit's pole, or a little more.
    turning, tilt = EARTH_RATE_RAD_S - satellite.node_rate_rad_s, satellite.inclination_rad
    following = turning * (math.cos(tilt) + math.sin(tilt) * np.tan(reach))
    return 2 * reach / (rate - following)
