"""The three measures of coverage, for the search: in JAX, over windows of which many are empty."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

_MOST_SPARE_BITS = 15


class Windows(NamedTuple):
    """A place for every window that any candidate can have. In an unused place, start and end are both 0."""

    satellite: Int[Array, " places"]
    target: Int[Array, " places"]
    start_s: Float[Array, " places"]
    end_s: Float[Array, " places"]

    @property
    def length_s(self) -> Float[Array, " places"]:
        return self.end_s - self.start_s

    def only(self, kept: Bool[Array, " places"]) -> "Windows":
        return self._replace(start_s=jnp.where(kept, self.start_s, 0), end_s=jnp.where(kept, self.end_s, 0))


def mean_revisit(windows: Windows, by_target: Int[Array, "targets most"], span_s: Array) -> Float[Array, ""]:
    """`by_target` lists each target's places, and fills up with an unused one."""
    # With starts and ends sorted apart, nothing covers the time from the k-th end to the next start.
    start, end = (time_s[_in_order(time_s, by_target)] for time_s in (windows.start_s, windows.end_s))
    gaps = jnp.pad(start, [(0, 0), (0, 1)], constant_values=span_s) - jnp.pad(end, [(0, 0), (1, 0)])
    return jnp.mean(jnp.maximum(gaps, 0).sum(axis=1) / jnp.maximum(jnp.sum(gaps > 0, axis=1), 1))


def booked(
    windows: Windows, by_satellite: Int[Array, "satellites most"], rank: Int[Array, " targets"]
) -> Windows:
    """Priority dispatch, for all windows at once. A lower rank is served first.

    A window is booked unless a booked one of lower rank overlaps it. Repeating that rule settles the
    lowest ranks first, and ends where serving the targets one by one would.
    """
    used = windows.length_s > 0
    places = _in_order(jnp.where(used, windows.start_s, jnp.inf), by_satellite).ravel()
    lined = jax.tree.map(lambda column: column[places], windows)
    overlaps, own = _overlaps(lax.stop_gradient(lined)), rank[lined.target]

    def settle(rounds: tuple[Array, Array]) -> tuple[Array, Array]:
        held = jnp.where(rounds[1], own, len(rank))

        def benchmark(step: Array, free: Array) -> Array:
            meets = overlaps >= step
            later, earlier = jnp.roll(held, -step), jnp.roll(jnp.where(meets, held, len(rank)), step)
            return free & ~(meets & (later < own)) & (earlier >= own)

        return rounds[1], lax.fori_loop(1, overlaps.max() + 1, benchmark, used[places])

    _, taken = lax.while_loop(
        lambda rounds: jnp.any(rounds[0] != rounds[1]), settle, (~used[places], used[places])
    )
    return lined.only(taken)


def _in_order(time_s: Float[Array, " places"], table: Int[Array, "rows most"]) -> Int[Array, "rows most"]:
    """Each row's places in order of time, which is never negative. It heeds a time's first 11 digits."""
    times, spare = lax.stop_gradient(time_s)[table], (1 << table.shape[1].bit_length()) - 1
    if times.dtype != jnp.float64 or spare >= 2**_MOST_SPARE_BITS:
        return jnp.take_along_axis(table, jnp.argsort(times, stable=False), axis=1)
    # XLA sorts plain integers six times faster, so each time carries its column in its last bits.
    keys = times.view(jnp.int64) & ~spare | jnp.arange(table.shape[1])[None]
    return jnp.take_along_axis(table, jnp.sort(keys, stable=False) & spare, axis=1)


def _overlaps(lined: Windows) -> Int[Array, " places"]:
    """How many of the next windows each one overlaps, when they are in order of satellite and start."""

    def meets(step: Array) -> Bool[Array, " places"]:
        later = jax.tree.map(lambda column: jnp.roll(column, -step), lined)
        in_line = (jnp.arange(len(lined.target)) + step < len(lined.target)) & (
            later.satellite == lined.satellite
        )
        return in_line & (later.start_s < lined.end_s) & (later.length_s > 0)

    def extend(found: tuple[Array, Array]) -> tuple[Array, Array]:
        step, counts = found
        return step + 1, counts + meets(step + 1)

    none = jnp.zeros(len(lined.target), jnp.int32)
    return lax.while_loop(lambda found: found[1].max() == found[0], extend, (jnp.int32(0), none))[1]
