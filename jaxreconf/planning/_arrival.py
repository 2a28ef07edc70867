"""From rough burns to a plan that a thruster can fly and that arrives: merge, space and correct them."""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ._problem import Linearised
from ._trajectories import Trajectories, dragged_in_all, durations, in_box, trajectories, window_at

# Burns nearer than this many radians are one burn, unless that would be too large.
NEAR = 0.08
# Rounding and the last linearisation must not push a burn past its limit.
FULL = 1 - 1e-6
_NEWTON_STEPS = 8
_DUST = 1e-6
# A correction may cost this many times the miss that it mends. Few axes can leave a miss far dearer.
_WORTH_OF_MISS = 300
# In radians: a shorter arc is as good as an impulse.
_BRIEF = 1e-4


class Effects(NamedTuple):
    """What burns add to the constants, and the slopes of that by each burn and by its time."""

    added: Floats
    by_burn: Floats
    by_time: Floats


def directions(dv: Floats) -> Floats:
    return dv / np.maximum(np.linalg.norm(dv, axis=-1, keepdims=True), 1e-300)


def effects_of(linear: Linearised, crafts: Indices, t: Floats, dv: Floats) -> Effects:
    """The spacecraft broadcast with the times. A larger burn lasts longer, which its slope allows for."""
    table, duration = linear.table, np.linalg.norm(dv, axis=-1) / linear.vehicles.acceleration[crafts]
    mean, rates = table.impulse(crafts, t)
    by_burn = mean
    if duration.any():
        (first, _), (last, _) = (table.impulse(crafts, t + side * duration / 2) for side in (-1, 1))
        mean, along = table.mean_impulse(crafts, t - duration / 2, duration), directions(dv)
        by_burn = mean + ((first + last) / 2 - mean) @ (along[..., :, None] * along[..., None, :])
        is_long = (duration > _BRIEF * table.pace(t))[..., None, None]
        rates = np.where(is_long, (last - first) / np.where(is_long, duration[..., None, None], 1), rates)
    by_burn = by_burn * linear.vehicles.axes[crafts][..., None, :]
    return Effects((mean @ dv[..., None])[..., 0], by_burn, (rates @ dv[..., None])[..., 0])


def arriving(
    linear: Linearised,
    crafts: Any,
    t: Floats,
    dv: Floats,
    start: Floats | None = None,
    drag: Floats | None = None,
) -> Trajectories:
    """The nearest plans that arrive, by Gauss-Newton steps, or else the nearest that were met."""
    crafts, is_ideal = np.asarray(crafts), linear.problem.is_ideal
    start, terminal = linear.start[crafts] if start is None else start, linear.terminal[crafts]
    start = start + (terminal @ (linear.goal[crafts] - start)[..., None])[..., 0] * linear.free[crafts, None]
    coasted = start if drag is None else start + dragged_in_all(linear, crafts, drag)
    dv = dv if is_ideal else _within_reach(linear, crafts, t, dv)
    change, used = linear.goal[crafts] - coasted, np.asarray(dv.any(axis=-1))
    t, held = spaced(linear, t, used, durations(linear, crafts, dv)), linear.within[crafts] == 0
    best_t, best_dv, least = t.copy(), dv.copy(), np.full(len(crafts), np.inf)
    rows = np.flatnonzero(used.any(axis=1))
    t, dv = t[rows], dv[rows]
    for _ in range(_NEWTON_STEPS):
        own, project = crafts[rows], terminal[rows]
        added, by_burn, by_time = effects_of(linear, own[:, None], t, dv)
        lack = change[rows] - added.sum(axis=1)
        if (within := linear.within[own]).any():
            # A component that has reached a side of its box stays there, and the others are free.
            offsets, box = in_box(linear, own, linear.goal[own] - lack), linear.to_box[own]
            held[rows] |= np.abs(offsets) >= within * FULL
            lack = np.linalg.solve(box, (offsets.clip(-within, within) - offsets)[..., None])[..., 0]
            project = directions(box) * held[rows, :, None]
        miss = project @ lack[..., None]
        error = np.linalg.norm(miss[..., 0], axis=1)
        merit = error
        if not is_ideal:
            tried = trajectories(linear, own, t, dv, start[rows], None if drag is None else drag[rows])
            merit = _WORTH_OF_MISS * (error + tried.infeasibility) + tried.fuel
        nearer = merit < least[rows]
        better = rows[nearer]
        best_t[better], best_dv[better], least[better] = t[nearer], dv[nearer], merit[nearer]
        misses = linear.to_miss[own] @ (terminal[rows] @ lack[..., None])
        going = np.abs(misses).max(axis=(1, 2), initial=0) > 1e-4
        if not (going := going & (error > 1e-14 * np.abs(change[rows]).max(axis=1, initial=0))).any():
            break
        slopes = np.concatenate([by_burn, by_time[..., None]], axis=-1)[going]
        rows, t, dv, pace = rows[going], t[going], dv[going], linear.table.pace(t[going])
        freedom = _freedom(linear, crafts[rows], t, dv, pace)
        matrices = project[going] @ (slopes @ freedom).swapaxes(1, 2).reshape(len(rows), 6, -1)
        inverses = np.linalg.pinv(matrices, 1e-9 if is_ideal else 1e-6)
        step = (freedom @ (inverses @ miss[going]).reshape(len(rows), -1, 4, 1))[..., 0]
        step /= np.maximum(1, 3 * np.abs(step[..., 3] / pace).max(axis=1))[:, None, None]
        dv = dv + step[..., :3] if is_ideal else _within_reach(linear, crafts[rows], t, dv + step[..., :3])
        t = spaced(linear, t + step[..., 3], used[rows], durations(linear, crafts[rows], dv))
    return trajectories(linear, crafts, best_t, best_dv, start, drag)


def _within_reach(linear: Linearised, crafts: Indices, t: Floats, dv: Floats) -> Floats:
    """On the thruster's axes, no smaller than its least burn, and no longer than their windows."""
    acceleration, axes, least, _ = (own[crafts, None] for own in linear.vehicles)
    sizes = np.linalg.norm(dv := dv * axes, axis=-1)
    room = np.diff(linear.windows)[window_at(linear, t), 0]
    most = np.minimum(acceleration * np.maximum(room, 1e-100), linear.thruster.max_burn * (1 - 1e-12))
    wanted = np.minimum(np.maximum(sizes, least * (1 + 1e-12)), most)
    return dv * np.divide(wanted, sizes, out=np.ones_like(sizes), where=sizes > 0)[..., None]


def _freedom(linear: Linearised, crafts: Indices, t: Floats, dv: Floats, pace: Floats) -> Floats:
    """How readily each burn and its time may change: at about equal cost in fuel, and not at a limit."""
    (_, largest, gap, _), sizes = linear.thruster, np.linalg.norm(dv, axis=-1)
    acceleration, axes, least, _ = (own[crafts, None] for own in linear.vehicles)
    used, half, along = sizes > 0, sizes / acceleration / 2, directions(dv)
    low, high = np.moveaxis(linear.windows[window_at(linear, t)], -1, 0)
    between = np.where(used[:, 1:], np.diff(t) - half[:, 1:] - half[:, :-1] - gap, np.inf)
    between, tight = (
        np.pad(between, ((0, 0), (1, 1)), constant_values=np.inf),
        1e-7 / linear.price + 1e-3 * half,
    )
    before = np.minimum(between[:, :-1], t - half - low) > tight
    after = np.minimum(between[:, 1:], high - t - half) > tight
    is_fixed = (sizes > largest * (1 - 1e-3)) | (sizes < least * (1 + 1e-3)) | ((half > 0) & ~before & ~after)
    sizes, full = sizes + 1e-9 * sizes.max(axis=1, keepdims=True), along * is_fixed[..., None]
    stiff = 0.999 if linear.problem.is_ideal else 1 - 1e-5
    freedom = np.zeros((*t.shape, 4, 4))
    freedom[..., :3, :3] = np.eye(3) * axes[..., None] - stiff * full[..., None] * full[..., None, :]
    freedom[..., :3, :3] *= sizes[..., None, None]
    if not linear.is_on_grid:
        # An arc that is blocked at one end grows at the other.
        outward = (1.0 * after - before) / (2 * acceleration)
        freedom[..., 3, :3] = outward[..., None] * np.einsum("rka,rkab->rkb", along, freedom[..., :3, :3])
        freedom[..., 3, 3] = pace * (before & after)
    return freedom * (used / np.sqrt(sizes))[..., None, None]


def spaced(linear: Linearised, t: Floats, used: Mask | bool = True, duration: Floats | float = 0.0) -> Floats:
    """Times near these, along the last axis, that are in order, within their windows and a gap apart."""
    if linear.is_on_grid:
        return t
    end, half = linear.duration, np.broadcast_to(duration, t.shape) / 2
    steps = linear.thruster.min_gap * np.arange(t.shape[-1]) + 2 * half.cumsum(axis=-1) - half

    def from_last(values: Floats) -> Floats:
        return np.minimum.accumulate(np.where(used, values - steps, np.inf)[..., ::-1], axis=-1)[..., ::-1]

    low, high = np.moveaxis(linear.windows[window_at(linear, t)], -1, 0)
    middle = (np.maximum.accumulate(t - steps, axis=-1) + from_last(t)) / 2
    earliest = np.maximum.accumulate(low + half - steps, axis=-1)
    found = np.maximum(np.minimum(middle, from_last(high - half)), earliest) + steps
    return np.where(used, np.minimum(found, high - half), end)


def merged(
    linear: Linearised, t: Floats, dv: Floats, noise: Any = 0, runs: Any = None
) -> tuple[Floats, Floats]:
    """In order, without a solver's dust, and with each run of neighbours made one at its centre of effort.

    `runs` may tell where each run starts, from the times and the burns in order.
    """
    sizes, rows = np.linalg.norm(dv, axis=-1), np.arange(len(t))[:, None]
    sizes = sizes * (sizes > _DUST * sizes.sum(axis=1, keepdims=True) + 1e-7 * linear.mean_motion + noise)
    order = (
        rows,
        np.argsort(np.where(sizes > 0, t, np.inf), axis=1)[:, : max(np.count_nonzero(sizes, 1).max(), 1)],
    )
    t, dv, sizes = t[order], dv[order] * (sizes[order] > 0)[..., None], sizes[order]
    if linear.is_on_grid:
        return np.where(sizes > 0, t, linear.duration), dv
    starts = np.diff(t, prepend=-np.inf) > NEAR * linear.table.pace(t) if runs is None else runs(t, dv)
    numbers = rows * (t.shape[1] + 1) + (starts := starts & (sizes > 0)).cumsum(axis=1)
    starts |= (np.bincount(numbers.ravel(), sizes.ravel())[numbers] > linear.thruster.max_burn) & (sizes > 0)
    sums = np.zeros((len(t), max(starts.sum(axis=1).max(), 1), 5))
    np.add.at(sums, (rows, (starts.cumsum(axis=1) - 1).clip(0)), np.dstack([sizes, sizes * t, dv]))
    effort, moment = sums[..., 0], sums[..., 1]
    return np.where(effort > 0, moment / np.maximum(effort, 1e-300), linear.duration), sums[..., 2:]


def reach_at(linear: Linearised, t: Floats) -> Floats:
    """How near two burns are one, in seconds. A grid is finer where a limit needs frequent burns."""
    near = NEAR * linear.table.pace(t)
    return (
        near
        if linear.problem.grid is None
        else np.minimum(near, 0.3 * linear.grid.spacing[linear.grid.at(t)])
    )


def joined(
    linear: Linearised, crafts: Indices, t: Floats, dv: Floats, idle: float = 0, loss: float = 2e-4
) -> tuple[Floats, Floats]:
    """`merged`, for real vehicles.

    A run stays in one window, and idles for at most `reach_at`, or `idle` of the grid's spacings. An arc
    holds one direction, so it ends where turning would save a share `loss` of its fuel. A burn far below the
    least is dropped.
    """

    def runs(t: Floats, dv: Floats) -> Mask:
        starts, half = np.ones(t.shape, bool), durations(linear, crafts, dv) / 2
        sizes, window, reach = np.linalg.norm(dv, axis=-1), window_at(linear, t), reach_at(linear, t)
        reach = idle * linear.grid.spacing[linear.grid.at(t)] if idle else reach
        for row, count in enumerate(np.count_nonzero(sizes, axis=1)):
            first = 0
            for k in range(1, count):
                run = np.s_[row, first : k + 1]
                span, fuel = t[row, k] - t[row, first] + half[row, k] + half[row, first], sizes[run].sum()
                is_straight = (
                    span <= reach[row, k] or np.linalg.norm(dv[run].sum(axis=0)) >= (1 - loss) * fuel
                )
                fits = window[row, k] == window[row, first] and fuel <= linear.thruster.max_burn
                if fits and is_straight and span - 2 * half[run].sum() <= reach[row, k]:
                    starts[row, k] = False
                else:
                    first = k
        return starts

    t, dv = merged(linear, t, dv * linear.vehicles.axes[crafts, None], runs=runs)
    least = linear.vehicles.min_burn[crafts, None]
    return merged(linear, t, dv, least / 2, singly) if least.any() else (t, dv)


def singly(t: Floats, _: Floats) -> Mask:
    """Each burn is a run of its own."""
    return np.ones(t.shape, bool)


def without(linear: Linearised, paths: Trajectories, burns: Indices) -> Trajectories:
    """With one burn of each row left out, and the others changed to arrive."""
    (t, dv, _), places = paths.plan, np.arange(paths.plan.t.shape[1])
    kept = np.arange(len(t))[:, None], places + (places >= burns[:, None])
    t, dv = np.c_[t, t[:, -1]], np.concatenate([dv, 0 * dv[:, :1]], axis=1)
    return arriving(linear, paths.crafts, t[kept], dv[kept], paths.constants[:, 0], paths.drag)
