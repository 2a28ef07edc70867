"""Sequential convex programming: the one refinement of formations, two-burn plans and swarms.

Over each spacecraft's burns `u_k`, their times `t_k` and their number, and any initial state that is free,

    minimise    the sum of all |u_k|
    subject to  each path ends in its final state, or on an orbit that does not drift;
                every constraint's margin is at most 0 at every instant;
                the thruster's limits on the burns' number, sizes, axes, windows, gaps and sum.

A burn of finite thrust is an arc about its time, as long as its size needs. A drag that may be chosen is an
unknown in each of many short spans.

A step keeps the norms exact, linearises the times and the margins that are near 0, and prices what is still
violated with an exact penalty. A proximal term, which adapts to each step's error, keeps it short.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from .._run import Monitor
from ._active_set import NONE_ACTIVE, ActiveSet, holds_of, together
from ._arrival import spaced
from ._problem import Linearised
from ._subproblem import Step, Weights, convex_step, least_unit, seen_axes
from ._trajectories import Trajectories, positions_of

STEPS, LEVEL = 20, 1e-4
_SPARSITY = 0.002
_INFEASIBILITY_WEIGHT = 30
_MOST_WEIGHT = 100
_RESTORING_WEIGHTS = np.r_[np.geomspace(_MOST_WEIGHT, 1e5, 10), [1e5] * 6]
_FIRST_CANDIDATES = 8


class Iterate(NamedTuple):
    """Every spacecraft's trajectory; and the group's fuel, and its violation in metres."""

    paths: Trajectories
    fuel: float
    violation: float

    @property
    def rank(self) -> tuple[float, float]:
        """Violations that differ by a percent or so are equal, so that rounding cannot buy fuel."""
        return np.ceil(100 * np.log1p(1e4 * self.violation)), self.fuel


class Refinement:
    """A group's convex steps, and the best iterate that they have met. Everyone else stays as they are.

    No path leaves the trust region: it stays within `radius` metres of where it began.
    """

    def __init__(
        self, linear: Linearised, paths: Trajectories, group: Any, monitor: Monitor, radius: float = math.inf
    ) -> None:
        self.linear, self.group, self.monitor, self.radius = linear, np.sort(group), monitor, radius
        self.length, self.step_size, self.failed = length_scale(linear, paths), 1.0, False
        self.candidates, self.pressure = np.full((linear.size, 0), np.nan), np.zeros(linear.size)
        self.reference = positions_of(linear, paths.take(self.group))
        self.now, self.active = self._evaluated(paths, self.length / 2)
        self.best = self.now

    def descend(
        self,
        steps: int = STEPS,
        level: float = LEVEL,
        weight: float = 1.5,
        sparsity: float = _SPARSITY,
        grow: bool = True,
    ) -> "Refinement":
        """Until a step promises less than this share of the fuel. To `grow` is to add burns.

        A violation weighs little at first. Otherwise the first, poor linearisations are met at any price.
        """
        for done in range(steps):
            before, merit, had_candidates = (self.now, self.active), self._merit_now, self._has_candidates
            if not (step := self._step(weight, sparsity, grow)):
                break
            promised = merit - self._merit(step.fuel, step.infeasibility, step.excess)
            error = self._merit_now - (merit - promised)
            settled = step.excess < 1e-6 * self.length + 1e-9 or weight >= _MOST_WEIGHT
            waiting = grow and done < 2 and self._has_candidates and not had_candidates
            if abs(promised) <= level * max(self.now.fuel, self._least_fuel) and settled and not waiting:
                break
            # Steps shrink when their error eats what they promise, and a very bad one is undone.
            error -= 1e-6 * self._least_fuel
            if error > 0.7 * abs(promised):
                self.step_size *= 0.35
            elif error < 0.3 * abs(promised):
                self.step_size *= 2
            if error > 3 * abs(promised) + (0.01 * merit if self.length else 0):
                (self.now, self.active), self.candidates = before, self.candidates[:, :0]
            weight = min(1.4 * weight, _MOST_WEIGHT)
        return self

    def restore(self) -> "Refinement":
        """What a step breaks shrinks faster than its length, so short steps end what violation is left."""
        # Just after a burn it has little leverage, so a violation there needs a great weight.
        for weight in _RESTORING_WEIGHTS:
            if not (violation := self.now.violation):
                break
            scale = self.length / 2 or self.now.fuel / self.linear.mean_motion or 1
            self.step_size = min(self.step_size / 2, 10 * violation / scale)
            step = self._step(weight, 0, grow=False)
            hopeless = max(violation / 2, 1e-3 * scale)
            # A real vehicle often cannot arrive at all, which should show at the first step.
            metres = (1 if self.linear.problem.is_ideal else _INFEASIBILITY_WEIGHT) / self.linear.mean_motion
            if not step or step.excess + step.infeasibility * metres > hopeless:
                break
        return self

    def settle(self) -> Iterate:
        """A few steps with no new burn."""
        return self.descend(6, LEVEL / 10, weight=30, grow=False).restore().best

    def departure(self, paths: Trajectories) -> float:
        """How far the group's paths are from where they began."""
        return float(np.abs(positions_of(self.linear, paths.take(self.group)) - self.reference).max())

    @property
    def _least_fuel(self) -> float:
        return 0 if self.linear.problem.is_ideal else least_unit(self.linear, self.group)

    @property
    def _has_candidates(self) -> bool:
        return not np.isnan(self.candidates).all()

    @property
    def _merit_now(self) -> float:
        return self._merit(self.now.fuel, self.now.paths.infeasibility[self.group].sum(), self.active.excess)

    def _merit(self, fuel: float, infeasibility: float, excess: float) -> float:
        return fuel + _INFEASIBILITY_WEIGHT * infeasibility + 1.5 * self.linear.price * excess

    def _step(self, weight: float, sparsity: float, grow: bool) -> Step | None:
        linear, paths = self.linear, self.now.paths
        # One that does not burn has no primer yet, so its candidates are spread throughout.
        count = min(linear.thruster.max_burns, _FIRST_CANDIDATES)
        spread = spaced(linear, np.linspace(0, linear.duration, count))
        is_idle = (paths.fuel == 0) & ~linear.free
        candidates = np.full((linear.size, _FIRST_CANDIDATES), np.nan)
        if grow:
            candidates[:, : self.candidates.shape[1]] = self.candidates
            candidates[is_idle, : len(spread)] = spread
        else:
            candidates[is_idle & linear.steers, 0] = spread[-1]
        if linear.is_on_grid:
            candidates = np.tile(linear.grid.spans.mean(axis=1), (linear.size, 1))
            candidates[np.nonzero(paths.used)[0], linear.grid.at(paths.plan.t[paths.used])] = np.nan
        group = paths.take(self.group[grow | (~is_idle | linear.steers)[self.group]])
        if not len(group.crafts):
            return None
        length = np.maximum(self.length, 0.3 * group.fuel / linear.price) if self.length else np.inf
        length = np.nan_to_num(np.minimum(length, self.radius) + 0 * group.fuel, posinf=0)
        for _ in range(4):
            weights = Weights(self.step_size, length, weight, sparsity, grow)
            step = convex_step(linear, group, candidates[group.crafts], self.active, weights)
            self.failed = step is None
            if step and (self.radius == math.inf or self.departure(paths.put(step.paths)) <= self.radius):
                break
            self.step_size /= 5
        else:
            return None
        self.monitor.evaluations += len(group.crafts) / linear.size
        found = step.candidates() if grow and not linear.is_on_grid else candidates[group.crafts, :0]
        self.candidates, self.pressure = np.full((linear.size, found.shape[1]), np.nan), step.pressure
        self.candidates[group.crafts] = found
        near = 0.0
        if self.length:
            moves = positions_of(linear, step.paths) - positions_of(linear, group)
            moved = np.abs(moves * seen_axes(linear)).max()
            near = np.clip(moved, self.length / 16, self.length / 2)
        self.now, self.active = self._evaluated(paths.put(step.paths), near)
        self.best = min(self.now, self.best, key=lambda iterate: iterate.rank)
        return step

    def _evaluated(self, paths: Trajectories, near: float) -> tuple[Iterate, ActiveSet]:
        active = active_set(self.linear, paths, self.group, near)
        broken = _INFEASIBILITY_WEIGHT * paths.infeasibility[self.group].sum() / self.linear.mean_motion
        return Iterate(paths, paths.fuel[self.group].sum(), active.worst(active.violations) + broken), active


def active_set(
    linear: Linearised, paths: Trajectories, group: Any, near: float, slopes: bool = True
) -> ActiveSet:
    """The margins above `-near` in which one of the `group` has a part. `paths` has each spacecraft's row."""
    found, targets = NONE_ACTIVE, linear.problem.targets
    if linear.problem.limits:
        from ._active import find_active  # JAX is slow to import

        found = find_active(linear, paths, group, near, slopes)
    for craft in np.intersect1d(group, np.flatnonzero(targets.hold_start < np.inf)) if targets else ():
        found = together(found, holds_of(linear, paths, craft, every=slopes))
    return found


def length_scale(linear: Linearised, paths: Trajectories) -> float:
    """How far a path may have to move for its limits, in m. It is 0 if there are none."""
    lengths = [limit.largest / (10 if limit.sign < 0 else 1) for limit in linear.problem.limits]
    if not all(limit.sign for limit in linear.problem.limits):
        lengths += [1, 0.2 * np.abs(positions_of(linear, paths)).max()]
    return float(max(lengths, default=0))


def violations_of(linear: Linearised, paths: Trajectories, group: Any = None) -> Floats:
    """By how many metres each breaks a limit that the group has a part in, the thruster's included."""
    group = paths.crafts if group is None else group
    active = active_set(linear, paths, group, 0, slopes=False)
    found = active.by_craft(active.violations, linear.size, np.maximum)
    found[group] += paths.infeasibility[group] / linear.mean_motion
    return found


def neighbourhoods(
    linear: Linearised, paths: Trajectories, wanted: Mask, rng: np.random.Generator, most: int = 16
) -> Iterator[list[int]]:
    """Groups of those who are in each other's way, which hold each of the wanted spacecraft at least once."""
    if not wanted.any():
        return
    near, links, left = length_scale(linear, paths) / 2, np.zeros((linear.size + 1,) * 2), wanted.copy()
    active = active_set(linear, paths, paths.crafts, near, slopes=False)
    np.maximum.at(links, (*active.crafts.T,), np.exp(8 * active.margin.clip(max=0) / (near or 1)))
    # With some noise, so that groups vary.
    links = np.maximum(links, links.T)[:-1, :-1] * rng.uniform(0.5, 1, (linear.size,) * 2)
    for first in rng.permutation(len(left)):
        if left[first]:
            group = [int(first)]
            while len(group) < most:
                pull = links[group].sum(axis=0) * np.where(left, 1, 0.3)
                pull[group] = 0
                if not pull.any():
                    break
                group.append(int(pull.argmax()))
            yield group
            left[group] = False
