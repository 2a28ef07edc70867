"""From a scenario to a verified result: search, polish, tidy, verify."""

import dataclasses
import math
from collections.abc import Iterator
from typing import NamedTuple

import jax

from .._run import Journal, Progress, Request, Settings
from .._search import require_known
from ._auto import auto
from ._fleet import Burns, Fleet, fleet_of
from ._named import named
from ._plan import Flight, Plan
from ._result import Result, Unpolished
from ._scenario import Scenario, cautions
from ._tidy import tidy
from ._verify import Verdict, impossibilities, verify

# How far tidying may move a path, boldest first. Without polish it must not improve on the search.
_STRAYS_M = (math.inf, 1e-2, 1e-5)
_MOST_VERIFIED = 3


class _Flown(NamedTuple):
    flights: tuple[Flight, ...]
    verdict: Verdict


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    require_known(request.algorithm)
    journal = Journal(progress, possible=not any(impossibilities(scenario)))
    journal.progress("prepare", 0)
    with jax.enable_x64(True):
        fleet = fleet_of(scenario)
        settings, unpolished, (flights, verdict) = _attempt(scenario, fleet, request, journal)
        if journal.history[-1].feasible and not verdict.feasible:
            # The search slipped through a gap in its own distances, so close the gaps.
            finer = dataclasses.replace(fleet, cells=8 * fleet.cells)
            settings, unpolished, (flights, verdict) = _attempt(scenario, finer, request, journal)

    before = Unpolished(total_dv_m_s=unpolished.verdict.total_dv_m_s, feasible=unpolished.verdict.feasible)
    return Result(
        **dict(verdict),
        feasible=verdict.feasible,
        min_separation_m=verdict.closest_approach.distance_m if verdict.closest_approach else None,
        unpolished=before if request.polish else None,
        spacecraft=flights,
        scenario=scenario,
        warnings=tuple(cautions(scenario)),
        **journal.record(request, settings),
    )


def _attempt(
    scenario: Scenario, fleet: Fleet, request: Request, journal: Journal
) -> tuple[Settings, _Flown, _Flown]:
    """The settings used, the search's own plan, and the plan to give."""
    strays = _STRAYS_M if request.polish else _STRAYS_M[-1:]
    if request.algorithm == "auto":
        found = auto(fleet, request, journal, lambda burns: _fly(scenario, burns, strays).verdict.feasible)
    else:
        found = named(fleet, request, journal)
    journal.progress("verify", 0)
    unpolished = _fly(scenario, found.unpolished, _STRAYS_M[-1:])
    polished = (_fly(scenario, burns, strays) for burns in found.polished[:_MOST_VERIFIED])
    return found.settings, unpolished, _choose(unpolished, polished)


def _fly(scenario: Scenario, burns: Burns, strays_m: tuple[float, ...]) -> _Flown:
    """The tidiest form of these burns that is feasible, or else the most faithful."""
    for flights in dict.fromkeys(tidy(scenario, burns, stray) for stray in strays_m):
        verdict = verify(scenario, Plan(spacecraft=flights))
        if verdict.feasible:
            break
    return _Flown(flights, verdict)


def _choose(unpolished: _Flown, polished: Iterator[_Flown]) -> _Flown:
    """The first polished plan that is feasible, unless polish made things worse."""
    tried = []
    for flown in polished:
        tried.append(flown)
        if flown.verdict.feasible:
            dearer = flown.verdict.total_dv_m_s > unpolished.verdict.total_dv_m_s * (1 + 1e-9)
            return unpolished if dearer and unpolished.verdict.feasible else flown
    return unpolished if unpolished.verdict.feasible or not tried else tried[0]
