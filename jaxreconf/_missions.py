"""The table from a `kind` to its mission."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

from . import constellation, control, formation, swarm
from ._errors import InputError
from ._run import Progress, Request
from ._schema import in_lower_case

if TYPE_CHECKING:
    from ._contest import AbstractContest

Scenario: TypeAlias = formation.Scenario | swarm.Scenario | constellation.Scenario | control.Scenario
Result: TypeAlias = formation.Result | swarm.Result | constellation.Result | control.Result
Verdict: TypeAlias = formation.Verdict | swarm.Verdict | constellation.Verdict | control.Verdict
Saved: TypeAlias = Result | constellation.Access
"""Whatever a `result.json` may hold."""


class Mission(NamedTuple):
    """A package with the modules that every job has. Each loads on first use, as JAX is slow to."""

    package: str

    @property
    def scenario(self) -> Callable[..., Scenario]:
        return self._module("scenario").Scenario

    @property
    def result(self) -> Callable[..., Result]:
        return self._module("result").Result

    def cautions(self, scenario: Scenario) -> list[str]:
        return self._module("scenario").cautions(scenario)

    def solve(self, scenario: Scenario, request: Request, progress: Progress | None) -> Result:
        return self._module("solve").solve(scenario, request, progress)

    def contest(self, scenario: Scenario, request: Request) -> "AbstractContest":
        return self._module("contest").Contest(scenario, request)

    def verify(self, scenario: Scenario, result: Mapping[str, Any]) -> Verdict:
        return self._module("verify").verify(scenario, self._module("plan").Plan(**result))

    def _module(self, name: str) -> Any:
        return import_module(f"{self.package}._{name}")


MISSIONS = {
    kind: Mission(f"{__package__}.{kind}") for kind in ("formation", "swarm", "constellation", "control")
}


def mission_of(values: Mapping[str, Any]) -> Mission:
    if "kind" not in values:
        raise InputError(f"kind: is missing; choose from {', '.join(MISSIONS)}")
    kind = in_lower_case(values["kind"])
    if not isinstance(kind, str) or kind not in MISSIONS:
        raise InputError(f"kind: {kind!r} is not supported; choose from {', '.join(MISSIONS)}")
    return MISSIONS[kind]
