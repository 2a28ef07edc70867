"""Search, polish and tidy."""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from ..._run import Journal, Request
from .._flown import Flown, Judge, Planned, choose
from .._named import named
from .._scenario import Scenario
from ._auto import auto
from ._fleet import Burns, Fleet, Found, fleet_of
from ._options import aim, timed
from ._problem import problem_of
from ._tidy import tidy

# How far tidying may move a path, boldest first. Without polish it must not improve on the search.
_STRAYS_M = (math.inf, 1e-2, 1e-5)


def plan(scenario: Scenario, request: Request, journal: Journal, judge: Judge) -> Planned:
    fleet = fleet_of(scenario)
    planned = _attempt(scenario, fleet, request, journal, judge)
    if journal.history[-1].feasible and not planned.chosen.verdict.feasible:
        # The search slipped through a gap in its own distances, so close the gaps.
        return _attempt(scenario, dataclasses.replace(fleet, cells=8 * fleet.cells), request, journal, judge)
    return planned


def _attempt(scenario: Scenario, fleet: Fleet, request: Request, journal: Journal, judge: Judge) -> Planned:
    def fly(burns: Burns, strays_m: tuple[float, ...] = _STRAYS_M[0 if request.polish else -1 :]) -> Flown:
        """The tidiest form of these burns that is feasible, or else the most faithful."""
        for schedule in dict.fromkeys(tidy(scenario, burns, stray) for stray in strays_m):
            if (flown := judge(schedule)).verdict.feasible:
                break
        return flown

    if request.algorithm == "auto":
        found = auto(fleet, request, journal, lambda burns: fly(burns).verdict.feasible)
    else:
        distances = fleet.pairs.shape[1] * (fleet.cells + 4) + fleet.size
        settings, raw, ends = named(problem_of(fleet), distances, request, journal)
        found = Found(_burns(fleet, raw), [_burns(fleet, times) for times in ends], settings)
    journal.progress("verify", 0)
    unpolished = fly(found.unpolished, _STRAYS_M[-1:])
    return Planned(found.settings, unpolished, choose(unpolished, map(fly, found.polished)))


def _burns(fleet: Fleet, times: NDArray[np.float64]) -> Burns:
    angles = times.reshape(-1, 2, 1) * fleet.mean_motion
    return np.dstack([aim(fleet, craft, timed(own)) for craft, own in enumerate(angles)])
