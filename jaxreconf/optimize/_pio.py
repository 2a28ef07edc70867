"""Pigeon-inspired optimisation (Duan and Qiao 2014), as set out by Zhang and Duan 2015."""

import jax.random as jr
from jaxtyping import Array, PRNGKeyArray

from ._pigeons import AbstractPigeons


class PIO(AbstractPigeons):
    """Pigeons fly towards the best position `g` (Eqs. 7 and 8), then to their own centre `c` (Eq. 10):

        v <- v exp(-compass_factor t) + r (g - x),    x <- x + v
        x <- x + r (c - x)

    with one uniform `r` for each pigeon. Each landmark generation first halves the flock, down to
    `least_flock`. The defaults give the paper's 90 compass and 30 landmark generations.

    Args:
        compass_factor: how fast the velocity `v` fades with the generation `t`.
        landmark_share: of the generations, those at the end that fly by landmarks.
    """

    def _stride(self, progress: Array, key: PRNGKeyArray) -> Array:
        return jr.uniform(key, (self.population,), self.problem.lower.dtype)
