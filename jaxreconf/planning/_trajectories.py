"""Where plans lead under a linearisation. In NumPy, for any batch of plans.

Here a burn's time is its middle. It lasts as long as its size takes at the spacecraft's acceleration.
"""

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ._plan import Plan
from ._problem import Linearised
from ._table import at_edges, cell_at

# Later than any burn, and yet a number that keys can be made of.
NEVER = 1e300
_ROUNDING_S = 1e-7


class Trajectories(NamedTuple):
    """Plans, a row each, and what follows from them. One spacecraft may have several rows.

    Attributes:
        constants: before each burn, and after the last. They leave out the chosen drag.
        miss: what the plan lacks of its goal, or zeros if it arrives.
        infeasibility: about the fuel that it would take to arrive, and to keep the thruster's limits.
        drag: in each of the spans between `drag_edges`, from -1 for the least to 1 for the greatest.
    """

    crafts: Indices
    plan: Plan
    fuel: Floats
    constants: Floats
    miss: Floats
    infeasibility: Floats
    drag: Floats

    @property
    def used(self) -> Mask:
        return self.plan.dv.any(axis=-1)

    @property
    def spans(self) -> tuple[Floats, Floats]:
        """When each burn starts, and ends. An unused one never does, and there is one after the last."""
        (t, _, duration), never = self.plan, np.full((len(self.crafts), 1), NEVER)
        starts, ends = (np.where(self.used, t + side * duration / 2, NEVER) for side in (-1, 1))
        return np.hstack([starts, never]), np.hstack([ends, never])

    @property
    def flown_plan(self) -> Plan:
        """With each burn's time at its start."""
        t, dv, duration = self.plan
        return Plan(np.maximum(t - duration / 2, 0), dv, duration)

    def take(self, rows: Any) -> "Trajectories":
        plan = Plan._make(part[rows] for part in self.plan)
        return Trajectories(self.crafts[rows], plan, *(part[rows] for part in self[2:]))

    def put(self, new: "Trajectories") -> "Trajectories":
        """With these in the rows of their spacecraft."""
        rows = np.arange(len(self.crafts))
        rows[new.crafts] = len(rows) + np.arange(len(new.crafts))
        return stacked([self, new]).take(rows)


def stacked(parts: list[Trajectories]) -> Trajectories:
    width = max(max(int(part.used.sum(axis=1).max(initial=0)) for part in parts), 1)

    def padded(part: Trajectories) -> tuple[Any, ...]:
        (t, dv, duration), burns = part.plan, np.arange(width + 1)
        kept, last = burns[:-1].clip(max=t.shape[1] - 1), burns.clip(max=t.shape[1])
        is_own = kept == burns[:-1]
        plan = t[:, kept], dv[:, kept] * is_own[:, None], duration[:, kept] * is_own
        return part.crafts, *plan, part.fuel, part.constants[:, last], *part[4:]

    crafts, t, dv, duration, *rest = map(np.concatenate, zip(*map(padded, parts), strict=True))
    return Trajectories(crafts, Plan(t, dv, duration), *rest)


def durations(linear: Linearised, crafts: Indices, dv: Floats) -> Floats:
    """Of these `(rows, burns, 3)` burns."""
    return np.linalg.norm(dv, axis=-1) / linear.vehicles.acceleration[crafts, None]


def window_at(linear: Linearised, t: Floats) -> Indices:
    """The one that each time is in, or is nearest."""
    windows = linear.windows
    return np.searchsorted((windows[:-1, 1] + windows[1:, 0]) / 2, t)


def trajectories(
    linear: Linearised,
    crafts: Any,
    t: Floats,
    dv: Floats,
    start: Floats | None = None,
    drag: Floats | None = None,
) -> Trajectories:
    """The burns must be in order, with the unused ones last."""
    crafts, (_, largest, gap, budget) = np.asarray(crafts), linear.thruster
    plan = Plan(t, dv, duration := durations(linear, crafts, dv))
    start, sizes = linear.start[crafts] if start is None else start, plan.sizes
    drag = np.zeros((len(crafts), len(linear.drag_edges) - 1)) if drag is None else drag
    added = (linear.table.mean_impulse(crafts[:, None], t - duration / 2, duration) @ dv[..., None])[..., 0]
    constants, fuel = np.concatenate([start[:, None], added], axis=1).cumsum(axis=1), sizes.sum(axis=1)
    miss = shortfall(linear, crafts, constants[:, -1] + dragged_in_all(linear, crafts, drag))[..., None]
    miss = miss[..., 0] * (np.abs(linear.to_miss[crafts] @ miss).max(axis=1) > 1)
    apart = np.diff(t) - (duration[:, 1:] + duration[:, :-1]) / 2
    crowding = (np.maximum(gap - apart - _ROUNDING_S, 0) * (sizes[:, 1:] > 0)).sum(axis=1)
    excess = np.maximum(sizes - largest, 0).sum(axis=1) + np.maximum(fuel - budget[crafts], 0)
    if not linear.problem.is_ideal:
        low, high = np.moveaxis(linear.windows[window_at(linear, t)], -1, 0)
        outside = np.maximum(low - t, t - high) + duration / 2 - _ROUNDING_S
        crowding += (np.maximum(outside, 0) * (sizes > 0)).sum(axis=1)
        excess += (np.maximum(linear.vehicles.min_burn[crafts, None] - sizes, 0) * (sizes > 0)).sum(axis=1)
    infeasibility = np.linalg.norm(miss, axis=1) + excess + crowding * linear.mean_motion * fuel
    return Trajectories(crafts, plan, fuel, constants, miss, infeasibility, drag)


def coasting(linear: Linearised, crafts: Any = None, start: Floats | None = None) -> Trajectories:
    crafts = np.arange(linear.size) if crafts is None else crafts
    t, dv = np.full((len(crafts), 1), linear.duration), np.zeros((len(crafts), 1, 3))
    return trajectories(linear, crafts, t, dv, start)


def recomputed(linear: Linearised, paths: Trajectories) -> Trajectories:
    """The same plans, under another linearisation or other limits."""
    return trajectories(linear, paths.crafts, *paths.plan[:2], drag=paths.drag)


def in_box(linear: Linearised, crafts: Indices, constants: Floats) -> Floats:
    """The components that have tolerances, less their goals, of a plan that ends with these constants."""
    return (linear.to_box[crafts] @ (constants - linear.goal[crafts])[..., None])[..., 0]


def shortfall(linear: Linearised, crafts: Indices, constants: Floats) -> Floats:
    """What these last constants lack, however little, of the goal or of the box about it."""
    if not (within := linear.within[crafts]).any():
        return (linear.terminal[crafts] @ (linear.goal[crafts] - constants)[..., None])[..., 0]
    offsets = in_box(linear, crafts, constants)
    return np.linalg.solve(linear.to_box[crafts], (offsets.clip(-within, within) - offsets)[..., None])[
        ..., 0
    ]


def drag_effects(linear: Linearised, crafts: Indices) -> Floats:
    """What the greatest drag in each span adds to the constants, as `(rows, spans, 6)`."""
    if len(edges := linear.drag_edges) == 1:
        return np.zeros((len(crafts), 0, 6))
    return np.diff(linear.table.dragged(crafts[:, None], edges[None]), axis=1)


def dragged_in_all(linear: Linearised, crafts: Indices, drag: Floats) -> Floats:
    return (drag[..., None] * drag_effects(linear, crafts)).sum(axis=1)


def final_constants(linear: Linearised, paths: Trajectories) -> Floats:
    return paths.constants[:, -1] + dragged_in_all(linear, paths.crafts, paths.drag)


def count_before(times: Floats, rows: Indices, t: Floats) -> Indices:
    """How many of each row's times, which are in order, come before `t`."""
    # A complex number is a key of two parts.
    keys = (np.arange(len(times))[:, None] + 1j * times).ravel()
    return np.searchsorted(keys, rows + 1j * t) - rows * times.shape[1]


def constants_at(
    linear: Linearised,
    paths: Trajectories,
    rows: Indices,
    t: Floats,
    missed: Any = None,
    during: Floats | None = None,
) -> Floats:
    """Of these rows at these times, if they make no burn from the `missed` one on. All broadcast.

    With `during`, whatever thrust and drag act just before that time are taken to act at `t` too.
    """
    table, (starts, ends), during = linear.table, paths.spans, t if during is None else during
    made = count_before(ends, rows, during)
    most = starts.shape[1] - 1 if missed is None else missed
    shape = np.broadcast_shapes(made.shape, np.shape(t), np.shape(most))
    constants = np.broadcast_to(paths.constants[rows, np.minimum(made, most)], (*shape, 6)).copy()
    burning = np.broadcast_to((starts[rows, made] < during) & (made < most), shape)
    if burning.any():
        row, burn, now = (np.broadcast_to(own, shape)[burning] for own in (rows, made, t))
        start, duration = starts[row, burn], paths.plan.duration[row, burn]
        share = np.divide(now - start, duration, out=np.ones_like(now), where=duration > 0)
        effects = table.mean_impulse(paths.crafts[row], start, (now - start) * (duration > 0))
        constants[burning] += (effects @ paths.plan.dv[row, burn, :, None])[..., 0] * share[:, None]
    if paths.drag.any():
        edges, crafts = linear.drag_edges, paths.crafts[rows]
        span, steps = (
            cell_at(edges, during - _ROUNDING_S),
            paths.drag[..., None] * drag_effects(linear, paths.crafts),
        )
        since = table.dragged(crafts, t) - table.dragged(crafts, edges[span])
        constants += (steps.cumsum(axis=1) - steps)[rows, span] + paths.drag[rows, span, None] * since
    return constants


def positions_of(linear: Linearised, paths: Trajectories, missed: Indices | None = None) -> Floats:
    """`(rows, edges, 3)`, if each row makes none of its burns from the `missed` one on."""
    table, rows = linear.table, np.arange(len(paths.crafts))[:, None]
    if linear.problem.is_ideal:
        flown = (paths.plan.t[..., None] < table.edges).sum(axis=1)
        constants = paths.constants[rows, flown if missed is None else np.minimum(flown, missed[:, None])]
    else:
        constants = constants_at(
            linear, paths, rows, table.edges, None if missed is None else missed[:, None]
        )
    if len(table.at_edges) == 1:
        positions = (constants.swapaxes(0, 1) @ table.at_edges[0].mT).swapaxes(0, 1)
    else:
        positions = np.einsum("repc,rec->rep", table.at_edges[table.own[paths.crafts]], constants)
    if linear.offsets is None:
        return positions
    branch = 0 if missed is None else np.minimum(missed + 1, linear.offsets.shape[1] - 1)
    return positions + at_edges(linear.offsets[paths.crafts, branch])


def final_states(linear: Linearised, paths: Trajectories) -> Floats:
    ends = linear.table.ends[linear.table.own[paths.crafts], 1]
    return (
        np.einsum("rij,rj->ri", ends, final_constants(linear, paths)) + linear.arrival_offsets[paths.crafts]
    )


def initial_states(linear: Linearised, paths: Trajectories) -> Floats:
    """Exactly as the problem has them, but for the free ones."""
    ends = linear.table.ends[linear.table.own[paths.crafts], 0]
    chosen = np.einsum("rij,rj->ri", ends, paths.constants[:, 0])
    return np.where(linear.free[paths.crafts, None], chosen, linear.problem.initial[paths.crafts])


def drag_changes(linear: Linearised, paths: Trajectories, row: int) -> tuple[Floats, Floats]:
    """When its drag takes a new value, from time 0; and each value, from 0 (the least) to 1 (the most)."""
    changes = np.flatnonzero(np.diff(paths.drag[row], prepend=np.nan))
    return linear.drag_edges[changes], (paths.drag[row, changes] + 1) / 2
