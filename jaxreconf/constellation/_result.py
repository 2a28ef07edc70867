"""A solved constellation scenario, and a list of its windows."""

from datetime import datetime
from typing import Literal

import numpy as np

from .._errors import InputError
from .._run import Run
from .._schema import Table
from ._moves import utc_of
from ._scenario import Scenario
from ._sky import Passes, Sky
from ._verify import Point, costs_of

# A point that gains less than this share of the best gain is no useful choice.
_WORTH_A_MOVE = 0.02


class Window(Table):
    """`counted` is false if it is shorter than its target's minimum or, for CSTS, is not booked."""

    satellite: str
    target: str
    start_s: float
    end_s: float
    start_utc: datetime
    end_utc: datetime
    counted: bool


class Result(Run):
    """A front, from no move to the best coverage, with the figures that verification found for it."""

    kind: Literal["constellation"] = "constellation"
    baseline: float
    front: tuple[Point, ...]
    scenario: Scenario

    def choices(self) -> dict[str, Point]:
        """The `cheapest gain`, the `knee` and the `best coverage`, or nothing if no move helps.

        The knee lies nearest to the ideal point, with each objective scaled by its range over the front.
        """
        costs = np.array([costs_of(self.scenario, point) for point in self.front])
        gain = self.scenario.sense * self.baseline - costs[:, 0]
        if gain.max() <= 0:
            return {}
        useful, extent = gain >= _WORTH_A_MOVE * gain.max(), np.ptp(costs, axis=0)
        distance = np.linalg.norm((costs - costs.min(axis=0)) / np.where(extent > 0, extent, 1), axis=1)
        measures = {"cheapest gain": costs[:, 1], "knee": distance, "best coverage": costs[:, 0]}
        return {name: self.front[np.where(useful, by, np.inf).argmin()] for name, by in measures.items()}

    def windows(self, point: Point | None = None) -> tuple[Window, ...]:
        """All windows, in order of time: after the moves of a point on the front, or with no move."""
        if point is not None and point not in self.front:
            raise InputError("expected one of the points in this result's front")
        return listed(self.scenario, Sky(self.scenario).passes(point.moves if point else ()))


class Access(Run):
    """The windows with no move, in order of time, and the coverage that they give."""

    kind: Literal["constellation"] = "constellation"
    baseline: float
    windows: tuple[Window, ...]
    scenario: Scenario


def listed(scenario: Scenario, passes: list[Passes]) -> tuple[Window, ...]:
    windows = (
        Window(
            satellite=satellite.name,
            target=scenario.target[target].name,
            start_s=start,
            end_s=end,
            start_utc=utc_of(scenario, start),
            end_utc=utc_of(scenario, end),
            counted=counted,
        )
        for satellite, own in zip(scenario.satellite, passes, strict=True)
        for target, start, end, counted in zip(
            *(c.tolist() for c in (*own.windows, own.counted)), strict=True
        )
    )
    return tuple(sorted(windows, key=lambda window: window.start_s))
