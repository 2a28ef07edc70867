"""Blended biogeography-based optimisation (Ma and Simon 2011)."""

import jax.numpy as jnp
from jaxtyping import Array, ScalarLike

from ._habitats import AbstractHabitats
from ._problem import Problem
from ._settings import rate, require_rate, size


class BBBO(AbstractHabitats):
    """`BBO` that mixes the immigrant with the resident, in place of copying it:

    x <- blend x + (1 - blend) immigrant
    """

    problem: Problem
    population: int = size(30)
    generations: int = size(25)
    immigration: ScalarLike = rate(1)
    emigration: ScalarLike = rate(1)
    mutation: ScalarLike = rate(0.01)
    blend: ScalarLike = rate(0.5)

    def __check_init__(self) -> None:
        require_rate("blend", self.blend)

    def _settle(self, residents: Array, immigrants: Array, arrives: Array, best: Array) -> Array:
        return jnp.where(arrives, immigrants + (residents - immigrants) * self.blend, residents)
