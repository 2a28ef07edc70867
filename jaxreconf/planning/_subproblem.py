"""One convex step for a group: least fuel, with the burns' times and the active margins linearised.

The step's multipliers give each spacecraft's primer vector. Where that is longer than 1, a new burn would
save fuel, and is a candidate for the next step.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ._cones import Program, Term, Variables
from ._problem import NEAR, Linearised, Trajectories, arriving, merged
from ._table import cell_at, with_middles

# A violation that is well inside any verifier's tolerance.
SLACK_M = 5e-5
_MOST_CANDIDATES = 3
_MOST_SHIFT = 0.5
_OVERSIZE_WEIGHT, _MISS_WEIGHT = 300, 3000
# Rounding and the last linearisation must not push a burn past its limit.
FULL = 1 - 1e-6


class ActiveSet(NamedTuple):
    """Margins that are near 0 or above it: the greatest on each short arc, and those at the arc's ends.

    Attributes:
        crafts: `(rows, 2)`. The first may have missed a burn, and the second may be the chief.
        until: `(rows, 2)`. Each one's burns before this time shape the margin.
        slopes: `(rows, 2, 6)`, of the margin by each one's constants.
        anchor: the time of any burn that carries the row along, at which the margin has this `rate`.
        limit: numbers from 0 that tell which constraint a row is of, and on which two paths.
    """

    crafts: Indices
    until: Floats
    slopes: Floats
    anchor: Floats
    rate: Floats
    limit: Indices
    margin: Floats
    cushion: Floats

    def worst(self, values: Floats) -> float:
        """The sum, over the limits, of each one's greatest positive value."""
        worst = np.zeros(self.limit.max(initial=-1) + 1)
        np.maximum.at(worst, self.limit, values)
        return float(worst.sum())

    @property
    def excess(self) -> float:
        return self.worst(self.margin + self.cushion)

    @property
    def violations(self) -> Floats:
        return np.where(self.margin > SLACK_M, self.margin, 0)

    def by_craft(self, values: Floats, size: int, combine: np.ufunc = np.add) -> Floats:
        found = np.zeros(size + 1)
        combine.at(found, self.crafts.ravel(), values.repeat(2))
        return found[:-1]


NONE_ACTIVE = ActiveSet._make(np.zeros((0, *shape), int) for shape in [(2,), (2,), (2, 6), *[()] * 5])


class Weights(NamedTuple):
    """What shapes a step.

    Attributes:
        step_size: 1 lets a burn's time change by about a radian, and a path by about its `length`.
        length: in m, for each spacecraft. At 0, paths are free.
        violation: the cost of a metre beyond a limit, in the fuel that moves a path by a metre.
        sparsity: the share more that a small burn costs, so that of two equal plans the shorter wins.
    """

    step_size: float
    length: Floats
    violation: float
    sparsity: float


class Step(NamedTuple):
    """The group's new trajectories, and what the step expects of them.

    Attributes:
        candidates: works out each one's times for new burns, padded with NaN.
        pressure: how hard the limits press on each of all the spacecraft: the sum of its multipliers.
    """

    paths: Trajectories
    fuel: float
    infeasibility: float
    excess: float
    candidates: Callable[[], Floats]
    pressure: Floats


def convex_step(
    linear: Linearised, group: Trajectories, candidates: Floats, active: ActiveSet, weights: Weights
) -> Step | None:
    """The group is in order, and each has a burn or a candidate, or is free. Fuel is scaled by its mean."""
    table, price, program, is_free = linear.table, linear.price, Program(), linear.free[group.crafts]
    # The nodes are the burns and the candidates. A free spacecraft has one, for its initial state.
    times = np.c_[np.where(group.used, group.plan.t, np.nan), candidates, np.where(is_free, 0, np.nan)]
    order = np.arange(len(times))[:, None], np.argsort(times, axis=1, kind="stable")
    times, all_dv = times[order], np.pad(group.plan.dv, ((0, 0), (0, candidates.shape[1] + 1), (0, 0)))[order]
    owner, place = nodes = np.nonzero(~np.isnan(times))
    crafts, t, dv, count = group.crafts[owner], times[nodes], all_dv[nodes], len(owner)
    sizes, pace, follows, burns = np.linalg.norm(dv, axis=1), table.pace(t), place > 0, ~is_free[owner]
    lasts, fuels = np.flatnonzero(~np.roll(follows, -1)), group.fuel + np.linalg.norm(group.miss, axis=1)
    unit = max(fuels.mean(), 0.1 * weights.length.min() * price, 1e-12)

    change, shift, added = program.variables(count, 3), program.variables(count), program.variables(count, 6)
    size = program.variables(count, cost=1 + weights.sparsity / (1 + 30 * sizes / (fuels[owner] + 1e-100)))
    program.require("norm", np.c_[0 * sizes, dv / unit], (1, np.c_[size, change][..., None]))
    # `added` is the change of the constants after each burn.
    impulses, rates = table.impulse(crafts[burns], t[burns])
    program.require(
        "zero",
        np.zeros((burns.sum(), 6)),
        (1, added[burns, :, None]),
        (-1.0 * follows[burns, None, None], np.roll(added, 1, axis=0)[burns, :, None]),
        (-impulses, change[burns, None]),
        (-rates @ (dv * pace[:, None] / unit)[burns, :, None], shift[burns, None, None]),
    )
    missing, terminal = program.variables(len(lasts), cost=_MISS_WEIGHT), linear.terminal[group.crafts]
    arrival = program.require(
        "norm",
        np.c_[0 * fuels, -group.miss / unit],
        (np.eye(7)[:, :1], missing[:, None, None]),
        (np.pad(terminal, ((0, 0), (1, 0), (0, 0))), added[lasts, None]),
    )
    oversize = _limit_burns(linear, program, t, follows, size, shift, unit)
    budgets = linear.thruster.max_dv[group.crafts] * FULL / unit
    capped = np.flatnonzero(budgets < np.inf)
    affordable = program.require("nonnegative", budgets[capped], (-1.0 * (owner == capped[:, None]), size))

    violation = program.variables(active.limit.max(initial=-1) + 1, cost=weights.violation)
    program.require("nonnegative", np.zeros(len(violation)), (1, violation[:, None]))
    clear = program.require(
        "nonnegative",
        -(active.margin + active.cushion) * price / unit,
        (1, violation[active.limit, None]),
        *_slopes(active, crafts + 1j * t, added, shift, price, pace * (sizes > 0) / unit),
    )
    program.penalise(((sizes / unit + 1e-4) / weights.step_size)[:, None, None], shift[:, None])
    if weights.length.any():
        lengths = weights.step_size * weights.length[owner, None, None]
        program.penalise(_stiffness(linear, crafts, t, follows) * unit * price / lengths, added)
    if (solution := program.solve(lazy=clear)) is None:
        return None

    x, multipliers = solution
    times[nodes], all_dv[nodes] = t + pace * x[shift], (dv + unit * x[change]) * burns[:, None]
    starts = group.constants[:, 0] + unit * x[added[lasts]] * is_free[:, None]
    paths = arriving(linear, group.crafts, *merged(linear, np.nan_to_num(times), all_dv, 3e-7 * unit), starts)
    forces, duals = multipliers[clear], (multipliers[arrival].reshape(-1, 1, 7)[..., 1:] @ terminal)[:, 0]
    worth = np.ones(len(lasts))
    worth[capped] += multipliers[affordable]
    return Step(
        paths,
        fuel=float(np.linalg.norm(all_dv, axis=-1).sum()),
        infeasibility=unit * (x[missing].sum() + x[oversize].sum()),
        excess=unit * x[violation].sum() / price,
        candidates=partial(_candidates, linear, paths, duals, active, price * forces, worth),
        pressure=active.by_craft(forces, linear.size),
    )


def _limit_burns(
    linear: Linearised, program: Program, t: Floats, follows: Mask, size: Indices, shift: Indices, unit: float
) -> Variables:
    """Their times and sizes. Gives the variables by which they are too large."""
    (_, largest, gap, _), pace, later = linear.thruster, linear.table.pace(t), np.flatnonzero(follows)
    rooms = np.minimum(np.array([t, linear.duration - t]) / pace, _MOST_SHIFT)
    program.require("nonnegative", rooms, ([[[1]], [[-1]]], shift[:, None]))
    spare, pairs = np.maximum(t[later] - t[later - 1] - gap, 0), np.c_[later, later - 1]
    closing = pace[pairs] * [1, -1] / pace[later, None]
    program.require("nonnegative", spare / pace[later], (closing, shift[pairs]))
    limited = size if largest < np.inf else size[:0]
    oversize = program.variables(len(limited), cost=_OVERSIZE_WEIGHT)
    if len(limited):
        program.require("nonnegative", np.zeros(len(t)), (1, oversize[:, None]))
        allowed = np.full(len(t), FULL * largest / unit)
        program.require("nonnegative", allowed, ([1, -1], np.c_[oversize, size]))
    return oversize


def _slopes(
    active: ActiveSet, keys: Floats, added: Variables, shift: Variables, price: float, carried: Floats
) -> list[Term]:
    """Of the negated margins. `keys` are the nodes' spacecraft and times, as complex numbers, in order."""
    terms: list[Term] = []
    for side in range(2):
        craft, until, slopes = active.crafts[:, side], active.until[:, side], active.slopes[:, side]
        node = np.searchsorted(keys, craft + 1j * until) - 1
        terms.append((-price * ((node >= 0) & (keys[node].real == craft))[:, None] * slopes, added[node]))
        node = np.searchsorted(keys, anchors := craft + 1j * active.anchor).clip(max=len(keys) - 1)
        rates = -price * (keys[node] == anchors) * carried[node] * active.rate
        terms.append((rates[:, None], shift[node, None]))
    return terms


def _stiffness(linear: Linearised, crafts: Indices, t: Floats, follows: Mask) -> Floats:
    """The mean square change of the path after each node, which is what spoils the linearisation."""
    table, cell = linear.table, cell_at(linear.table.edges, t)
    motions, own = np.unique(table.own[crafts], return_inverse=True)
    sums = np.cumsum(table.at_edges[motions].mT @ table.at_edges[motions], axis=1)
    # With a fixed goal, nothing changes after the last burn.
    is_open = linear.problem.final is None
    until = np.where(np.roll(follows, -1), np.roll(cell, -1), -1 if is_open else cell)
    return (sums[own, until] - sums[own, cell]) / len((table.edges if is_open else table.burn_edges)[1:])


def _candidates(
    linear: Linearised, paths: Trajectories, duals: Floats, active: ActiveSet, forces: Floats, worth: Floats
) -> Floats:
    """The highest peaks of each primer that pass its fuel's `worth`, where there is room for a burn."""
    table, (most, largest, gap, _), rows = linear.table, linear.thruster, np.arange(len(duals))
    grid = with_middles(table.burn_edges)
    pushes, place = np.zeros((len(rows) + 1, len(grid) + 1, 6)), np.full(linear.size + 1, -1)
    place[paths.crafts] = rows
    at = place[active.crafts], np.searchsorted(grid, active.until)
    np.add.at(pushes, at, -forces[:, None, None] * active.slopes)
    ahead = duals[:, None] + pushes[:-1, ::-1].cumsum(axis=1)[:, -2::-1]

    burns, is_full = np.where(paths.used, paths.plan.t, np.inf), paths.plan.sizes > 0.99 * largest
    t, impulses = np.tile(grid, (len(rows), 1)), table.sampled_impulses(paths.crafts)
    if is_full.any():
        beside = np.where(is_full, burns + np.array([-gap, gap])[:, None, None], 0)
        t = np.sort(np.hstack([t, *beside.clip(0, linear.duration)]))
        impulses = table.impulse(paths.crafts[:, None], t)[0]
        ahead = ahead[rows[:, None], np.searchsorted(grid, t)]
    primers = np.einsum("rtc,rtca->rta", ahead, impulses)
    apart = np.where(is_full[:, None], gap * (1 - 1e-9), np.maximum(gap, 2 * NEAR * table.pace(t))[..., None])
    lengths = np.linalg.norm(primers, axis=-1) * (np.abs(t[..., None] - burns[:, None]) >= apart).all(axis=-1)
    padded = np.pad(lengths, ((0, 0), (1, 1)))
    lengths *= (lengths >= padded[:, :-2]) & (lengths > padded[:, 2:]) & ~linear.free[paths.crafts, None]
    chosen = np.full((len(rows), _MOST_CANDIDATES), np.nan)
    for turn in range(_MOST_CANDIDATES):
        peak = rows, lengths.argmax(axis=1)
        has_room = paths.used.sum(axis=1) + turn < most
        chosen[:, turn] = np.where((lengths[peak] > worth) & has_room, t[peak], np.nan)
        lengths *= np.abs(t - t[peak][:, None]) >= gap
    return chosen
