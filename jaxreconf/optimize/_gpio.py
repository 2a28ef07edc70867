"""Gaussian pigeon-inspired optimisation (Zhang and Duan 2015)."""

import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, PRNGKeyArray, ScalarLike

from ._pigeons import AbstractPigeons
from ._settings import rate


class GPIO(AbstractPigeons):
    """`PIO` whose landmark step may also lead away from the centre `c` (Eqs. 11 and 12):

        x <- x + 2 (r - 0.5) (c - x) m n,    n = 0.5 - 0.25 T / T2

    `m` is 2 with probability `p_uniform` (the paper's p), and otherwise the size of a standard normal.
    """

    p_uniform: ScalarLike = rate(0.3)

    def _stride(self, progress: Array, key: PRNGKeyArray) -> Array:
        uniform_key, normal_key = jr.split(key)
        dtype = self.problem.lower.dtype
        r1, r2 = jr.uniform(uniform_key, (2, self.population), dtype)
        return self._gaussian_item(progress, r1, r2, jr.normal(normal_key, (self.population,), dtype))

    def _gaussian_item(self, progress: Array, r1: Array, r2: Array, normal: Array) -> Array:
        m = jnp.where(r2 > self.p_uniform, jnp.abs(normal), 2)
        return 2 * (r1 - 0.5) * m * (0.5 - 0.25 * progress)
