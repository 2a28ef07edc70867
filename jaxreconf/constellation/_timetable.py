"""ART where satellites' windows overlap, which their tallies cannot tell: from the surveyed windows."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from .._arrays import Floats, Indices
from .._run import Monitor
from ._candidates import Candidates
from ._engine import Engine
from ._scenario import Scenario
from ._scorer import Scorer
from ._survey import Survey, levels_of

# Times are whole ticks, so many to the span, which halves the memory and the time to sort them.
_TICKS = 2**30
_MOST_PLACES = 4e7
# Looking up this many windows takes about as long as solving one arc.
_PLACES_IN_ARC = 50


class Timetable(Scorer):
    """A scorer that takes the nearest surveyed move for each one asked, and looks up its windows."""

    def __init__(self, scenario: Scenario, engine: Engine, monitor: Monitor, survey: Survey) -> None:
        super().__init__(scenario, engine, monitor)
        self._survey, self._levels = survey, levels_of(scenario)
        self._edges = np.zeros((2, *_shape(survey)), np.int32)
        rows, finder = slice(len(survey.tallies)), engine._finder
        ticks = self.each(_ticks, survey.phase_deg[rows], survey.revolutions[rows], "scan")
        satellite, target = np.array([finder.satellite, finder.target], int).repeat(finder.places_in_slot, 1)
        for row, (start, end) in enumerate(ticks):
            used = np.flatnonzero(end > start)
            pair = satellite[used] * len(scenario.target) + target[used]
            rank = np.arange(len(used)) - np.searchsorted(pair, pair)
            self._edges[:, row, satellite[used], target[used], rank] = start[used], end[used]

    @staticmethod
    def fits(engine: Engine, survey: Survey) -> bool:
        found = len(survey.tallies) * engine._finder.slots * engine._finder.places_in_slot
        return max(found, math.prod(_shape(survey))) <= _MOST_PLACES

    def budget(self, arcs: float, least: int, most: int) -> int:
        return int(np.clip(arcs * _PLACES_IN_ARC / self._edges[0, 0].size, least, most))

    def score(self, phase_deg: Floats, revolutions: Floats, stage: str | None = None) -> Candidates:
        chosen = self._options(phase_deg, revolutions), np.arange(phase_deg.shape[1])
        return super().score(self._survey.phase_deg[chosen], self._survey.revolutions[chosen], stage)

    def coverage(self, phase_deg: Floats, revolutions: Floats, stage: str | None) -> Floats:
        rows = self._survey.row[self._options(phase_deg, revolutions)]
        self.monitor.evaluations += len(rows)
        return np.array([self._mean_gap(own) for own in rows]) * self.scenario.duration_s / _TICKS

    def _mean_gap(self, rows: Indices) -> float:
        edges = self._edges[:, rows, np.arange(len(rows))].swapaxes(1, 2)
        start, end = np.sort(edges.reshape(2, len(self.scenario.target), -1))
        gaps = np.maximum(np.c_[start, np.full(len(start), _TICKS)] - np.c_[np.zeros(len(end), int), end], 0)
        return float(np.mean(gaps.sum(axis=1) / np.maximum(np.count_nonzero(gaps, axis=1), 1)))

    def _options(self, phase_deg: Floats, revolutions: Floats) -> Indices:
        phases = (len(self._survey.phase_deg) - 1) // len(self._levels)
        grids = self._survey.phase_deg[1 : 1 + phases].T
        place = np.transpose([_nearest(grid, own) for grid, own in zip(grids, phase_deg.T, strict=True)])
        return np.where(phase_deg == 0, 0, 1 + phases * _nearest(self._levels, revolutions) + place)


def _shape(survey: Survey) -> tuple[int, ...]:
    """Rows, satellites, targets, and places for any pair's windows, with one to spare for rounding."""
    windows = survey.tallies[:, :, 1]
    return *windows.shape, int(windows.max()) + 1


def _nearest(grid: Floats, values: Floats) -> Indices:
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, values)


def _ticks(engine: Engine, phase_deg: Array, revolutions: Array) -> Int[Array, "2 places"]:
    counted = engine._counted(phase_deg, revolutions)
    return jnp.rint(jnp.stack([counted.start_s, counted.end_s]) / engine._span_s * _TICKS).astype(jnp.int32)
