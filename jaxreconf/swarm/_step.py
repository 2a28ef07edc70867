"""One convex step for a group of real spacecraft, over a few of the samples at which they may act.

At each such node, with `x` the change of the state after it and `u` the burn and the change of drag there,

    minimise    the sum of weight * |u|, a price on each limit's excess, and a proximal term in x
    subject to  x = transition x' + (u - u0), with x' that of the node before;
                the margins, linearised; no drift in the end;
                the thruster's axes, thrust, smallest burn and budget; the range of the drag area.

Each node has its own state, so the program stays sparse and well conditioned over hundreds of orbits.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ..planning import Program
from ..verify import CLOSURE_TOLERANCE_M
from ._flight import Controls, Motion, Paths
from ._limits import Limits, Rows

# Rounding must not push a burn past a limit.
_FULL = 1 - 1e-4
# In metres of fuel, which is a delta-v over the mean motion.
_DUST_M, _DUST_SHARE = 1e-5, 1e-6
_MET_M = 2e-3
# A change of drag area is free, but is priced a little so that there are few.
_AREA_PRICE_M = 0.1
# Of a metre of drift in an orbit: a few times the fuel that would stop it.
_DRIFT_PRICE = 0.2


class Task(NamedTuple):
    """What is to be planned. Each array has a row for each member.

    Attributes:
        new: whether its state is to be chosen, as it joins.
        acts, burns: `(members, samples)`: where it may do anything, and where it may fire.
        axes: `(members, 3)`, on which a burn may have a part.
        ballistic: its least and its greatest coefficient, less the client's.
        drift: weights on the samples' along-track positions, which give the drift in an orbit at the end.
        most_drift: how much of that is free. More is a violation if orbits must close, or else costs fuel.
        end: of the moves or the station keeping, in s.
        stretch: a limit's excess is priced once in each so many seconds.
    """

    motion: Motion
    limits: Limits
    new: Mask
    acts: Mask
    burns: Mask
    axes: Mask
    least_burn: Floats
    budget: Floats
    ballistic: Floats
    drift: Floats
    most_drift: Floats
    closes: bool
    is_long: bool
    end: float
    stretch: float

    @property
    def steers(self) -> Mask:
        return self.ballistic[:, 1] > self.ballistic[:, 0]

    def gaps(self, paths: Paths) -> Floats:
        """By how much each orbit that must close fails to. Those that the plan chooses must do better."""
        gaps, is_planned = (
            np.abs(paths.states[..., 1] @ self.drift),
            self.new | paths.controls.sizes.any(axis=1),
        )
        return gaps * self.closes * (gaps > CLOSURE_TOLERANCE_M * np.where(is_planned, 0.01, 1))

    @property
    def most_burns(self) -> Floats:
        """The `(members, samples)` delta-v that each cell has time for."""
        return np.where(
            self.burns, self.motion.acceleration[:, None] * np.maximum(self.motion.widths, 1e-100), 0
        )


class Weights(NamedTuple):
    """What shapes a step.

    Attributes:
        length: about how far a path may move, in m.
        violation: the metres of fuel that a metre of excess is worth.
        sparsity: the share more that a small burn costs than a large one.
        floor: whether each burn that there is must stay at least the smallest.
    """

    length: float
    violation: float
    sparsity: float
    floor: bool


class Step(NamedTuple):
    """The new paths, which rows bind them, and whether they meet all rows."""

    paths: Paths
    binding: Mask
    is_met: bool


def convex_step(
    task: Task, paths: Paths, nodes: Mask, rows: Rows, slopes: Floats, weights: Weights
) -> Step | None:
    """`nodes` is `(members, samples)`. One who has any has one where it joins, and at each impulse."""
    motion, n, (member, sample) = task.motion, task.motion.mean_motion, np.nonzero(nodes)
    is_first, (low, high) = np.diff(member, prepend=-1) > 0, task.ballistic[member].T
    group, lasts = member[is_first], np.flatnonzero(np.roll(is_first, -1))
    # Speeds are in metres too, and drag is in its widest range.
    scale = np.array([1, 1, 1, n, n, n, np.max(high - low) or 1])
    size = 7 if (steers := high > low).any() else 6
    to_start = (motion.inverses[sample] * scale)[..., :size]
    from_start = (motion.matrices[sample] / scale[:, None])[:, :size]
    before = paths.controls.impulses[member, sample] / scale[3:]
    fires = task.axes[member] & task.burns[member, sample, None]
    is_free = np.c_[fires, steers][:, : size - 3]
    old = before[:, : size - 3] * is_free

    program, count = Program(), len(member)
    x, u = program.variables(count, size), program.variables(count, size - 3)
    fuel = program.variables(count, cost=_reweighted(np.linalg.norm(before[:, :3], axis=1), member, weights))
    program.require("norm", np.zeros((count, 4)), (1, np.c_[fuel, u[:, :3]][..., None]))
    transitions = from_start @ np.roll(to_start, 1, axis=0) * ~is_first[:, None, None]
    follows = ~(is_first & task.new[member])[:, None] | (np.arange(size) == 6)
    program.require(
        "zero",
        np.pad(old, ((0, 0), (3, 0)))[follows],
        (1, x[follows][:, None]),
        (-transitions[follows], np.roll(x, 1, axis=0)[np.nonzero(follows)[0]]),
        (-np.pad(is_free * 1.0, ((0, 0), (3, 0)))[follows][:, None], np.c_[x[:, :3], u][follows][:, None]),
    )
    if size == 7:
        now = paths.controls.impulses[..., 3].cumsum(axis=1)[member, sample]
        room = np.array([now - low, high - now])[:, steers] / scale[6]
        program.require("nonnegative", room, ([[[1]], [[-1]]], x[steers, 6:]))
        prices = _AREA_PRICE_M * _reweighted(np.abs(old[:, 3]) * ~is_first, member, weights) * ~is_first
        changes = program.variables(count, cost=prices + 1e-6)
        program.require("norm", np.zeros((count, 2)), (1, np.c_[changes, u[:, 3]][..., None]))
    _limit_burns(task, program, member, sample, old[:, :3], u[:, :3], fuel, weights)

    # The node that shapes a margin is each body's last before it.
    stretches = np.unique(rows.limit + 1j * (rows.t // task.stretch), return_inverse=True)[1]
    excess = program.variables(stretches.max(initial=-1) + 1, cost=weights.violation)
    program.require("nonnegative", np.zeros(len(excess)), (1, excess[:, None]))
    by_start, terms = np.einsum("ri,rij->rj", slopes, motion.position_matrices(rows.t)), []
    for bodies, sign in zip(task.limits.bodies[rows.limit].T, (-1, 1), strict=True):
        node = np.searchsorted(member + 1j * motion.times[sample], bodies + 1j * rows.t, side="right") - 1
        is_moved = (node >= 0) & (member[node] == bodies)
        terms.append((sign * is_moved[:, None] * np.einsum("ri,rij->rj", by_start, to_start[node]), x[node]))
    aims = -task.limits.aims(paths, rows)
    clear = program.require("nonnegative", aims, (1, excess[stretches, None]), *terms)

    drifts = paths.states[group, :, 1] @ task.drift
    by_state, sides = task.drift @ motion.matrices[:, 1] @ to_start[lasts], np.array([[1], [-1]])
    drifting = program.variables(len(group), cost=weights.violation if task.closes else _DRIFT_PRICE)
    program.require("nonnegative", np.zeros(len(group)), (1, drifting[:, None]))
    room = task.most_drift[group] - sides * drifts
    program.require("nonnegative", room, (1, drifting[:, None]), (-sides[..., None] * by_state, x[lasts]))

    # The mean square change of the path, from that at each node and at the next.
    until = np.where(np.roll(is_first, -1), len(motion.times) - 1, np.roll(sample, -1))
    reach = motion.matrices[until, :3] @ to_start
    shares = (motion.times[until] - motion.times[sample]) / motion.times[-1] + 0.1 / np.bincount(member)[
        member
    ]
    program.penalise((np.eye(size) + reach.mT @ reach) * shares[:, None, None] / (2 * weights.length), x)
    if (solution := program.solve()) is None:
        return None

    values, multipliers = solution
    found = values[u] * is_free
    sizes = np.linalg.norm(found[:, :3], axis=1)
    dust = _DUST_M + _DUST_SHARE * np.bincount(member, sizes)
    found[:, :3] *= (sizes > dust[member])[:, None]
    initial, impulses = (part.copy() for part in paths.controls)
    impulses[member, sample, :3] = found[:, :3] * n
    if size == 7:
        changes = found[:, 3] * scale[6] * (np.abs(found[:, 3] * scale[6]) > 1e-5 * (high - low))
        impulses[member[steers], sample[steers], 3] = changes[steers]
        held = impulses[group, :, 3].cumsum(axis=1).clip(*task.ballistic[group].T[..., None])
        impulses[group, :, 3] = np.diff(
            held * (np.arange(held.shape[1]) >= motion.join[group, None]), prepend=0
        )
    placed = is_first & task.new[member]
    initial[member[placed]] += values[x[placed, :6]] * scale[:6]
    is_met = values[excess].max(initial=0) < _MET_M and (not task.closes or values[drifting].max() < _MET_M)
    paths = paths.changed(Controls(initial, impulses))
    return Step(
        _closed(task, paths, group) if task.closes else paths, multipliers[clear] > 1e-5, bool(is_met)
    )


def _closed(task: Task, paths: Paths, group: Indices) -> Paths:
    """Without the drift that the solver leaves: by the last burn that has room, or by a first speed."""
    motion, sizes, (initial, impulses) = task.motion, paths.controls.sizes, map(np.copy, paths.controls)
    slopes = motion.inverses[..., 4] @ (task.drift @ motion.matrices[:, 1])
    for member in group:
        at = np.flatnonzero(sizes[member])
        speeds = -(paths.states[member, :, 1] @ task.drift) / slopes[np.r_[motion.join[member], at]]
        if np.abs(speeds).max() > _MET_M * motion.mean_motion:
            continue
        has_room = np.flatnonzero(
            (sizes[member, at] + np.abs(speeds[1:]) < task.most_burns[member, at]) & task.axes[member, 1]
        )
        if len(has_room):
            impulses[member, at[has_room[-1]], 1] += speeds[1:][has_room[-1]]
        elif task.new[member]:
            initial[member, 4] += speeds[0]
    return paths.changed(Controls(initial, impulses))


def _reweighted(sizes: Floats, member: Indices, weights: Weights) -> Floats:
    """The slope of a concave price on each size (Candes, Wakin and Boyd 2008)."""
    usual = (np.bincount(member, sizes**2) / (np.bincount(member, sizes) + 1e-100))[member] + 1e-100
    return (1 + weights.sparsity / (1 + sizes / usual)) / (1 + weights.sparsity / 2)


def _limit_burns(
    task: Task,
    program: Program,
    member: Indices,
    sample: Indices,
    old: Floats,
    burns: Indices,
    fuel: Indices,
    weights: Weights,
) -> None:
    motion, n, sizes = task.motion, task.motion.mean_motion, np.linalg.norm(old, axis=1)
    timed = np.flatnonzero(np.isfinite(motion.acceleration[member]) & task.burns[member, sample])
    most = _FULL * task.most_burns[member[timed], sample[timed]] / n
    program.require("nonnegative", most, (-1, fuel[timed, None]))
    for own in np.unique(member[np.isfinite(task.budget[member]) & task.burns[member, sample]]):
        program.require("nonnegative", np.array([_FULL * task.budget[own] / n]), (-1, fuel[member == own]))
    held = np.flatnonzero((sizes > 0) & (task.least_burn[member] > 0) & weights.floor)
    short = program.variables(len(held), cost=10 * weights.violation)
    program.require("nonnegative", np.zeros(len(held)), (1, short[:, None]))
    least = task.least_burn[member[held]] / _FULL / n + _MET_M
    # One that is too small grows across the track if it may, where that starts no drift.
    ways, across = old[held], np.eye(3)[2] * task.axes[member[held]]
    across[:, 0] = task.axes[member[held], 0] & ~task.axes[member[held], 2]
    ways += (
        np.copysign(across, ways) * np.sqrt(np.maximum((0.99 * least) ** 2 - sizes[held] ** 2, 0))[:, None]
    )
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    program.require("nonnegative", -least, (ways, burns[held]), (1, short[:, None]))
