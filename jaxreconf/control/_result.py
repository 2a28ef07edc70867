"""A solved control scenario."""

from typing import Literal

from .._run import Run
from .._schema import Table
from ._plan import Gains
from ._scenario import Scenario
from ._track import Track, fly, paper_steering


class Unpolished(Table):
    """The search's own gains, and their verified cost."""

    gains: Gains
    cost: float | None


class Result(Run):
    """Tuned gains, with the figures that verification found for them."""

    kind: Literal["control"] = "control"
    gains: Gains
    cost: float | None
    tracking_integral: float | None
    total_dv_m_s: float | None
    final_error_m: float | None
    peak_thrust_m_s2: float | None
    saturated_share: float | None
    unpolished: Unpolished | None
    scenario: Scenario

    def track(self) -> Track:
        """Fly the gains again, for the trajectory, thrust and delta-v over time."""
        return fly(self.scenario, paper_steering(self.scenario, self.gains.vector))
