"""Where the movers go. Steering is local, so each is also started towards vacant orbits."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from .._arrays import Floats
from ._course import Course, Courses, final_orbits, route, routed
from ._geometry import Motions, Orbits, closed, overlaps
from ._steer import Pilot, Steered
from ._vacancy import DRAWS, vacancies

# Metres of fuel for a metre of overlap: at first, when steering may yet end it, and once it has not.
_HOPEFUL, _STRICT = 3, 30
_STARTS, _MOST_STARTS = 48, 6
_FEW, _ORDERS, _SWEEPS, _RESEATS = 24, 4, 3, 12
# Steering seldom saves more than half of what a lead costs.
_DEAREST = 2


def relocated(
    pilot: Pilot, staying: Courses, movers: list[int], targets: Motions | None, rng: np.random.Generator
) -> Steered:
    """Steer the movers together from the best start. Then each looks for a better place, while that helps."""
    monitor = pilot.monitor
    monitor.progress("move", 0)
    tries = int(np.clip(_STARTS // len(movers), 1, _MOST_STARTS))
    starts = _starts(pilot, staying, movers, targets, tries, rng)
    plan = min((pilot.steer(start, movers) for start in starts), key=_merit)
    if not monitor.possible:
        return plan
    sweeps = _SWEEPS if len(movers) <= _FEW else 1
    for sweep in range(sweeps):
        courses = plan.courses
        dearest = sorted(movers, key=lambda m: -plan.courses[m].fuel - _HOPEFUL * plan.shortfalls[m])
        for done, member in enumerate(dearest[:_STARTS]):
            monitor.progress("move", (sweep + done / min(len(movers), _STARTS)) / sweeps)
            courses = _bettered(pilot, pilot.judge(courses, [member]), member, tries, rng)
        before, plan = plan, min(plan, pilot.steer(courses, movers), key=_merit)
        if _merit(plan)[1] > 0.98 * _merit(before)[1]:
            break
    return plan


def reseated(pilot: Pilot, plan: Steered, movers: list[int], rng: np.random.Generator) -> Steered | None:
    """A feasible plan in which nobody else moves, however far the movers must go for it."""
    for _ in range(_RESEATS):
        member = max(movers, key=lambda m: plan.shortfalls[m])
        leads = islice(_leads(pilot, plan.courses, member, _STRICT, rng), _MOST_STARTS)
        tried = (pilot.steer(plan.courses | {member: lead}, [member]) for lead in leads)
        if not (seated := next((trial for trial in tried if trial.feasible), None)):
            break
        if (plan := pilot.judge(seated.courses, movers)).feasible:
            return pilot.steer(plan.courses, movers)
    return None


def _merit(plan: Steered) -> tuple[bool, float]:
    return not plan.feasible, plan.fuel + _HOPEFUL * plan.shortfalls.sum()


def _starts(
    pilot: Pilot,
    staying: Courses,
    movers: list[int],
    targets: Motions | None,
    tries: int,
    rng: np.random.Generator,
) -> Iterator[Courses]:
    flock, grid, monitor = pilot
    yield staying
    if targets is not None:
        yield staying | {m: routed(grid, flock.home[m], closed(targets[m, 1:])) for m in movers}
    if not monitor.possible:
        return
    # One by one, each blind to those who come after it.
    for turn in range(min(_FEW // len(movers), len(movers), _ORDERS)):
        courses = {member: course for member, course in staying.items() if member not in movers}
        for member in rng.permutation(movers).tolist() if turn else movers:
            pushed = pilot.steer(courses | {member: staying[member]}, [member])
            courses = _bettered(pilot, pushed, member, tries, rng)
        yield courses


def _bettered(pilot: Pilot, plan: Steered, member: int, tries: int, rng: np.random.Generator) -> Courses:
    # There is no telling what it will cost to get clear of others, so each call makes another guess.
    weight = _HOPEFUL * 10 ** -rng.random()
    for lead in islice(_leads(pilot, plan.courses, member, weight, rng), tries):
        if not plan.feasible or lead.fuel < _DEAREST * plan.courses[member].fuel:
            plan = min(plan, pilot.steer(plan.courses | {member: lead}, [member]), key=_merit)
    return plan.courses


def _leads(
    pilot: Pilot, courses: Courses, member: int, weight: float, rng: np.random.Generator
) -> Iterator[Course]:
    """Courses to vacant orbits, cheapest first."""
    flock, grid, monitor = pilot
    home, taken = flock.home[member], final_orbits(courses, courses.keys() - {member})

    def badness(drawn: Orbits) -> Floats:
        fuel = np.linalg.norm(route(grid, closed(drawn) - home, 4), axis=-1).sum(axis=-1)
        overlap = overlaps(drawn, taken, flock.separation)
        return fuel + weight * (overlap + np.maximum(fuel - flock.allowance[member], 0))

    monitor.evaluations += DRAWS / flock.size
    for orbit in vacancies(home[1:], flock.low[member], flock.high[member], badness, rng):
        yield routed(grid, home, closed(orbit))
