"""Who takes which slot: the least fuel of every pairing in one batch, and then an exact assignment."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from .._arrays import Floats, Indices
from .._run import Monitor
from ._any_burns._alone import DRAWS, alone
from ._bound import least_fuel
from ._task import Task

# Near enough to choose by, and quicker than exact. The pairings that are chosen are solved again.
_ROUGH, _ROUNDS = 1e-5, 8
_MOST_PLANNED = 120


def cheapest_slots(task: Task, rng: np.random.Generator, monitor: Monitor) -> tuple[list[int], float]:
    """Each spacecraft's slot, and a lower bound on the fuel of every assignment."""
    monitor.progress("assign", 0)
    changes = task.goal[None] - task.start[:, None]

    def exact(crafts: Indices, slots: Indices) -> Floats:
        return least_fuel(task.transition, changes[crafts, slots]).bound

    def planned(crafts: Indices, slots: Indices) -> Floats:
        pairs = task._replace(start=task.start[crafts], goal=task.goal[slots], drift=0)
        optima = least_fuel(task.transition, changes[crafts, slots])
        courses = (alone(pairs, k, optima.of(k), DRAWS // 2, rng, monitor) for k in range(len(crafts)))
        return np.array([course.fuel + 1e3 * course.fault for course in courses])

    rough = least_fuel(task.transition, changes.reshape(-1, 6), _ROUGH).bound.reshape(task.size, -1)
    monitor.evaluations += task.size
    slots, bounds = _assigned(rough, exact, _ROUNDS * task.size)
    least, in_the_way = float(bounds[linear_sum_assignment(bounds)].sum()), task.in_the_way()
    if (unsafe := in_the_way.sum(axis=0) > in_the_way).any():
        slots, bounds = _assigned(bounds + unsafe * (1 + bounds.sum()), exact, _ROUNDS * task.size)
    # Six burns reach any bound, but limits on the burns may make another assignment the cheapest.
    if task.is_limited and 2 * task.size <= _MOST_PLANNED:
        slots = _assigned(bounds, planned, _MOST_PLANNED)[0]
    return slots.tolist(), least


def _assigned(
    floors: Floats, priced: Callable[[Indices, Indices], Floats], most: int
) -> tuple[Indices, Floats]:
    """Assign by the floors, and raise those chosen to their prices, until the choice stands or `most` are."""
    floors, known, tried = floors.copy(), np.zeros(floors.shape, bool), []
    while True:
        crafts, slots = linear_sum_assignment(floors)
        new = crafts[~known[crafts, slots]]
        if known.sum() + len(new) > most:
            break
        tried.append(slots)
        if not len(new):
            break
        floors[new, slots[new]] = np.maximum(floors[new, slots[new]], priced(new, slots[new]))
        known[new, slots[new]] = True
    return min(tried, key=lambda slots: floors[crafts, slots].sum()), floors
