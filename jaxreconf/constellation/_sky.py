"""A constellation's windows and coverage after any moves, for verification."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Mask
from ._intervals import Intervals
from ._moves import Move, after
from ._scenario import Scenario
from ._score import counted, coverage_of
from ._sight import windows_of
from ._sites import sites_of


class Passes(NamedTuple):
    """One satellite's windows, however short, and which of them the metric counts."""

    windows: Intervals
    counted: Mask


class Sky:
    """A satellite's windows depend on its own move alone, so each move is flown once."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._sites = sites_of(scenario)
        self._flown: dict[tuple[str, float, float], Passes] = {}

    def passes(self, moves: Sequence[Move]) -> list[Passes]:
        """For each of the scenario's satellites."""
        scenario, given, found = self.scenario, {move.satellite: move for move in moves}, []
        for satellite in scenario.satellite:
            move = given.get(satellite.name)
            orbit, ready_s = (satellite, 0.0) if move is None else after(scenario, satellite, move)
            if (key := (orbit.name, orbit.mean_anomaly_deg, ready_s)) not in self._flown:
                windows = windows_of(scenario, self._sites, orbit, ready_s)
                self._flown[key] = Passes(windows, counted(scenario, windows))
            found.append(self._flown[key])
        return found

    def coverage(self, moves: Sequence[Move]) -> float:
        return coverage_of(self.scenario, [one.windows.where(one.counted) for one in self.passes(moves)])

    def longest_s(self) -> Floats:
        """Each target's longest window in all that has been flown."""
        longest = np.zeros(len(self.scenario.target))
        for windows, _ in self._flown.values():
            np.maximum.at(longest, windows.target, windows.length)
        return longest
