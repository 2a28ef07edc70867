"""Least fuel under the limits, near a given plan, by sequential convex programming."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._run import Monitor
from .._task import Task
from ._contacts import Contacts, contacts_of
from ._course import Course, spaced
from ._step import Step, Terms, convex_step

STEPS, LEVEL = 20, 1e-4
_SURCHARGE = 0.002
_FAULT_WEIGHT = 30
_MOST_WEIGHT = 100
_MENDING_WEIGHTS = np.geomspace(_MOST_WEIGHT, 1e5, 10)


class Trial(NamedTuple):
    """Every spacecraft's course, and the group's fuel and shortfall."""

    courses: list[Course]
    fuel: float
    shortfall: float

    @property
    def rank(self) -> tuple[float, float]:
        """Shortfalls that differ by a percent or so are equal, so that rounding cannot buy fuel."""
        return np.ceil(100 * np.log1p(1e4 * self.shortfall)), self.fuel


class Descent:
    """A group's convex steps, and the best plan that they have met. Everyone else stays as they are."""

    def __init__(self, task: Task, courses: list[Course], group: Sequence[int], monitor: Monitor) -> None:
        self.task, self.group, self.monitor = task, sorted(group), monitor
        self.reach, self.offers = 1.0, dict[int, Floats]()
        self.horizon = 0.5 * task.limits.max()
        self.now, self.contacts = self._judged(courses, self.horizon)
        self.best = self.now

    def descend(
        self, steps: int, level: float, weight: float = 1.5, surcharge: float = _SURCHARGE, grow: bool = True
    ) -> "Descent":
        """Until a step promises less than this share of the fuel. To `grow` is to add burns.

        A shortfall weighs little at first. Otherwise the first, poor linearisations are met at any price.
        """
        for done in range(steps):
            before, merit = (self.now, self.contacts), self._merit_now
            offered, terms = any(map(len, self.offers.values())), Terms(self.reach, weight, surcharge)
            if not (step := self._step(terms, grow)):
                break
            promised = merit - self._merit(step.fuel, step.fault, step.excess)
            error = self._merit_now - (merit - promised)
            settled = step.excess < 1e-6 * self.horizon + 1e-9 or weight >= _MOST_WEIGHT
            waiting = grow and not offered and any(map(len, self.offers.values()))
            if abs(promised) < level * self.now.fuel and settled and not (waiting and done < 2):
                break
            # Steps shrink when their error eats what they promise, and a very bad one is undone.
            if error > 0.7 * abs(promised):
                self.reach *= 0.35
            elif error < 0.3 * abs(promised):
                self.reach *= 2
            if error > 3 * abs(promised) + (0.01 * merit if self.horizon else 0):
                (self.now, self.contacts), self.offers = before, {}
            weight = min(1.4 * weight, _MOST_WEIGHT)
        return self

    def mend(self) -> "Descent":
        """What a step breaks shrinks faster than its length, so short steps end what shortfall is left."""
        # Just after a burn it has little leverage, so a shortfall there needs a great weight.
        for weight in _MENDING_WEIGHTS:
            if not (lacking := self.now.shortfall):
                break
            scale = self.horizon or self.now.fuel or 1
            self.reach = min(self.reach / 2, 10 * lacking / scale)
            step = self._step(Terms(self.reach, weight, 0), grow=False)
            if not step or step.excess + step.fault > max(lacking / 2, 1e-3 * scale):
                break
        return self

    def settle(self) -> Trial:
        """A few steps with no new burn."""
        return self.descend(6, LEVEL / 10, weight=30, grow=False).mend().best

    @property
    def _merit_now(self) -> float:
        fault = sum(self.now.courses[craft].fault for craft in self.group)
        return self._merit(self.now.fuel, fault, self.contacts.excess)

    def _merit(self, fuel: float, fault: float, excess: float) -> float:
        return fuel + _FAULT_WEIGHT * fault + 1.5 * self.task.price * excess

    def _step(self, terms: Terms, grow: bool) -> Step | None:
        task, courses, offers = self.task, list(self.now.courses), self.offers if grow else {}
        # One that does not burn has no primer yet, so it is offered times throughout.
        spread = spaced(task, np.linspace(0, task.span, min(task.most_burns, 8)))
        offers = offers | {craft: spread for craft in self.group if grow and not courses[craft].fuel}
        group = [courses[craft] for craft in self.group if courses[craft].fuel or craft in offers]
        if not group:
            return None
        priced = terms._replace(weight=terms.weight * task.price)
        step, moved = convex_step(task, group, offers, self.contacts, priced), 0.0
        for course in step.courses:
            moved = max(moved, np.abs(course.positions[0] - courses[course.craft].positions[0]).max())
            courses[course.craft] = course
        self.offers = step.offers
        self.now, self.contacts = self._judged(courses, np.clip(moved, self.horizon / 8, self.horizon))
        self.best = min(self.now, self.best, key=lambda trial: trial.rank)
        self.monitor.evaluations += len(group) / task.size
        return step

    def _judged(self, courses: list[Course], near: float) -> tuple[Trial, Contacts]:
        contacts, own = contacts_of(self.task, courses, self.group, near), [courses[c] for c in self.group]
        shortfall = contacts.shortfall + _FAULT_WEIGHT * sum(course.fault for course in own)
        return Trial(courses, sum(course.fuel for course in own), shortfall), contacts
