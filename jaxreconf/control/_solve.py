"""From a scenario to a verified result: search, polish, verify."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import jax

from .._errors import InputError
from .._run import Monitor, Progress, Request
from ._plan import Gains, Plan, gains_of
from ._problem import task_of
from ._result import Result, Unpolished
from ._scenario import Scenario, cautions
from ._stepping import MOST_STEPS, steps_for_stability
from ._tune import Candidate, tune
from ._verify import Verdict, disagreement, verify

_MOSTLY_SATURATED = 0.5


class _Flown(NamedTuple):
    gains: Gains
    verdict: Verdict
    candidate: Candidate


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    if request.algorithm != "auto":
        require_searchable(scenario)
    monitor = Monitor(progress, possible=True)
    monitor.progress("prepare", 0)
    with jax.enable_x64(True):
        found = tune(task_of(scenario), request, monitor)
    monitor.progress("verify", 0)
    flown = [_fly(scenario, candidate) for candidate in (found.polished, found.unpolished) if candidate]
    best = min(flown, key=lambda one: math.inf if one.verdict.cost is None else one.verdict.cost)
    return Result(
        **dict(best.verdict),
        feasible=best.verdict.feasible,
        gains=best.gains,
        unpolished=Unpolished(gains=flown[-1].gains, cost=flown[-1].verdict.cost) if request.polish else None,
        scenario=scenario,
        warnings=(*cautions(scenario), *_findings(scenario, best)),
        **monitor.record(request, found.settings),
    )


def require_searchable(scenario: Scenario) -> None:
    """By a named algorithm, which draws gains from all of their range."""
    if stiffness := _stiffness_caution(scenario):
        raise InputError(f"{stiffness}; lower it, or use the algorithm auto")


def _fly(scenario: Scenario, candidate: Candidate) -> _Flown:
    gains = gains_of(candidate.parameters)
    return _Flown(gains, verify(scenario, Plan(gains=gains)), candidate)


def _stiffness_caution(scenario: Scenario) -> str | None:
    if steps_for_stability(scenario, scenario.gains.max_velocity) <= MOST_STEPS:
        return None
    return (
        f"gains near max_velocity = {scenario.gains.max_velocity:g} are too stiff to search: "
        f"a flight would take more than {MOST_STEPS:,} steps"
    )


def _findings(scenario: Scenario, flown: _Flown) -> Iterator[str]:
    verdict = flown.verdict
    if stiffness := _stiffness_caution(scenario):
        yield stiffness
    if (verdict.saturated_share or 0) > _MOSTLY_SATURATED:
        yield (
            f"the thrusters are at their limit for {verdict.saturated_share:.0%} of the time, "
            f"and the follower ends {verdict.final_error_m:,.1f} m from the reference"
        )
    if verdict.cost is not None and (gap := disagreement(scenario, flown.candidate.cost, verdict.cost)):
        yield f"{gap}; the flight is sensitive to the least change, so do not rely on these gains"
