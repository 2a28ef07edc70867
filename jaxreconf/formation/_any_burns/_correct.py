"""Under J2, make a linear plan hold in a nonlinear flight: fly it, and plan for the difference."""

import numpy as np

from ..._arrays import Floats
from ...orbits import state_units
from .._scenario import Scenario, end_states
from .._task import Task
from ._course import Course, arriving

_SETTLED = 1e-3


def corrected(scenario: Scenario, task: Task, courses: list[Course]) -> tuple[Task, list[Course], bool]:
    """The task with these courses' defects, the nearest courses that arrive in it, and if all has settled."""
    from ...orbits._oblate import fly  # Diffrax is slow to import

    transition, units = task.transition, state_units(task.mean_motion)
    middles, most = (transition.edges[:-1] + transition.edges[1:]) / 2, max(len(c.angles) for c in courses)
    moments, branches = np.r_[middles, task.span], 1 + most if task.drift else 1
    angles, burns = np.zeros((task.size, most)), np.zeros((task.size, branches, most, 3))
    for course in courses:
        angles[course.craft, : len(course.angles)] = course.angles
        burns[course.craft, :, : len(course.angles)] = course.burns
    burns[:, 1:] *= np.tri(most, k=-1)[: branches - 1, :, None]
    angles, burns = angles.repeat(branches, axis=0), np.concatenate(burns)

    initial, final = end_states(scenario) / units
    stops = np.c_[angles, np.tile(moments, (len(angles), 1))]
    order = np.arange(len(stops))[:, None], np.argsort(stops, kind="stable")
    kicks, states = np.pad(burns, ((0, 0), (0, len(moments)), (0, 0))), np.empty((*stops.shape, 6))
    states[order] = fly(scenario.orbit, initial.repeat(branches, axis=0), stops[order], kicks[order])

    to_constants = np.linalg.inv(np.concatenate([transition.middles, transition.ends[1:]]))
    added = np.einsum("bkca,bka->bkc", transition.kick(angles), burns)
    linear = task.start.repeat(branches, axis=0)[:, None] + (angles[:, None] <= moments[:, None]) @ added
    defects: Floats = np.einsum("mcs,bms->bmc", to_constants, states[:, most:]) - linear
    # A path that is far beyond any linear model may fall into Earth.
    defects = np.where(np.abs(defects) < 1e12, defects, 0).reshape(task.size, branches, -1, 6)
    goal = final @ to_constants[-1].T - defects[:, 0, -1]
    # The chief has none.
    flown = task._replace(goal=goal, defects=np.pad(defects[:, :, :-1], ((0, 1), (0, 0), (0, 0), (0, 0))))
    settled = np.abs((goal - task.goal) @ task.to_miss.T).max() < _SETTLED
    return flown, [arriving(flown, c.craft, c.angles, c.burns) for c in courses], bool(settled)
