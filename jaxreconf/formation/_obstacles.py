"""Why no plan can exist, where it takes the dynamics or the bound to tell."""

from collections.abc import Iterator

import numpy as np

from ._measure import DISTANCE_TOLERANCE_M, Flying
from ._plan import Flight
from ._scenario import LEAST_DURATION_S, Scenario
from ._task import Task


def obstacles(scenario: Scenario, task: Task, bound_m_s: float) -> Iterator[str]:
    """Reasons why the limits cannot be kept with these slots."""
    most_m_s = task.size * task.most_burns * task.most_size * task.mean_motion
    if bound_m_s > most_m_s:
        yield (
            f"the transfer takes at least {bound_m_s:.6g} m/s, but burns of max_burn_m_s come to "
            f"{most_m_s:.6g} m/s at most, since each spacecraft may make {task.most_burns}"
        )
    names = [craft.name for craft in scenario.spacecraft]
    for craft, other in np.argwhere(task.in_the_way() & ~np.eye(task.size, dtype=bool))[:1]:
        yield (
            f"no plan is safe if {names[craft]} misses its first burn: "
            f"its initial orbit leads to where {names[other]} must end"
        )
    if scenario.drift_s and scenario.transfer.chief_keep_out_m:
        yield from _unsafe_starts(scenario)


def _unsafe_starts(scenario: Scenario) -> Iterator[str]:
    """One that misses its first burn stays on its initial orbit, whatever the plan."""
    span = {"duration_s": max(scenario.drift_s, LEAST_DURATION_S), "duration_orbits": None}
    drifting = scenario.model_copy(update={"transfer": scenario.transfer.model_copy(update=span)})
    coasting = [Flight(name=craft.name, slot=craft.name, burns=()) for craft in scenario.spacecraft]
    misses = Flying(scenario, coasting, scenario.transfer.model, 0).misses()[0]
    must_burn = {flight.name for flight, miss in zip(coasting, misses, strict=True) if miss > 1}
    for approach in Flying(drifting, coasting, scenario.transfer.model, 0).approaches()[1]:
        inside = approach.distance_m < scenario.transfer.chief_keep_out_m - DISTANCE_TOLERANCE_M
        if inside and approach.t_s <= scenario.drift_s and approach.spacecraft[0] in must_burn:
            yield (
                f"no plan is safe if {approach.spacecraft[0]} misses its first burn: its initial orbit "
                f"passes {approach.distance_m:.3f} m from the chief at {approach.t_s:.1f} s"
            )
