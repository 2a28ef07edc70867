"""Non-dominated sorting and crowding (Deb et al. 2002), in fixed shapes."""

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ._population import Population


class Standing(eqx.Module):
    """Each candidate's front, counted from 0, and the room between its neighbours there."""

    rank: Int[Array, " population"]
    room: Float[Array, " population"]

    def places(self) -> Int[Array, " population"]:
        """From 0 for the best: the lower front first, and then the more room."""
        return jnp.argsort(jnp.lexsort((-self.room, self.rank)))


def standing_of(population: Population) -> Standing:
    rank = _ranks(_dominates(population))
    return Standing(rank, jax.vmap(_room, (0, None))(population.cost, rank).sum(axis=0))


def _dominates(population: Population) -> Bool[Array, "population population"]:
    """Whether each row dominates each column. Less violation always does.

    Of two equals the earlier one dominates, so that copies cannot crowd a front.
    """
    ours, theirs = population.cost[:, :, None], population.cost[:, None]
    earlier = ~jnp.tri(len(population.violation), dtype=bool)
    by_cost = (ours <= theirs).all(axis=0) & ((ours < theirs).any(axis=0) | earlier)
    ours, theirs = population.violation[:, None], population.violation[None]
    return jnp.where(ours == theirs, by_cost, ours < theirs)


def _ranks(dominates: Bool[Array, "population population"]) -> Int[Array, " population"]:
    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        rank, left = carry
        left = (dominates & left[:, None]).any(axis=0)
        return rank + left, left

    start = jnp.zeros(len(dominates), jnp.int32), jnp.ones(len(dominates), bool)
    return lax.while_loop(lambda carry: carry[1].any(), peel, start)[0]


def _room(cost: Float[Array, " population"], rank: Int[Array, " population"]) -> Float[Array, " population"]:
    """In one objective, as a share of the front's extent. At a front's ends it is infinite."""
    cost = jnp.where(jnp.isfinite(cost), cost, 0)
    extent = jax.ops.segment_max(cost, rank, len(rank)) - jax.ops.segment_min(cost, rank, len(rank))
    order = jnp.lexsort((cost, rank))
    lined, front = jnp.pad(cost[order], 1), jnp.pad(rank[order], 1, constant_values=-1)
    gap = (lined[2:] - lined[:-2]) / jnp.where(extent > 0, extent, 1)[rank[order]]
    return jnp.zeros_like(cost).at[order].set(jnp.where(front[2:] == front[:-2], gap, jnp.inf))
