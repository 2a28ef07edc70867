"""The engine's set-up: the arcs of each orbit from which a target may be seen, whatever the phase.

Against its eccentric anomaly, a satellite's path is all but fixed in space. A move changes only when it
gets there, and so how far Earth has turned: 13 degrees either way in a low orbit.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from ..orbits import EARTH_RATE_RAD_S, MU_KM3_S2, SGP4, ElementSet, earth_angle, plane_of
from ..verify import (
    AnySatellite,
    Intervals,
    Satellite,
    Sensor,
    Sites,
    mean_orbit,
    mean_orbits,
    observable_intervals,
    sites_of,
)
from ._phasing import phasing_model_of
from ._scenario import Scenario

MOST_ARCS, SECTORS = 4_000_000, 16
# No pair of satellite and target has more.
_MOST_ARCS_A_DAY = 1000
_SAMPLES, _SAMPLE_TARGETS, _SAMPLE_DAYS, _ESTIMATE_MARGIN = 24, 10, 3, 1.15
_GOLDEN = (math.sqrt(5) - 1) / 2
# Between two samples of the mean anomaly, drag moves a satellite by metres.
_SAMPLE_S = 3 * 3600
# Beyond this, it matters that the Sun and the Moon move the time of perigee by minutes.
_ECCENTRIC = 0.3
# Cells go on this far beyond any time that counts, so that no window hangs on where they stop.
_SPARE_CELLS = 4
_CELL = math.radians(2)
# The arc in which the cone leaves Earth's limb lasts under a second. Each beside it is this much longer.
_NEAREST_S, _GROWTH = 0.4, 2
# From a low, round orbit, a target's nearest and farthest points are about half a revolution apart.
_LOW_PERIOD_S, _ROUND = 3 * 3600, 0.02
_CELLS_IN_PASS, _CELLS_IN_ARC = 60, _SPARE_CELLS


class Ellipses(NamedTuple):
    """When an unmoved satellite reaches some eccentric anomalies, and the ellipse that it is on there."""

    t_s: Floats
    perigee: Floats
    node: Floats
    inclination: Floats
    axis_km: Floats


def _anomaly_drift(satellite: AnySatellite, scenario: Scenario) -> tuple[Floats, Floats]:
    """Times, and how far the mean anomaly is then ahead of one that keeps its first rate."""
    times = np.linspace(0, scenario.duration_s, math.ceil(scenario.duration_s / _SAMPLE_S) + 1)
    if not isinstance(satellite, ElementSet):
        return times, 0 * times
    flight, orbit = SGP4(satellite, scenario.start), mean_orbit(satellite, scenario.start)
    if orbit.eccentricity < _ECCENTRIC:
        anomaly = flight.mean_elements(times).anomaly
    else:
        anomaly = _osculating_anomaly(*flight.states_km(times))
    steady = math.radians(orbit.mean_anomaly_deg) + orbit.anomaly_rate_rad_s * times
    return times, np.unwrap(np.angle(np.exp(1j * (anomaly - steady))))


def _true_anomaly(eccentric: Floats, e: float) -> Floats:
    return np.arctan2(math.sqrt(1 - e**2) * np.sin(eccentric), np.cos(eccentric) - e)


def _osculating_anomaly(position: Floats, velocity: Floats) -> Floats:
    radius = np.linalg.norm(position, axis=-1)
    axis = 1 / (2 / radius - (velocity**2).sum(axis=-1) / MU_KM3_S2)
    e_sin = (position * velocity).sum(axis=-1) / np.sqrt(MU_KM3_S2 * axis)
    return np.arctan2(e_sin, 1 - radius / axis) - e_sin


def ellipses_at(scenario: Scenario, given: AnySatellite, anomaly: Floats) -> Ellipses:
    """Their `node` is from the Greenwich meridian. An element set's meet SGP4's path at each anomaly.

    SGP4's short-period motion depends on where the satellite is in its orbit, and not on when. So the
    ellipse that fits at one place for the unmoved satellite fits there for every phase.
    """
    orbit = mean_orbit(given, scenario.start)
    e, rate = orbit.eccentricity, orbit.anomaly_rate_rad_s
    t_s = (anomaly - e * np.sin(anomaly) - math.radians(orbit.mean_anomaly_deg % 360)) / rate
    if isinstance(given, ElementSet):
        times, drift = _anomaly_drift(given, scenario)
        t_s = t_s - np.interp(t_s, times + drift / rate, drift / rate)
        position, velocity = SGP4(given, scenario.start).states_km(t_s)
        precession = np.cross([0, 0, orbit.node_rate_rad_s], position)  # which the model adds by itself
        inclination, node, angle = plane_of(position, velocity - precession)
        perigee = angle - _true_anomaly(anomaly, e)
        axis_km = np.linalg.norm(position, axis=-1) / (1 - e * np.cos(anomaly))
    else:
        perigee = math.radians(orbit.arg_perigee_deg) + orbit.perigee_rate_rad_s * t_s
        node = math.radians(orbit.raan_deg) + orbit.node_rate_rad_s * t_s
        inclination, axis_km = 0 * t_s + orbit.inclination_rad, 0 * t_s + orbit.semi_major_axis_km
    node = node - earth_angle(scenario.start) - EARTH_RATE_RAD_S * t_s
    return Ellipses(t_s, perigee, node, inclination, axis_km)


class _GroundTrack(NamedTuple):
    """A satellite's ground track in cells: short steps of anomaly, each given by its middle.

    Attributes:
        radius: how far from the middle the satellite may be in space, as an angle.
        east_shift, east_slack: how far east a phase in each sector takes the ground track, give or take.
    """

    first: float
    width: float
    border_s: Floats
    latitude: Floats
    longitude: Floats
    highest_km: Floats
    radius: float
    east_shift: Floats
    east_slack: float

    def visible_cells(self, sensor: Sensor, sites: Sites, target: int) -> tuple[Indices, Mask]:
        """The cells from which a target may be seen, and for each the sectors in which it may."""
        latitude = sites.latitude[target]
        widest = sites.max_central_angle(sensor, self.highest_km.max(), target) + self.radius
        cells = np.flatnonzero(np.abs(self.latitude - latitude) <= widest)
        reach = sites.max_central_angle(sensor, self.highest_km[cells], target) + self.radius
        own = self.latitude[cells]
        cosine = (np.cos(reach) - np.sin(own) * np.sin(latitude)) / (np.cos(own) * np.cos(latitude))
        allowed = np.where(cosine <= 1, np.arccos(np.clip(cosine, -1, 1)) + self.east_slack, -1)
        east = self.longitude[cells] - sites.longitude[target]
        some = _unsigned(east) <= allowed + self.east_shift.max()
        in_sector = _unsigned(east[some, None] + self.east_shift) <= allowed[some, None]
        return cells[some][in_sector.any(axis=1)], in_sector[in_sector.any(axis=1)]


def _ground_track(scenario: Scenario, given: AnySatellite, node_shift: float) -> _GroundTrack:
    satellite = mean_orbit(given, scenario.start)
    e, rate = satellite.eccentricity, satellite.anomaly_rate_rad_s
    earth_rate = (EARTH_RATE_RAD_S - satellite.node_rate_rad_s) / rate
    # The most that the satellite's direction, and Earth, turn for a radian of anomaly.
    sweep, turn = math.sqrt((1 + e) / (1 - e)), earth_rate * (1 + e)
    width = _CELL / max(sweep, turn)
    beyond = math.pi + e + _SPARE_CELLS * width
    _, drift = _anomaly_drift(given, scenario)
    first = math.radians(satellite.mean_anomaly_deg % 360) + drift[0] - beyond
    swept = rate * scenario.duration_s + drift[-1] - drift[0]
    borders = first + width * np.arange(math.ceil((swept + 2 * beyond) / width) + 1)
    anomaly = borders[:-1] + width / 2
    ellipse = ellipses_at(scenario, given, anomaly)
    angle = ellipse.perigee + _true_anomaly(anomaly, e)
    return _GroundTrack(
        first,
        width,
        border_s=ellipses_at(scenario, given, borders).t_s,
        latitude=np.arcsin(np.sin(angle) * np.sin(ellipse.inclination)),
        longitude=ellipse.node + np.arctan2(np.sin(angle) * np.cos(ellipse.inclination), np.cos(angle)),
        highest_km=ellipse.axis_km * (1 - e * np.cos(anomaly) + e * width / 2),
        radius=sweep * width / 2 + abs(satellite.perigee_rate_rad_s) / rate * (math.pi + width),
        east_shift=earth_rate * math.pi * np.arange(1 - SECTORS, SECTORS, 2) / SECTORS,
        east_slack=earth_rate * math.pi / SECTORS + node_shift + turn * width / 2,
    )


def _unsigned(angle: Floats) -> Floats:
    return np.abs(angle - math.tau * np.rint(angle / math.tau))


def _limb_cuts(
    sensor: Sensor, satellite: Satellite, cells: _GroundTrack, sites: Sites, target: int
) -> Floats:
    """Eccentric anomalies, in order, that close in on where the elevation mask takes over from the cone.

    A cone that is about to leave Earth's limb widens on the ground without bound. A target can come back
    into view there for seconds, so the margin has several extrema close together. Most orbits have none.
    """
    cone = math.radians(sensor.half_angle_deg)
    radius_km = sites.radius_km[target] * math.cos(sites.mask[target]) / math.sin(cone)
    if not satellite.perigee_km < radius_km < satellite.apogee_km:
        return np.zeros(0)
    radius = radius_km / satellite.semi_major_axis_km
    anomaly = math.acos(np.clip((1 - radius) / satellite.eccentricity, -1, 1))
    nearest = _NEAREST_S * satellite.anomaly_rate_rad_s / radius
    offsets = nearest * _GROWTH ** np.arange(math.log(_SPARE_CELLS * cells.width / nearest, _GROWTH))
    rising = anomaly + np.r_[-offsets, offsets]
    last = cells.first + cells.width * len(cells.border_s)
    perigees = math.tau * np.arange(cells.first // math.tau, last / math.tau + 1)
    return np.unique(perigees[:, None] + np.r_[-rising, rising])


class Arcs(NamedTuple):
    """In order of satellite, target and time. On each, the visibility margin has one extremum at most.

    Attributes:
        anomaly, width: the eccentric anomaly at which it begins, with all its turns, and how far it goes.
        opens, closes: the times between which its window counts, which are the span's or a day's.
        continues: the next arc goes on where this one ends.
        whole_pass: it holds a whole pass of a low, round orbit, and so one window at most.
        in_sector: for each sector of phase, from -180 degrees up, whether it can hold a window.
    """

    satellite: Indices
    target: Indices
    anomaly: Floats
    width: Floats
    opens: Floats
    closes: Floats
    continues: Mask
    whole_pass: Mask
    in_sector: Mask


@lru_cache(maxsize=1)
def require_few_arcs(scenario: Scenario) -> None:
    """By an estimate, since listing them all takes a minute."""
    if (
        len(scenario.satellite) * len(scenario.target) * scenario.duration_days * _MOST_ARCS_A_DAY
        <= MOST_ARCS
    ):
        return
    if (estimate := estimated_arcs(scenario)) > _ESTIMATE_MARGIN * MOST_ARCS:
        raise _too_many(f"about {float(f'{estimate:.2g}'):,.0f}")


def estimated_arcs(scenario: Scenario) -> float:
    """From a stratified sample of the satellites, each with a few targets for a few days."""
    targets = sorted(scenario.target, key=lambda one: abs(one.latitude_deg))
    days, total = min(scenario.duration_days, _SAMPLE_DAYS), 0.0
    for k, (satellite, weight) in enumerate(_sampled_satellites(scenario)):
        # The golden ratio spreads the targets and the seasons evenly among the satellites.
        offset = (0.5 + k * _GOLDEN) % 1
        places = (np.arange(_SAMPLE_TARGETS) + offset) * len(targets) / _SAMPLE_TARGETS
        sample: dict[str, Any] = dict(scenario) | {
            "satellite": (satellite,),
            "target": tuple(targets[int(place)] for place in places),
            "start": scenario.start + timedelta(days=offset * (scenario.duration_days - days)),
            "duration_days": days,
        }
        part = Scenario.model_construct(**sample)
        total += weight * sum(len(arcs.width) for arcs in _each_pair(part, sites_of(part)))
    return total * len(targets) / _SAMPLE_TARGETS * scenario.duration_days / days


def _sampled_satellites(scenario: Scenario) -> Iterator[tuple[AnySatellite, float]]:
    """Some of each size and shape of orbit, and how many satellites each stands for."""
    strata = defaultdict(list)
    for satellite, orbit in zip(scenario.satellite, mean_orbits(scenario), strict=True):
        size, e = round(5 * math.log(orbit.semi_major_axis_km)), orbit.eccentricity
        strata[size, e > _ROUND, round(5 * e)].append(satellite)
    for alike in strata.values():
        alike.sort(key=lambda one: one.inclination_deg)
        count = math.ceil(_SAMPLES * len(alike) / len(scenario.satellite))
        yield from ((alike[int((k + 0.5) * len(alike) / count)], len(alike) / count) for k in range(count))


def _too_many(count: str) -> InputError:
    return InputError(
        f"the search would have {count} arcs of orbit to solve, and the limit is {MOST_ARCS:,}; "
        "use fewer satellites, targets or days"
    )


def _each_pair(scenario: Scenario, sites: Sites) -> Iterator[Arcs]:
    observable = observable_intervals(scenario, sites)
    for index, node_shift in enumerate(_greatest_node_shifts(scenario)):
        yield from _arcs_of_one(scenario, sites, observable, index, node_shift)


def arcs_of(scenario: Scenario, sites: Sites) -> Arcs:
    require_few_arcs(scenario)
    found, count = [], 0
    for arcs in _each_pair(scenario, sites):
        found.append(arcs)
        # What the estimate lets through is solved, unless it was so wrong that memory would run out.
        if (count := count + len(arcs.width)) > 1.5 * MOST_ARCS:
            raise _too_many(f"more than {1.5 * MOST_ARCS:,.0f}")
    # An arc that is never open, so that no array is empty.
    empty = Arcs(*(np.array([value]) for value in (0, 0, 0.0, 0.0, 0.0, 0.0, False, True, [True] * SECTORS)))
    return Arcs(*map(np.concatenate, zip(empty, *found, strict=True)))


def arcs_by_sector(arcs: Arcs) -> tuple[Indices, Indices]:
    """The arcs to solve in each sector, as `(sectors, places)`, and an arc of each place's pair.

    A pair of satellite and target has as many places as its busiest sector needs. Spare ones hold the arc
    that is never open.
    """
    pairs = np.flatnonzero(np.diff([arcs.satellite, arcs.target], prepend=-1).any(axis=0))
    counts = np.add.reduceat(arcs.in_sector, pairs, dtype=np.intp).T
    room = counts.max(axis=0)
    by_sector = np.zeros((SECTORS, room.sum()), np.int32)
    for row, count, in_sector in zip(by_sector, counts, arcs.in_sector.T, strict=True):
        row[_ranges(np.cumsum(room) - room, count)] = np.flatnonzero(in_sector)
    return by_sector, np.repeat(pairs, room)


def _greatest_node_shifts(scenario: Scenario) -> Floats:
    phases, each = np.linspace(-180, 180, 37), np.zeros(len(scenario.satellite))
    phase, revolutions, _ = np.meshgrid(phases, scenario.phasing.revolutions, each)
    return 1.1 * np.abs(phasing_model_of(scenario).cost(phase, revolutions).node_shift).max(axis=(0, 1))


def _arcs_of_one(
    scenario: Scenario, sites: Sites, observable: Intervals, index: int, node_shift: float
) -> Iterator[Arcs]:
    satellite = mean_orbit(scenario.satellite[index], scenario.start)
    cells = _ground_track(scenario, scenario.satellite[index], node_shift)
    period_s = math.tau / satellite.anomaly_rate_rad_s
    low = satellite.eccentricity <= _ROUND and period_s <= _LOW_PERIOD_S
    # How much earlier or later a move can bring the satellite to a cell.
    shift_s = period_s / 2 + _SPARE_CELLS * np.diff(cells.border_s).max()
    for target in range(len(scenario.target)):
        cell, in_sector = cells.visible_cells(scenario.sensor, sites, target)
        days = observable.where(observable.target == target)
        # A cell is listed under each day that some phase brings it into.
        since = np.searchsorted(days.end, cells.border_s[cell] - shift_s)
        count = np.searchsorted(days.start, cells.border_s[cell + 1] + shift_s) - since
        day, listed = _ranges(since, count), np.repeat(np.arange(len(cell)), count)
        if not len(day):
            continue
        day, listed = np.sort(day), listed[np.argsort(day, stable=True)]
        cuts = _limb_cuts(scenario.sensor, satellite, cells, sites, target)
        simple = low and not len(cuts)
        longest = _CELLS_IN_PASS if simple else _CELLS_IN_ARC
        heads, left = _split_runs(day, cell[listed], longest)
        arcs = Arcs(
            satellite=np.full(len(heads), index),
            target=np.full(len(heads), target),
            anomaly=cells.first + cells.width * cell[listed[heads]],
            width=cells.width * np.minimum(left, longest),
            opens=days.start[day[heads]],
            closes=days.end[day[heads]],
            continues=left > longest,
            whole_pass=simple & (left <= longest),
            in_sector=np.logical_or.reduceat(in_sector[listed], heads),
        )
        yield _split_at(arcs, cuts) if len(cuts) else arcs


def _split_at(arcs: Arcs, cuts: Floats) -> Arcs:
    """At each of these anomalies, which are in order."""
    since = np.searchsorted(cuts, arcs.anomaly, side="right")
    count = np.searchsorted(cuts, arcs.anomaly + arcs.width) - since + 1
    pieces = Arcs._make(np.repeat(np.asarray(column), count, axis=0) for column in arcs)
    piece, borders = _ranges(since, count), np.r_[-np.inf, cuts, np.inf]
    whole_end = pieces.anomaly + pieces.width
    begin, end = np.maximum(borders[piece], pieces.anomaly), np.minimum(borders[piece + 1], whole_end)
    return pieces._replace(anomaly=begin, width=end - begin, continues=pieces.continues | (end < whole_end))


def _split_runs(day: Indices, cell: Indices, longest: int) -> tuple[Indices, Indices]:
    """Cut runs of cells into arcs: where each begins in the list, and how many cells of its run are left."""
    runs = np.flatnonzero((np.diff(cell, prepend=-2) != 1) | (np.diff(day, prepend=-1) != 0))
    lengths = np.diff(runs, append=len(cell))
    done = _ranges(np.zeros_like(lengths), lengths)
    heads = np.flatnonzero(done % longest == 0)
    return heads, (np.repeat(lengths, lengths) - done)[heads]


def _ranges(firsts: Indices, counts: Indices) -> Indices:
    """`range(first, first + count)` for each pair in turn, in one array."""
    return np.arange(counts.sum()) + np.repeat(firsts - (np.cumsum(counts) - counts), counts)
