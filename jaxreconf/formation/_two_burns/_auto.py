"""The default method: solve each spacecraft alone, and resolve conflicts only if there are any."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._arrays import first_of_each
from ..._run import Monitor, Request, Settings
from ._avoid import avoid, note
from ._effort import sizes
from ._fleet import Burns, Fleet
from ._survey import cheapest, descend, survey

# A race: so many of the most promising plans each get so many more steps.
_LAPS = ((12, 8), (4, 20), (2, 100))


class Found(NamedTuple):
    """The search's own plan, any polished ones from best to worst, and its settings."""

    unpolished: Burns
    polished: list[Burns]
    settings: Settings


def auto(fleet: Fleet, request: Request, monitor: Monitor, is_feasible: Callable[[Burns], bool]) -> Found:
    rng = request.rng()
    chosen = sizes(float(fleet.span), request.population, request.generations)
    settings = chosen._asdict()
    valleys = survey(fleet, rng, *chosen, monitor)
    surveyed = cheapest(valleys)
    if request.polish:
        valleys = descend(fleet, valleys, monitor)
    alone = cheapest(valleys)
    if not fleet.pairs.size or is_feasible(alone):
        return Found(surveyed, [alone] if request.polish else [], settings)

    cleared, leaders = avoid(fleet, valleys, rng, monitor)
    refined = _race(fleet, [alone, cleared, *leaders], cleared, rng, monitor) if request.polish else []
    return Found(cleared, refined, settings)


def _race(
    fleet: Fleet, starts: list[Burns], cleared: Burns, rng: np.random.Generator, monitor: Monitor
) -> list[Burns]:
    from ._refine import begin, refine  # SciPy is slow to import, and most plans never need it

    states = [begin(fleet, plan, rng) for plan in _distinct(starts)]
    for done, (runners, steps) in enumerate(_LAPS):
        monitor.progress("refine", done / len(_LAPS))
        states[:runners] = [refine(fleet, state, steps, monitor) for state in states[:runners]]
        states.sort(key=lambda state: state.promise(fleet))
        note("refine", fleet, min(state.standing for state in states), monitor)
    # Shortfalls that looked small may prove stubborn. The plan that was cleared has none.
    safe = begin(fleet, cleared, rng)
    if safe.standing < min(state.standing for state in states):
        states.append(refine(fleet, safe, _LAPS[-1][1], monitor))
        note("refine", fleet, states[-1].standing, monitor)
    return [state.best for state in sorted(states, key=lambda state: state.standing)]


def _distinct(plans: list[Burns]) -> list[Burns]:
    """The first of any plans that burn at much the same times, in much the same directions."""
    outlines = [np.r_[plan[:, 0].round(2), np.sign(plan[0, 1:].round())].ravel() for plan in plans]
    return [plans[k] for k in first_of_each(np.array(outlines))]
