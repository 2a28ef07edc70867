"""Who moves in a flying swarm.

Those who break a limit move. Others join them only where that is not enough.
"""

from collections.abc import Iterator

import numpy as np

from ._course import Courses, course_of, merged
from ._flock import TOLERANCE_M, Flock
from ._geometry import Motions, gaps
from ._relocate import relocated, reseated
from ._steer import Pilot, Steered

_ROUNDS = 10
# Duals are in metres of fuel for each metre of room. Only a limit that cannot be met has so large a one.
_HARD_PRESSED = 20
_MOST_RELEASES = 40
_THINNING_COST = 1.003


def must_move(flock: Flock) -> list[int]:
    """Those who drift or are out of range, and enough others to end every conflict. Slight cases first."""
    orbits, drift = flock.home[:, 1:], np.abs(flock.home[:, 0])
    able = flock.flying & (flock.allowance > drift / 2)
    excess = flock.out_of_range(orbits)
    must = able & ((excess > TOLERANCE_M) | (flock.creep(flock.home) > 0))
    conflicts = (
        (gaps(orbits, flock.flying) < flock.separation - TOLERANCE_M) & flock.flying & flock.flying[:, None]
    )
    while (counts := able * (conflicts & ~must & ~must[:, None]).sum(axis=1)).any():
        must[np.lexsort((flock.high - flock.low, flock.allowance, counts))[-1]] = True
    return sorted(np.flatnonzero(must).tolist(), key=lambda member: excess[member])


def move(pilot: Pilot, movers: list[int], targets: Motions | None, rng: np.random.Generator) -> Courses:
    """The courses of all who are flying. `targets` are another search's motions, to try as well."""
    flock, grid, monitor = pilot
    staying = {
        member: course_of(grid, flock.home[member]) for member in np.flatnonzero(flock.flying).tolist()
    }
    if not movers:
        return staying
    plan = relocated(pilot, staying, movers, targets, rng)
    if not plan.feasible and monitor.possible:
        plan = reseated(pilot, plan, movers, rng) or _with_help(pilot, plan, movers)
    return _tidied(pilot, plan).courses


def admit(pilot: Pilot, courses: Courses) -> Courses:
    """Make room for new members that do not fit as the others fly now. If there is none, nobody makes way."""
    if not pilot.monitor.possible:
        return courses
    members = [member for member, course in courses.items() if course.fuel or not pilot.flock.flying[member]]
    plan = _with_help(pilot, pilot.steer(courses, members), members)
    return _tidied(pilot, plan).courses if plan.feasible else courses


def _with_help(pilot: Pilot, plan: Steered, movers: list[int]) -> Steered:
    """Round by round, those who are in the way join in."""
    flock, best, helpers = pilot.flock, plan, set[int]()
    for done in range(_ROUNDS):
        pressed = (plan.pressure > _HARD_PRESSED) | (plan.shortfalls > 0)
        active = np.flatnonzero(pressed & (~flock.flying | (flock.allowance > 0))).tolist()
        if plan.feasible or not active:
            break
        pilot.monitor.progress("avoid", done / _ROUNDS)
        joining = set(active) - helpers - set(movers)
        helpers |= joining
        steered = pilot.steer(plan.courses, active)
        plan = pilot.judge(steered.courses, [*movers, *helpers])._replace(pressure=steered.pressure)
        if not joining and plan.rank[0] > 0.9 * best.rank[0]:
            break
        best = min(best, plan, key=lambda plan: plan.rank)
    return _released(pilot, best, sorted(helpers)) if best.feasible else best


def _released(pilot: Pilot, plan: Steered, helpers: list[int]) -> Steered:
    """Without each helper that the others can do without, least help first."""
    flock, grid, monitor = pilot
    burning = sorted((m for m in helpers if plan.courses[m].fuel), key=lambda m: plan.courses[m].fuel)
    for done, helper in enumerate(burning[:_MOST_RELEASES]):
        monitor.progress("refine", done / min(len(burning), _MOST_RELEASES))
        trial = pilot.judge(plan.courses | {helper: course_of(grid, flock.home[helper])}, [helper])
        blocked = np.flatnonzero(trial.shortfalls).tolist()
        if others := [m for m in blocked if trial.courses[m].fuel or not flock.flying[m]]:
            trial = pilot.judge(pilot.steer(trial.courses, others).courses, [helper, *others])
        plan = trial if trial.feasible else plan
    return plan


def _tidied(pilot: Pilot, plan: Steered) -> Steered:
    """Member by member, fewer or earlier burns where they cost next to nothing."""
    if not plan.feasible:
        return plan
    for member, course in plan.courses.items():
        trials = _simpler(pilot, plan.courses, member)
        most = _THINNING_COST * course.fuel
        plan = next(
            (trial for trial in trials if trial.feasible and trial.courses[member].fuel <= most), plan
        )
    return plan


def _simpler(pilot: Pilot, courses: Courses, member: int) -> Iterator[Steered]:
    course = courses[member]
    if course.fuel:
        # A drift that only has to stop can stop at once.
        stopped = course_of(pilot.grid, course.start, [0], [0, -course.start[0] / 2, 0])
        yield pilot.judge(courses | {member: stopped}, [member])
    if len(course.nodes) <= 2:
        return
    for start in (merged(pilot.grid, course), course):
        trial = pilot.thin(courses | {member: start}, [member])
        if len(trial.courses[member].nodes) < len(course.nodes):
            yield trial
