"""A group's convex steps, in the model linearised about the client: to less fuel, and to fewer burns.

A month has too many cells to offer them all for burns. So each step offers those that are in use, one beside
each, and others at random. Likewise it has only the worst margins, and those that have lately bound it.
"""

import math

import numpy as np

from .._arrays import Mask, least_of_each
from .._run import Monitor
from ._flight import Paths
from ._guess import centres_of, tracking
from ._limits import Rows
from ._members import TOLERANCE_M
from ._step import Task, Weights, convex_step

# Budgets are counts, never times, so that a seed gives the same plan on any machine.
_STEPS, _LEAST_STEPS, _CORRECTIONS, _MERGES = 24, 8, 14, 10
_LEVEL, _OFFERED, _MEMORY = 2e-3, 50, 5
# A burn is slight if it moves a path by this share of a range. Doing without may cost this much more fuel.
_SLIGHT, _FOR_FEWER = 1e-3, 1.01
_PHASES, _LONG_PHASES = 12, 4
_SPARSITY, _LONG_SPARSITY = 0.1, 2.0


class Descent:
    """Everyone but the `group` stays as they are."""

    def __init__(self, task: Task, group: Mask, rng: np.random.Generator, monitor: Monitor) -> None:
        self.task, self.group, self.rng, self.monitor = task, group, rng, monitor
        limits = task.limits
        self.chosen, self.lap_s = limits.of(group), math.tau / task.motion.mean_motion
        self.length = float(limits.distance[self.chosen][limits.sign[self.chosen] < 0].min())
        self.remembered, self.ages = Rows(np.zeros(0, int), np.zeros(0), np.zeros(0)), np.zeros(0)

    def descended(self, paths: Paths) -> Paths:
        """A violation weighs little at first. Otherwise poor linearisations are met at any price."""
        costs, sparsity = [], _LONG_SPARSITY if self.task.is_long else _SPARSITY
        for done in range(_STEPS if self.monitor.possible else _LEAST_STEPS):
            self.monitor.progress("keep" if self.task.is_long else "move", done / _STEPS)
            weights = Weights(3 * self.length * 0.92**done, min(2 * 1.4**done, 100), sparsity, False)
            paths, _, holds = self._stepped(paths, weights, _OFFERED)
            sizes = paths.controls.sizes[self.group]
            costs.append((sizes.sum(), np.count_nonzero(paths.controls.impulses.any(axis=-1))))
            is_level = len(costs) > 3 and (np.ptp(costs[-4:], axis=0) <= _LEVEL * np.array(costs[-1])).all()
            if is_level and holds and (done >= _LEAST_STEPS or not sizes.any()):
                break
        return self.corrected(self._merged(paths))

    def corrected(self, paths: Paths) -> Paths:
        """By short steps, and with new burns only if those that there are will not do."""
        offered, length = 0, self.length / 100
        for _ in range(_CORRECTIONS if self.monitor.possible else 2):
            length = self.length / 3 if self._small(paths).any() else length / 2
            paths, is_met, holds = self._stepped(paths, Weights(length, 100, 1, True), offered)
            if holds and not self._small(paths).any():
                break
            offered = 0 if is_met or offered else _OFFERED
        return paths

    def _small(self, paths: Paths, slight: float = 0) -> Mask:
        sizes = paths.controls.sizes
        return (sizes > 0) & (sizes < self.task.least_burn.clip(slight)[:, None]) & self.group[:, None]

    def _merged(self, paths: Paths) -> Paths:
        """Burns that are slight or too small join their neighbours, or go, if the limits can then be kept."""
        task, share, weights = self.task, 1.0, Weights(self.length / 3, 100, _SPARSITY, False)
        for _ in range(_MERGES * self.monitor.possible):
            small = self._small(paths, _SLIGHT * self.length * task.motion.mean_motion)
            sizes, impulses = paths.controls.sizes, paths.controls.impulses.copy()
            if not len(members := self.rng.permutation(np.flatnonzero(small.any(axis=1)))):
                break
            for member in members[: math.ceil(share * len(members))]:
                dropped = np.flatnonzero(small[member])
                dropped = dropped[np.argsort(sizes[member, dropped])[: math.ceil(share * len(dropped) / 4)]]
                if len(kept := np.setdiff1d(np.flatnonzero(sizes[member]), dropped)):
                    nearest = kept[np.abs(dropped[:, None] - kept).argmin(axis=1)]
                    np.add.at(impulses[member, :, 1], nearest, impulses[member, dropped, 1])
                impulses[member, dropped, :3] = 0
            trial = paths.changed(paths.controls._replace(impulses=impulses))
            if task.is_long:
                trial = tracking(task, trial, centres_of(task, paths.states), trial.controls.sizes > 0)
            for _ in range(4):
                trial, _, holds = self._stepped(trial, weights, 0)
                if holds:
                    break
            # Raising the small burns would cost this much at most.
            most = _FOR_FEWER * sizes.sum() + 2 * (task.least_burn @ small.sum(axis=1))
            paths, share = (
                (trial, share) if holds and trial.controls.sizes.sum() < most else (paths, share / 2)
            )
        return paths

    def _stepped(self, paths: Paths, weights: Weights, offered: int) -> tuple[Paths, bool, bool]:
        """The new paths; whether the step met its rows; and whether all limits hold with some cushion."""
        task, limits, old, near = (
            self.task,
            self.task.limits,
            self.remembered,
            self._near(paths, weights.length),
        )
        rows, slopes = limits.at(paths, np.r_[old.limit, near.limit], np.r_[old.t, near.t])
        if not (step := convex_step(task, paths, self._nodes(paths, offered), rows, slopes, weights)):
            return paths, False, False
        self.monitor.evaluations += self.group.mean()
        ages = np.where(step.binding, 0, np.r_[self.ages + 1, np.full(len(near.t), _MEMORY)])
        self.remembered, self.ages = rows.take(ages < _MEMORY), ages[ages < _MEMORY]
        paths = step.paths
        rows = limits.near(paths, self.chosen, limits.cushion.max())
        holds = (limits.aims(paths, rows, 1 / 2) <= TOLERANCE_M).all()
        return paths, step.is_met, bool(holds and not task.gaps(paths)[self.group].any())

    def _near(self, paths: Paths, length: float) -> Rows:
        """Of each limit, the worst row at each phase in each stretch of time."""
        task, limits = self.task, self.task.limits
        phases, stride = (_LONG_PHASES, 0) if task.is_long else (_PHASES, 2)
        rows = limits.near(
            paths, self.chosen, min(length, self.length / 10) + 2 * limits.cushion.max(), stride
        )
        bins = rows.t // task.stretch * phases + rows.t * phases // self.lap_s % phases
        return rows.take(least_of_each(rows.limit + 1j * bins, -limits.aims(paths, rows)))

    def _nodes(self, paths: Paths, offered: int) -> Mask:
        task, nodes = self.task, np.abs(paths.controls.impulses).sum(axis=-1) > 0
        allowed = np.where(task.steers[:, None], task.acts, task.burns)
        for member in np.flatnonzero(self.group & allowed.any(axis=1)) if offered else ():
            cells = np.flatnonzero(allowed[member])
            used = np.flatnonzero(nodes[member, cells])
            farthest = max(len(cells) / (4 * len(used) + 1), 1)
            beside = (
                used + self.rng.choice([-1, 1], len(used)) * (farthest ** self.rng.random(len(used))).round()
            )
            spread = (np.arange(offered) + self.rng.random(offered)) * len(cells) / offered
            nodes[member, cells[np.r_[beside, spread].clip(0, len(cells) - 1).astype(int)]] = True
        nodes[np.arange(len(nodes)), task.motion.join] = True
        return nodes & self.group[:, None]
