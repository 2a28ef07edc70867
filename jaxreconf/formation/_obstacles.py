"""Why no plan can exist, where it takes the dynamics or the bound to tell."""

from collections.abc import Iterator

import numpy as np

from ..verify import unsafe_initial_orbits
from ._scenario import Scenario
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
        for approach in unsafe_initial_orbits(scenario):
            yield (
                f"no plan is safe if {approach.spacecraft[0]} misses its first burn: its initial orbit "
                f"passes {approach.distance_m:.3f} m from the chief at {approach.t_s:.1f} s"
            )
