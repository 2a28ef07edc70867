"""Each spacecraft's cheapest move, as if it were alone."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.optimize import linprog, nnls

from ..._arrays import Floats, first_of_each
from ..._run import Monitor
from .._bound import Optimum
from .._task import MOST_BURNS, Task
from ._contacts import contacts_of
from ._course import Course, arriving, coasting, course_of, tidied, without
from ._descent import Descent
from ._draws import aimed, drawn_angles
from ._step import FULL, Terms, convex_step

DRAWS = 2048
# For a burn below each share of its spacecraft's fuel, the share that may be spent to be rid of it.
_FOR_FEWER = {5e-4: 2e-3, 0.02: 5e-5, 1: 2e-6}
_LEVEL, _STEPS = 2e-8, 40
_STARTS, _MOST_DRAWN_BURNS, _MOST_TEETH = 4, 24, 400


def alone(
    task: Task, craft: int, optimum: Optimum, draws: int, rng: np.random.Generator, monitor: Monitor
) -> Course:
    solo = _solo(task, craft)
    free = _unlimited(solo._replace(most_burns=MOST_BURNS, most_size=math.inf, gap=0), optimum, monitor)
    best = course_of(solo, 0, free.angles, free.burns)
    if best.fault or len(best.angles) > task.most_burns:
        best = _limited(solo, free, optimum.dual, draws, rng, monitor)
    return course_of(task, craft, best.angles, best.burns)


def _solo(task: Task, craft: int) -> Task:
    nothing = np.zeros((2, 2))
    start, goal = task.start[[craft]], task.goal[[craft]]
    return task._replace(start=start, goal=goal, limits=nothing, aims=nothing, drift=0, defects=None)


def _unlimited(task: Task, optimum: Optimum, monitor: Monitor) -> Course:
    """From the dual: of the burns along the primer at its peaks, six at most make the change."""
    still = coasting(task, 0)
    if not still.fault:
        return still
    angles = optimum.angles[optimum.sizes > 1e-6 * optimum.sizes.sum()]
    kicks = task.transition.kick(angles)
    primers = optimum.dual @ kicks
    sizes = nnls(np.einsum("kca,ka->ck", kicks, primers), still.miss, maxiter=1000)[0]
    course = arriving(task, 0, *tidied(task, angles, sizes[:, None] * primers))
    if course.fault or course.fuel > optimum.bound * (1 + 1e-7):
        course = _descended(task, course, monitor, grow=True)
    return _pruned(task, course, monitor)


def _limited(
    task: Task, free: Course, dual: Floats, draws: int, rng: np.random.Generator, monitor: Monitor
) -> Course:
    """The best of several descents: from the free plan cut into pieces, from even combs, and from draws."""
    most = task.most_burns
    parts = np.maximum(np.ceil(1.02 * free.sizes / task.most_size).clip(max=most).astype(int), 1)
    pieces = (free.burns / parts[:, None]).repeat(parts, axis=0)
    kept = np.sort(np.argsort(-np.linalg.norm(pieces, axis=1), kind="stable")[:most])
    starts = [arriving(task, 0, free.angles.repeat(parts)[kept], pieces[kept])]

    if course_of(task, 0, free.angles, free.burns).fault:
        starts += [course for course in _combed(task) if len(course.angles) <= most]
    count = min(most, parts.sum() + 2)
    known, rounds = free.angles, 2 if count <= _MOST_DRAWN_BURNS else 0
    for _ in range(rounds):
        found = aimed(task, 0, drawn_angles(task, dual, known, (draws // max(1, count - 1) + 3, count), rng))
        order = np.argsort(found.cost)
        outlines = (found.angles[order] / min(task.span / 4, 1)).round()
        leaders = order[first_of_each(outlines)[: _STARTS // 2]]
        starts += [found.course(task, 0, index) for index in leaders]
        known = found.angles[leaders].ravel()
        monitor.evaluations += len(order)
    # A race: a few steps for all, and the rest for the two that lead.
    ends = sorted((_descended(task, start, monitor, grow=True, steps=6) for start in starts), key=_merit)
    best = min((_descended(task, end, monitor, grow=True) for end in ends[:2]), key=_merit)
    return best if best.fault else _pruned(task, best, monitor)


def _combed(task: Task) -> Iterator[Course]:
    """The best burns at evenly spaced times. The thruster's limits are then convex."""
    still, spacing = coasting(task, 0), max(task.gap, task.span / _MOST_TEETH)
    comb, contacts = np.arange(0, task.span, spacing), contacts_of(task, [still], [0], 0)
    for angles in (comb, task.span - comb[::-1], comb[:-1] + spacing / 2):
        if len(angles) > 1:
            yield _vertex(task, convex_step(task, [still], {0: angles}, contacts, Terms(1, 0, 0)).courses[0])


def _vertex(task: Task, course: Course) -> Course:
    """Where many times are equally good, a cone solver burns at all. The simplex method uses few."""
    if course.fault or not course.fuel:
        return course
    directions = course.burns / course.sizes[:, None]
    effects = np.einsum("kca,ka->ck", task.transition.kick(course.angles), directions)
    shares, most = course.sizes / course.fuel, max(task.most_size * FULL, course.sizes.max()) / course.fuel
    costs = np.ones_like(shares)
    found = linprog(costs, A_eq=effects, b_eq=effects @ shares, bounds=(0, most), method="highs-ds")
    if found.x is None:
        return course
    return arriving(task, 0, *tidied(task, course.angles, course.fuel * found.x[:, None] * directions))


def _merit(course: Course) -> float:
    """Arriving comes first, then the thruster's limits, the fuel, and fewer burns."""
    broken = 1e6 * float(np.linalg.norm(course.miss)) + 1e3 * course.fault
    return broken + course.fuel * (1 + 1e-5 * len(course.angles))


def _descended(task: Task, course: Course, monitor: Monitor, grow: bool, steps: int = _STEPS) -> Course:
    descent = Descent(task, [course], [0], monitor).descend(steps, _LEVEL, surcharge=0, grow=grow).mend()
    return descent.best.courses[0]


def _pruned(task: Task, course: Course, monitor: Monitor) -> Course:
    """Without the burns that save next to nothing."""
    fuel = course.fuel
    while len(course.angles) > 1:
        for burn in np.argsort(course.sizes)[:6]:
            share = course.sizes[burn] / course.fuel
            budget = fuel * (1 + max(spare for below, spare in _FOR_FEWER.items() if share <= below))
            fewer = without(task, course, burn)
            if not np.any(fewer.miss) and budget < fewer.fuel + fewer.fault < 1.01 * budget:
                fewer = _descended(task, fewer, monitor, grow=False, steps=12)
            if not fewer.fault and fewer.fuel <= budget:
                course = fewer
                break
        else:
            break
    return course
