"""Search, polish and tidy."""

import dataclasses
import math
from collections.abc import Iterable

import jax
import numpy as np
from jaxtyping import Float

from ..._run import Monitor, Request
from .._flown import Flown, Judge, Planned, choose
from .._named import named
from .._scenario import Scenario
from ._auto import auto
from ._fleet import Burns, Fleet, fleet_of
from ._options import aim, timed
from ._problem import distances_in, problem_of
from ._tidy import tidy

# How far tidying may move a path, boldest first. Without polish it must not improve on the search.
_STRAYS_M = (math.inf, 1e-2, 1e-5)


def plan(scenario: Scenario, request: Request, monitor: Monitor, judge: Judge) -> Planned:
    with jax.enable_x64(True):
        fleet = fleet_of(scenario)
        planned = _attempt(scenario, fleet, request, monitor, judge)
        if monitor.history[-1].feasible and not planned.chosen.verdict.feasible:
            # The search slipped through a gap in its own distances, so close the gaps.
            finer = dataclasses.replace(fleet, cells=8 * fleet.cells)
            return _attempt(scenario, finer, request, monitor, judge)
        return planned


def _attempt(scenario: Scenario, fleet: Fleet, request: Request, monitor: Monitor, judge: Judge) -> Planned:
    if request.algorithm == "auto":
        strays_m = _STRAYS_M if request.polish else _STRAYS_M[-1:]
        raw, ends, settings = auto(
            fleet, request, monitor, lambda burns: _fly(scenario, judge, strays_m, burns).verdict.feasible
        )
    else:
        settings, times, polished = named(problem_of(fleet), distances_in(fleet), request, monitor)
        raw, *ends = (burns_at(fleet, own) for own in (times, *polished))
    monitor.progress("verify", 0)
    return Planned(settings, *concluded(scenario, judge, raw, ends))


def concluded(scenario: Scenario, judge: Judge, raw: Burns, polished: Iterable[Burns]) -> tuple[Flown, Flown]:
    """The search's own plan, and the plan to give."""
    unpolished = _fly(scenario, judge, _STRAYS_M[-1:], raw)
    return unpolished, choose(unpolished, (_fly(scenario, judge, _STRAYS_M, burns) for burns in polished))


def burns_at(fleet: Fleet, times: Float[np.ndarray, "*plans unknowns"]) -> Burns:
    """With the spacecraft, and then any plans, as the batch."""
    angles = times.reshape(-1, fleet.size, 2).transpose(1, 2, 0) * fleet.mean_motion
    burns = np.stack([aim(fleet, craft, timed(own)) for craft, own in enumerate(angles)], axis=2)
    return burns.reshape(2, 4, fleet.size, *times.shape[:-1])


def _fly(scenario: Scenario, judge: Judge, strays_m: tuple[float, ...], burns: Burns) -> Flown:
    """The tidiest form of these burns that is feasible, or else the most faithful."""
    for schedule in dict.fromkeys(tidy(scenario, burns, stray) for stray in strays_m):
        if (flown := judge(schedule)).verdict.feasible:
            break
    return flown
