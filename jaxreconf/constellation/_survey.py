"""What each satellite would see after each of many moves. One evaluation tries a move for every satellite."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, Mask
from ._engine import Engine
from ._scenario import Scenario, orbits_of
from ._scorer import Scorer, rounded

_MOST_LEVELS = 9
_ARCS, _LEAST_PHASES, _MOST_PHASES = 1e7, 36, 1440


class Survey(NamedTuple):
    """The moves are `(options, satellites)`. The first is to stay.

    Attributes:
        allowed: whether the move alone keeps every limit.
        tallies: the length and the number of the windows that count, as `(rows, satellites, 2, targets)`.
        row: each option's tallies. Under instant timing, all with one phase share them.
    """

    phase_deg: Floats
    revolutions: Floats
    dv_m_s: Floats
    time_s: Floats
    allowed: Mask
    tallies: Floats
    row: Indices


def phases_to_survey(scorer: Scorer) -> int:
    repeats = len(levels_of(scorer.scenario)) if scorer.scenario.phasing.timing == "flown" else 1
    return scorer.budget(_ARCS / repeats, _LEAST_PHASES, _MOST_PHASES)


def survey(scorer: Scorer, phases: int, rng: np.random.Generator) -> Survey:
    levels, (behind, ahead) = levels_of(scorer.scenario), reach_of(scorer)
    share = (np.arange(phases)[:, None] + rng.random(len(ahead))) / phases
    phase_deg = np.vstack([0 * ahead, *[rounded(behind + share * (ahead - behind))] * len(levels)])
    revolutions = np.broadcast_to(np.r_[levels[0], levels.repeat(phases)][:, None], phase_deg.shape)
    row = np.arange(len(phase_deg))
    if scorer.scenario.phasing.timing == "instant":
        row[1:] = 1 + (row[1:] - 1) % phases
    rows = slice(row.max() + 1)
    tallies = scorer.each(Engine._tallies, phase_deg[rows], revolutions[rows], "scan")
    price = scorer.price(phase_deg, revolutions)
    return Survey(phase_deg, revolutions, price.dv_m_s, price.time_s, scorer.allows_each(price), tallies, row)


def levels_of(scenario: Scenario) -> Floats:
    """The numbers of revolutions to try. Those that take too long for any satellite are left out."""
    (low, high), most_s = scenario.phasing.revolutions, scenario.phasing.limits[1]
    if scenario.phasing.timing == "flown":
        most_s = min(most_s, scenario.duration_s)
    fastest = max(satellite.mean_motion_rad_s for satellite in orbits_of(scenario))
    high = int(np.clip(most_s * fastest / (2 * np.pi) + 0.5, low, high))
    spaced = (
        np.arange(low, high + 1.0) if high - low < _MOST_LEVELS else np.geomspace(low, high, _MOST_LEVELS)
    )
    return np.unique(spaced.round())


def reach_of(scorer: Scorer) -> tuple[Floats, Floats]:
    """How far behind, and how far ahead, each satellite can go within the limits."""
    sizes, count = np.geomspace(1e-3, 180, 300), len(scorer.scenario.satellite)
    phase_deg = np.tile(np.r_[-sizes, sizes][:, None], count)
    allowed = np.zeros(phase_deg.shape, bool)
    for level in levels_of(scorer.scenario):
        allowed |= scorer.allows_each(scorer.price(phase_deg, level))
    return phase_deg.min(axis=0, where=allowed, initial=0), phase_deg.max(axis=0, where=allowed, initial=0)
