"""The engine's set-up: the arcs of each orbit from which a target may be seen, whatever the phase."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from ._cells import SECTORS, SPARE_CELLS, cells_of
from ._intervals import Intervals
from ._limb import handover_cuts
from ._phasing import tariff_of
from ._satellite import orbit_of
from ._scenario import Scenario
from ._sites import Sites, open_hours

MOST_ARCS = 4_000_000
# From a low, round orbit, a target's nearest and farthest points are about half a revolution apart.
_LOW_PERIOD_S, _ROUND = 3 * 3600, 0.02
_CELLS_IN_PASS, _CELLS_IN_ARC = 60, SPARE_CELLS


class Arcs(NamedTuple):
    """In order of satellite, target and time. On each, the target's margin turns at most once.

    Attributes:
        anomaly, width: the eccentric anomaly at which it begins, with all its turns, and how far it goes.
        opens, closes: the times between which its window counts, which are the span's or a day's.
        joined: the next arc goes on where this one ends.
        whole: it holds a whole pass of a low, round orbit, and so one window at most.
        serves: for each sector of phase, from -180 degrees up, whether it can hold a window.
    """

    satellite: Indices
    target: Indices
    anomaly: Floats
    width: Floats
    opens: Floats
    closes: Floats
    joined: Mask
    whole: Mask
    serves: Mask


def arcs_of(scenario: Scenario, sites: Sites) -> Arcs:
    hours, found, count = open_hours(scenario, sites), [], 0
    for index, node_shift in enumerate(_greatest_node_shifts(scenario)):
        for arcs in _arcs_of_one(scenario, sites, hours, index, node_shift):
            found.append(arcs)
            if (count := count + len(arcs.width)) > MOST_ARCS:
                raise InputError(
                    f"the search would have more than {MOST_ARCS:,} arcs of orbit to solve; "
                    "use fewer satellites, targets or days"
                )
    # An arc that is never open, so that no array is empty.
    shut = Arcs(*(np.array([value]) for value in (0, 0, 0.0, 0.0, 0.0, 0.0, False, True, [True] * SECTORS)))
    return Arcs(*map(np.concatenate, zip(shut, *found, strict=True)))


def roster_of(arcs: Arcs) -> tuple[Indices, Indices]:
    """The arcs to solve in each sector, as `(sectors, places)`, and an arc of each place's pair.

    A pair of satellite and target has as many places as its busiest sector needs. Spare ones hold the arc
    that is never open.
    """
    pairs = np.flatnonzero(
        (np.diff(arcs.satellite, prepend=-1) != 0) | (np.diff(arcs.target, prepend=-1) != 0)
    )
    counts = np.add.reduceat(arcs.serves, pairs, dtype=np.intp).T
    room = counts.max(axis=0)
    roster = np.zeros((SECTORS, room.sum()), np.int32)
    for row, count, serves in zip(roster, counts, arcs.serves.T, strict=True):
        row[_ranges(np.cumsum(room) - room, count)] = np.flatnonzero(serves)
    return roster, np.repeat(pairs, room)


def _greatest_node_shifts(scenario: Scenario) -> Floats:
    phase, revolutions, _ = np.meshgrid(
        np.linspace(-180, 180, 37), scenario.phasing.revolutions, np.zeros(len(scenario.satellite))
    )
    return 1.1 * np.abs(tariff_of(scenario).price(phase, revolutions).node_shift).max(axis=(0, 1))


def _arcs_of_one(
    scenario: Scenario, sites: Sites, hours: Intervals, index: int, node_shift: float
) -> Iterator[Arcs]:
    satellite = orbit_of(scenario.satellite[index], scenario.start)
    cells = cells_of(scenario, scenario.satellite[index], node_shift)
    period_s = math.tau / satellite.anomaly_rate_rad_s
    low = satellite.eccentricity <= _ROUND and period_s <= _LOW_PERIOD_S
    # How much earlier or later a move can bring the satellite to a cell.
    slip_s = period_s / 2 + SPARE_CELLS * np.diff(cells.border_s).max()
    for target in range(len(scenario.target)):
        cell, serves = cells.near(scenario.sensor, sites, target)
        days = hours.where(hours.target == target)
        # A cell is listed under each day that some phase brings it into.
        since = np.searchsorted(days.end, cells.border_s[cell] - slip_s)
        count = np.searchsorted(days.start, cells.border_s[cell + 1] + slip_s) - since
        day, listed = _ranges(since, count), np.repeat(np.arange(len(cell)), count)
        if not len(day):
            continue
        day, listed = np.sort(day), listed[np.argsort(day, stable=True)]
        cuts = handover_cuts(scenario.sensor, satellite, cells, sites.radius_km[target])
        simple = low and not len(cuts)
        longest = _CELLS_IN_PASS if simple else _CELLS_IN_ARC
        heads, left = _cut(day, cell[listed], longest)
        arcs = Arcs(
            satellite=np.full(len(heads), index),
            target=np.full(len(heads), target),
            anomaly=cells.first + cells.width * cell[listed[heads]],
            width=cells.width * np.minimum(left, longest),
            opens=days.start[day[heads]],
            closes=days.end[day[heads]],
            joined=left > longest,
            whole=simple & (left <= longest),
            serves=np.logical_or.reduceat(serves[listed], heads),
        )
        yield _divided(arcs, cuts) if len(cuts) else arcs


def _divided(arcs: Arcs, cuts: Floats) -> Arcs:
    """At each of these anomalies, which are in order."""
    since = np.searchsorted(cuts, arcs.anomaly, side="right")
    count = np.searchsorted(cuts, arcs.anomaly + arcs.width) - since + 1
    pieces = Arcs._make(np.repeat(np.asarray(column), count, axis=0) for column in arcs)
    piece, borders = _ranges(since, count), np.r_[-np.inf, cuts, np.inf]
    whole_end = pieces.anomaly + pieces.width
    begin, end = np.maximum(borders[piece], pieces.anomaly), np.minimum(borders[piece + 1], whole_end)
    return pieces._replace(anomaly=begin, width=end - begin, joined=pieces.joined | (end < whole_end))


def _cut(day: Indices, cell: Indices, longest: int) -> tuple[Indices, Indices]:
    """Cut runs of cells into arcs: where each begins in the list, and how many cells of its run are left."""
    runs = np.flatnonzero((np.diff(cell, prepend=-2) != 1) | (np.diff(day, prepend=-1) != 0))
    lengths = np.diff(runs, append=len(cell))
    done = _ranges(np.zeros_like(lengths), lengths)
    heads = np.flatnonzero(done % longest == 0)
    return heads, (np.repeat(lengths, lengths) - done)[heads]


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """`range(first, first + count)` for each pair in turn, in one array."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
