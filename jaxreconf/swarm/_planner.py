"""Move those who must, and place the new members."""

import numpy as np

from .._arrays import Mask
from .._run import Monitor
from ..orbits import state_units
from ..verify import Burn
from ._change import admit, move, must_move
from ._course import Courses, course_of, final_orbits, grid_of, routed
from ._design import design, polished
from ._flock import Flock
from ._geometry import Motions, basis, closed
from ._relax import fits
from ._result import Flight, Plan
from ._scenario import Scenario
from ._steer import Pilot


def free_members(scenario: Scenario, flock: Flock) -> Mask:
    """Those whose orbits are to be found: the new ones, and those who must move."""
    return ~flock.flying | np.isin(np.arange(flock.size), _movers(scenario, flock))


def plan_of(
    scenario: Scenario,
    flock: Flock,
    raw: Motions | None,
    polish: bool,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Plan:
    """From a named algorithm's `raw` motions or, without them, by `auto`."""
    if scenario.swarm.model != "cw":
        return _held(scenario, flock, raw, polish, rng, monitor)
    pilot, movers = Pilot(flock, grid_of(flock), monitor), _movers(scenario, flock)
    if raw is None or polish:
        return _flown(scenario, pilot, _courses(pilot, movers, raw, polish, rng))
    return _flown(scenario, pilot, _straight(pilot, movers, raw))


def _movers(scenario: Scenario, flock: Flock) -> list[int]:
    return must_move(flock) if scenario.swarm.model == "cw" else []


def _courses(
    pilot: Pilot, movers: list[int], raw: Motions | None, polish: bool, rng: np.random.Generator
) -> Courses:
    """Those who fly come first, since a new member's place costs no fuel."""
    flock, grid, monitor = pilot
    courses, new = move(pilot, movers, raw, rng), ~flock.flying
    if not new.any():
        return courses
    orbits = np.zeros((flock.size, 5)) if raw is None else raw[:, 1:].copy()
    orbits[list(courses)] = final_orbits(courses, courses)
    if raw is None:
        placed = design(flock, orbits, new, polish, rng, monitor)
    else:
        placed = polished(flock, orbits, new, rng, monitor)
    courses |= {
        member: course_of(grid, closed(placed.orbits[member])) for member in np.flatnonzero(new).tolist()
    }
    return courses if fits(flock, placed) or new.all() else admit(pilot, courses)


def _held(
    scenario: Scenario,
    flock: Flock,
    raw: Motions | None,
    polish: bool,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Plan:
    """Under the other models nobody moves. New members are placed as for a circle, and then adapted."""
    from ._adapt import adapted  # SciPy's optimisers are slow to import

    orbits, new = (flock.home if raw is None else raw)[:, 1:], ~flock.flying
    if new.any() and raw is None:
        orbits = design(flock, orbits.copy(), new, polish, rng, monitor).orbits
    elif new.any() and polish:
        orbits = polished(flock, orbits.copy(), new, rng, monitor).orbits
    states = adapted(scenario, flock, orbits, polish, monitor) * state_units(flock.mean_motion)
    members = zip(scenario.members.items(), states, strict=True)
    return Plan(
        spacecraft=[
            Flight(name=name, state=r.initial or state, initial=r.initial) for (name, r), state in members
        ]
    )


def _straight(pilot: Pilot, movers: list[int], raw: Motions) -> Courses:
    """The search's own orbits, and burns to them that heed nothing on the way."""
    courses = {member: course_of(pilot.grid, motion) for member, motion in enumerate(raw)}
    return courses | {member: routed(pilot.grid, pilot.flock.home[member], raw[member]) for member in movers}


def _flown(scenario: Scenario, pilot: Pilot, courses: Courses) -> Plan:
    """In seconds and m/s. The moves end with the last burn, so that new members join as soon as they can."""
    n, angles = pilot.flock.mean_motion, pilot.grid.angles
    end = angles[max((max(course.nodes[-1], 1) for course in courses.values() if course.fuel), default=0)]
    flights = []
    for member, (name, role) in enumerate(scenario.members.items()):
        course = courses[member]
        burns = [
            Burn(t_s=t, dv_m_s=dv) for t, dv in zip(angles[course.nodes] / n, course.burns * n, strict=True)
        ]
        state = basis(end) @ course.final * state_units(n)
        exact = role.initial if role.initial and not end else state
        flights.append(Flight(name=name, state=exact, burns=burns, initial=role.initial))
    return Plan(spacecraft=flights, transfer_s=end / n)
