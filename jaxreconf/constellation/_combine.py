"""From each satellite's surveyed moves to a front, by dynamic programming over the satellites.

TCT and CSTS follow exactly from the sum of the satellites' tallies. So does ART, unless windows overlap.
"""

from typing import NamedTuple

import moocore
import numpy as np

from .._arrays import Floats, Indices
from ._scenario import Scenario
from ._score import worth_per_second
from ._scorer import Scorer
from ._survey import Survey

_CELLS, _MENU_CELLS = 64, 24
_CONTEXTS = 4


class _Archive(NamedTuple):
    """For each entry: every satellite's option, the sum of their tallies, and the three costs."""

    options: Indices
    tally: Floats
    cost: Floats


def combine(scorer: Scorer, survey: Survey, sweeps: int, rng: np.random.Generator) -> tuple[Floats, ...]:
    """The phases, revolutions and estimated costs of a front."""
    count, estimate = survey.phase_deg.shape[1], _Estimate(scorer.scenario)
    tally = survey.tallies[:1].sum(axis=1, dtype=float)
    archive = _Archive(np.zeros((1, count), np.intp), tally, np.c_[estimate(tally), 0, 0])
    for sweep in range(sweeps):
        for done, satellite in enumerate(rng.permutation(count)):
            scorer.monitor.progress("combine", (sweep + done / count) / sweeps)
            archive = _with_best_moves(scorer, survey, estimate, archive, satellite, rng)
    chosen = archive.options, np.arange(count)
    return survey.phase_deg[chosen], survey.revolutions[chosen], archive.cost


class _Estimate:
    """The signed coverage that tallies of shape `(..., 2, targets)` promise."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.worth = scenario, worth_per_second(scenario)

    def __call__(self, tally: Floats) -> Floats:
        scenario, length_s, windows = self.scenario, tally[..., 0, :], tally[..., 1, :]
        if scenario.metric == "art":
            return np.mean(np.maximum(scenario.duration_s - length_s, 0) / (windows + 1), axis=-1)
        if scenario.metric == "tct":
            return -length_s.sum(axis=-1)
        return scenario.miss_penalty * np.sum(windows == 0, axis=-1) - length_s @ self.worth


def _with_best_moves(
    scorer: Scorer,
    survey: Survey,
    estimate: _Estimate,
    archive: _Archive,
    satellite: int,
    rng: np.random.Generator,
) -> _Archive:
    """The front of the archive's entries, each with any of this satellite's promising moves."""
    tallies, held = survey.tallies[:, satellite], archive.options[:, satellite]
    prices = np.c_[survey.dv_m_s[:, satellite], survey.time_s[:, satellite]]
    others, spent = archive.tally - tallies[survey.row[held]], archive.cost[:, 1:] - prices[held]

    # What a move is worth depends on what the others see, so the menu is drawn up for several entries.
    allowed, menu = np.flatnonzero(survey.allowed[:, satellite]), {0}
    for entry in {*archive.cost.argmin(axis=0), *rng.integers(len(held), size=_CONTEXTS)}:
        coverage = estimate(others[entry] + tallies)[survey.row]
        menu.update(allowed[_spread_front(np.c_[coverage, prices][allowed], _MENU_CELLS)])

    options = np.array([held, *(np.full_like(held, option) for option in sorted(menu))])
    cost = np.vstack([np.c_[estimate(others + tallies[survey.row[o]]), spent + prices[o]] for o in options])
    cost[:, 1:] = np.maximum(cost[:, 1:].round(9), 0)  # so that undoing every move costs exactly nothing
    kept = np.flatnonzero(scorer.within_limits(*cost[:, 1:].T))
    kept = kept[_spread_front(cost[kept], _CELLS)]
    entries, taken = kept % len(held), options.ravel()[kept]
    chosen = archive.options[entries]
    chosen[:, satellite] = taken
    return _Archive(chosen, others[entries] + tallies[survey.row[taken]], cost[kept])


def _spread_front(cost: Floats, cells: int) -> Indices:
    """Of the front, the best coverage in each cell of a grid of delta-v and time that is finest near 0."""
    front = np.flatnonzero(moocore.is_nondominated(cost))
    front = front[np.argsort(cost[front, 0], stable=True)]
    spent = cost[front, 1:]
    cell = np.ceil(cells * np.sqrt(spent / np.maximum(spent.max(axis=0), 1e-9)))
    return front[np.unique(cell @ [cells + 1, 1], return_index=True)[1]]
