"""How near the paths of pairs of bodies come, for the searches that run on the host."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..._arrays import Floats, Indices
from ...orbits import Motion
from ...orbits._path import Burn, Path, least_distances
from ._batches import in_batches
from ._fleet import SLACK_M, Burns, Fleet, fuel, with_chief

# Cells of pairs in one call: enough to hide the cost of the call, few enough to stay in the cache.
_CELLS_PER_BATCH = 2**13

Pairs = Indices


def pairs_per_batch(fleet: Fleet) -> int:
    return max(16, _CELLS_PER_BATCH // fleet.cells)


def clearances(fleet: Fleet, pairs: Pairs, first: Burns, second: Burns) -> Floats:
    """By how much each pair's distance exceeds its limit, as `(cells, pairs)`, if they burn like this."""
    distances = in_batches(
        partial(_distances, span=fleet.span, cells=fleet.cells),
        pairs_per_batch(fleet),
        _offsets(fleet, pairs),
        np.array([first, second]),
    )
    return distances - fleet.limits[pairs[0], pairs[1]]


def plan_clearances(fleet: Fleet, burns: Burns) -> Floats:
    """`clearances` of all the fleet's pairs."""
    return clearances(fleet, fleet.pairs, *_by_pair(fleet.pairs, burns))


def slopes(fleet: Fleet, pairs: Pairs, burns: Burns) -> Floats:
    """The derivatives of `clearances` by both bodies' burns, as `(cells, 2, 2, 4, pairs)`."""
    return in_batches(
        partial(_slopes, span=fleet.span, cells=fleet.cells),
        pairs_per_batch(fleet) // 16,
        _offsets(fleet, pairs),
        _by_pair(pairs, burns),
    )


def shortfalls(clearances: Floats) -> Floats:
    """How far each pair comes inside its limit."""
    return np.maximum(-clearances.min(axis=0) - SLACK_M, 0)


class Standing(NamedTuple):
    """What plans are ranked by, in this order. Whole centimetres keep rounding noise from buying fuel."""

    centimetres_short: int
    fuel: float
    shortfall: float

    def promise(self, fleet: Fleet) -> float:
        """About the fuel that the plan will take, once its shortfall is mended."""
        return self.fuel + 3 * fleet.price * self.shortfall


def standing_of(fleet: Fleet, burns: Burns, known: Floats | None = None) -> Standing:
    """`known` saves working out the plan's clearances again."""
    found = plan_clearances(fleet, burns) if known is None else known
    shortfall = float(shortfalls(found).sum())
    centimetres = 1 + math.ceil(100 * shortfall - 0.5) if shortfall else 0
    return Standing(centimetres, float(fuel(burns).sum()), shortfall)


def _offsets(fleet: Fleet, pairs: Pairs) -> Floats:
    return fleet.start[:, pairs[0]] - fleet.start[:, pairs[1]]


def _by_pair(pairs: Pairs, burns: Burns) -> Floats:
    return np.moveaxis(with_chief(burns)[..., pairs], 2, 0)


@partial(jax.jit, static_argnames="cells")
def _distances(
    offset: Float[Array, "6 pairs"], burns: Float[Array, "2 2 4 pairs"], span: Array, cells: int
) -> Float[Array, "cells pairs"]:
    a, b = (tuple(Burn(angle, (r, t, n)) for angle, r, t, n in side) for side in burns)
    return least_distances(Path(Motion(*offset), a), Path(Motion(*jnp.zeros_like(offset)), b), span, cells)


@partial(jax.jit, static_argnames="cells")
def _slopes(offset: Array, burns: Array, span: Array, cells: int) -> Array:
    # No pair affects another, so one nudge serves them all.
    def nudged(nudge: Array) -> Array:
        return _distances(offset, burns + nudge[..., None], span, cells)

    return jnp.moveaxis(jax.jacfwd(nudged)(jnp.zeros(burns.shape[:-1], burns.dtype)), 1, -1)
