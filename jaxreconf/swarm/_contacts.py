"""Where and when members come near a limit, in continuous time."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, least_of_each
from ._course import ARCS_PER_CELL, Courses, Grid, course_of
from ._flock import TOLERANCE_M, Flock
from ._geometry import Motions, basis

# Moves aim this far inside a limit, so that the last linearisation's error does not break it.
_SLACK_M, _SLACK_SHARE = 0.01, 2e-6
_SECANT_STEPS = 3


class Contacts(NamedTuple):
    """The least clearance in each cell of time, for every limit that is near.

    A `limit` is a pair's separation or one end of a range, either in the moves or in the hold. For a range,
    `second` is the client, who follows the last member. `slope` is by the first's motion on that `arc`.
    """

    first: Indices
    second: Indices
    limit: Indices
    arc: Indices
    clearance: Floats
    aim: Floats
    slope: Floats

    @property
    def excess(self) -> float:
        """The sum, over all limits, of how far each is from its aim."""
        limits, limit = np.unique(self.limit, return_inverse=True)
        worst = np.zeros(len(limits))
        np.maximum.at(worst, limit, self.aim - self.clearance)
        return worst.sum()

    def shortfalls(self, size: int) -> Floats:
        """By how much each member breaks a limit."""
        worst, short = np.zeros(size + 1), np.where(self.clearance < -TOLERANCE_M, -self.clearance, 0)
        for members in (self.first, self.second):
            np.maximum.at(worst, members, short)
        return worst[:-1]


class _Arcs(NamedTuple):
    """Arcs on which `sign` times the length of a relative motion may come near `sign` times its bound."""

    first: Indices
    second: Indices
    arc: Indices
    sign: Floats
    bound: Floats
    relative: Motions


def contacts_of(flock: Flock, grid: Grid, courses: Courses, group: Iterable[int], near: float) -> Contacts:
    """Those within `near` of a limit, between one of the `group` and the client or any other member."""
    size, count = flock.size, len(grid.angles)
    arcs = _Arcs(*map(np.concatenate, zip(*_screened(flock, grid, courses, group, near), strict=True)))
    angle, distance = _extremes(arcs.relative, arcs.sign, grid.angles[arcs.arc], grid.angles[arcs.arc + 1])
    clearance = arcs.sign * (distance - arcs.bound)
    limit = 4 * (arcs.first * (size + 1) + arcs.second) + 2 * (arcs.sign > 0) + (arcs.arc >= grid.nodes - 1)
    least = least_of_each(limit * count + arcs.arc // ARCS_PER_CELL, clearance)
    kept = least[clearance[least] < near]

    first, second, arc, sign, bound, relative = _Arcs._make(part[kept] for part in arcs)
    to_position = basis(angle[kept])[:, :3]
    offset = np.einsum("rpc,rc->rp", to_position, relative)
    # Any direction will part two members that meet head on.
    away = np.where(distance[kept, None] > 0, offset / np.maximum(distance[kept, None], 1e-100), [0, 0, 1])
    home, flying = np.vstack([flock.home, np.zeros(6)]), np.r_[flock.flying, True]
    unmoved = np.linalg.norm(np.einsum("rpc,rc->rp", to_position, home[first] - home[second]), axis=-1)
    had = np.where(flying[first] & flying[second], sign * (unmoved - bound), np.inf)
    room = np.where(second == size, (flock.high - flock.low)[first] / 4, np.inf)
    slack = np.minimum(np.maximum(_SLACK_M, _SLACK_SHARE * bound), room)
    # A limit that holds without a burn needs no more slack than it has.
    aim = np.where(had >= -TOLERANCE_M, np.minimum(slack, had), slack)
    slope = np.einsum("r,rp,rpc->rc", sign, away, to_position)
    return Contacts(first, second, limit[kept], arc, clearance[kept], aim, slope)


def _screened(
    flock: Flock, grid: Grid, courses: Courses, group: Iterable[int], near: float
) -> Iterator[_Arcs]:
    client = course_of(grid, np.zeros(6))
    # The client counts twice: for the least range, and for the greatest.
    bodies, paths = np.r_[list(courses), flock.size, flock.size], [*courses.values(), client, client]
    sign, flying = np.r_[np.ones(len(bodies) - 1), -1], np.r_[flock.flying, True][bodies]
    positions, waiting = np.stack([path.positions for path in paths], axis=1), np.ones(len(bodies), bool)
    holding = np.arange(len(grid.angles) - 1) >= grid.nodes - 1
    for own in group:
        waiting[bodies == own] = False
        offsets = courses[own].positions[:, None] - positions
        lengths = np.sqrt(np.einsum("pmt,pmt->mt", offsets, offsets))
        in_hold = np.r_[np.full(len(courses), flock.separation), flock.low[own], flock.high[own]]
        # Nobody can be asked to start farther apart than they are.
        in_moves = np.r_[np.minimum(lengths[:-2, 0], flock.separation), flock.leeway[own]]
        bounds = np.where(holding, in_hold[:, None], in_moves[:, None])
        ends, steps = sign[:, None] * lengths, np.diff(offsets)
        chords = np.sqrt(np.einsum("pmt,pmt->mt", steps, steps))
        floors = (ends[:, :-1] + ends[:, 1:] - 1.2 * chords) / 2 - sign[:, None] * bounds
        applies = (holding | (flock.flying[own] & flying)[:, None]) & (bounds > 0) & waiting[:, None]
        row, arc = np.nonzero(applies & (floors < near))
        relative = courses[own].motions_on(arc)
        for other in np.unique(row):
            relative[row == other] -= paths[other].motions_on(arc[row == other])
        yield _Arcs(np.full(len(row), own), bodies[row], arc, sign[row], bounds[row, arc], relative)


def _extremes(motions: Motions, sign: Floats, start: Floats, end: Floats) -> tuple[Floats, Floats]:
    """The angle and the distance at which `sign` times the distance is least, on each short arc."""
    angles = np.stack([start, end])
    distances, rates = _distance_and_rate(motions, angles)
    rates, best = sign * rates, (sign * distances).argmin(axis=0)
    angle, distance = np.choose(best, angles), np.choose(best, distances)
    turns = np.flatnonzero((rates[0] < 0) & (rates[1] > 0))
    bracket, rates = angles[:, turns], rates[:, turns]
    for _ in range(_SECANT_STEPS):
        angle[turns] = bracket[0] + np.diff(bracket, axis=0)[0] * rates[0] / (rates[0] - rates[1])
        distance[turns], rate = _distance_and_rate(motions[turns], angle[turns])
        side = (sign[turns] * rate >= 0).astype(int), np.arange(len(turns))
        bracket[side], rates[side] = angle[turns], sign[turns] * rate
    return angle, distance


def _distance_and_rate(motions: Motions, angles: Floats) -> tuple[Floats, Floats]:
    """The rate is that of half the squared distance."""
    radial, along, x_cos, x_sin, z_cos, z_sin = motions.T
    sin, cos = np.sin(angles), np.cos(angles)
    swing, vx = x_cos * cos + x_sin * sin, x_sin * cos - x_cos * sin
    x, y, z = radial + swing, along - 1.5 * radial * angles + 2 * vx, z_cos * cos + z_sin * sin
    rate = x * vx - y * (1.5 * radial + 2 * swing) + z * (z_sin * cos - z_cos * sin)
    return np.sqrt(x * x + y * y + z * z), rate
