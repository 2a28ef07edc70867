"""The global search for paths that keep their limits: disturb a few neighbours, and let them descend."""

from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._run import Monitor
from .._task import Task
from ._course import Course, arriving
from ._descent import LEVEL, STEPS, Descent
from ._groups import groups_of, neighbours_of, shortfalls_of
from ._recombine import DRAWS, recombined

_FIRST_STEPS, _FIRST_WEIGHT = 7, 0.3
_CLEARING_PASSES = 5
_DISTURBED = (1, 1, 2, 2, 2, 3, 4)
_NUDGE = 0.05
# Where the limits cost less than this share of the fuel, there is nothing worth searching for.
_NEAR_ENOUGH = 1e-3


class Search(NamedTuple):
    """`alone` has each spacecraft's cheapest course, and `duals` its primer."""

    task: Task
    alone: list[Course]
    duals: Floats
    rng: np.random.Generator
    monitor: Monitor

    def note(self, stage: str, courses: list[Course]) -> None:
        fuel = self.task.mean_motion * sum(course.fuel for course in courses)
        self.monitor.note(stage, fuel, not shortfalls_of(self.task, courses).any())

    def cleared(self, courses: list[Course]) -> list[Course]:
        """A first plan, as nearly within the limits as a few passes bring it."""
        for done in range(_CLEARING_PASSES if self.monitor.possible else 1):
            groups = list(groups_of(self.task, courses, self._shortfalls(courses) > 0, self.rng))
            for count, group in enumerate(groups):
                self.monitor.progress("avoid", (done + count / len(groups)) / _CLEARING_PASSES)
                shortfalls = self._shortfalls(courses)
                if breaking := [craft for craft in group if shortfalls[craft]]:
                    courses = self._retried(courses, group, breaking, afresh=done > 0)
            if not groups:
                break
            self.note("avoid", courses)
        return courses

    def improved(self, courses: list[Course], attempts: int) -> list[Course]:
        """Start a few again, of those whom the limits cost most, until half of the attempts gain nothing."""
        if not self.monitor.possible:
            return courses
        idle = 0
        for done in range(attempts):
            self.monitor.progress("refine", done / attempts)
            shortfalls, fuel = self._shortfalls(courses), sum(course.fuel for course in courses)
            weights = self._extra(courses) + 10 * self.task.price * shortfalls
            if idle > attempts / 2 or not (shortfalls.any() or weights.sum() > _NEAR_ENOUGH * fuel):
                break
            first = int(self.rng.choice(len(weights), p=weights / weights.sum()))
            group = neighbours_of(self.task, courses, first, self.rng)
            luck = np.log(weights[group] + 1e-3 * weights[first]) + self.rng.gumbel(size=len(group))
            disturbed = np.take(group, np.argsort(-luck)[: self.rng.choice(_DISTURBED)]).tolist()
            last, courses = courses, self._retried(courses, group, disturbed, afresh=self.rng.random() < 0.6)
            gain = fuel - sum(course.fuel for course in courses)
            idle = idle + 1 if abs(gain) <= LEVEL * fuel else 0
            if courses is not last:
                self.note("refine", courses)
        return courses

    def _shortfalls(self, courses: list[Course]) -> Floats:
        # One that fails when it is alone will not do better among others.
        return shortfalls_of(self.task, courses) * [not course.fault for course in self.alone]

    def _extra(self, courses: list[Course]) -> Floats:
        pairs = zip(courses, self.alone, strict=True)
        return np.array([max(now.fuel - least.fuel, 0) for now, least in pairs])

    def _retried(
        self, courses: list[Course], group: list[int], disturbed: list[int], afresh: bool
    ) -> list[Course]:
        """The group as it is or, if better, its descent from fresh courses for some, or their cheapest."""
        task, before = self.task, Descent(self.task, courses, group, self.monitor).now
        starts, weight = {craft: self.alone[craft] for craft in disturbed}, _FIRST_WEIGHT
        if afresh:
            urgency = 10 ** self.rng.uniform(-1, 1.5 if before.shortfall else 0)
            starts = recombined(task, courses, starts, self.duals, urgency, self.rng)
            weight = max(weight, urgency)
            self.monitor.evaluations += DRAWS * len(disturbed) / task.size
        start = [self._nudged(starts[c.craft]) if c.craft in starts else c for c in courses]
        descent, hope = Descent(task, start, group, self.monitor), np.inf if before.shortfall else before.fuel
        descent.descend(_FIRST_STEPS, LEVEL, weight)
        if descent.now.fuel < hope + 0.3 * self._extra(courses)[group].sum():
            descent.descend(STEPS, LEVEL, 10 * weight)
        if descent.now.fuel < hope:
            descent.mend()
        return min(before, descent.best, key=lambda trial: trial.rank).courses

    def _nudged(self, course: Course) -> Course:
        """A symmetric plan, such as one within the orbit's plane, can be a saddle. This lets it roll off."""
        size = _NUDGE * np.minimum(self.task.limits.max() * self.task.price, course.sizes[:, None])
        burns = course.burns + size * self.rng.standard_normal(course.burns.shape)
        return arriving(self.task, course.craft, course.angles, burns)
