"""A two-burn plan that needs no search, since it reaches the lower bound. It compiles nothing."""

from itertools import chain, combinations

import numpy as np

from .._run import Monitor, Request
from ._any_burns._course import Course, arriving, coasting, tidied
from ._bound import Optimum
from ._flown import Judge, Planned, burns_of
from ._task import Task
from ._two_burns._effort import sizes

_ABOVE_BOUND = 1e-7
_MOST_PEAKS = 4
_PLAINLY_SHORT = 0.01
_ROUNDING = 1e-11


def proven(
    task: Task, optima: Optimum, duration_s: float, request: Request, monitor: Monitor, judge: Judge
) -> Planned | None:
    """If each spacecraft has one, they keep their distances, and no other search was asked for."""
    chosen = sizes(task.span, request.population, request.generations)
    if request.algorithm != "auto" or chosen != sizes(task.span) or not request.polish:
        return None
    n, schedule = task.mean_motion, []
    for craft in range(task.size):
        if (course := _from_the_peaks(task, craft, optima.of(craft))) is None:
            return None
        burns = course.burns * (np.abs(course.burns) > _ROUNDING * course.fuel)
        schedule.append(burns_of(zip(np.minimum(course.angles / n, duration_s), n * burns, strict=True)))
    if not (flown := judge(tuple(schedule))).verdict.feasible:
        return None
    monitor.evaluations += 1
    monitor.note("bound", flown.verdict.total_dv_m_s, True)
    return Planned(chosen._asdict(), flown, flown)


def _from_the_peaks(task: Task, craft: int, optimum: Optimum) -> Course | None:
    """The best burns lie along the primer, at its peaks. Where it has many, one or two often suffice."""
    if not (still := coasting(task, craft)).fault:
        return still
    angles, burns = tidied(task, optimum.angles, optimum.burns)
    largest = np.argsort(-np.linalg.norm(burns, axis=1))[:_MOST_PEAKS]
    for few in map(sorted, chain(combinations(largest, 1), combinations(largest, 2))):
        effects = np.einsum("kca,ka->ck", task.transition.kick(angles[few]), burns[few])
        shares = np.linalg.lstsq(effects, still.miss)[0]
        if np.linalg.norm(effects @ shares - still.miss) > _PLAINLY_SHORT * np.linalg.norm(still.miss):
            continue
        course = arriving(task, craft, angles[few], shares[:, None] * burns[few])
        is_sound = not course.fault and course.sizes.min() > 1e-3 * course.fuel
        if is_sound and course.fuel <= optimum.bound * (1 + _ABOVE_BOUND):
            return course
    return None
