"""The distances that bodies must keep, as both planners see them. Among the bodies, the chief comes last."""

import numpy as np

from .._arrays import Floats
from ._scenario import Scenario, end_states


def wanted_distances(scenario: Scenario) -> Floats:
    """Between each two bodies."""
    wanted = np.full((len(scenario.spacecraft) + 1,) * 2, scenario.transfer.min_separation_m)
    wanted[-1, :] = wanted[:, -1] = scenario.transfer.chief_keep_out_m
    return wanted


def room_at_ends(scenario: Scenario) -> Floats:
    """The distance between each two bodies at the start or the end, whichever is less. No plan keeps more."""
    ends = np.pad(end_states(scenario)[..., :3], ((0, 0), (0, 1), (0, 0)))
    return np.linalg.norm(ends[:, :, None] - ends[:, None], axis=-1).min(axis=0)


def price_of_a_metre(span: float) -> float:
    """Roughly the fuel that moves a path by one metre. With little time, it takes more."""
    return max(1, 4 / span)
