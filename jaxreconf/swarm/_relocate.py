"""Where the movers go. Steering is local, so each is also started towards vacant orbits."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from ._course import Course, Courses, closed, final_orbits, route, routed
from ._geometry import Floats, Motions, Orbits, distances
from ._steer import Pilot, Steered
from ._vacancy import DRAWS, vacancies

# Metres of fuel for a metre of overlap: at first, when steering may yet end it, and once it has not.
_HOPEFUL, _STRICT = 3, 30
_STARTS, _MOST_STARTS = 48, 4
_SWEEPS = 3


def relocated(
    pilot: Pilot, staying: Courses, movers: list[int], targets: Motions | None, rng: np.random.Generator
) -> Steered:
    """Push all movers at once. Then each in turn looks for a better place, for as long as that helps."""
    flock, grid, journal = pilot
    journal.progress("move", 0)
    starts = [staying]
    if targets is not None:
        starts.append(staying | {m: routed(grid, flock.home[m], closed(targets[m, 1:])) for m in movers})
    plan = min((pilot.steer(start, movers) for start in starts), key=merit)
    tries = int(np.clip(_STARTS // len(movers), 1, _MOST_STARTS))
    for sweep in range(_SWEEPS if journal.possible else 0):
        courses = plan.courses
        chosen = sorted(movers, key=lambda m: -plan.courses[m].fuel - _HOPEFUL * plan.shortfalls[m])[:_STARTS]
        for done, member in enumerate(chosen):
            journal.progress("move", (sweep + done / len(chosen)) / _SWEEPS)
            leads = islice(_leads(pilot, courses, member, _HOPEFUL, rng), tries)
            tried = [pilot.steer(courses | {member: lead}, [member]) for lead in leads]
            courses = min(pilot.judge(courses, [member]), *tried, key=merit).courses
        before, plan = plan, min(plan, pilot.steer(courses, movers), key=merit)
        if merit(plan)[1] > 0.98 * merit(before)[1] or len(movers) > _STARTS / 2:
            break
    return plan


def reseated(pilot: Pilot, plan: Steered, movers: list[int], rng: np.random.Generator) -> Steered | None:
    """A feasible plan in which nobody else moves, however far the movers must go for it."""
    for _ in range(_STARTS // _MOST_STARTS):
        member = max(movers, key=lambda m: plan.shortfalls[m])
        leads = islice(_leads(pilot, plan.courses, member, _STRICT, rng), 2 * _MOST_STARTS)
        tried = (pilot.steer(plan.courses | {member: lead}, [member]) for lead in leads)
        if not (seated := next((trial for trial in tried if trial.feasible), None)):
            break
        if (plan := pilot.judge(seated.courses, movers)).feasible:
            return pilot.steer(plan.courses, movers)
    return None


def merit(plan: Steered) -> tuple[bool, float]:
    return not plan.feasible, plan.fuel + _HOPEFUL * plan.shortfalls.sum()


def _leads(
    pilot: Pilot, courses: Courses, member: int, weight: float, rng: np.random.Generator
) -> Iterator[Course]:
    """Courses to vacant orbits that are well apart, cheapest first."""
    flock, grid, journal = pilot
    home, high, taken = (
        flock.home[member],
        flock.high[member],
        final_orbits(courses, courses.keys() - {member}),
    )

    def badness(drawn: Orbits) -> Floats:
        fuel = np.linalg.norm(route(grid, closed(drawn) - home, 4), axis=-1).sum(axis=-1)
        overlap = np.maximum(flock.separation - distances(drawn, taken), 0).sum(axis=1)
        return fuel + weight * (overlap + np.maximum(fuel - flock.allowance[member], 0))

    journal.evaluations += DRAWS / flock.size
    found = vacancies(home[1:], flock.low[member], high, badness, rng)
    for rank, orbit in enumerate(found):
        if np.all(np.linalg.norm(found[:rank] - orbit, axis=1) > 0.1 * high):
            yield routed(grid, home, closed(orbit))
