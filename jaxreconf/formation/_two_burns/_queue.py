"""Do something dear for only the few entries of a mask that are set, with shapes that never change."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

_WORD = 32
# The share of the entries that one turn takes.
_SHARE = 1 / 128


def column_sums(
    function: Callable[[Array, Array], Array],
    mask: Bool[Array, "rows columns"],
    zeros: Float[Array, " columns"],
) -> Float[Array, " columns"]:
    """Of `function(rows, columns)` over the entries that are set, which it is given a few at a time."""
    # Counting by words is far quicker than `jnp.nonzero`, which has to scan and scatter every entry.
    bits = jnp.pad(mask.ravel(), (0, -mask.size % _WORD)).reshape(-1, _WORD)
    words = jnp.where(bits, 1 << np.arange(_WORD, dtype=np.uint32)[None], 0).sum(axis=1, dtype=jnp.uint32)
    ends, at_once = jnp.cumsum(_ones(words)), 8 * math.ceil(_SHARE * mask.size / 8)

    def take(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        done, total = carry
        turns = done + jnp.arange(at_once, dtype=done.dtype)
        wanted = jnp.minimum(turns, ends[-1] - 1)
        word = jnp.searchsorted(ends, wanted, side="right", method="scan_unrolled")
        entry = _WORD * word + _set_bit(words[word], ends[word] - wanted)
        row, column = jnp.divmod(entry, mask.shape[1])
        return done + at_once, total.at[column].add(jnp.where(turns == wanted, function(row, column), 0))

    return lax.while_loop(lambda carry: carry[0] < ends[-1], take, (jnp.zeros_like(ends[-1]), zeros))[1]


def _set_bit(word: Array, rank: Int[Array, " turns"]) -> Int[Array, " turns"]:
    """The place of the bit that is `rank`-th from the top among those that are set."""
    place = jnp.zeros_like(word)
    for stride in (16, 8, 4, 2, 1):
        place = jnp.where(_ones(word >> (place + stride)) >= rank, place + stride, place)
    return place.astype(rank.dtype)


def _ones(words: Array) -> Array:
    return lax.population_count(words).astype(jnp.int32)
