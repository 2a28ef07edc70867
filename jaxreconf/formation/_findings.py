"""What solving shows that the user should be told: above all, why there is no plan."""

from collections.abc import Iterator

from .._run import Request
from ._measure import DISTANCE_TOLERANCE_M, Flying
from ._plan import Flight
from ._scenario import Scenario
from ._task import Task


def findings(
    scenario: Scenario, task: Task, request: Request, bound_m_s: float, feasible: bool
) -> Iterator[str]:
    most_m_s = task.size * task.most_burns * task.most_size * task.mean_motion
    if not feasible and bound_m_s > most_m_s:
        yield (
            f"the transfer takes at least {bound_m_s:.6g} m/s, but the burns that max_burns, max_burn_m_s "
            f"and min_burn_gap_s allow come to {most_m_s:.6g} m/s at most"
        )
    if not feasible and scenario.drift_s:
        yield from _unsafe_starts(scenario)
    if request.algorithm != "auto" and task.most_burns > 2:
        yield f"{request.algorithm} plans at most two burns for each spacecraft; auto may save fuel with more"


def _unsafe_starts(scenario: Scenario) -> Iterator[str]:
    """One that misses its first burn stays on its initial orbit, whatever the plan."""
    coasting = [Flight(name=craft.name, slot=craft.name, burns=()) for craft in scenario.spacecraft]
    for approach in Flying(scenario, coasting, scenario.transfer.model, 0).approaches()[1]:
        inside = approach.distance_m < scenario.transfer.chief_keep_out_m - DISTANCE_TOLERANCE_M
        if inside and approach.t_s <= scenario.drift_s:
            yield (
                f"no plan is safe if {approach.spacecraft[0]} misses its first burn: its initial orbit "
                f"passes {approach.distance_m:.3f} m from the chief at {approach.t_s:.1f} s"
            )
