"""Least fuel under the limits, near a given plan, by sequential convex programming."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices
from .._run import Monitor
from ._contacts import Contacts, contacts_of
from ._course import Courses, Grid, final_orbits
from ._flock import TOLERANCE_M, Flock
from ._geometry import distances
from ._step import Terms, convex_step

# A shortfall weighs little at first. Otherwise the first, poor linearisations are met at any price.
_WEIGHTS = np.geomspace(1.5, 100, 13)
_LEVEL = 2e-4
_MENDING_WEIGHTS = np.geomspace(100, 1e5, 10)
_SLIGHT = 1e-3
_THINNING_STEPS = 4
_GROUP = 80


class Steered(NamedTuple):
    """Courses, how far each member then breaks a limit, and how hard the limits press on it."""

    courses: Courses
    shortfalls: Floats
    pressure: Floats

    @property
    def feasible(self) -> bool:
        return not self.shortfalls.any()

    @property
    def fuel(self) -> float:
        return sum(course.fuel for course in self.courses.values())

    @property
    def rank(self) -> tuple[float, float]:
        return self.shortfalls.sum(), self.fuel


class Pilot(NamedTuple):
    flock: Flock
    grid: Grid
    monitor: Monitor

    def judge(self, courses: Courses, members: Sequence[int]) -> Steered:
        """By the limits that these members have a part in."""
        contacts = contacts_of(self.flock, self.grid, courses, members, 0)
        shortfalls = _shortfalls(self.flock, courses, members, contacts)
        return Steered(courses, shortfalls, shortfalls)

    def steer(self, courses: Courses, members: Sequence[int]) -> Steered:
        """Change these members alone, for less fuel and no shortfall."""
        return self._by_groups(courses, members, _Descent.descend)

    def thin(self, courses: Courses, members: Sequence[int]) -> Steered:
        """With fewer burns, for a little more fuel."""
        return self._by_groups(courses, members, _Descent.thin)

    def _by_groups(
        self, courses: Courses, members: Sequence[int], how: Callable[["_Descent"], None]
    ) -> Steered:
        pressure = np.zeros(self.flock.size)
        for group in _neighbourhoods(courses, members):
            descent = _Descent(self, courses, group)
            how(descent)
            courses, pressure = descent.best.courses, np.maximum(pressure, descent.now.pressure)
        whole = descent.best if len(members) <= _GROUP else self.judge(courses, members)
        return whole._replace(pressure=pressure)


class _Descent:
    """A group's convex steps, and the best plan that they have met."""

    def __init__(self, pilot: Pilot, courses: Courses, group: list[int]) -> None:
        self.flock, self.grid, self.monitor = pilot
        self.group, self.reach = group, float(np.median(self.flock.high[group]))
        self.horizon = max(0.4 * self.flock.separation, 0.05 * self.reach)
        self.contacts = contacts_of(self.flock, self.grid, courses, group, self.horizon / 2)
        self.best = self.now = Steered(
            courses, _shortfalls(self.flock, courses, group, self.contacts), np.zeros(self.flock.size)
        )
        self.offers = {m: self.grid.coarse for m in group if not courses[m].fuel}

    def descend(self) -> None:
        for done, weight in enumerate(_WEIGHTS):
            before, excess = self.now.fuel, self.contacts.excess
            expected = self._step(Terms(self.reach, weight), self.offers)
            saved, error = before - self.now.fuel, self.contacts.excess - expected
            level = abs(saved) <= _LEVEL * sum(self.now.courses[m].fuel for m in self.group)
            if done and level and expected <= TOLERANCE_M:
                break
            # The linearisation's error has eaten most of what the step promised.
            if done > 1 and error > 0.7 * abs(saved / _WEIGHTS[0] + excess - expected):
                self.reach /= 2
        self._mend()

    def thin(self) -> None:
        for _ in range(_THINNING_STEPS):
            self._step(Terms(self.reach / 4, _WEIGHTS[-1], surcharge=0.15), {})
        self.best = self.now
        self._mend()

    def _mend(self) -> None:
        """What a step breaks shrinks faster than its length, so short steps end what shortfall is left."""
        # Just after a burn it has little leverage, so a shortfall there needs a great weight.
        for weight in _MENDING_WEIGHTS:
            if self.now.feasible:
                break
            excess, self.reach = self.contacts.excess, min(self.reach / 2, 10 * self.now.shortfalls.max())
            # More burns would only find the gaps between the contacts.
            if self._step(Terms(self.reach, weight), {}) > max(excess / 2, _SLIGHT * self.horizon):
                break

    def _step(self, terms: Terms, offers: dict[int, Indices]) -> float:
        """The excess that the step expected to leave."""
        flock, grid, group, last = self.flock, self.grid, self.group, self.now.courses
        nodes = {m: offers.get(m, np.zeros(0, int)) for m in group}
        courses, expected, self.offers, pressure = convex_step(flock, grid, last, self.contacts, nodes, terms)
        moved = max(np.abs(courses[m].positions - last[m].positions).max() for m in group)
        self.contacts = contacts_of(
            flock, grid, courses, group, np.clip(moved, self.horizon / 5, self.horizon)
        )
        self.now = Steered(courses, _shortfalls(flock, courses, group, self.contacts), pressure)
        self.best = min(self.now, self.best, key=lambda plan: plan.rank)
        self.monitor.evaluations += len(group) / flock.size
        return expected


def _shortfalls(flock: Flock, courses: Courses, members: Sequence[int], contacts: Contacts) -> Floats:
    """Overspending weighs most: where no plan is found, the one that is shown drains nobody."""
    shortfalls = contacts.shortfalls(flock.size)
    for member in members:
        overspent = max(courses[member].fuel - flock.allowance[member], 0)
        shortfalls[member] += _WEIGHTS[-1] * overspent + flock.creep(courses[member].final)
    return shortfalls


def _neighbourhoods(courses: Courses, members: Sequence[int]) -> Iterator[list[int]]:
    """Groups of equal size, each of the first member that is left and those nearest to it."""
    left = np.array(members)
    for part in np.array_split(left, math.ceil(len(left) / _GROUP)):
        orbits = final_orbits(courses, left)
        order = np.argsort(distances(orbits[:1], orbits)[0], kind="stable")
        yield left[order[: len(part)]].tolist()
        left = left[np.sort(order[len(part) :])]
