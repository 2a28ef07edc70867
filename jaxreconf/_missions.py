"""The table from a `kind` to its mission."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ._errors import InputError
from ._run import Progress, Request
from .formation import _plan, _result, _scenario, _verify


class Mission(NamedTuple):
    """The rooms that every kind of job has. Only `solve` needs JAX, and it imports that when called."""

    scenario: type[_scenario.Scenario]
    cautions: Callable[[_scenario.Scenario], list[str]]
    solve: Callable[[_scenario.Scenario, Request, Progress | None], _result.Result]
    plan: type[_plan.Plan]
    verify: Callable[[_scenario.Scenario, _plan.Plan], _verify.Verdict]
    result: type[_result.Result]


def _solve_formation(
    scenario: _scenario.Scenario, request: Request, progress: Progress | None
) -> _result.Result:
    from .formation._solve import solve

    return solve(scenario, request, progress)


MISSIONS = {
    "formation": Mission(
        _scenario.Scenario, _scenario.cautions, _solve_formation, _plan.Plan, _verify.verify, _result.Result
    ),
}


def mission_of(values: Mapping[str, Any]) -> Mission:
    if "kind" not in values:
        raise InputError(f"kind: is missing; choose from {', '.join(MISSIONS)}")
    kind = values["kind"]
    if not isinstance(kind, str) or kind not in MISSIONS:
        raise InputError(f"kind: {kind!r} is not supported; choose from {', '.join(MISSIONS)}")
    return MISSIONS[kind]
