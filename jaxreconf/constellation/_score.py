"""The three measures of coverage, for verification (Chen et al. 2014, Eqs. 4 to 6)."""

import bisect
from collections.abc import Sequence

import numpy as np

from .._arrays import Floats, Mask
from ._intervals import Intervals
from ._scenario import Scenario


def counted(scenario: Scenario, windows: Intervals) -> Mask:
    """Which of a satellite's windows last their target's minimum and, for CSTS, are booked."""
    long_enough = windows.length >= least_durations_s(scenario)[windows.target]
    return _booked(scenario, windows, long_enough) if scenario.metric == "csts" else long_enough


def coverage_of(scenario: Scenario, windows: Sequence[Intervals]) -> float:
    """Given each satellite's windows that are `counted`."""
    everyone = Intervals(*map(np.concatenate, zip(*windows, strict=True)))
    if scenario.metric == "tct":
        return float(everyone.length.sum())
    if scenario.metric == "art":
        return float(np.mean(_revisit_times(scenario, everyone)))
    observed = np.bincount(everyone.target, everyone.length, len(scenario.target))
    return float(worth_per_second(scenario) @ observed - scenario.miss_penalty * np.sum(observed == 0))


def worth_per_second(scenario: Scenario) -> Floats:
    """Each target's priority weight, over the duration that it asks for."""
    priority = np.array([target.priority for target in scenario.target])
    return (np.ptp(priority) + 1) / priority / least_durations_s(scenario)


def least_durations_s(scenario: Scenario) -> Floats:
    return np.array([target.min_duration_s for target in scenario.target])


def _booked(scenario: Scenario, windows: Intervals, wanted: Mask) -> Mask:
    """Priority dispatch on one satellite: a window is booked whole, unless it overlaps one that is."""
    priority = np.array([target.priority for target in scenario.target])
    starts: list[float] = []
    ends: list[float] = []
    taken = np.zeros(len(windows.target), bool)
    for index in np.argsort(priority[windows.target], kind="stable"):
        start, end = float(windows.start[index]), float(windows.end[index])
        place = bisect.bisect(ends, start)
        if wanted[index] and (place == len(starts) or end <= starts[place]):
            starts.insert(place, start)
            ends.insert(place, end)
            taken[index] = True
    return taken


def _revisit_times(scenario: Scenario, windows: Intervals) -> list[float]:
    windows = windows.where(np.lexsort((windows.start, windows.target)))
    cuts = np.searchsorted(windows.target, np.arange(1, len(scenario.target)))
    times = []
    for start, end in zip(np.split(windows.start, cuts), np.split(windows.end, cuts), strict=True):
        gaps = np.append(start, scenario.duration_s) - np.append(0, np.maximum.accumulate(end))
        times.append(gaps[gaps > 0].sum() / max(np.sum(gaps > 0), 1))
    return times
