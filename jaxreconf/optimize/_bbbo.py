"""Blended biogeography-based optimisation (Ma and Simon 2011)."""

import jax.numpy as jnp
from jaxtyping import Array, ScalarLike

from ._habitats import AbstractHabitats
from ._settings import rate, require_rate


class BBBO(AbstractHabitats):
    """`BBO` that mixes the immigrant with the resident, in place of copying it:

    x <- blend x + (1 - blend) immigrant
    """

    blend: ScalarLike = rate(0.5)

    def __check_init__(self) -> None:
        require_rate("blend", self.blend)

    def _settle(self, residents: Array, immigrants: Array, arrives: Array, best: Array) -> Array:
        return jnp.where(arrives, immigrants + (residents - immigrants) * self.blend, residents)
