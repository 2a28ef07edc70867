"""The table from a `kind` to its job."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from . import constellation, control, formation, swarm
from ._errors import InputError
from ._schema import in_lower_case

Scenario: TypeAlias = formation.Scenario | swarm.Scenario | constellation.Scenario | control.Scenario
Result: TypeAlias = formation.Result | swarm.Result | constellation.Result | control.Result
Verdict: TypeAlias = formation.Verdict | swarm.Verdict | constellation.Verdict | control.Verdict
Saved: TypeAlias = Result | constellation.Access
"""Whatever a `result.json` may hold."""


JOBS: dict[str, Any] = {
    "formation": formation,
    "swarm": swarm,
    "constellation": constellation,
    "control": control,
}
"""Each has `Scenario`, `Plan`, `Result`, `cautions`, `solve`, `verify` and `Benchmark`."""


def job_of(values: Mapping[str, Any]) -> Any:
    if "kind" not in values:
        raise InputError(f"kind: is missing; choose from {', '.join(JOBS)}")
    kind = in_lower_case(values["kind"])
    if not isinstance(kind, str) or kind not in JOBS:
        raise InputError(f"kind: {kind!r} is not supported; choose from {', '.join(JOBS)}")
    return JOBS[kind]
