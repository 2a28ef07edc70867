"""Modified biogeography-based optimisation (Chen, Zhang and Shao)."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, ScalarLike

from ._habitats import AbstractHabitats
from ._settings import rate, require_rate

# Every habitat feels every other, so they go in batches, to keep memory linear in the population.
_BATCH, _OFFSETS_AT_ONCE = 256, 2**23


class MBBO(AbstractHabitats):
    """`BBO` in which a variable that does not immigrate moves as a grasshopper does (Eqs. 14 to 16):

        x <- best + c sum over the others of (c / 2) S(|r|) r / d,    S(r) = alpha exp(-r / beta) - exp(-r)

    `r` is the other's offset in this variable and `d` its distance in all, both in the unit box. `c` is
    `exploration`, `alpha` is `attraction`, and `beta` is `attraction_length`.
    """

    exploration: ScalarLike = rate(1)
    attraction: ScalarLike = rate(0.5)
    attraction_length: ScalarLike = rate(1.5)

    def __check_init__(self) -> None:
        require_rate("exploration", self.exploration, most=jnp.inf)
        require_rate("attraction", self.attraction, most=jnp.inf)
        require_rate("attraction_length", self.attraction_length, least=1e-9, most=jnp.inf)

    def _settle(self, residents: Array, immigrants: Array, arrives: Array, best: Array) -> Array:
        batch = min(_BATCH, max(_OFFSETS_AT_ONCE // residents.size, 1))
        forces = lax.map(lambda own: self._social_force(residents, own), residents.T, batch_size=batch).T
        return jnp.where(arrives, immigrants, best[:, None] + forces * self.exploration**2 / 2)

    def _social_force(
        self, habitats: Float[Array, "dimension population"], own: Float[Array, " dimension"]
    ) -> Float[Array, " dimension"]:
        offset = habitats - own[:, None]
        gap, distance = jnp.abs(offset), jnp.linalg.norm(offset, axis=0, keepdims=True)
        strength = jnp.exp(-gap / self.attraction_length) * self.attraction - jnp.exp(-gap)
        return jnp.sum(strength * offset / jnp.where(distance > 0, distance, 1), axis=1)
