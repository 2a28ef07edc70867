"""A two-burn plan that needs no search, since it reaches the lower bound. It compiles nothing."""

from itertools import combinations

import numpy as np

from .._run import Journal, Request
from ._any_burns._course import Course, arriving, coasting, tidied
from ._bound import Optimum
from ._flown import Judge, Planned, burns_of
from ._task import Task

_ABOVE_BOUND = 1e-7
_MOST_PEAKS = 4
_ROUNDING = 1e-11


def proven(
    task: Task, optima: Optimum, duration_s: float, request: Request, journal: Journal, judge: Judge
) -> Planned | None:
    """If each spacecraft has one, they keep their distances, and no search was asked for."""
    if request.algorithm != "auto" or request.population or request.generations or not request.polish:
        return None
    n, schedule = task.mean_motion, []
    for craft in range(task.size):
        if (course := _two_of_the_peaks(task, craft, optima.of(craft))) is None:
            return None
        burns = course.burns * (np.abs(course.burns) > _ROUNDING * course.fuel)
        schedule.append(burns_of(zip(np.minimum(course.angles / n, duration_s), n * burns, strict=True)))
    if not (flown := judge(tuple(schedule))).verdict.feasible:
        return None
    journal.evaluations += 1
    journal.note("bound", flown.verdict.total_dv_m_s, True)
    return Planned({}, flown, flown)


def _two_of_the_peaks(task: Task, craft: int, optimum: Optimum) -> Course | None:
    """The best burns lie along the primer, at its peaks. Where it has more than two, two often suffice."""
    if not (still := coasting(task, craft)).fault:
        return still
    primers = optimum.dual @ task.transition.kick(optimum.angles)
    angles, burns = tidied(task, optimum.angles, optimum.sizes[:, None] * primers)
    largest = np.argsort(-np.linalg.norm(burns, axis=1))[:_MOST_PEAKS]
    for pair in map(sorted, combinations(largest, 2)):
        effects = np.einsum("kca,ka->ck", task.transition.kick(angles[pair]), burns[pair])
        shares = np.linalg.lstsq(effects, still.miss)[0]
        course = arriving(task, craft, angles[pair], shares[:, None] * burns[pair])
        is_sound = not course.fault and course.sizes.min() > 1e-3 * course.fuel
        if is_sound and course.fuel <= optimum.bound * (1 + _ABOVE_BOUND):
            return course
    return None
