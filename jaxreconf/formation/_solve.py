"""From a scenario to a verified result: assign slots, bound the fuel, plan, verify."""

from functools import cache

import jax
import numpy as np

from .._run import Journal, Progress, Request
from .._search import require_known
from ._bound import least_fuel
from ._findings import findings
from ._flown import Flown, Schedule
from ._plan import Flight, Plan
from ._result import Result, Unpolished
from ._scenario import Scenario, cautions, is_classic, with_slots
from ._task import task_of
from ._verify import impossibilities, judge, with_risks


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    require_known(request.algorithm)
    journal = Journal(progress, possible=not any(impossibilities(scenario)))
    journal.progress("prepare", 0)
    transfer, names = scenario.transfer, [craft.name for craft in scenario.spacecraft]

    @cache
    def flown(schedule: Schedule) -> Flown:
        rows = zip(names, slots, schedule, strict=True)
        flights = tuple(Flight(name=name, slot=names[slot], burns=burns) for name, slot, burns in rows)
        return Flown(flights, judge(scenario, Plan(spacecraft=flights)))

    # Each planner is imported where it is used, since SciPy's parts are slow to load.
    with jax.enable_x64(True):
        task, slots = task_of(scenario), list(range(len(names)))
        if transfer.assign_slots:
            from ._slots import cheapest_slots

            slots, least = cheapest_slots(task, np.random.default_rng(request.seed), journal)
        else:
            least = least_fuel(task.transition, task.goal - task.start).bound.sum()
        assigned = with_slots(scenario, slots)
        if is_classic(transfer) and (transfer.max_burns == 2 or request.algorithm != "auto"):
            from ._two_burns._planner import plan as plan_two

            settings, unpolished, (flights, verdict) = plan_two(assigned, request, journal, flown)
        else:
            from ._any_burns._planner import plan

            task = task_of(assigned, task.transition)
            settings, unpolished, (flights, verdict) = plan(assigned, task, request, journal, flown)

    # A plan may miss by a tolerance, and so spend a trace less than an exact one.
    bound = min(least * task.mean_motion, verdict.total_dv_m_s if verdict.feasible else np.inf)
    before = Unpolished(total_dv_m_s=unpolished.verdict.total_dv_m_s, feasible=unpolished.verdict.feasible)
    return Result(
        **dict(with_risks(scenario, flights, verdict)),
        feasible=verdict.feasible,
        lower_bound_m_s=None if transfer.model == "j2" else bound,
        min_separation_m=verdict.closest_approach.distance_m if verdict.closest_approach else None,
        unpolished=before if request.polish else None,
        spacecraft=flights,
        scenario=scenario,
        warnings=(*cautions(scenario), *findings(scenario, task, request, bound, verdict.feasible)),
        **journal.record(request, settings),
    )
