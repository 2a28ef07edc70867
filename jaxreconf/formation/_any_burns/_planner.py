"""Solve each spacecraft alone, resolve conflicts if there are any, and correct for J2."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._arrays import Floats
from ..._run import Monitor, Request, Settings
from .._bound import least_fuel
from .._flown import Flown, Judge, Planned, burns_of, choose
from .._scenario import Scenario
from .._task import Task
from ._alone import DRAWS, alone
from ._apart import Search
from ._correct import corrected
from ._course import Course, coasting
from ._descent import Descent
from ._draws import aimed
from ._groups import groups_of, shortfalls_of
from ._thin import thinned

_ATTEMPTS = 40
_MOST_CORRECTIONS = 30


def plan(scenario: Scenario, task: Task, request: Request, monitor: Monitor, judge: Judge) -> Planned:
    if request.algorithm != "auto":
        return _by_name(scenario, as_searched(scenario, task), request, monitor, judge)

    rng, oblate = request.rng(), scenario.transfer.model == "j2"
    fly = partial(_fly, scenario, rng, monitor, judge)
    draws, attempts = request.population or DRAWS, request.generations or _ATTEMPTS
    settings: Settings = {"population": draws, "generations": attempts}
    search = _search(task, draws, rng, monitor)
    if oblate:
        search = _search(corrected(scenario, task, search.alone)[0], draws, rng, monitor)
    search.note("survey", search.alone)
    courses = search.cleared(search.alone)
    first = fly(search.task, courses)
    if courses is search.alone or not request.polish:
        return Planned(settings, first, first)

    courses = search.improved(courses, attempts)
    if oblate:
        # The defects were those of other paths, and the last descent should see the true ones.
        task, courses = _holding(scenario, search.task, courses, rng, monitor)
        search = search._replace(task=task)
    last = fly(search.task, thinned(search, courses))
    return Planned(settings, first, first if first.verdict.feasible and not last.verdict.feasible else last)


def _search(task: Task, draws: int, rng: np.random.Generator, monitor: Monitor) -> Search:
    optima, courses = least_fuel(task.transition, task.goal - task.start), []
    for craft in range(task.size):
        monitor.progress("survey", craft / task.size)
        courses.append(alone(task, craft, optima.of(craft), draws, rng, monitor))
    monitor.evaluations += 1
    return Search(task, courses, optima.dual, rng, monitor)


def _holding(
    scenario: Scenario, task: Task, courses: list[Course], rng: np.random.Generator, monitor: Monitor
) -> tuple[Task, list[Course]]:
    """Corrected until they arrive, and keep their limits, in a nonlinear flight."""
    mendable = not shortfalls_of(task, courses).any()
    for done in range(_MOST_CORRECTIONS):
        monitor.progress("correct", done / _MOST_CORRECTIONS)
        task, courses, settled = corrected(scenario, task, courses)
        breaking = mendable & (shortfalls_of(task, courses) > 0)
        if settled and not breaking.any():
            break
        for group in groups_of(task, courses, breaking, rng):
            courses = Descent(task, courses, group, monitor).mend().best.courses
    return task, courses


def _fly(
    scenario: Scenario,
    rng: np.random.Generator,
    monitor: Monitor,
    judge: Judge,
    task: Task,
    courses: list[Course],
) -> Flown:
    if scenario.transfer.model == "j2":
        courses = _holding(scenario, task, courses, rng, monitor)[1]
    monitor.progress("verify", 0)
    n, end = task.mean_motion, scenario.duration_s
    impulses = (zip(np.minimum(c.angles / n, end), n * c.burns, strict=True) for c in courses)
    return judge(tuple(map(burns_of, impulses)))


def _by_name(scenario: Scenario, task: Task, request: Request, monitor: Monitor, judge: Judge) -> Planned:
    import jax

    from .._named import named
    from ._problem import distances_in, problem_of

    with jax.enable_x64(True):
        settings, raw, ends = named(problem_of(task), distances_in(task), request, monitor)
    return Planned(settings, *concluded(scenario, task, [raw, *ends], request.rng(), monitor, judge))


def as_searched(scenario: Scenario, task: Task) -> Task:
    """For a named algorithm, which sees what J2 does to coasting spacecraft."""
    if scenario.transfer.model != "j2":
        return task
    return corrected(scenario, task, [coasting(task, craft) for craft in range(task.size)])[0]


def concluded(
    scenario: Scenario,
    task: Task,
    times: Sequence[Floats],
    rng: np.random.Generator,
    monitor: Monitor,
    judge: Judge,
) -> tuple[Flown, Flown]:
    """The search's own plan and the plan to give, from its burn times and then any polished ones."""

    def course(craft: int, angles: Floats) -> Course:
        still = coasting(task, craft)
        return aimed(task, craft, np.sort(angles)[None]).course(task, craft, 0) if still.fault else still

    plans = ([course(*own) for own in enumerate(task.mean_motion * plan.reshape(-1, 2))] for plan in times)
    flown = (_fly(scenario, rng, monitor, judge, task, courses) for courses in plans)
    unpolished = next(flown)
    return unpolished, choose(unpolished, flown)
