"""A solved swarm scenario."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._display import Animated
from .._run import Run
from .._schema import Table
from ..orbits import Approach, path_of
from ._measure import Standing
from ._plan import Flight, moving
from ._scenario import Scenario


class Unpolished(Table):
    """A named algorithm's own orbits, before polish closed them."""

    closure_m: float


class Result(Animated, Run):
    """A plan, with the figures that verification found for it. Lists are in the scenario's order."""

    kind: Literal["swarm"] = "swarm"
    min_separation_m: float | None
    total_dv_m_s: float
    transfer_s: float
    closure_m: float
    closest_approach: Approach | None
    closest_in_moves: Approach | None
    unpolished: Unpolished | None
    spacecraft: tuple[Flight, ...]
    members: tuple[Standing, ...]
    scenario: Scenario

    def states(self, times: ArrayLike) -> Floats:
        """RTN states (m, m/s) at these times (s), as `(members, *times, 6)`; NaN before a member joins."""
        times, n = np.asarray(times, float), self.scenario.orbit.mean_motion_rad_s
        since, states = times - self.transfer_s, [flight.state for flight in self.spacecraft]
        held = path_of(self.scenario.orbit, self.scenario.swarm.model, states, end_s=since.max(initial=0))(
            since
        )
        return np.where((times < self.transfer_s)[..., None], moving(self.spacecraft, times, n), held)
