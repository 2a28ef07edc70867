"""A swarm's flight on a grid of times, with thrust and drag, and how it answers to a change of plan.

Time is cut in cells, and sampled at their edges and middles. A burn is centred in its cell. The state has a
seventh entry, the ballistic coefficient less the client's, so that a change of drag area is an impulse too.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from ..dynamics import AbstractDynamics, AbstractForce, AbstractLinearDynamics, phase_at, time_at

# Few shapes, so that the flight seldom compiles again.
_AT_ONCE, _STOPS = 7, 512
# Of the finite differences, in m and m^2/kg. Those that start a drift are least, so that they stay linear.
_NUDGES = np.array([2e-5, 2e-3, 1e-2, 2e-3, 2e-5, 1e-2, 1e-8])
_GAUSS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)
_CORIOLIS = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 0]])
_INSTANT_S = 1e-3


class Controls(NamedTuple):
    """What a plan chooses.

    Attributes:
        initial: `(members, 6)` states, as each joins.
        impulses: `(members, samples, 4)`: each burn, and each change of ballistic coefficient.
    """

    initial: Floats
    impulses: Floats

    @property
    def sizes(self) -> Floats:
        return np.linalg.norm(self.impulses[..., :3], axis=-1)


def samples_of(model: AbstractDynamics, events: Floats, cells_per_orbit: Callable[[Floats], Any]) -> Floats:
    """From time 0 to the last event, with an edge at each. Their number may change at any of those."""
    events = np.unique(np.r_[0, events])
    phases = np.asarray(phase_at(model, events))
    counts = np.maximum(np.round(np.diff(phases) / math.tau * cells_per_orbit(events[:-1])), 1).astype(int)
    places = np.r_[0, counts.cumsum()]
    edges = np.array(time_at(model, np.interp(np.arange(places[-1] + 1), places, phases)))
    edges[places] = events
    return np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)


class Motion(NamedTuple):
    """A model at the samples' times.

    Attributes:
        ballistic: the client's coefficient.
        join: each member's first sample. Its states before that mean nothing.
        acceleration: of each member's thruster. It is infinite if burns are impulses.
        matrices, inverses: the `(samples, 7, 7)` state transition matrices from time 0 about the client.
    """

    model: AbstractDynamics
    mean_motion: float
    times: Floats
    ballistic: float
    join: Indices
    acceleration: Floats
    matrices: Floats
    inverses: Floats

    @classmethod
    def of(
        cls, model: AbstractDynamics, times: Floats, ballistic: float, join: Indices, acceleration: Floats
    ) -> "Motion":
        n, matrices = float(model.mean_motion), np.tile(np.eye(7), (len(times), 1, 1))
        if isinstance(model, AbstractLinearDynamics):
            matrices[:, :6, :6] = model.transition_matrix(times)
        else:
            sizes, impulses = _NUDGES * [1, 1, 1, n, n, n, 1], np.zeros((7, len(times), 4))
            impulses[6, 0, 3] = sizes[6]
            nudged = _flown(model, times, ballistic, 0, np.diag(sizes)[:, :6], impulses, 0)
            matrices[:, :6] = nudged.transpose(1, 2, 0) / sizes
        if not np.isfinite(matrices).all():
            raise InputError("the client's own flight cannot be integrated so far; does it re-enter?")
        return cls(
            model, n, times, ballistic, join, acceleration, matrices, np.linalg.inv(matrices).astype(float)
        )

    @property
    def widths(self) -> Floats:
        """At each middle, its cell's length. At an edge, 0."""
        return np.gradient(self.times) * 2 * (np.arange(len(self.times)) % 2)

    def durations(self, controls: Controls) -> Floats:
        return np.minimum(controls.sizes / self.acceleration[:, None], self.widths)

    def predicted(self, controls: Controls) -> "Paths":
        """At first order about the client, and with burns as impulses."""
        rest = Controls(0 * controls.initial, 0 * controls.impulses)
        return Paths(self, rest, np.zeros((*controls.impulses.shape[:2], 6))).changed(controls)

    def flown(self, controls: Controls) -> "Paths":
        """Under the model itself. A member whose flight fails keeps its linear path."""
        paths, durations = self.predicted(controls), self.durations(controls)
        if isinstance(self.model, AbstractLinearDynamics):
            return paths._replace(states=paths.states + self._finite_burns(controls, durations))
        states = _flown(self.model, self.times, self.ballistic, self.times[self.join], *controls, durations)
        is_flown = np.isfinite(states).all(axis=(1, 2), keepdims=True)
        return paths._replace(states=np.where(is_flown, states, paths.states))

    def _finite_burns(self, controls: Controls, durations: Floats) -> Floats:
        """What it adds to a linear model's states that burns take time, by Gauss's rule on each half."""
        assert isinstance(self.model, AbstractLinearDynamics)
        halves, at = np.zeros((2, *durations.shape, 6)), np.nonzero(durations)
        offsets = (_GAUSS + np.array([[-1], [1]])) / 4
        times = self.times[at[1], None, None] + durations[at][:, None, None] * offsets
        matrices = self.model.transition_matrix(0.0, times) - self.inverses[at[1], None, None, :6, :6]
        dv = controls.impulses[at][:, :3]
        halves[:, at[0], at[1]] = np.einsum("g,bhgij,bj->hbi", _GAUSS_WEIGHTS / 4, matrices[..., 3:], dv)
        constants = halves.sum(axis=0).cumsum(axis=1) - halves[1]
        return np.einsum("tij,mtj->mti", self.matrices[:, :6, :6], constants)

    def position_matrices(self, t: Floats) -> Floats:
        """`(*t, 3, 7)`, from the state at time 0."""
        first, weights = _hermite(self.times, t)
        ends = self.matrices[first[..., None] + np.arange(2), :6].reshape(*t.shape, 4, 3, 7)
        return np.einsum("...k,...kij->...ij", weights, ends)


class Paths(NamedTuple):
    """The `(members, samples, 6)` states under some controls. At its own sample, half of a burn is made."""

    motion: Motion
    controls: Controls
    states: Floats

    def changed(self, controls: Controls) -> "Paths":
        """As they would be under other controls, at first order."""
        motion, states, before = self.motion, self.states.copy(), self.controls
        moved, pushed = controls.initial - before.initial, controls.impulses - before.impulses
        for member in np.flatnonzero(moved.any(axis=1) | pushed.any(axis=(1, 2))):
            added = np.einsum("tij,tj->ti", motion.inverses[..., 3:], pushed[member])
            start = motion.inverses[motion.join[member], :, :6] @ moved[member]
            constants = start + added.cumsum(axis=0) - added / 2
            states[member] += np.einsum("tij,tj->ti", motion.matrices[:, :6], constants)
        return Paths(motion, controls, states)

    def positions(self, members: Indices, t: Floats) -> Floats:
        """Each one's at its own time. What a burn has done is set apart, so that the rest is smooth."""
        times, (first, weights) = self.motion.times, _hermite(self.motion.times, t)
        ends, middle = first[:, None] + np.arange(2), first | 1
        states, dv = self.states[members[:, None], ends], self.controls.impulses[members, middle, :3]
        found = np.einsum("rk,rkc->rc", weights, states.reshape(-1, 4, 3))
        if len(rows := np.flatnonzero(dv.any(axis=1))):
            dv, middle = dv[rows], middle[rows]
            duration = np.linalg.norm(dv, axis=1) / self.motion.acceleration[members[rows]]
            duration = duration.clip(_INSTANT_S, 2 * (times[middle] - times[middle - 1]))
            since = np.c_[times[ends[rows]], t[rows]] - times[middle, None]
            pushed = _pushed(dv, duration, since, self.motion.mean_motion)
            found[rows] += pushed[:, 2, 0] - np.einsum(
                "rk,rkc->rc", weights[rows], pushed[:, :2].reshape(-1, 4, 3)
            )
        return found


def _pushed(dv: Floats, duration: Floats, since: Floats, n: float) -> Floats:
    """The `(burns, times, 2, 3)` position and velocity due to a burn, so long after its middle: two terms."""
    on, off = (np.maximum(since + side * duration[:, None] / 2, 0) for side in (1, -1))
    first, second, third = ((on**k - off**k) / duration[:, None] for k in (1, 2, 3))
    weights = np.stack([second / 2, n * third / 3, first, n * second], axis=-1).reshape(*since.shape, 2, 2)
    return weights @ np.stack([dv, dv @ _CORIOLIS], axis=1)[:, None]


def _hermite(times: Floats, t: Floats) -> tuple[Indices, Floats]:
    """The sample before each time, and the weights of its position and velocity, and then of the next's."""
    first = np.searchsorted(times[1:-1], t, side="right")
    step = times[first + 1] - times[first]
    u = (t - times[first]) / step
    rise = u * u * (3 - 2 * u)
    return first, np.stack([1 - rise, step * u * (1 - u) ** 2, rise, step * u * u * (u - 1)], axis=-1)


def _flown(
    model: AbstractDynamics,
    times: Floats,
    ballistic: float,
    starts: Any,
    initial: Floats,
    impulses: Floats,
    durations: Any,
) -> Floats:
    """The states at the samples, under a nonlinear model. It stops at each burn's start and end too."""
    from ..dynamics import Nonlinear  # Diffrax is slow to import

    assert isinstance(model, Nonlinear)
    durations, starts = np.broadcast_to(durations, impulses.shape[:2]), np.zeros(len(initial)) + starts
    joins, own_join = np.unique(starts, return_inverse=True)
    chiefs = np.asarray(model.chief_states(joins) if joins.any() else model.chief[None])[own_join]
    is_finite: Mask = durations > 0
    length = _STOPS * math.ceil((len(times) + max(2 * is_finite.sum(axis=1).max(), len(times) // 8)) / _STOPS)
    flights, places = [], []
    for start, own, lasting, finite in zip(starts, impulses, durations, is_finite, strict=True):
        edges = (times[finite] + np.outer([-0.5, 0.5], lasting[finite])).ravel()
        stops = np.r_[times, edges, np.full(length - len(times) - len(edges), times[-1])]
        thrust, jumps = own[finite, :3] / lasting[finite, None], np.zeros((length, 7))
        jumps[: len(times), :3], jumps[: len(times), 6] = own[:, :3] * ~finite[:, None], own[:, 3]
        jumps[len(times) : len(times) + len(edges), 3:6] = np.vstack([thrust, -thrust])
        jumps = jumps[order := np.argsort(stops, kind="stable")]
        held = jumps[:, 3:].cumsum(axis=0) - jumps[:, 3:] + [0, 0, 0, ballistic]
        flights.append(((stops[order] - start).clip(min=0), jumps[:, :3], held))
        places.append(np.argsort(order)[: len(times)])
    count, parts = len(initial), [chiefs, starts, initial, *map(np.array, zip(*flights, strict=True))]
    blocks = np.arange(count + -count % _AT_ONCE).clip(max=count - 1).reshape(-1, _AT_ONCE)
    flown = np.concatenate([_trajectories(model, *(part[block] for part in parts)) for block in blocks])
    states = flown[np.arange(count)[:, None], places]
    states[..., 3:] -= impulses[..., :3] * ~is_finite[..., None] / 2
    return states


class _Later(AbstractForce):
    """A force as a flight meets it that starts at this time."""

    force: AbstractForce
    start: Any

    def acceleration(self, t: Any, state: Any) -> Any:
        return self.force.acceleration(self.start + t, state)


@eqx.filter_jit
def _trajectories(model: Any, *flights: Any) -> Any:
    def trajectory(chief: Any, start: Any, *flight: Any) -> Any:
        drags = {
            key: tuple(_Later(force, start) for force in getattr(model, key))
            for key in ("chief_forces", "deputy_forces")
        }
        return type(model)(chief, model.forces, **drags).trajectory(*flight)

    return jax.vmap(trajectory)(*flights)
