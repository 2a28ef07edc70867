"""Verify many two-burn plans at once, where samples settle the matter. The others need the full verdict."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float

from ..orbits import POSITION_TOLERANCE_M, VELOCITY_TOLERANCE_M_S
from ..orbits._exact import transition_matrix
from ._measure import DISTANCE_TOLERANCE_M
from ._scenario import Scenario, end_states

_SAMPLES_PER_ORBIT = 48
_STATES_AT_ONCE = 2**17


def screened(
    scenario: Scenario,
    times: Float[np.ndarray, "plans spacecraft 2"],
    dv: Float[np.ndarray, "plans spacecraft 2 3"],
) -> Bool[np.ndarray, "2 plans"]:
    """Whether each plan is proved feasible, and whether it is proved not to be. The scenario is classic."""
    steps = math.ceil(_SAMPLES_PER_ORBIT * scenario.duration_s / scenario.orbit.period_s)
    samples = np.linspace(0, scenario.duration_s, steps + 1)
    at_once = max(_STATES_AT_ONCE // (len(samples) * len(scenario.spacecraft)), 1)
    batches = (slice(first, first + at_once) for first in range(0, len(times), at_once))
    return np.hstack([_screened(scenario, samples, times[batch], dv[batch]) for batch in batches])


def _screened(
    scenario: Scenario, samples: np.ndarray, times: np.ndarray, dv: np.ndarray
) -> Bool[np.ndarray, "2 plans"]:
    n, step = scenario.orbit.mean_motion_rad_s, samples[1]
    initial, final = end_states(scenario)
    # Each burn as the change that it would be to the initial state.
    kicks = np.einsum("pcbij,pcbj->pcbi", transition_matrix(-times, n)[..., 3:], dv)
    burnt = (times[:, :, None] <= samples[:, None]).astype(float)
    states = np.einsum("sij,pcsj->pcsi", transition_matrix(samples, n), initial[:, None] + burnt @ kicks)
    jumps = np.einsum("pcsb,pcb->pcs", np.diff(burnt, axis=2), np.linalg.norm(dv, axis=-1))

    misses = np.linalg.norm((states[:, :, -1] - final).reshape(len(times), -1, 2, 3), axis=-1)
    sound = (misses <= [POSITION_TOLERANCE_M / 2, VELOCITY_TOLERANCE_M_S / 2]).all(axis=(1, 2))
    sound &= ((times >= 0) & (times <= scenario.duration_s)).all(axis=(1, 2))
    broken = np.zeros_like(sound)
    for relative, both_jumps, limit in _watches(scenario, states, jumps):
        if limit:
            distance, speed = (np.linalg.norm(part, axis=-1) for part in np.split(relative, 2, axis=-1))
            floor = _floor(distance, (speed[..., :-1] + both_jumps) * step, n * step)
            sound &= floor.min(axis=(1, 2)) >= limit
            broken |= distance.min(axis=(1, 2)) < limit - 2 * DISTANCE_TOLERANCE_M
    return np.array([sound, broken])


def _watches(
    scenario: Scenario, states: np.ndarray, jumps: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Relative states, the burns' sizes and the limit: from the chief, and from each spacecraft in turn."""
    yield states, jumps, scenario.transfer.chief_keep_out_m
    for own in range(len(scenario.spacecraft) - 1):
        later, limit = slice(own + 1, None), scenario.transfer.min_separation_m
        yield states[:, later] - states[:, own, None], jumps[:, later] + jumps[:, own, None], limit


def _floor(distance: np.ndarray, travel: np.ndarray, angle: float) -> np.ndarray:
    """Under the distance between samples, given how far their speed and the burns would carry in a step.

    The Coriolis term does no work, so only the tide, of at most 3 n^2 r, adds to that speed.
    """
    middle, tide = (distance[..., 1:] + distance[..., :-1]) / 2, 1.5 * angle**2
    farthest = (middle + travel / 2) / (1 - tide)
    return middle - travel / 2 - tide * farthest
