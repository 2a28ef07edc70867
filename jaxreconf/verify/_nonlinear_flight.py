"""Nonlinear motion under gravity with J2, drag and thrust, in inertial axes.

The chief's state and each deputy's offset from it are integrated by Picard iteration on Chebyshev series
(Clenshaw and Norton 1963; Bai and Junkins 2011). A step is up to a quarter of an orbit, and takes its forces
at all nodes and bodies at once, which suits NumPy.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask
from .._errors import InputError
from ..orbits import (
    AIR_RATE_RAD_S,
    EARTH_RADIUS_KM,
    J2,
    MU,
    Atmosphere,
    Orbit,
    gravity,
    offsets_of,
    rtn_frame,
    state_of,
)
from ._series import (
    DEGREE,
    INTEGRAL,
    NODES,
    SECOND_INTEGRAL,
    TO_SERIES,
    Burns,
    Impulses,
    Pieces,
    evenly,
    integral,
    nodes_of,
)

Drags = Sequence[tuple[float, float]]
"""A deputy's ballistic coefficient (Cd A / m, in m^2/kg) through time: from when, and its value."""

_Push = Callable[[Floats, Floats, Floats], Floats]
"""Thrust and drag, from `(nodes,)` times and `(nodes, bodies, 3)` inertial positions and velocities."""

_RADIUS_M = 1e3 * EARTH_RADIUS_KM
_J2_M2 = J2 * _RADIUS_M**2
_TOLERANCE, _MOST_ITERATIONS, _LEAST_STEP_S = 1e-14, 24, 1e-6
# Each one's burns cut the steps of all that fly with it.
_BURNING_AT_ONCE = 8
# In 1/s. A wild plan may re-enter, which must not stall the integration.
_MOST_BRAKING = 1e-3
_AIR_TURN = AIR_RATE_RAD_S * np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 0]])


class Air(NamedTuple):
    """An atmosphere, and the chief's ballistic coefficient in it."""

    atmosphere: Atmosphere
    chief_ballistic: float


class OblateChief:
    """A chief under gravity and any drag until `end_s`, with nonlinear motion about it.

    With a `j2` of 0, Earth is a point mass.
    """

    samples_per_orbit = 48

    def __init__(self, orbit: Orbit, end_s: float, air: Air | None = None, j2: float = J2) -> None:
        if not math.isfinite(end_s):
            raise InputError(f"under j2, times must be finite, not {end_s}")
        self.orbit, self.air, self.j2, self._end_s, self._start = orbit, air, j2, end_s, state_of(orbit)

    def inertial(self, times: Floats) -> Floats:
        """Its own `(*times, 6)` states."""
        return _at(self._path, times)

    def fly(
        self,
        states: ArrayLike,
        burns: Sequence[Impulses],
        drags: Sequence[Drags] | None = None,
        start_s: float = 0,
    ) -> list["OblateTrajectory"]:
        """From these RTN states at `start_s`, before any burn. Until its first drag, each has the chief's."""
        start = self.inertial(np.array(start_s)) if start_s else self._start
        offsets, drags = offsets_of(start, states, self.j2), drags or [()] * len(burns)
        controls = [_Controls.of(*own) for own in zip(burns, drags, strict=True)]
        is_cut = [(own.cuts > start_s).any() for own in controls]
        cut, smooth = np.flatnonzero(is_cut), np.flatnonzero(np.logical_not(is_cut))
        flown: dict[int, OblateTrajectory] = {}
        for group in filter(len, [smooth, *np.split(cut, range(0, len(cut), _BURNING_AT_ONCE))]):
            rows = np.vstack([start, offsets[group]])
            found = self.flown(rows, [controls[k] for k in group], start_s, self._end_s)[1]
            flown |= zip(group, found, strict=True)
        return [flown[k] for k in range(len(burns))]

    def flown(
        self, rows: Floats, controls: Sequence["_Controls"], start_s: float, end_s: float
    ) -> tuple[Pieces, list["OblateTrajectory"]]:
        """The first row is the chief's inertial state, and the others are the deputies' offsets from it."""
        end_s = max(start_s, end_s)
        cuts = np.unique(
            np.concatenate([[start_s, end_s], *(own.cuts for own in controls)]).clip(start_s, end_s)
        )
        kicks, thrusts = np.zeros((2, len(cuts), len(rows), 3))
        ballistic = np.full((len(cuts), len(rows)), self.air.chief_ballistic if self.air else 0.0)
        for row, (burns, changes, values) in enumerate(controls, 1):
            made = burns.starts <= end_s
            np.add.at(kicks[:, row], np.searchsorted(cuts, burns.starts[made]), burns.impulses[made])
            thrusts[:, row] = burns.acceleration(cuts)
            ballistic[:, row] = np.r_[ballistic[0, 0], values][np.searchsorted(changes, cuts, side="right")]
        rows, steps = rows.copy(), list[_Step]()
        for k, (begin, end) in enumerate(pairwise([*cuts, end_s])):
            if kicks[k].any():
                rows[:, 3:] += kicks[k] @ rtn_frame(rows[0])[0]
            steps += _steps(rows, begin, end, self.j2, self._push(thrusts[k], ballistic[k]))
            rows = steps[-1].states[-1].copy()
        starts, widths, states = map(np.array, zip(*steps, strict=True))
        chief, *offsets = (Pieces(starts, widths, _series(states[:, :, row])) for row in range(len(rows)))
        pulls = self._drag_bounds(starts, states, ballistic[np.searchsorted(cuts, starts, side="right") - 1])
        rest = zip(controls, offsets, pulls.T, strict=True)
        return chief, [OblateTrajectory(self, chief, *own) for own in rest]

    def sample_times(self, start_s: float, end_s: float, per_orbit: float, least: int = 1) -> Floats:
        """As for a `KeplerChief`, but from the radii that are flown, since J2 moves the passes of perigee."""
        nodes = nodes_of(self._path.starts[:-1], self._path.starts[1:]).ravel()
        times = np.unique(np.r_[start_s, nodes[(start_s < nodes) & (nodes < end_s)], end_s])
        radius = np.linalg.norm(self.inertial(times)[:, :3], axis=-1)
        return evenly(times, integral(np.sqrt(MU / radius**3), times), per_orbit, least)

    def gravity_gradient(self, times: Floats) -> Floats:
        """The greatest norm, in 1/s^2, beyond half the radius at which the chief begins each step."""
        radius = np.linalg.norm(self.inertial(times[:-1])[:, :3], axis=-1) / 2
        return MU / radius**3 * (2 + 12 * _J2_M2 / radius**2)

    def without_drift(self, states: Floats) -> Floats:
        """`(deputies, 6)` states with the along-track velocity that gives them the chief's energy."""
        inertial = self._start + offsets_of(self._start, states)
        along = inertial[:, 3:] @ rtn_frame(self._start)[0][1]
        matched = np.sqrt(np.maximum(along**2 + 2 * (_energy(self._start) - _energy(inertial)), 0))
        return states + np.outer(matched - along, [0, 0, 0, 0, 1, 0])

    @cached_property
    def _path(self) -> Pieces:
        return self.flown(self._start[None], [], 0, self._end_s)[0]

    @cached_property
    def _density(self) -> Callable[[Floats, Floats], Floats]:
        assert self.air is not None
        return self.air.atmosphere.density_model(self.orbit, self._end_s).density

    def _drag(self, times: Floats, positions: Floats, velocities: Floats, ballistic: Floats) -> Floats:
        wind = velocities - positions @ _AIR_TURN
        speed = np.sqrt(np.einsum("...c,...c->...", wind, wind))
        density = self._density(times[..., None] + 0 * speed, positions)
        return wind * -(density * speed * ballistic / 2).clip(0, _MOST_BRAKING)[..., None]

    def _push(self, thrust: Floats, ballistic: Floats) -> _Push | None:
        is_firing = thrust.any()

        def push(times: Floats, positions: Floats, velocities: Floats) -> Floats:
            found = thrust @ _axes(positions[:, 0], velocities[:, 0]) if is_firing else thrust
            return found + self._drag(times, positions, velocities, ballistic) if self.air else found

        return push if is_firing or self.air else None

    def _drag_bounds(self, starts: Floats, states: Floats, ballistic: Floats) -> Floats:
        """`(steps, deputies)`: no less than the delta-v that drag has given each offset, as a step starts."""
        found = np.zeros((len(starts), states.shape[2] - 1))
        if self.air:
            own = _absolute(states[:-1])
            drags = self._drag(
                nodes_of(starts[:-1], starts[1:]), own[..., :3], own[..., 3:], ballistic[:-1, None]
            )
            series = np.einsum("mn,pnbc->pmbc", TO_SERIES, drags[:, :, 1:] - drags[:, :, :1])
            found[1:] = np.linalg.norm(series, axis=-1).sum(axis=1) * np.diff(starts)[:, None]
        return found.cumsum(axis=0)


class _Controls(NamedTuple):
    """A deputy's burns, and when its ballistic coefficient changes, and to what."""

    burns: Burns
    changes: Floats
    ballistic: Floats

    @classmethod
    def of(cls, burns: Impulses, drags: Drags) -> "_Controls":
        changes, ballistic = np.array(sorted(drags, key=lambda drag: drag[0]), float).reshape(-1, 2).T
        return cls(Burns.of(burns), changes, ballistic)

    @property
    def cuts(self) -> Floats:
        return np.concatenate([self.burns.edges, self.changes])


class OblateTrajectory(NamedTuple):
    """One deputy, as its inertial `offset` from the chief's `path`. Its methods are a linear one's."""

    chief: OblateChief
    path: Pieces
    controls: _Controls
    offset: Pieces
    drag_dv: Floats

    @property
    def burns(self) -> Burns:
        return self.controls.burns

    @property
    def burn_times(self) -> Floats:
        return self.burns.starts

    @property
    def cuts(self) -> Floats:
        return self.controls.cuts

    def inertial(self, times: Floats) -> Floats:
        """The deputy's own `(*times, 6)` states."""
        return self.path(times) + _at(self.offset, times)

    def states(self, times: Floats) -> Floats:
        axes, spin = rtn_frame(self.path(times), self.chief.j2)
        offsets = _at(self.offset, times).reshape(*times.shape, 2, 3)
        place, speed = np.einsum("...ij,...kj->k...i", axes, offsets)
        return np.concatenate([place, speed - np.cross(spin, place)], axis=-1)

    def positions(self, times: Floats) -> Floats:
        return _at(self.offset, times)[..., :3]

    def missing(self, burn: int, start_s: float, end_s: float) -> "OblateTrajectory":
        rows = np.array([part(np.array(start_s)) for part in (self.path, self.offset)])
        # The state at `start_s` has had any impulse at that very time, which is taken back if it is missed.
        missed, made = self.burns.only(slice(burn, None)), self.burns.only(slice(burn))
        rows[1, 3:] -= missed.impulses[missed.starts <= start_s].sum(axis=0) @ rtn_frame(rows[0])[0]
        left = self.controls._replace(burns=made.only(made.ends > start_s))
        return self.chief.flown(rows, [left], start_s, end_s)[1][0]

    def drag_by_step(self, times: Floats) -> Floats:
        return np.diff(np.interp(times, self.offset.starts, self.drag_dv))

    def obeys_gradient(self, times: Floats, dv_by_step: Floats) -> Mask:
        """Where neither it nor the chief can leave the ball of half the radius about the chief's place."""
        radius, speed = np.linalg.norm(self.path(times[:-1]).reshape(-1, 2, 3), axis=-1).T
        distance, relative_speed = np.linalg.norm(self.offset(times[:-1]).reshape(-1, 2, 3), axis=-1).T
        ball, step = radius / 2, np.diff(times)
        braking = _MOST_BRAKING * speed if self.chief.air else 0
        fall = (MU / ball**2 * (1 + 3 * _J2_M2 / ball**2) + braking) * step**2 / 2
        return distance + (speed + relative_speed + dv_by_step) * step + fall < ball


def coasted(rows: Floats, end_s: float) -> Pieces:
    """Many inertial states, `(bodies, 6)`, under gravity alone from time 0: `6 * bodies` components."""
    steps = _steps(np.vstack([rows[:1], rows[1:] - rows[0]]), 0, end_s, J2, None)
    starts, widths, states = map(np.array, zip(*steps, strict=True))
    return Pieces(starts, widths, _series(_absolute(states).reshape(len(starts), len(NODES), -1)))


class _Step(NamedTuple):
    """The `(nodes, bodies, 6)` states are the chief's, and then the offsets from it."""

    start: float
    width: float
    states: Floats


def _steps(rows: Floats, time: float, end: float, j2: float, push: _Push | None) -> Iterator[_Step]:
    """Through an arc on which the forces are smooth. One of no length is a single, constant step."""
    if time >= end:
        yield _Step(time, math.inf, np.broadcast_to(rows, (len(NODES), *rows.shape)))
    longest = math.inf
    while time < end:
        radius = max(np.linalg.norm(_absolute(rows)[:, :3], axis=1).min(), _RADIUS_M / 4)
        longest = min(longest, math.pi / 2 * math.sqrt(radius**3 / MU))
        stop = min(time + longest, end)
        states, error = _step(rows, time, stop - time, j2, push)
        longest = (stop - time) * min(max(0.9 * max(error, 1e-9) ** -0.125, 0.3), 2)
        if error <= 1:
            yield _Step(time, stop - time, states)
            time, rows = stop, states[-1]
        elif longest < _LEAST_STEP_S:
            raise InputError(f"under j2, the flight cannot be integrated beyond {time:.9g} s")


def _step(rows: Floats, time: float, width: float, j2: float, push: _Push | None) -> tuple[Floats, float]:
    """The states at the nodes, and their error as a share of the tolerance."""
    half, shape = width / 2, (len(NODES), len(rows), 3)
    elapsed = half * (NODES + 1)
    straight = positions = rows[:, :3] + elapsed[:, None, None] * rows[:, 3:]
    velocities, tolerance = np.broadcast_to(rows[:, 3:], shape), _TOLERANCE * np.abs(straight).max()
    once, twice = half * INTEGRAL, half**2 * SECOND_INTEGRAL
    for _ in range(_MOST_ITERATIONS):
        places = _absolute(positions)
        pulls = gravity(places, j2)
        if push:
            pulls += push(time + elapsed, places, _absolute(velocities))
        pulls[:, 1:] -= pulls[:, :1]
        pulls = pulls.reshape(len(NODES), -1)
        before, positions = positions, straight + (twice @ pulls).reshape(shape)
        velocities = rows[:, 3:] + (once @ pulls).reshape(shape)
        if (change := np.abs(positions - before).max()) <= tolerance:
            break
    tail = np.abs(TO_SERIES[-2:] @ pulls).max() * (width / DEGREE) ** 2
    error = np.nan_to_num(np.maximum(change, tail) / tolerance, nan=1e300)
    return np.concatenate([positions, velocities], axis=-1), float(error if error > 1 else tail / tolerance)


def _absolute(rows: Floats) -> Floats:
    """From the chief's vector and offsets from it, on the last two axes."""
    found = rows + rows[..., :1, :]
    found[..., 0, :] = rows[..., 0, :]
    return found


def _axes(positions: Floats, velocities: Floats) -> Floats:
    """R, T and N as rows, for `(nodes, 3)` states. `rtn_frame` takes several times as long."""
    radial = positions / np.sqrt((positions * positions).sum(axis=1, keepdims=True))
    along = velocities - radial * (velocities * radial).sum(axis=1, keepdims=True)
    along /= np.sqrt((along * along).sum(axis=1, keepdims=True))
    normal = radial[:, [1, 2, 0]] * along[:, [2, 0, 1]] - radial[:, [2, 0, 1]] * along[:, [1, 2, 0]]
    return np.stack([radial, along, normal], axis=1)


def _series(states: Floats) -> Floats:
    """Of `(steps, nodes, components)` values. Each step's first is set apart, which spares it rounding."""
    series = TO_SERIES @ (states - states[:, :1])
    series[:, 0] += states[:, 0]
    return series


def _at(pieces: Pieces, times: Floats) -> Floats:
    if np.size(times) and (first := np.min(times)) < pieces.starts[0]:
        raise InputError(
            f"under j2, a flight starts at {pieces.starts[0]:g} s, so it has no state at {first:g} s"
        )
    return pieces(times)


def _energy(states: Floats) -> Floats:
    square = np.sum(states[..., :3] ** 2, axis=-1).clip(min=1)
    bulge = _J2_M2 / square * (3 * states[..., 2] ** 2 / square - 1) / 2
    return np.sum(states[..., 3:] ** 2, axis=-1) / 2 - MU / np.sqrt(square) * (1 - bulge)
