"""From a scenario to a verified result: search, plan, verify."""

import jax
import numpy as np

from .._run import Monitor, Progress, Request, Settings
from .._search import require_known
from ..verify import swarm_impossibilities, verify_swarm
from ._flock import flock_of
from ._geometry import Motions, basis
from ._hints import hints
from ._nested import nested
from ._planner import free_members, plan_of
from ._result import Result, Unpolished
from ._scenario import Scenario, cautions


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    require_known(request.algorithm)
    monitor = Monitor(progress, possible=not any(swarm_impossibilities(scenario)))
    monitor.progress("prepare", 0)
    rng, settings, raw = request.rng(), Settings(), None
    with jax.enable_x64(True):
        flock = flock_of(scenario)
        free = free_members(scenario, flock)
        if request.algorithm != "auto":
            raw, settings = nested(flock, free, request, rng, monitor)
        plan = plan_of(scenario, flock, raw, request.polish, rng, monitor)

    monitor.progress("verify", 0)
    verdict = verify_swarm(scenario, plan)
    if costed := [role.name for role in scenario.spacecraft if role.cost]:
        settings["roles_with_costs"] = ", ".join(costed)
    return Result(
        **{key: value for key, value in verdict if key != "notes"},
        feasible=verdict.feasible,
        min_separation_m=verdict.closest_approach.distance_m if verdict.closest_approach else None,
        unpolished=_unpolished(raw[free]) if raw is not None and request.polish and free.any() else None,
        spacecraft=plan.spacecraft,
        scenario=scenario,
        warnings=(*cautions(scenario), *hints(scenario, plan, verdict)),
        **monitor.record(request, settings),
    )


def _unpolished(raw: Motions) -> Unpolished:
    return Unpolished(closure_m=np.linalg.norm(raw @ (basis(2 * np.pi) - basis(0))[:3].T, axis=1).max())
