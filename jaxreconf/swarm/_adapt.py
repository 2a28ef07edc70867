"""Carry a design for a circular orbit over to an eccentric one, or to J2, where its ellipses deform."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from .._arrays import Floats, Mask
from .._run import Monitor
from ._flock import Flock
from ._geometry import Orbits, gaps
from ._hold import Rows, hold_of
from ._scenario import Scenario

# Shares of the design's margin to aim for, each for so many rounds, until one is nearly met.
_AIMS = ((1, 4), (0.5, 4), (0.2, 4), (0.05, 6), (0, 16))
_CUSHION = 2e-3
_STEPS, _SPRING = 60, 0.01


class _Trial(NamedTuple):
    """Ranked by how far the limits are broken, and then by the least distance."""

    shortfall: float
    crowding: float
    states: Floats


def adapted(scenario: Scenario, flock: Flock, design: Orbits, polish: bool, monitor: Monitor) -> Floats:
    """Each member's state, with speeds over the mean motion. Members that are flying stay as they are."""
    hold, free = hold_of(scenario, flock), ~flock.flying
    orbits, trials = design * hold.shrinkage, []
    hold = hold.flown(orbits).flown(orbits)
    if not (polish and free.any()):
        return hold.states(orbits)
    margin = np.clip(gaps(design, free).min() - flock.separation, 0, flock.high.max())
    cushion = _CUSHION * max(flock.separation, 0.1 * flock.high.min())
    for done, (share, rounds) in enumerate(_AIMS if monitor.possible else _AIMS[-2:-1]):
        monitor.progress("correct", done / len(_AIMS))
        spacing = flock.separation + share * margin + cushion
        for _ in range(rounds):
            rows = hold.rows(orbits, spacing, *flock.bands(spacing))
            least = rows.distance[rows.second < flock.size].min(initial=1.1 * spacing)
            shortfall = _shortfall(flock, rows, cushion / 20)
            trials.append(_Trial(shortfall, -least, hold.states(orbits)))
            monitor.note("correct", float(least), not shortfall)
            if not shortfall and least >= flock.separation + 0.8 * share * margin:
                return min(trials, key=lambda trial: trial[:2]).states
            orbits = _relaxed(orbits, rows, free)
            hold = hold.flown(orbits)
            monitor.evaluations += _STEPS
    return min(trials, key=lambda trial: trial[:2]).states


def _shortfall(flock: Flock, rows: Rows, cushion: float) -> float:
    """With a cushion, for what the defects' steps hide."""
    low, high = flock.bands(flock.separation + 2 * cushion)
    ranges = np.where(rows.sign > 0, low[rows.first], high[rows.first])
    limits = np.where(rows.second < flock.size, flock.separation + cushion, ranges)
    return float(np.max(rows.sign * (limits - rows.distance), initial=0))


def _relaxed(orbits: Orbits, rows: Rows, free: Mask) -> Orbits:
    """Least squared overlaps at these rows' times. A light spring keeps the step where they hold."""
    count, moves = len(rows.first), np.r_[free, False]
    sides = (
        np.r_[moves[rows.first], -1.0 * moves[rows.second]],
        (np.tile(np.arange(count), 2), np.r_[rows.first, rows.second]),
    )
    differences = sparse.csr_array(sides, shape=(count, len(moves)))[:, :-1]

    def energy(flat: Floats) -> tuple[float, Floats]:
        offsets = rows.offset + np.einsum("rpc,rc->rp", rows.slope, differences @ flat.reshape(-1, 5))
        distances = np.linalg.norm(offsets, axis=1) + 1e-100
        overlaps = np.maximum(rows.sign * (rows.aim - distances), 0)
        forces = np.einsum("rp,rpc->rc", offsets * (rows.sign * overlaps / distances)[:, None], rows.slope)
        gradient = _SPRING * flat - (differences.T @ forces).ravel()
        return (overlaps @ overlaps + _SPRING * flat @ flat) / 2, gradient

    step = minimize(energy, np.zeros(orbits.size), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS}).x
    return orbits + step.reshape(-1, 5)
