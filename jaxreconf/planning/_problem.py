"""A group's transfer, its linearisation, and trajectories under that. In NumPy, for any batch of plans."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ..dynamics import AbstractDynamics, AbstractLinearDynamics
from ._plan import Plan
from ._table import Table, Tabulated, at_edges, linear_table

MOST_BURNS = 400
# Burns nearer than this many radians are one burn, unless that would be too large.
NEAR = 0.08
# Burns that no gap is asked between are still kept apart, by this or by less if there is little time.
_GAP_S, _GAP_SHARE = 1, 1e-4
_NEWTON_STEPS = 8
_DUST = 1e-6


class Thruster(NamedTuple):
    """Limits on each spacecraft's burns.

    Attributes:
        max_burns: their number.
        max_burn: the size of one, in m/s.
        min_gap: the time between two, in s. By default 1 s, or 1/10,000 of a short transfer.
        max_dv: their sum, in m/s; or one such budget for each spacecraft.
    """

    max_burns: int = MOST_BURNS
    max_burn: float = math.inf
    min_gap: float = 0.0
    max_dv: Any = math.inf


class Problem(NamedTuple):
    """Spacecraft that go from `(spacecraft, 6)` initial states to final ones.

    Attributes:
        final: `None` asks only for orbits that do not drift. It needs an orbit's `coast`; two if nonlinear.
        limits: its constraints, as `constrained` sets them.
        coast: how long after the transfer the constraints may look.
        free: those whose initial states are to be chosen too. They never burn.
        tolerance: the miss that counts as arrival, in m and m/s; or an orbit's drift that counts as none.
        slots: where final states are assigned, the number of each one's.
    """

    model: AbstractDynamics
    initial: Floats
    final: Floats | None
    duration: float
    limits: tuple[Any, ...] = ()
    thruster: Thruster = Thruster()
    coast: float = 0.0
    free: Mask | bool = False
    tolerance: tuple[float, float] = (3e-4, 3e-7)
    slots: Any = None


class Linearised(NamedTuple):
    """A problem in its table's constants. Each array has a row for each spacecraft.

    Attributes:
        start, goal: the constants of the first orbit and of the last.
        terminal: projects a difference from the goal on the part of it that counts.
        to_miss: from that to the miss, in tolerances.
        present: those that the constraints count for now.
        offsets: what nonlinear motion adds to the position, as `(branches, cells, powers, 3)` polynomials.
            The first branch is the plan, and each other misses a burn. The chief has a last row.
        arrival_offsets: what it adds to the state at the transfer's end.
    """

    problem: Problem
    table: Table
    mean_motion: float
    thruster: Thruster
    start: Floats
    goal: Floats
    terminal: Floats
    to_miss: Floats
    free: Mask
    present: Mask
    offsets: Floats | None
    arrival_offsets: Floats

    @property
    def size(self) -> int:
        return len(self.start)

    @property
    def duration(self) -> float:
        return self.problem.duration

    @property
    def is_exact(self) -> bool:
        """Whether the model is linear."""
        return self.offsets is None

    @property
    def price(self) -> float:
        """Roughly the fuel that moves a path by one metre. With little time, it takes more."""
        return max(self.mean_motion, 4 / self.duration)

    @property
    def is_limited(self) -> bool:
        """Whether a spacecraft that is alone may be unable to reach its bound."""
        most, largest, gap, _ = self.thruster
        return most < 6 or largest < math.inf or gap > 0.01 * self.duration

    def model(self, craft: int) -> Tabulated:
        model, table = self.problem.model, self.table
        timing = (float(number) for number in (model.mean_motion, model.eccentricity, model.mean_anomaly))
        return Tabulated(table._replace(own=table.own[[craft]]), *timing)

    def goals(self, crafts: Any, finals: Floats) -> Floats:
        """The constants with which these spacecraft end in these states."""
        ends, states = self.table.ends[self.table.own[crafts], 1], finals - self.arrival_offsets[crafts]
        return np.linalg.solve(ends, states[..., None])[..., 0]

    def alone(self, crafts: Any) -> "Linearised":
        """Of these spacecraft, in this order, and with no constraints."""
        return self._replace(
            problem=self.problem._replace(limits=()),
            table=self.table._replace(own=self.table.own[np.append(crafts, -1)]),
            thruster=self.thruster._replace(max_dv=self.thruster.max_dv[crafts]),
            offsets=None if self.offsets is None else self.offsets[np.append(crafts, -1), :1],
            **{name: getattr(self, name)[crafts] for name in (*self._fields[4:10], "arrival_offsets")},
        )


def linearised(
    problem: Problem,
    table: Table | None = None,
    offsets: Floats | None = None,
    arrival_offsets: Floats | None = None,
) -> Linearised:
    """A linear model needs nothing but the problem."""
    model, size, duration = problem.model, len(problem.initial), problem.duration
    if table is None:
        assert isinstance(model, AbstractLinearDynamics)
        table = linear_table(model, duration, problem.coast, size)
    most, largest, gap, budget = problem.thruster
    gap, ends = gap or min(_GAP_S, _GAP_SHARE * duration), table.ends[table.own[:-1]]
    most = int(min(most, (duration + 1e-7) // gap + 1, MOST_BURNS))
    found = Linearised(
        problem,
        table,
        float(model.mean_motion),
        Thruster(most, largest, gap, np.broadcast_to(budget, size)),
        start=np.asarray(np.linalg.solve(ends[:, 0], problem.initial[..., None])[..., 0], float),
        goal=np.zeros((size, 6)),
        terminal=np.broadcast_to(np.eye(6), (size, 6, 6)),
        to_miss=ends[:, 1] / np.repeat(problem.tolerance, 3)[:, None],
        free=np.broadcast_to(problem.free, size),
        present=np.ones(size, bool),
        offsets=offsets,
        arrival_offsets=np.zeros((size, 6)) if arrival_offsets is None else arrival_offsets,
    )
    if problem.final is not None:
        return found._replace(goal=found.goals(np.arange(size), problem.final))
    slopes, drifts = _drift(found)
    along = slopes / np.vecdot(slopes, slopes)[:, None]
    return found._replace(
        goal=-along * drifts[:, None],
        terminal=along[..., None] * slopes[:, None],
        to_miss=slopes[:, None] / problem.tolerance[0],
    )


def _drift(linear: Linearised) -> tuple[Floats, Floats]:
    """Each one's along-track drift in an orbit after the transfer: its slope by the constants, and the rest.

    Under a nonlinear model no orbit repeats, so the mean of the first is compared with that of the last.
    """
    table, period, crafts = linear.table, math.tau / linear.mean_motion, np.arange(linear.size)[:, None]
    if linear.offsets is None:
        along = table.position(crafts, linear.duration + np.array([[0, period]]))[0][..., 1, :]
        return along[:, 1] - along[:, 0], np.zeros(linear.size)
    edges, later = table.edges, max(linear.problem.coast - period, period)
    first, last = (np.diff(edges.clip(t, t + period)) for t in linear.duration + np.array([0, later]))
    weights = (last / last.sum() - first / first.sum()) * period / later
    return (weights @ table.positions[:, :, 0, 1])[table.own[:-1]], linear.offsets[:-1, 0, :, 0, 1] @ weights


class Trajectories(NamedTuple):
    """Plans, a row each, and what follows from them. One spacecraft may have several rows.

    Attributes:
        constants: before each burn, and after the last.
        miss: what the burns lack of their goal, or zeros if they arrive.
        infeasibility: about the fuel that it would take to arrive, and to keep the thruster's limits.
    """

    crafts: Indices
    plan: Plan
    fuel: Floats
    constants: Floats
    miss: Floats
    infeasibility: Floats

    @property
    def used(self) -> Mask:
        return self.plan.dv.any(axis=-1)

    def take(self, rows: Any) -> "Trajectories":
        t, dv, _ = self.plan
        return Trajectories(self.crafts[rows], Plan(t[rows], dv[rows]), *(part[rows] for part in self[2:]))

    def put(self, new: "Trajectories") -> "Trajectories":
        """With these in the rows of their spacecraft."""
        rows = np.arange(len(self.crafts))
        rows[new.crafts] = len(rows) + np.arange(len(new.crafts))
        return stacked([self, new]).take(rows)


def stacked(parts: list[Trajectories]) -> Trajectories:
    width = max(max(int(part.used.sum(axis=1).max(initial=0)) for part in parts), 1)

    def padded(part: Trajectories) -> tuple[Any, ...]:
        (t, dv, _), burns = part.plan, np.arange(width + 1)
        kept, last = burns[:-1].clip(max=t.shape[1] - 1), burns.clip(max=t.shape[1])
        dv = dv[:, kept] * (kept == burns[:-1])[:, None]
        return part.crafts, t[:, kept], dv, part.fuel, part.constants[:, last], *part[4:]

    crafts, t, dv, *rest = map(np.concatenate, zip(*map(padded, parts), strict=True))
    return Trajectories(crafts, Plan(t, dv), *rest)


def trajectories(
    linear: Linearised, crafts: Any, t: Floats, dv: Floats, start: Floats | None = None
) -> Trajectories:
    """The burns must be in order, with the unused ones last."""
    crafts, plan, (_, largest, gap, budget) = np.asarray(crafts), Plan(t, dv), linear.thruster
    start, sizes = linear.start[crafts] if start is None else start, plan.sizes
    added = (linear.table.impulse(crafts[:, None], t)[0] @ dv[..., None])[..., 0]
    constants, fuel = np.concatenate([start[:, None], added], axis=1).cumsum(axis=1), sizes.sum(axis=1)
    miss = linear.terminal[crafts] @ (linear.goal[crafts] - constants[:, -1])[..., None]
    miss = miss[..., 0] * (np.abs(linear.to_miss[crafts] @ miss).max(axis=1) > 1)
    crowding = (np.maximum(gap - np.diff(t) - 1e-7, 0) * (sizes[:, 1:] > 0)).sum(axis=1) * linear.mean_motion
    excess = np.maximum(sizes - largest, 0).sum(axis=1) + np.maximum(fuel - budget[crafts], 0)
    infeasibility = np.linalg.norm(miss, axis=1) + excess + crowding * fuel
    return Trajectories(crafts, plan, fuel, constants, miss, infeasibility)


def coasting(linear: Linearised, crafts: Any = None, start: Floats | None = None) -> Trajectories:
    crafts = np.arange(linear.size) if crafts is None else crafts
    t, dv = np.full((len(crafts), 1), linear.duration), np.zeros((len(crafts), 1, 3))
    return trajectories(linear, crafts, t, dv, start)


def arriving(
    linear: Linearised, crafts: Any, t: Floats, dv: Floats, start: Floats | None = None
) -> Trajectories:
    """The nearest plans that arrive, by Gauss-Newton steps, or else the nearest that were met."""
    crafts, used = np.asarray(crafts), np.asarray(dv.any(axis=-1))
    start, terminal = linear.start[crafts] if start is None else start, linear.terminal[crafts]
    start = start + (terminal @ (linear.goal[crafts] - start)[..., None])[..., 0] * linear.free[crafts, None]
    change, t = linear.goal[crafts] - start, spaced(linear, t, used)
    best_t, best_dv, least = t.copy(), dv.copy(), np.full(len(crafts), np.inf)
    rows = np.flatnonzero(used.any(axis=1))
    t, dv = t[rows], dv[rows]
    for _ in range(_NEWTON_STEPS):
        impulses, rates = linear.table.impulse(crafts[rows, None], t)
        miss = terminal[rows] @ (change[rows, :, None] - (impulses @ dv[..., None]).sum(axis=1))
        error = np.linalg.norm(miss[..., 0], axis=1)
        nearer = error < least[rows]
        better = rows[nearer]
        best_t[better], best_dv[better], least[better] = t[nearer], dv[nearer], error[nearer]
        going = np.abs(linear.to_miss[crafts[rows]] @ miss).max(axis=(1, 2), initial=0) > 1e-4
        if not (going := going & (error > 1e-14 * np.abs(change[rows]).max(axis=1, initial=0))).any():
            break
        slopes = np.concatenate([impulses, rates @ dv[..., None]], axis=-1)[going]
        rows, t, dv, pace = rows[going], t[going], dv[going], linear.table.pace(t[going])
        freedom = _freedom(linear, t, dv, pace)
        matrices = terminal[rows] @ (slopes @ freedom).swapaxes(1, 2).reshape(len(rows), 6, -1)
        step = (freedom @ (np.linalg.pinv(matrices, 1e-9) @ miss[going]).reshape(len(rows), -1, 4, 1))[..., 0]
        step /= np.maximum(1, 3 * np.abs(step[..., 3] / pace).max(axis=1))[:, None, None]
        t, dv = spaced(linear, t + step[..., 3], used[rows]), dv + step[..., :3]
    return trajectories(linear, crafts, best_t, best_dv, start)


def _freedom(linear: Linearised, t: Floats, dv: Floats, pace: Floats) -> Floats:
    """How readily each burn and its time may change: at about equal cost in fuel, and not at a limit."""
    (_, largest, gap, _), sizes = linear.thruster, np.linalg.norm(dv, axis=-1)
    used, sizes = sizes > 0, sizes + 1e-9 * sizes.max(axis=1, keepdims=True)
    full = dv * ((sizes > largest * (1 - 1e-3)) / sizes)[..., None]
    end = linear.duration + gap
    loose = np.diff(np.where(used, t, end), prepend=-gap, append=end) > gap + 1e-7 / linear.price
    freedom = np.zeros((*t.shape, 4, 4))
    freedom[..., :3, :3] = sizes[..., None, None] * (np.eye(3) - 0.999 * full[..., None] * full[..., None, :])
    freedom[..., 3, 3] = pace * (loose[:, :-1] & loose[:, 1:])
    return freedom * (used / np.sqrt(sizes))[..., None, None]


def spaced(linear: Linearised, t: Floats, used: Mask | bool = True) -> Floats:
    """Times near these, along the last axis, that are in order, within the transfer and a gap apart."""
    end, steps = linear.duration, linear.thruster.min_gap * np.arange(t.shape[-1])
    falling = np.minimum.accumulate(np.where(used, t - steps, np.inf)[..., ::-1], axis=-1)[..., ::-1]
    middle = (np.maximum.accumulate(t - steps, axis=-1) + falling) / 2
    latest = np.maximum(end - (steps * used).max(axis=-1, keepdims=True), 0)
    return np.where(used, np.minimum(np.clip(middle, 0, latest) + steps, end), end)


def merged(linear: Linearised, t: Floats, dv: Floats, noise: float = 0) -> tuple[Floats, Floats]:
    """In order, without a solver's dust, and with each run of neighbours made one at its centre of effort."""
    sizes, rows = np.linalg.norm(dv, axis=-1), np.arange(len(t))[:, None]
    sizes = sizes * (sizes > _DUST * sizes.sum(axis=1, keepdims=True) + 1e-7 * linear.mean_motion + noise)
    order = rows, np.argsort(np.where(sizes > 0, t, np.inf), axis=1)
    t, dv, sizes = t[order], dv[order] * (sizes[order] > 0)[..., None], sizes[order]
    starts = (np.diff(t, prepend=-np.inf) > NEAR * linear.table.pace(t)) & (sizes > 0)
    runs = rows * (t.shape[1] + 1) + starts.cumsum(axis=1)
    starts |= (np.bincount(runs.ravel(), sizes.ravel())[runs] > linear.thruster.max_burn) & (sizes > 0)
    numbers = 1 + np.arange(max(starts.sum(axis=1).max(), 1))
    members = 1.0 * (starts.cumsum(axis=1)[:, None] == numbers[:, None])
    effort, moment = np.moveaxis(members @ np.stack([sizes, sizes * t], axis=-1), -1, 0)
    return np.where(effort > 0, moment / np.maximum(effort, 1e-300), linear.duration), members @ dv


def without(linear: Linearised, paths: Trajectories, burns: Indices) -> Trajectories:
    """With one burn of each row left out, and the others changed to arrive."""
    (t, dv, _), places = paths.plan, np.arange(paths.plan.t.shape[1])
    kept = np.arange(len(t))[:, None], places + (places >= burns[:, None])
    t, dv = np.c_[t, t[:, -1]], np.concatenate([dv, 0 * dv[:, :1]], axis=1)
    return arriving(linear, paths.crafts, t[kept], dv[kept], paths.constants[:, 0])


def positions_of(linear: Linearised, paths: Trajectories, missed: Indices | None = None) -> Floats:
    """`(rows, edges, 3)`, if each row makes none of its burns from the `missed` one on."""
    table, rows = linear.table, np.arange(len(paths.crafts))[:, None]
    flown = (paths.plan.t[..., None] < table.edges).sum(axis=1)
    flown = flown if missed is None else np.minimum(flown, missed[:, None])
    constants = paths.constants[rows, flown]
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
    return np.einsum("rij,rj->ri", ends, paths.constants[:, -1]) + linear.arrival_offsets[paths.crafts]


def initial_states(linear: Linearised, paths: Trajectories) -> Floats:
    """Exactly as the problem has them, but for the free ones."""
    ends = linear.table.ends[linear.table.own[paths.crafts], 0]
    chosen = np.einsum("rij,rj->ri", ends, paths.constants[:, 0])
    return np.where(linear.free[paths.crafts, None], chosen, linear.problem.initial[paths.crafts])
