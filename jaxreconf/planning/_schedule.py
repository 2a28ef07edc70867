"""Plans for real spacecraft: with finite thrust, windows, axes, drag, boxes, waypoints and holds.

With burns at the times of a grid, all of those limits are convex, so one spacecraft's plan is the global
optimum. Its runs of burns then become a few arcs or impulses, which the refinement moves to their best times.
"""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._run import Monitor
from ._arrival import arriving, joined, merged, singly
from ._grid import gridded
from ._problem import MOST_BURNS, Grid, Linearised
from ._refinement import LEVEL, Iterate, Refinement, length_scale
from ._subproblem import least_unit
from ._trajectories import Trajectories, coasting, durations, recomputed, stacked

_TIE_BREAK, _VARIETY = 1e-3, 0.15
_TRIES, _MOST_RAISED = 6, 8
# A run of burns on the grid may idle for this many spacings. An arc may lose these shares by not turning.
_IDLE, _LOSSES = 1.4, (3e-3, 3e-2, 1)
# The share of the fuel that may be spent on fewer burns.
_FOR_FEWER = 4e-4
_EVENING_STEPS = 9
# Prices on small changes of drag, as `Weights.sparsity`.
_STEADYING = (0.5, 5, 5, 0.5)


class Scheduler(NamedTuple):
    """Plans one spacecraft, or a few, while the others keep their paths."""

    linear: Linearised
    rng: np.random.Generator
    monitor: Monitor

    @property
    def _has_wide_gaps(self) -> bool:
        """Whether a grid's neighbouring burns would be far too near each other."""
        return self.linear.thruster.min_gap > 0.1 * self.linear.grid.spacing.max()

    def alone(self, paths: Trajectories, craft: int) -> Trajectories:
        """The best of a few plans, unless the first is as good as its grid's."""
        (most, largest, *_), is_wide, found = self.linear.thruster, self._has_wide_gaps, list[Iterate]()
        still = paths.put(coasting(self.linear, np.array([craft])))
        if not Refinement(self.linear, still, [craft], self.monitor).now.violation:
            return still
        for done in range(_TRIES if self.monitor.possible else 1):
            # Wide gaps get both kinds of grid in turn. Where they limit the thrust, a spaced one comes first.
            is_spaced = is_wide and (done % 2 == 0) == (largest < np.inf)
            linear = self.on_grid(_VARIETY * (done > is_wide), is_spaced)
            rough = self.solved_on(linear, still, [craft])
            found.append(self.finished(rough, craft, keeps_small=done % 2 == 1))
            best = min(found, key=lambda iterate: iterate.rank)
            is_dear = best.fuel > 1.01 * rough.fuel[craft] + 1e-9 or (is_wide and not done)
            if not best.violation and not (is_dear and (done < 2 or most < MOST_BURNS)):
                break
            # Where even the convex problem has no plan, other prices will find none.
            if done and not is_wide and Refinement(linear, rough, [craft], self.monitor).now.violation > 1:
                break
        return best.paths

    def on_grid(self, variety: float, is_spaced: bool = False) -> Linearised:
        """With random prices. If it `is_spaced`, with only such spans as are a gap apart."""
        linear, (spans, spacing, _), rng = self.linear, self.linear.grid, self.rng
        angles = spans.mean(axis=1)[:, None] / linear.duration * rng.uniform(2, 25, 3) + rng.uniform(0, 7, 3)
        prices = np.exp(_TIE_BREAK * rng.standard_normal(len(spans)) + variety * np.sin(angles).sum(axis=1))
        grid = Grid(spans, spacing, prices)
        if is_spaced:
            kept, run = [0], rng.integers(1, 5) if (linear.vehicles.acceleration < np.inf).any() else 1
            for k in range(rng.integers(1, 4), len(spans)):
                if len(kept) % run or spans[k, 0] >= spans[kept[-1], 1] + linear.thruster.min_gap:
                    kept.append(k)
            grid = Grid._make(part[kept] for part in grid)
        return linear._replace(
            problem=linear.problem._replace(grid=grid),
            thruster=linear.thruster._replace(min_gap=0.0),
            vehicles=linear.vehicles._replace(min_burn=np.zeros(linear.size)),
            is_on_grid=True,
        )

    def solved_on(
        self, linear: Linearised, paths: Trajectories, crafts: list[int], weight: float = 30, steps: int = 3
    ) -> Trajectories:
        """Only the arcs' lengths and the worst times of the limits take more than one step."""
        refinement = Refinement(linear, paths, crafts, self.monitor)
        is_convex = all(limit.is_cone for limit in linear.problem.limits)
        refinement.step_size = 1e3 if is_convex else 1
        refinement.descend(steps, 10 * LEVEL, weight)
        # A change of drag costs no fuel, so the steps that leave few of them promise nothing.
        for _ in range(min(steps, 3) * linear.steers[crafts].any()):
            refinement.descend(1, 0, weight)
        return refinement.now.paths

    def consolidated(self, rough: Trajectories, craft: int, keeps_small: bool = False) -> Trajectories:
        """One's plan on a grid, with its runs joined; and without the least burns, if they are too near."""
        linear, own = self.linear, rough.take([craft])
        (most, _, gap, _), least = linear.thruster, linear.vehicles.min_burn[craft]
        # Burns that are far below the least are dropped; or if they are kept, or are all, made that large.
        drops = not keeps_small and own.fuel[0] >= 2 * least
        lenient = linear._replace(
            vehicles=linear.vehicles._replace(min_burn=linear.vehicles.min_burn * drops)
        )
        for loss in _LOSSES[-1:] if self._has_wide_gaps else _LOSSES:
            t, joint = joined(lenient, own.crafts, own.plan.t, own.plan.dv, _IDLE, loss)
            if t.shape[1] <= most:
                break
        if not drops and least:
            # Those that would have to grow the most go first.
            largest = np.sort(np.argsort(-np.linalg.norm(joint[0], axis=1))[: min(most, _MOST_RAISED)])
            largest = np.union1d(largest, np.flatnonzero(np.linalg.norm(joint[0], axis=1) >= least / 2))
            t, joint = t[:, largest], joint[:, largest]
        half, kept = durations(linear, own.crafts, joint)[0] / 2, list[int]()
        for k in np.argsort(-np.linalg.norm(joint[0], axis=1)):
            apart = np.abs(t[0, kept] - t[0, k]) - half[kept] - half[k]
            if not self._has_wide_gaps or (apart > gap / 2).all():
                kept.append(k)
        kept.sort()
        return arriving(linear, own.crafts, t[:, kept], joint[:, kept], drag=own.drag)

    def finished(self, rough: Trajectories, craft: int, keeps_small: bool) -> Iterate:
        """From one's plan on a grid to one of few burns, at their best times."""
        linear, most = self.linear, self.linear.thruster.max_burns
        paths = rough.put(self.consolidated(rough, craft, keeps_small))
        while (count := paths.used[craft].sum()) > most:
            paths = self._without(paths, craft, max((count - most) // 2, 1), steps=4).now.paths
        refinement = Refinement(linear, paths, [craft], self.monitor)
        first, best = refinement.now.violation, refinement.descend(weight=30).restore().best
        if 0 < best.violation < first / 2 and self.monitor.possible:
            # Near the limit of its thrust, a plan has far to go.
            best = Refinement(linear, best.paths, [craft], self.monitor).descend(weight=30).restore().best
        if best.violation and rough.used[craft].sum() <= most:
            own = rough.take([craft])
            paths = rough.put(arriving(linear, own.crafts, *own.plan[:2], drag=own.drag))
            best = min(
                best, Refinement(linear, paths, [craft], self.monitor).settle(), key=lambda found: found.rank
            )
        return best if best.violation else self.thinned(best, craft)

    def thinned(self, best: Iterate, craft: int) -> Iterate:
        """Without its smallest burns, as long as that costs next to nothing."""
        budget, count = best.fuel * (1 + _FOR_FEWER), best.paths.used[craft].sum() // 3
        while (count := min(max(count, 1), best.paths.used[craft].sum() - 1)) > 0:
            found = self._without(best.paths, craft, count, steps=6).restore().best
            if not found.violation and found.fuel <= budget:
                best = found
            elif not (count := count // 3):
                break
        return best

    def steadied(self, paths: Trajectories, group: list[int]) -> Trajectories:
        """With fewer changes of drag, if that costs next to nothing. Conflicts leave many small ones."""
        budget = paths.fuel[group].sum() * (1 + _FOR_FEWER)
        for sparsity in _STEADYING:
            refinement = Refinement(self.linear, paths, group, self.monitor)
            for _ in range(4):
                refinement.descend(1, 0, 30, sparsity, grow=False)
            found = Refinement(self.linear, refinement.now.paths, group, self.monitor).settle()
            before, after = (np.count_nonzero(np.diff(own.drag)) for own in (paths, found.paths))
            if not found.violation and found.fuel <= budget and after < before:
                paths = found.paths
        return paths

    def _without(self, paths: Trajectories, craft: int, count: int, steps: int) -> Refinement:
        own = paths.take([craft])
        smallest = np.argsort(np.where(own.used, own.plan.sizes, np.inf)[0])[:count]
        own.plan.dv[0, smallest] = 0
        start = arriving(
            self.linear, own.crafts, *merged(self.linear, *own.plan[:2], runs=singly), drag=own.drag
        )
        refinement = Refinement(self.linear, paths.put(start), [craft], self.monitor)
        return refinement.descend(steps, LEVEL / 3, 30, grow=False)

    def afresh(self, paths: Trajectories, crafts: list[int], weight: float) -> Trajectories:
        """New plans for these: on the grid, from random prices and a random detour, and around the others."""
        linear, rng = self.on_grid(_VARIETY * self.rng.choice([0, 0.3, 1])), self.rng
        paths = paths.put(coasting(linear, np.array(crafts)))
        own = self.solved_on(convex(linear), paths, crafts).take(crafts)
        stride = min(
            length_scale(linear, paths) * linear.price, max(own.fuel.mean(), least_unit(linear, own.crafts))
        )
        middles = np.tile(linear.grid.spans.mean(axis=1), (len(crafts), 1))
        dv = np.zeros((*middles.shape, 3))
        np.add.at(dv, (np.arange(len(crafts))[:, None], linear.grid.at(own.plan.t)), own.plan.dv)
        for _ in range(3):
            detours = stride * 10 ** rng.uniform(-2, -0.3) * rng.standard_normal((len(crafts), 3))
            dv[np.arange(len(crafts)), rng.integers(middles.shape[1], size=len(crafts))] += detours
        start = arriving(linear, crafts, *merged(linear, middles, dv), drag=own.drag)
        prices = linear.grid.prices ** (_TIE_BREAK / max(np.log(linear.grid.prices).std(), _TIE_BREAK))
        linear = linear._replace(problem=linear.problem._replace(grid=linear.grid._replace(prices=prices)))
        rough = self.solved_on(linear, paths.put(start), crafts, weight, 12)
        for craft in crafts:
            rough = rough.put(self.consolidated(rough, craft))
            while (count := rough.used[craft].sum()) > (most := self.linear.thruster.max_burns):
                rough = self._without(rough, craft, max((count - most) // 2, 1), steps=3).now.paths
        return stacked([rough.take(crafts)])


def convex(linear: Linearised) -> Linearised:
    """With only those limits that each spacecraft can keep by itself, and that have no local optima."""
    limits = tuple(limit for limit in linear.problem.limits if limit.is_cone and not limit.drift)
    return linear._replace(problem=linear.problem._replace(limits=limits))


def each_alone(
    linear: Linearised, rng: np.random.Generator, monitor: Monitor, rough: bool = False
) -> Trajectories:
    """Each one's best plan within its own limits, as if there were no others, and no keep-out.

    A `rough` plan is only good enough to linearise about.
    """
    scheduler, paths = Scheduler(convex(linear), rng, monitor), coasting(linear)
    for craft in range(linear.size):
        monitor.progress("survey", craft / linear.size)
        if rough:
            paths = scheduler.solved_on(scheduler.on_grid(0), paths, [craft], steps=1)
            paths = paths.put(scheduler.consolidated(paths, craft))
        else:
            paths = scheduler.alone(paths, craft)
    return paths


def prices_of(linear: Linearised, crafts: Indices, rng: np.random.Generator, monitor: Monitor) -> Floats:
    """About the fuel that each takes alone on the grid, and far more if it cannot keep its own limits."""
    scheduler = Scheduler(convex(with_grid(linear)), rng, monitor)
    grid, prices = scheduler.on_grid(0), []
    for craft in crafts.tolist():
        found = Refinement(grid, scheduler.solved_on(grid, coasting(grid), [craft]), [craft], monitor).now
        prices.append(found.fuel + 100 * linear.price * max(found.violation - 1, 0))
    return np.array(prices)


def with_grid(linear: Linearised) -> Linearised:
    return linear._replace(problem=gridded(linear.problem))


def evened(
    linear: Linearised, paths: Trajectories, floor: float, monitor: Monitor
) -> tuple[Linearised, Trajectories]:
    """Lower the most that anyone spends, by bisection on a budget for all, down to the `floor` at best."""
    cap, best = floor * (1 + 10 * LEVEL), linear
    for _ in range(_EVENING_STEPS):
        if cap >= paths.fuel.max() * (1 - LEVEL):
            break
        thruster = linear.thruster._replace(max_dv=np.minimum(linear.thruster.max_dv, cap))
        capped = linear._replace(thruster=thruster, problem=linear.problem._replace(thruster=thruster))
        found = (
            Refinement(capped, recomputed(capped, paths), paths.crafts, monitor)
            .descend(weight=10)
            .restore()
            .best
        )
        if found.violation:
            floor = cap
        else:
            best, paths = capped, found.paths
        cap = (floor + paths.fuel.max()) / 2
    return best, paths
