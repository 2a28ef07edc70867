"""Finish a plan in which limits bind: settle it, and trade a trace of fuel for fewer and cleaner burns."""

import numpy as np

from ._apart import Search
from ._course import Course, without
from ._descent import LEVEL, STEPS, Descent
from ._groups import groups_of, neighbours_of

# Surcharges on small burns, the boldest first, and the share of a group's fuel that they may cost.
_SURCHARGES, _FOR_FEWER = (0.5, 0.05), 5e-4
# A burn below this share of its spacecraft's fuel goes, if that costs no more than this share.
_SPECK, _FOR_SPECK = 5e-3, 3e-3


def thinned(search: Search, courses: list[Course]) -> list[Course]:
    task, _, _, rng, monitor = search
    gives_way = np.array([now is not least for now, least in zip(courses, search.alone, strict=True)])
    for group in groups_of(task, courses, gives_way, rng):
        settled = Descent(task, courses, group, monitor).descend(STEPS, LEVEL / 10, weight=10).mend().best
        courses = settled.courses
        for surcharge in _SURCHARGES:
            thin = Descent(task, courses, group, monitor).descend(5, 0, 30, surcharge, grow=False).now
            thin = Descent(task, thin.courses, group, monitor).settle()
            if not thin.shortfall and thin.fuel <= settled.fuel * (1 + _FOR_FEWER):
                courses = thin.courses
                break
    for craft in np.flatnonzero(gives_way).tolist():
        while swept := _swept(search, courses, craft):
            courses = swept
    search.note("refine", courses)
    return courses


def _swept(search: Search, courses: list[Course], craft: int) -> list[Course] | None:
    """Without this spacecraft's smallest burn, if that is a speck and can go."""
    (task, _, _, rng, monitor), course = search, courses[craft]
    if not np.any(course.sizes < _SPECK * course.fuel):
        return None
    fewer = [*courses[:craft], without(task, course, int(course.sizes.argmin())), *courses[craft + 1 :]]
    group = neighbours_of(task, courses, craft, rng)
    for members in ([craft], group) if len(group) > 1 else ([craft],):
        found = Descent(task, fewer, members, monitor).settle()
        budget = sum(courses[k].fuel for k in members) + _FOR_SPECK * course.fuel
        if not found.shortfall and found.fuel <= budget:
            return found.courses
    return None
