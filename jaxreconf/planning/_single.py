"""Each spacecraft's cheapest plan as if it were alone, and others at times where good ones are likely."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Indices, first_of_each
from .._run import Monitor
from ._active_set import NONE_ACTIVE
from ._arrival import FULL, arriving, merged, spaced, without
from ._plan import Plan
from ._primer import solve_dual
from ._problem import Linearised, Thruster
from ._trajectories import Trajectories, coasting, stacked, trajectories

DRAWS = 2048
EXACT = 1e-8
# For a burn below each share of its spacecraft's fuel, the share that may be spent to be rid of it.
_FOR_FEWER = {5e-4: 2e-3, 0.02: 5e-5, 1: 2e-6}
_LEVEL, _STEPS = 2e-8, 40
_MOST_DRAWN_BURNS, _MOST_EVEN_BURNS = 24, 400
_SINGULAR_SHARE = 0.4
_AT_ONCE = 512


class Optima(NamedTuple):
    """For each transfer with no limits: the bound on its fuel, the dual that proves it, and a plan."""

    bound: Floats
    dual: Floats
    plan: Plan


class Pairings(NamedTuple):
    """The bound for each spacecraft and slot, and what gives a problem and its constraints other slots."""

    bounds: Floats
    assigned: Callable[[Linearised, Indices], Linearised]


def optima_of(
    linear: Linearised, crafts: Indices, goals: Floats, tolerance: float = EXACT, plans: bool = True
) -> Optima:
    """`least_fuel` on NumPy, for these spacecraft and goals."""
    changes, own = goals - linear.start[crafts], linear.table.own[crafts]
    bound, dual, t, dv = (np.zeros((len(own), *shape)) for shape in [(), (6,), (6,), (6, 3)])
    for alike in (np.flatnonzero(own == motion) for motion in np.unique(own)):
        for rows in np.array_split(alike, math.ceil(len(alike) / _AT_ONCE)):
            with np.errstate(all="ignore"):
                model = linear.model(crafts[rows[0]])
                found = solve_dual(model, changes[rows].T, linear.duration, tolerance, plans)
            bound[rows], dual[rows], t[rows], dv[rows] = map(np.transpose, found)
    return Optima(bound, dual, Plan(t, dv))


def unlimited(linear: Linearised, optima: Optima, monitor: Monitor) -> Trajectories:
    """Each one's optimum, without the burns that save next to nothing."""
    crafts = np.arange(linear.size)
    linear = linear.alone(crafts)._replace(thruster=Thruster(max_dv=crafts + np.inf))
    dv = optima.plan.dv * (coasting(linear).infeasibility > 0)[:, None, None]
    paths = arriving(linear, crafts, *merged(linear, optima.plan.t, dv))
    for craft in np.flatnonzero((paths.infeasibility > 0) | (paths.fuel > optima.bound * (1 + 1e-6))):
        paths = paths.put(_descended(linear, paths.take([craft]), monitor))
    return pruned(linear, paths, monitor)


def alone(
    linear: Linearised, optima: Optima, draws: int, rng: np.random.Generator, monitor: Monitor
) -> Trajectories:
    """The best plans that are found within the thruster's limits."""
    free = unlimited(linear, optima, monitor)
    paths = trajectories(linear, free.crafts, free.plan.t, free.plan.dv)
    is_over = (paths.infeasibility > 0) | (paths.used.sum(axis=1) > linear.thruster.max_burns)
    for craft in np.flatnonzero(is_over):
        monitor.progress("survey", craft / linear.size)
        own = stacked([paths.take([craft])])
        paths = paths.put(_limited(linear, own, optima.dual[craft], draws, rng, monitor))
    return paths


def _limited(
    linear: Linearised,
    free: Trajectories,
    dual: Floats,
    draws: int,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Trajectories:
    """The best of several descents: from the free plan cut into pieces, from even times, and from draws."""
    (most, largest, *_), (craft,), (t,), (dv,) = linear.thruster, free.crafts, free.plan.t, free.plan.dv
    parts = np.maximum(np.ceil(1.02 * free.plan.sizes[0] / largest).clip(max=most).astype(int), 1)
    pieces = (dv / parts[:, None]).repeat(parts, axis=0)
    kept = np.sort(np.argsort(-np.linalg.norm(pieces, axis=1), kind="stable")[:most])
    starts = [arriving(linear, [craft], t.repeat(parts)[None, kept], pieces[None, kept])]
    if free.infeasibility[0]:
        starts += [start for start in _evenly(linear, craft) if start.used.sum() <= most]
    count = min(most, parts.sum() + 2)
    for _ in range(2 if count <= _MOST_DRAWN_BURNS else 0):
        times = drawn_times(linear, craft, dual, t, (draws // max(1, count - 1) + 3, count), rng)
        found = aimed(linear, craft, times)
        order = np.argsort(found.cost)
        leaders = order[first_of_each((found.t[order] * linear.price).round())[:2]]
        starts += [found.trajectories(linear, craft, [leader]) for leader in leaders]
        t = found.t[leaders].ravel()
        monitor.evaluations += len(order)

    def merit(path: Trajectories) -> float:
        """Arriving comes first, then the thruster's limits, the fuel, and fewer burns."""
        broken = 1e6 * np.linalg.norm(path.miss) + 1e3 * path.infeasibility[0]
        return broken + path.fuel[0] * (1 + 1e-5 * path.used.sum())

    # A race: a few steps for all, and the rest for the two that lead.
    ends = sorted((_descended(linear, start, monitor, steps=6) for start in starts), key=merit)
    best = min((_descended(linear, end, monitor) for end in ends[:2]), key=merit)
    return best if best.infeasibility[0] else pruned(linear, best, monitor)


def _evenly(linear: Linearised, craft: int) -> Iterator[Trajectories]:
    """The best burns at evenly spaced times. The thruster's limits are then convex."""
    from scipy.optimize import linprog

    from ._subproblem import Weights, convex_step

    solo, spacing = linear.alone([craft]), max(linear.thruster.min_gap, linear.duration / _MOST_EVEN_BURNS)
    still, even = coasting(solo), np.arange(0, linear.duration, spacing)
    for times in (even, linear.duration - even[::-1], even[:-1] + spacing / 2):
        weights = Weights(1, np.zeros(1), 0, 0)
        if len(times) < 2 or not (step := convex_step(solo, still, times[None], NONE_ACTIVE, weights)):
            continue
        path = step.paths._replace(crafts=np.array([craft]))
        (t,), (dv,), (sizes,), (fuel,) = path.plan.t, path.plan.dv, path.plan.sizes, path.fuel
        if fuel and not path.infeasibility[0]:
            # Where many times are equally good, a cone solver burns at all. The simplex method uses few.
            effects = np.einsum("kca,ka->ck", linear.table.impulse(craft, t)[0], dv / sizes[:, None])
            bounds = 0, max(linear.thruster.max_burn * FULL, sizes.max()) / fuel
            made = effects @ sizes / fuel
            found = linprog(np.ones_like(t), A_eq=effects, b_eq=made, bounds=bounds, method="highs-ds")
            if found.x is not None:
                dv = dv * (fuel * found.x / sizes)[:, None]
                path = arriving(linear, [craft], *merged(linear, t[None], dv[None]))
        yield path


def _descended(
    linear: Linearised, path: Trajectories, monitor: Monitor, steps: int = _STEPS, grow: bool = True
) -> Trajectories:
    from ._refinement import Refinement  # SciPy is slow to import, and most plans never need it

    refinement = Refinement(linear.alone(path.crafts), path._replace(crafts=np.zeros(1, int)), [0], monitor)
    best = refinement.descend(steps, _LEVEL, sparsity=0, grow=grow).restore().best
    return stacked([best.paths._replace(crafts=path.crafts)])


def pruned(linear: Linearised, paths: Trajectories, monitor: Monitor | None) -> Trajectories:
    """Without the burns that save next to nothing. Each round tries every plan's smallest, all at once.

    With no monitor, the burns that stay are changed only to arrive.
    """
    fuel, parts = paths.fuel, [paths.take([row]) for row in range(len(paths.crafts))]
    left = np.arange(len(parts))
    while len(left):
        paths = stacked([parts[row] for row in left])
        counts, sizes = paths.used.sum(axis=1, keepdims=True), np.where(paths.used, paths.plan.sizes, np.inf)
        row, place = np.nonzero((np.arange(6) < counts) & (counts > 1))
        burn = np.argsort(sizes, axis=1)[row, place]
        fewer, shares = without(linear, paths.take(row), burn), sizes[row, burn] / paths.fuel[row]
        spare = np.select([shares <= below for below in _FOR_FEWER], [*_FOR_FEWER.values()])
        budgets, fewest = fuel[left[row]] * (1 + spare), dict[int, Trajectories]()
        is_near = ~fewer.miss.any(axis=1) & (fewer.fuel + fewer.infeasibility < 1.01 * budgets)
        for trial in np.flatnonzero(is_near):
            if (own := left[row[trial]]) not in fewest:
                path = fewer.take([trial])
                if monitor and path.fuel[0] + path.infeasibility[0] > budgets[trial]:
                    path = _descended(linear, path, monitor, 12, grow=False)
                if not path.infeasibility[0] and path.fuel[0] <= budgets[trial]:
                    fewest[own] = parts[own] = path
        left = np.array(list(fewest))
    return stacked(parts)


class Draws(NamedTuple):
    """`(draws, burns)` times and their burns. The cost is the fuel, and more if a limit is broken."""

    t: Floats
    dv: Floats
    cost: Floats

    def trajectories(self, linear: Linearised, craft: int, rows: Any) -> Trajectories:
        return arriving(linear, np.full(len(rows), craft), *merged(linear, self.t[rows], self.dv[rows]))


def drawn_times(
    linear: Linearised,
    craft: int,
    dual: Floats,
    known: Floats,
    shape: tuple[int, int],
    rng: np.random.Generator,
) -> Floats:
    """Anywhere, or where the primer is long; and some at the ends, or near the `known` times."""
    table, edges = linear.table, linear.table.burn_edges
    lengths = np.linalg.norm(dual @ table.impulse(craft, (edges[:-1] + edges[1:]) / 2)[0], axis=1) + 1e-3
    chances = [lengths**power / np.sum(lengths**power) for power in (0, 8, 64)]
    cell = np.vstack([rng.choice(len(lengths), shape, p=p)[k :: len(chances)] for k, p in enumerate(chances)])
    t: Floats = rng.uniform(edges[cell], edges[cell + 1])
    centres = rng.choice(np.hstack([0, known, linear.duration]), shape)
    nearby = centres + table.pace(centres) * rng.standard_normal(shape) * 10 ** rng.uniform(-3, 0, shape)
    # Much the same burn is on offer half an orbit, or many, earlier and later.
    halves = linear.duration * linear.mean_motion / np.pi
    hops = np.rint(rng.standard_normal(shape) * halves ** rng.random(shape)) * (rng.random(shape) < 0.3)
    nearby += np.pi / linear.mean_motion * hops * (shape[1] == 2)
    t = np.where(rng.random(shape) < rng.random((shape[0], 1)), nearby, t).clip(0, linear.duration)
    if shape[1] == 2:
        first, second = t[rows := rng.random(shape[0]) < _SINGULAR_SHARE].T
        first = np.where(rng.random(len(first)) < 0.4, rng.choice([0, linear.duration], len(first)), first)
        second, size = _singular(linear, craft, first, second), len(first)
        beside = rng.choice([-1, 0, 0, 1], size) * 10 ** rng.uniform(-5, -0.5, size)
        t[rows] = np.c_[first, second + table.pace(second) * beside].clip(0, linear.duration)
    return spaced(linear, np.sort(t))


def _singular(linear: Linearised, craft: int, first: Floats, second: Floats) -> Floats:
    """Times near the second at which a normal burn at the first has come to nothing, as after half an orbit.

    Only across such a gap can two burns make a detour and still arrive.
    """
    added = linear.table.impulse(craft, first)[0][..., 2]
    for _ in range(6):
        height, rate = (np.vecdot(part[:, 2], added) for part in linear.table.position(craft, second))
        pace = linear.table.pace(second)
        second = (second - pace * np.arctan(height / (rate * pace + 1e-300))).clip(0, linear.duration)
    return second


def aimed(
    linear: Linearised,
    craft: int,
    t: Floats,
    detours: Floats | float = 0,
    goals: Floats | None = None,
    steps: int = 25,
) -> Draws:
    """Burns of nearly the least fuel at these times, by reweighted least squares, on top of any detours.

    Either the times or the `goals` may be one row for all.
    """
    impulses, largest = linear.table.impulse(craft, t)[0], linear.thruster.max_burn
    detours = np.broadcast_to(detours, (*t.shape, 3))
    goals = linear.goal[craft] if goals is None else goals
    change = (goals - linear.start[craft])[..., None] - (impulses @ detours[..., None]).sum(axis=1)
    squares, (weights, prices) = (impulses @ impulses.mT).reshape(*t.shape, 36), np.ones((2, *t.shape))
    for _ in range(steps if t.shape[1] > 2 else 1):
        duals = np.linalg.solve((weights[:, None] @ squares).reshape(-1, 6, 6) + 1e-12 * np.eye(6), change)
        dv = weights[..., None] * (duals.mT[:, None] @ impulses)[:, :, 0]
        sizes = np.linalg.norm(dv, axis=-1) + 1e-100
        prices = np.clip(prices * sizes / largest, 1, 1e3)
        weights = sizes / prices / (sizes / prices).max(axis=1, keepdims=True) + 1e-7
    miss = np.linalg.norm(change - (impulses @ dv[..., None]).sum(axis=1), axis=(1, 2))
    sizes = np.linalg.norm(dv + detours, axis=-1)
    costs = sizes.sum(axis=1) + 3 * np.maximum(sizes - largest, 0).sum(axis=1) + 100 * miss
    return Draws(np.broadcast_to(t, sizes.shape), dv + detours, costs)
