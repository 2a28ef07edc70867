"""A scenario as arrays, in the units of `orbits._cw`: time is the chief's angle, a velocity is a length."""

import math

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, Int

from ..._arrays import Floats
from ...orbits import CELLS_PER_ORBIT, Motion, motion_of
from .._limits import price_of_a_metre, room_at_ends, wanted_distances
from .._scenario import Scenario, end_states

# Searches keep this much further off than they must, which covers the error of their own distances.
_MARGIN_M = 1e-4
# A shortfall that is well inside both that margin and the verifier's tolerance.
SLACK_M = 2e-5
# Smaller changes are the input's rounding. Zeroing them keeps a move that is degenerate exactly so.
_NEGLIGIBLE_M = 1e-6

Burns = Floats
"""Shape `(2, 4, *batch)`: for each burn its angle, then its three components."""


class Fleet(eqx.Module):
    """The orbits that spacecraft start on, the changes they must make, and who must stay how far apart.

    Among the bodies, the chief comes last. `pairs` lists those with a limit. The arrays are NumPy's, so
    that the host can slice them without compiling anything.
    """

    start: Float[np.ndarray, "6 bodies"]
    change: Float[np.ndarray, "6 spacecraft"]
    limits: Float[np.ndarray, "bodies bodies"]
    pairs: Int[np.ndarray, "2 pairs"]
    span: Float[np.ndarray, ""]
    mean_motion: Float[np.ndarray, ""]
    cells: int = eqx.field(static=True)

    @property
    def size(self) -> int:
        return self.change.shape[1]

    @property
    def price(self) -> float:
        return price_of_a_metre(float(self.span))


def fleet_of(scenario: Scenario) -> Fleet:
    n, duration = scenario.orbit.mean_motion_rad_s, scenario.duration_s
    start, end = np.stack(_orbits(end_states(scenario), np.array([[0], [duration]]), n), axis=1)
    change = end - start
    # The drift adds up over the transfer, so it is negligible only if its sum is.
    change[np.abs(change) * np.r_[1 + 1.5 * n * duration, np.ones(5)][:, None] < _NEGLIGIBLE_M] = 0
    wanted = wanted_distances(scenario)
    limits = np.clip(room_at_ends(scenario) - SLACK_M, 0, wanted + _MARGIN_M * (wanted > 0))
    return Fleet(
        with_chief(start),
        change,
        limits,
        np.array(np.nonzero(np.triu(limits))),
        np.array(n * duration),
        np.array(n),
        cells=max(2, math.ceil(CELLS_PER_ORBIT * n * duration / math.tau - 1e-9)),
    )


@jax.jit
def _orbits(states: Array, times: Array, n: float) -> Motion:
    return motion_of(states, times, n)


def with_chief(array: Floats) -> Floats:
    """Append the chief, which rests at the origin and never burns, to a last axis of spacecraft."""
    return np.concatenate([array, np.zeros_like(array[..., :1])], axis=-1)


def fuel(burns: Burns) -> Floats:
    return np.linalg.norm(burns[:, 1:], axis=1).sum(axis=0)
