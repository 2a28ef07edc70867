"""From a scenario to a verified result: assign slots, bound the fuel, plan, verify."""

from typing import NamedTuple

import numpy as np

from .._run import Monitor, Progress, Request
from ..verify import formation_impossibilities, with_risks
from ._bound import Optimum, least_fuel
from ._flown import Planned, judge_of
from ._obstacles import obstacles
from ._proven import proven
from ._result import Result, Unpolished
from ._scenario import Scenario, cautions, is_classic, with_slots
from ._task import Task, task_of


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    if request.algorithm != "auto":
        from .._search import require_known  # JAX is slow to import, and many plans need none of it

        require_known(request.algorithm)
    monitor = Monitor(progress, possible=True)
    monitor.progress("prepare", 0)
    task, own = task_of(scenario), list(range(len(scenario.spacecraft)))
    assigned = assignment(scenario, task, request.seed, monitor)
    planned, findings = _attempt(scenario, task, assigned, request, monitor)
    if not planned.chosen.verdict.feasible and assigned.slots != own:
        # Free slots must never lose a plan that fixed ones would have.
        fixed = _attempt(scenario, task, assigned._replace(slots=own), request, monitor)
        planned, findings = fixed if fixed[0].chosen.verdict.feasible else (planned, findings)

    bound = assigned.bound_m_s
    settings, (_, before), (flights, verdict) = planned
    if verdict.feasible:
        # A plan may miss by a tolerance, and so spend a trace less than an exact one.
        bound, findings = bound and min(bound, verdict.total_dv_m_s), []
    above_bound = verdict.total_dv_m_s > (bound or 0) * (1 + 1e-5)
    if request.algorithm != "auto" and task.most_burns > 2 and above_bound:
        findings.append(f"{request.algorithm} plans at most two burns each; auto may save fuel with more")
    unpolished = Unpolished(total_dv_m_s=before.total_dv_m_s, feasible=before.feasible)
    return Result(
        **dict(with_risks(scenario, flights, verdict)),
        feasible=verdict.feasible,
        lower_bound_m_s=bound,
        min_separation_m=verdict.closest_approach.distance_m if verdict.closest_approach else None,
        unpolished=unpolished if request.polish else None,
        spacecraft=flights,
        scenario=scenario,
        warnings=(*cautions(scenario), *findings),
        **monitor.record(request, settings),
    )


class Assignment(NamedTuple):
    """Each spacecraft's slot and, under a linear model, a lower bound on the delta-v.

    With fixed slots, `optima` are what that bound is made of.
    """

    slots: list[int]
    bound_m_s: float | None
    optima: Optimum | None = None


def assignment(scenario: Scenario, task: Task, seed: int, monitor: Monitor) -> Assignment:
    linear = scenario.transfer.model != "j2"
    if scenario.transfer.assign_slots:
        from ._slots import cheapest_slots  # SciPy is slow to import

        slots, least = cheapest_slots(task, np.random.default_rng(seed), monitor)
        return Assignment(slots, least * task.mean_motion if linear else None)
    if not linear:
        return Assignment(list(range(task.size)), None)
    optima = least_fuel(task.transition, task.goal - task.start)
    return Assignment(list(range(task.size)), optima.bound.sum() * task.mean_motion, optima)


def _attempt(
    scenario: Scenario, task: Task, assignment: Assignment, request: Request, monitor: Monitor
) -> tuple[Planned, list[str]]:
    """The plan for these slots, and any reasons why none can exist. A planner loads when it is used."""
    slots, bound, optima = assignment
    assigned, flown = with_slots(scenario, slots), judge_of(scenario, slots)
    task = task_of(assigned, task.transition)
    reasons = list(obstacles(assigned, task, bound or 0))
    monitor.possible = not (reasons or any(formation_impossibilities(scenario)))
    if is_classic(scenario.transfer) and (scenario.transfer.max_burns == 2 or request.algorithm != "auto"):
        if optima and (planned := proven(task, optima, scenario.duration_s, request, monitor, flown)):
            return planned, reasons
        from ._two_burns._planner import plan as plan_two_burns

        return plan_two_burns(assigned, request, monitor, flown), reasons
    from ._any_burns._planner import plan

    return plan(assigned, task, request, monitor, flown), reasons
