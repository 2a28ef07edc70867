"""Pigeon-inspired optimisation (Duan and Qiao 2014), as set out by Zhang and Duan 2015."""

import jax.random as jr
from jaxtyping import Array, PRNGKeyArray, ScalarLike

from ._pigeons import AbstractPigeons
from ._problem import Problem
from ._settings import rate, size


class PIO(AbstractPigeons):
    """Pigeons fly towards the best position `g` (Eqs. 7 and 8), then to their own centre `c` (Eq. 10):

        v <- v exp(-compass_factor t) + r (g - x),    x <- x + v
        x <- x + r (c - x)

    with one uniform `r` for each pigeon. Each landmark generation first halves the flock, down to
    `least_flock`. The defaults give the paper's 90 compass and 30 landmark generations.
    """

    problem: Problem
    population: int = size(30)
    generations: int = size(120)
    compass_factor: ScalarLike = rate(0.1)
    landmark_share: ScalarLike = rate(0.25)
    least_flock: ScalarLike = rate(2)

    def _stride(self, progress: Array, key: PRNGKeyArray) -> Array:
        return jr.uniform(key, (self.population,), self.problem.lower.dtype)
