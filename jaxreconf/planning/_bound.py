"""A lower bound on a real spacecraft's fuel, which respects its thrust, axes, windows and box.

For any dual vector `l` with primer `p(t)`, on the axes and in the windows that are allowed, no plan takes
less than `l w - a * integral of max(0, |p| - 1)`, where `a` is the acceleration and `w` the change of the
constants. A box about the goal, and a drag that may be chosen, take from `l w` the most that they can give.
A cone program on a few times finds `l`. The bound is then worked out on far more, with room for the rest.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from ._cones import Program
from ._problem import Linearised
from ._trajectories import drag_effects

_SAMPLES_IN_CELL, _MOST_SAMPLES = 24, 50_000
_WORKING_TIMES, _ROUNDS = 500, 3
# Where no plan exists the dual has no end, so it is cut at this length.
_LONGEST_DUAL = 1e3
# The share of the move by which a linearisation about the coast may be wrong.
_DOUBT = 0.02


class Bound(NamedTuple):
    """What one spacecraft needs at least.

    Attributes:
        fuel: in m/s. It is infinite if the thrust is too weak.
        impulsive: the fuel, if the thrust had no limit.
        acceleration: in m/s^2, to arrive at all.
        is_blocked: whether some of the move is one that its axes and windows can hardly make, or not at all.
    """

    fuel: float
    impulsive: float
    acceleration: float
    is_blocked: bool = False


def _samples(linear: Linearised) -> tuple[Floats, Floats]:
    """Times that cover the windows, and their weights by the trapezoidal rule. An instant has none."""
    edges, windows = linear.table.burn_edges, linear.windows
    parts = max(min(_SAMPLES_IN_CELL, _MOST_SAMPLES // len(edges)), 2)
    t = np.interp(np.arange(parts * (len(edges) - 1) + 1) / parts, np.arange(len(edges)), edges)
    t = np.unique(np.r_[t, windows.ravel()])

    def is_open(t: Floats) -> Mask:
        window = (np.searchsorted(windows[:, 0], t, side="right") - 1).clip(0)
        return (windows[window, 0] <= t) & (t <= windows[window, 1])

    steps = np.pad(np.diff(t) * is_open((t[:-1] + t[1:]) / 2), 1)
    return t[is_open(t)], ((steps[:-1] + steps[1:]) / 2)[is_open(t)]


def bound_of(linear: Linearised, craft: int) -> Bound:
    """It holds whatever other limits there are. Under a nonlinear model it is a cautious estimate."""
    change, acceleration = linear.goal[craft] - linear.start[craft], linear.vehicles.acceleration[craft]
    # A miss that counts as arrival is a small box too.
    tolerances = (
        3 * np.linalg.norm(linear.to_box[craft], axis=1) / np.linalg.norm(linear.to_miss[craft], axis=1)
    )
    box = np.linalg.inv(linear.to_box[craft]).T * (linear.within[craft] + tolerances)[:, None]
    gifts, unit = np.r_[box, drag_effects(linear, np.array([craft]))[0]], np.linalg.norm(change) + 1e-300
    (t, weights), found = _samples(linear), Bound(0.0, 0.0, 0.0)
    matrices = linear.table.impulse(craft, t)[0] * linear.vehicles.axes[craft]
    # Between two samples a primer strays from its chord by an eighth of its second derivative.
    step = np.minimum(2 * weights, linear.table.pace(t) * 0.3)
    ahead, behind = (
        linear.table.impulse(craft, t + side * step)[0] * linear.vehicles.axes[craft] for side in (1, -1)
    )
    bends = (ahead + behind - 2 * matrices) / 8
    stride = max(len(t) // _WORKING_TIMES, min(len(t) // 48, _SAMPLES_IN_CELL // 2), 1)
    working = np.flatnonzero((np.arange(len(t)) % stride == 0) | (weights < 0.75 * weights.max(initial=0)))
    for _ in range(_ROUNDS):
        nearest = np.searchsorted((t[working][:-1] + t[working][1:]) / 2, t)
        # If the thrust is too weak, the next dual shows better how much would do.
        caps = (
            max(acceleration, found.acceleration * (1 - 1e-3))
            * (np.bincount(nearest, weights) + 1e-100)
            / unit
        )
        if (dual := _dual(change / unit, gifts / unit, matrices[working], caps)) is None:
            break
        lengths = np.linalg.norm(dual @ matrices, axis=1) + np.linalg.norm(dual @ bends, axis=1) + 1e-12
        gain = dual @ change - np.abs(gifts @ dual).sum()
        gain -= 0 if linear.is_exact else _DOUBT * unit * np.linalg.norm(dual)
        is_blocked = bool(gain > 0 and np.linalg.norm(dual) > _LONGEST_DUAL / 2 * lengths.max())
        fuel, impulsive, least = map(max, found[:3], _proved(gain, lengths, weights, acceleration))
        found = Bound(fuel, impulsive, least, is_blocked)
        # Where the primer is near 1 is where a burn starts or ends.
        doubt = np.abs(lengths - 1) if found.fuel > found.impulsive * 1.001 else -lengths
        working = np.union1d(working, np.argsort(doubt)[: _WORKING_TIMES // 2])
    return found


def _dual(change: Floats, gifts: Floats, matrices: Floats, caps: Floats) -> Floats | None:
    """`caps` are the most fuel that can be spent at each time."""
    program = Program()
    dual, taken = program.variables(6, cost=-change), program.variables(len(gifts), cost=1)
    excess = program.variables(len(caps), cost=np.minimum(caps, _LONGEST_DUAL))
    primers, first = np.pad(matrices.mT, ((0, 0), (1, 0), (0, 0))), np.eye(4)[0]
    program.require(
        "norm", np.tile(first, (len(caps), 1)), (primers, dual), (first[:, None], excess[:, None, None])
    )
    program.require("norm", _LONGEST_DUAL * np.eye(7)[:1], (np.eye(7)[None, :, 1:], dual))
    program.require("nonnegative", np.zeros(len(caps)), (1, excess[:, None]))
    program.require(
        "nonnegative", np.zeros((2, len(gifts))), (1, taken[:, None]), (np.array([gifts, -gifts]), dual)
    )
    program.penalise(1e-10 * np.eye(6), dual)
    return found[0][dual] if (found := program.solve()) else None


def _proved(gain: float, lengths: Floats, weights: Floats, acceleration: float) -> Bound:
    """By the best multiple of a dual that has this gain, and a primer of these lengths."""
    if gain <= 0:
        return Bound(0.0, 0.0, 0.0)
    order = np.argsort(-lengths)
    impulsive, reach = gain / lengths.max(), np.cumsum((weights * lengths)[order])
    least = gain / max(reach[-1], 1e-300)
    if acceleration == np.inf or least > acceleration:
        return Bound(impulsive if acceleration == np.inf else np.inf, impulsive, least)
    level = lengths[order[np.searchsorted(reach, gain / acceleration).clip(max=len(order) - 1)]]
    return Bound((gain - acceleration * weights @ np.maximum(lengths - level, 0)) / level, impulsive, least)
