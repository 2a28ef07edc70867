"""A solved constellation scenario, and a scenario's access windows."""

from typing import Literal

import numpy as np

from .._arrays import Floats
from .._errors import InputError
from .._run import Run, versions
from ..verify import CoverageModel
from ._cautions import cautions, uncovered_targets
from ._scenario import Scenario
from ._verify import Point, Window, costs_of, windows_after

# A point that gains less than this share of the best gain is no useful choice.
_WORTH_A_MOVE = 0.02


class Result(Run):
    """The Pareto front of coverage, delta-v and manoeuvre time, with verification's figures.

    Attributes:
        baseline: the coverage with no move.
        front: its points, from no move to the best coverage.
    """

    kind: Literal["constellation"] = "constellation"
    baseline: float
    front: tuple[Point, ...]
    scenario: Scenario

    def choices(self) -> dict[str, Point]:
        """Three points of the front that are worth a look.

        Returns:
            The `cheapest gain`, the `knee` and the `best coverage`, or nothing if no move helps. The knee
            lies nearest to the ideal point, with each objective scaled by its range over the front.
        """
        costs = np.array([costs_of(self.scenario, point) for point in self.front])
        gain = self.scenario.sense * self.baseline - costs[:, 0]
        if gain.max() <= 0:
            return {}
        useful, distance = gain >= _WORTH_A_MOVE * gain.max(), np.linalg.norm(normalized(costs), axis=1)
        measures = {"cheapest gain": costs[:, 1], "knee": distance, "best coverage": costs[:, 0]}
        return {name: self.front[np.where(useful, by, np.inf).argmin()] for name, by in measures.items()}

    def windows(self, point: Point | None = None) -> tuple[Window, ...]:
        """The access windows after a point's moves, found by verification's route.

        Args:
            point: one of `front`, or `None` for no move.

        Returns:
            All windows, however short, in order of time.
        """
        if point is not None and point not in self.front:
            raise InputError("expected one of the points in this result's front")
        return windows_after(CoverageModel(self.scenario), point.moves if point else ())


class Access(Run):
    """What `access` gives: the `windows` with no move, in order of time, and their coverage, `baseline`."""

    kind: Literal["constellation"] = "constellation"
    baseline: float
    windows: tuple[Window, ...]
    scenario: Scenario


def normalized(costs: Floats) -> Floats:
    """With each objective scaled to run from 0 to 1."""
    extent = np.ptp(costs, axis=0)
    return (costs - costs.min(axis=0)) / np.where(extent > 0, extent, 1)


def access(scenario: Scenario) -> Access:
    """The windows and coverage as the satellites fly now."""
    model = CoverageModel(scenario)
    windows = windows_after(model, ())
    return Access(
        feasible=True,
        violations=(),
        warnings=(*cautions(scenario), *uncovered_targets(scenario, model, "as the satellites fly now")),
        algorithm="none",
        settings={},
        seed=0,
        versions=versions(),
        evaluations=1,
        history=(),
        baseline=model.coverage(()),
        windows=windows,
        scenario=scenario,
    )
