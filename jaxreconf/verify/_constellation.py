"""Phasing manoeuvres as they are flown, and the windows and coverage that follow them."""

import bisect
import math
from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._schema import Table
from ..orbits import EARTH_RADIUS_KM, MU_KM3_S2
from ._constellation_access import Intervals, access_windows, sites_of
from ._constellation_tables import AnySatellite, Constellation, Satellite, mean_orbit


class Burn(Table):
    """An impulse along the velocity, or against it if negative."""

    t_s: float
    utc: datetime | None
    dv_m_s: float


class Move(Table):
    """A phasing manoeuvre: two equal and opposite burns, `revolutions` apart."""

    satellite: str
    phase_deg: float
    revolutions: int
    dv_m_s: float
    time_s: float
    perigee_altitude_km: float
    burns: tuple[Burn, Burn]


def move_of(scenario: Constellation, satellite: Satellite, phase_deg: float, revolutions: int) -> Move:
    """By vis-viva (Chen et al. 2014, Eqs. 7 to 12)."""
    time_s = (math.tau * revolutions - math.radians(phase_deg)) / satellite.mean_motion_rad_s
    phasing, burn_km_s = _phasing_orbit(satellite, time_s / revolutions)
    first, second = (
        Burn(t_s=t_s, utc=utc_of(scenario, t_s), dv_m_s=1e3 * sign * burn_km_s)
        for t_s, sign in ((satellite.first_burn_s, 1), (satellite.first_burn_s + time_s, -1))
    )
    return Move(
        satellite=satellite.name,
        phase_deg=phase_deg,
        revolutions=revolutions,
        dv_m_s=2e3 * abs(burn_km_s),
        time_s=time_s,
        perigee_altitude_km=phasing.perigee_km - EARTH_RADIUS_KM,
        burns=(first, second),
    )


def orbit_after(scenario: Constellation, satellite: AnySatellite, move: Move) -> tuple[AnySatellite, float]:
    """The new orbit, as elements at the same epoch, and the time from which it observes."""
    elements = {"mean_anomaly_deg": satellite.mean_anomaly_deg + move.phase_deg}
    if scenario.phasing.timing == "instant":
        return satellite.model_copy(update=elements), 0
    orbit = mean_orbit(satellite, scenario.start)
    phasing, _ = _phasing_orbit(orbit, move.time_s / move.revolutions)
    drift = (phasing.node_rate_rad_s - orbit.node_rate_rad_s) * move.time_s
    elements["raan_deg"] = satellite.raan_deg + math.degrees(drift)
    return satellite.model_copy(update=elements), move.burns[1].t_s


def utc_of(scenario: Constellation, t_s: float) -> datetime | None:
    """To the millisecond, if the calendar goes so far. Leap seconds are not counted."""
    try:
        return scenario.start + timedelta(milliseconds=round(1e3 * t_s))
    except OverflowError:
        return None


def _phasing_orbit(satellite: Satellite, period_s: float) -> tuple[Satellite, float]:
    """With the burn that enters it, made where the radius is the old semi-major axis."""
    radius = satellite.semi_major_axis_km
    axis = math.cbrt(MU_KM3_S2 * (period_s / math.tau) ** 2)
    old_speed, speed = (math.sqrt(MU_KM3_S2 * (2 / radius - 1 / a)) for a in (radius, axis))
    # Burning along the velocity keeps the flight path angle, whose sine is the eccentricity there.
    sine = satellite.eccentricity
    eccentricity = math.hypot(sine, (1 - radius / axis) * math.sqrt(1 - sine**2))
    elements: dict[str, Any] = dict(satellite) | {"semi_major_axis_km": axis, "eccentricity": eccentricity}
    # Unchecked, since an orbit that hits Earth must still be reported.
    return Satellite.model_construct(**elements), speed - old_speed


def counted_windows(scenario: Constellation, windows: Intervals) -> Mask:
    """Which of a satellite's windows last their target's minimum and, for CSTS, are booked."""
    long_enough = windows.length >= min_durations_s(scenario)[windows.target]
    return _booked(scenario, windows, long_enough) if scenario.metric == "csts" else long_enough


def coverage_of(scenario: Constellation, windows: Sequence[Intervals]) -> float:
    """The metric (Chen et al. 2014, Eqs. 4 to 6), from each satellite's windows that count."""
    merged = Intervals(*map(np.concatenate, zip(*windows, strict=True)))
    if scenario.metric == "tct":
        return float(merged.length.sum())
    if scenario.metric == "art":
        return float(np.mean(_revisit_times(scenario, merged)))
    observed = np.bincount(merged.target, merged.length, len(scenario.target))
    return float(csts_weights(scenario) @ observed - scenario.miss_penalty * np.sum(observed == 0))


def csts_weights(scenario: Constellation) -> Floats:
    """Each target's priority weight, over the duration that it asks for."""
    priority = np.array([target.priority for target in scenario.target])
    return (np.ptp(priority) + 1) / priority / min_durations_s(scenario)


def min_durations_s(scenario: Constellation) -> Floats:
    return np.array([target.min_duration_s for target in scenario.target])


def _booked(scenario: Constellation, windows: Intervals, wanted: Mask) -> Mask:
    """Priority dispatch on one satellite: a window is booked whole, unless it overlaps one that is."""
    priority = np.array([target.priority for target in scenario.target])
    starts, ends = list[float](), list[float]()
    taken = np.zeros(len(windows.target), bool)
    for index in np.argsort(priority[windows.target], kind="stable"):
        start, end = float(windows.start[index]), float(windows.end[index])
        place = bisect.bisect(ends, start)
        if wanted[index] and (place == len(starts) or end <= starts[place]):
            starts.insert(place, start)
            ends.insert(place, end)
            taken[index] = True
    return taken


def _revisit_times(scenario: Constellation, windows: Intervals) -> list[float]:
    windows = windows.where(np.lexsort((windows.start, windows.target)))
    cuts = np.searchsorted(windows.target, np.arange(1, len(scenario.target)))
    times = []
    for start, end in zip(np.split(windows.start, cuts), np.split(windows.end, cuts), strict=True):
        gaps = np.append(start, scenario.duration_s) - np.append(0, np.maximum.accumulate(end))
        times.append(gaps[gaps > 0].sum() / max(np.sum(gaps > 0), 1))
    return times


class Passes(NamedTuple):
    """One satellite's windows, however short, and which of them the metric counts."""

    windows: Intervals
    counted: Mask


class CoverageModel:
    """Windows and coverage after any moves. Each is flown once, since it changes no other's windows."""

    def __init__(self, scenario: Constellation) -> None:
        self.scenario = scenario
        self._sites = sites_of(scenario)
        self._flown: dict[tuple[str, float, float], Passes] = {}

    def passes(self, moves: Sequence[Move]) -> list[Passes]:
        """For each of the scenario's satellites."""
        scenario, given, found = self.scenario, {move.satellite: move for move in moves}, []
        for satellite in scenario.satellite:
            move = given.get(satellite.name)
            orbit, ready_s = (satellite, 0.0) if move is None else orbit_after(scenario, satellite, move)
            if (key := (orbit.name, orbit.mean_anomaly_deg, ready_s)) not in self._flown:
                windows = access_windows(scenario, self._sites, orbit, ready_s)
                self._flown[key] = Passes(windows, counted_windows(scenario, windows))
            found.append(self._flown[key])
        return found

    def coverage(self, moves: Sequence[Move]) -> float:
        return coverage_of(self.scenario, [one.windows.where(one.counted) for one in self.passes(moves)])

    def longest_s(self) -> Floats:
        """Each target's longest window in all that has been flown."""
        longest = np.zeros(len(self.scenario.target))
        for windows, _ in self._flown.values():
            np.maximum.at(longest, windows.target, windows.length)
        return longest
