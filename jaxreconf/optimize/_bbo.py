"""Biogeography-based optimisation (Simon 2008)."""

import jax.numpy as jnp
from jaxtyping import Array

from ._habitats import AbstractHabitats


class BBO(AbstractHabitats):
    """Poor habitats copy variables from good ones. Of `N` habitats, the worst has rank `r = 1`.

    Each variable immigrates with probability `immigration (1 - r / N)`, from a habitat drawn in proportion
    to `emigration r / N`. It is then drawn anew with probability `mutation (1 - P(r) / max P)`, where `P(r)`
    is the chance of `r` species in the steady state. The best so far, if it is lost, replaces the worst.
    `emigration` cancels out of the draw, so it acts only through `P`. The defaults are those of Chen, Zhang
    and Shao.
    """

    def _settle(self, residents: Array, immigrants: Array, arrives: Array, best: Array) -> Array:
        return jnp.where(arrives, immigrants, residents)
