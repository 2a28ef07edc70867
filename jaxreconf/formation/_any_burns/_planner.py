"""Solve each spacecraft alone, resolve conflicts if there are any, and correct for J2."""

import numpy as np

from ..._run import Journal, Request, Settings
from ...orbits._transition import Floats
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


def plan(scenario: Scenario, task: Task, request: Request, journal: Journal, judge: Judge) -> Planned:
    rng, oblate = np.random.default_rng(request.seed), scenario.transfer.model == "j2"

    def fly(task: Task, courses: list[Course]) -> Flown:
        if oblate:
            courses = _holding(scenario, task, courses, rng, journal)[1]
        journal.progress("verify", 0)
        n, end = task.mean_motion, scenario.duration_s
        impulses = (zip(np.minimum(c.angles / n, end), n * c.burns, strict=True) for c in courses)
        return judge(tuple(map(burns_of, impulses)))

    if request.algorithm != "auto":
        if oblate:
            task = corrected(scenario, task, [coasting(task, craft) for craft in range(task.size)])[0]
        settings, (raw, *ends) = _by_name(task, request, journal)
        unpolished, polished = fly(task, raw), (fly(task, courses) for courses in ends)
        return Planned(settings, unpolished, choose(unpolished, polished))

    draws, attempts = request.population or DRAWS, request.generations or _ATTEMPTS
    settings = {"population": draws, "generations": attempts}
    search = _search(task, draws, rng, journal)
    if oblate:
        search = _search(corrected(scenario, task, search.alone)[0], draws, rng, journal)
    search.note("survey", search.alone)
    courses = search.cleared(search.alone)
    first = fly(search.task, courses)
    if courses is search.alone or not request.polish:
        return Planned(settings, first, first)

    courses = search.improved(courses, attempts)
    if oblate:
        # The defects were those of other paths, and the last descent should see the true ones.
        task, courses = _holding(scenario, search.task, courses, rng, journal)
        search = search._replace(task=task)
    last = fly(search.task, thinned(search, courses))
    return Planned(settings, first, first if first.verdict.feasible and not last.verdict.feasible else last)


def _search(task: Task, draws: int, rng: np.random.Generator, journal: Journal) -> Search:
    optima, courses = least_fuel(task.transition, task.goal - task.start), []
    for craft in range(task.size):
        journal.progress("survey", craft / task.size)
        courses.append(alone(task, craft, optima.of(craft), draws, rng, journal))
    journal.evaluations += 1
    return Search(task, courses, optima.dual, rng, journal)


def _holding(
    scenario: Scenario, task: Task, courses: list[Course], rng: np.random.Generator, journal: Journal
) -> tuple[Task, list[Course]]:
    """Corrected until they arrive, and keep their limits, in a nonlinear flight."""
    mendable = not shortfalls_of(task, courses).any()
    for done in range(_MOST_CORRECTIONS):
        journal.progress("correct", done / _MOST_CORRECTIONS)
        task, courses, settled = corrected(scenario, task, courses)
        breaking = mendable & (shortfalls_of(task, courses) > 0)
        if settled and not breaking.any():
            break
        for group in groups_of(task, courses, breaking, rng):
            courses = Descent(task, courses, group, journal).mend().best.courses
    return task, courses


def _by_name(task: Task, request: Request, journal: Journal) -> tuple[Settings, list[list[Course]]]:
    """The search's own courses come first, and then any polished ones."""
    from .._named import named
    from ._problem import distances_in, problem_of

    def course(craft: int, angles: Floats) -> Course:
        still = coasting(task, craft)
        return aimed(task, craft, np.sort(angles)[None]).course(task, craft, 0) if still.fault else still

    settings, raw, ends = named(problem_of(task), distances_in(task), request, journal)
    plans = [task.mean_motion * times.reshape(-1, 2) for times in (raw, *ends)]
    return settings, [[course(*own) for own in enumerate(angles)] for angles in plans]
