"""Where a new burn would save fuel: at the peaks of the primer vector that a step's multipliers give."""

import numpy as np

from .._arrays import Floats
from ._active_set import ActiveSet
from ._arrival import reach_at
from ._problem import Linearised
from ._table import with_middles
from ._trajectories import Trajectories, window_at

_MOST_CANDIDATES = 3


def candidates_of(
    linear: Linearised, paths: Trajectories, duals: Floats, active: ActiveSet, forces: Floats, worth: Floats
) -> Floats:
    """The highest peaks of each primer that pass its fuel's `worth`, where there is room for a burn."""
    table, (most, largest, gap, _), rows = linear.table, linear.thruster, np.arange(len(duals))
    grid, is_ideal = with_middles(table.burn_edges), linear.problem.is_ideal
    if linear.problem.grid is not None:
        grid = np.unique(np.r_[grid, linear.windows.ravel(), linear.grid.spans.mean(axis=1)])
    pushes, place = np.zeros((len(rows) + 1, len(grid) + 1, 6)), np.full(linear.size + 1, -1)
    place[paths.crafts] = rows
    at = place[active.crafts], np.searchsorted(grid, active.until)
    np.add.at(pushes, at, -forces[:, None, None] * active.slopes)
    ahead = duals[:, None] + pushes[:-1, ::-1].cumsum(axis=1)[:, -2::-1]

    burns, is_full = np.where(paths.used, paths.plan.t, np.inf), paths.plan.sizes > 0.99 * largest
    t, half = np.tile(grid, (len(rows), 1)), paths.plan.duration / 2
    if is_full.any():
        beside = np.where(is_full, burns + np.array([-1, 1])[:, None, None] * (gap + 2 * half), 0)
        t = np.sort(np.hstack([t, *beside.clip(0, linear.duration)]))
        ahead = ahead[rows[:, None], np.searchsorted(grid, t).clip(max=len(grid) - 1)]
    is_sampled = is_ideal and not is_full.any()
    impulses = (
        table.sampled_impulses(paths.crafts) if is_sampled else table.impulse(paths.crafts[:, None], t)[0]
    )
    primers = np.einsum("rtc,rtca->rta", ahead, impulses) * linear.vehicles.axes[paths.crafts, None]
    apart = np.where(is_full[:, None], gap * (1 - 1e-9), np.maximum(gap, 2 * reach_at(linear, t))[..., None])
    has_room = (np.abs(t[..., None] - burns[:, None]) - half[:, None] >= apart).all(axis=-1)
    low, high = np.moveaxis(linear.windows[window_at(linear, t)], -1, 0)
    lengths = np.linalg.norm(primers, axis=-1) * (has_room & (low <= t) & (t <= high))
    padded = np.pad(lengths, ((0, 0), (1, 1)))
    lengths *= (lengths >= padded[:, :-2]) & (lengths > padded[:, 2:]) & ~linear.free[paths.crafts, None]
    chosen = np.full((len(rows), _MOST_CANDIDATES), np.nan)
    for turn in range(_MOST_CANDIDATES):
        peak = rows, lengths.argmax(axis=1)
        may_grow = paths.used.sum(axis=1) + turn < most
        chosen[:, turn] = np.where((lengths[peak] > worth) & may_grow, t[peak], np.nan)
        lengths *= np.abs(t - t[peak][:, None]) >= gap
    return chosen
