"""The access engine: a candidate's windows, coverage and costs, and the problem that they make."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from .._arrays import Indices, namespace
from .._errors import InputError
from .._schema import require_scenario
from ..optimize import Problem
from ..verify import csts_weights, min_durations_s
from ._phasing import PhasingModel, phasing_model_of
from ._scenario import Scenario
from ._windows import WindowFinder, Windows

PerSatellite = Float[ArrayLike, " satellites"]

# A CPU does best with one candidate in its cache. An accelerator is given about this many arcs at once.
_ARCS_AT_ONCE = 2**21
_UNLIMITED = 1e30
_MOST_SPARE_BITS = 15


class Engine(eqx.Module):
    """A constellation's windows and coverage, as pure functions that you can `jit`, `vmap` and `grad`.

    Each takes one candidate: `phase_deg`, how far ahead each satellite moves, and `revolutions`, one number
    for each or for all. A phase of 0 is no move. One beyond 180 degrees, or too few revolutions, gives NaN.
    The figures are the search's: only `verify` can vouch for a front.

    Args:
        scenario: a constellation's. Its arrays take JAX's default dtype at this call.

    Source:
        Chen et al. (2014), Eqs. 4 to 12.

    Example:
        >>> import jaxreconf
        >>> engine = Engine(jaxreconf.load("revisit"))
        >>> int((engine.windows([0, 0, 0], 4).length_s > 0).sum())
        9
    """

    _finder: WindowFinder
    _phasing: PhasingModel
    _by_target: Int[Array, "targets most"]
    _by_satellite: Int[Array, "satellites most"]
    _rank: Int[Array, " targets"]
    _min_duration_s: Float[Array, " targets"]
    _weights: Float[Array, " targets"]
    _miss_penalty: Float[Array, ""]
    _span_s: Float[Array, ""]
    _revolutions: Float[Array, " 2"]
    _limits: Float[Array, " 2"]
    _metric: str = eqx.field(static=True)
    _sense: int = eqx.field(static=True)

    def __init__(self, scenario: Scenario) -> None:
        require_scenario(scenario, Scenario)
        put, rules = jax.device_put, scenario.phasing
        self._finder = finder = WindowFinder(scenario)
        self._phasing = put(phasing_model_of(scenario))
        self._by_target = put(_table(finder, finder.target, len(scenario.target)))
        self._by_satellite = put(_table(finder, finder.satellite, len(scenario.satellite)))
        served = np.argsort([target.priority for target in scenario.target], stable=True)
        self._rank = put(np.argsort(served).astype(np.int16))
        self._min_duration_s, self._weights = put((min_durations_s(scenario), csts_weights(scenario)))
        self._miss_penalty = put(np.float64(scenario.miss_penalty))
        self._span_s = put(np.float64(scenario.duration_s))
        self._revolutions = put(np.array(rules.revolutions, float))
        self._limits = put(np.minimum(rules.limits, _UNLIMITED))
        self._metric, self._sense = scenario.metric, scenario.sense

    def windows(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> Windows:
        """All of a candidate's access windows, however short.

        Returns:
            `satellite` and `target` as indices, `start_s`, `end_s` and `length_s`. Their number of places is
            the same for every candidate, and an unused one has a length of 0.
        """
        return self._windows(*self._candidate(phase_deg, revolutions))

    def coverage(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> Float[Array, ""]:
        """A candidate's coverage by the scenario's metric: ART or TCT in seconds, or the CSTS score."""
        return self._coverage(*self._candidate(phase_deg, revolutions))

    def problem(self) -> Problem:
        """Minimise ART, or minus TCT or CSTS, with total delta-v and manoeuvre time, within the limits.

        Returns:
            A problem of three objectives. Its variables are each satellite's phase and revolutions in turn,
            and each pair is an optional group.
        """
        count, (low, high) = len(self._phasing.axis_km), self._revolutions
        pairs = (-180, low), (180, high), (0, low)
        lower, upper, rest = (jnp.tile(jnp.array(pair), count) for pair in pairs)
        objective, constraints = Partial(Engine._costs, self), Partial(Engine._excess, self)
        return Problem(
            objective, lower, upper, constraints,
            vectorized=True, objectives=3, integer=(False, True) * count, groups=count, rest=rest,
        )  # fmt: skip

    def _candidate(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> tuple[Array, Array]:
        shape, dtype = self._phasing.axis_km.shape, self._span_s.dtype
        phase_deg, revolutions = jnp.asarray(phase_deg, dtype), jnp.asarray(revolutions, dtype)
        if phase_deg.shape != shape or revolutions.shape not in (shape, ()):
            given = f"{phase_deg.shape} and {revolutions.shape}"
            raise InputError(f"expected {shape[0]} phases and revolutions, not shapes {given}")
        return phase_deg, jnp.broadcast_to(revolutions, shape)

    @eqx.filter_jit
    def _windows(self, phase_deg: Array, revolutions: Array) -> Windows:
        found = self._finder.windows(phase_deg, self._phasing.cost(phase_deg, revolutions))
        invalid = self._nan_if_invalid(phase_deg, revolutions)
        return found._replace(start_s=found.start_s + invalid, end_s=found.end_s + invalid)

    def _nan_if_invalid(self, phase_deg: Array, revolutions: Array) -> Float[Array, ""]:
        """NaN for a move that the arcs were not chosen for, which might lose a window; otherwise 0."""
        valid = (phase_deg == 0) | (jnp.abs(phase_deg) <= 180) & (revolutions >= self._revolutions[0])
        return jnp.where(valid.all(), 0, jnp.nan)

    def _counted(self, phase_deg: Array, revolutions: Array) -> Windows:
        found = self._windows(phase_deg, revolutions)
        found = found.only(found.length_s >= self._min_duration_s[found.target])
        return _booked(found, self._by_satellite, self._rank) if self._metric == "csts" else found

    @eqx.filter_jit
    def _coverage(self, phase_deg: Array, revolutions: Array) -> Float[Array, ""]:
        counted = self._counted(phase_deg, revolutions)
        if self._metric == "art":
            start, end = (t_s[_in_order(t_s, self._by_target)] for t_s in (counted.start_s, counted.end_s))
            score = mean_gap(start, end, self._span_s)
        elif self._metric == "tct":
            score = counted.length_s.sum()
        else:
            observed = jax.ops.segment_sum(counted.length_s, counted.target, len(self._weights))
            score = self._weights @ observed - self._miss_penalty * jnp.sum(observed == 0)
        return score + self._nan_if_invalid(phase_deg, revolutions)

    def _totals(self, phase_deg: Array, revolutions: Array) -> Float[Array, "satellites 2 targets"]:
        """The length and the number of the windows that count."""
        counted = self._counted(phase_deg, revolutions)
        each = jnp.stack([counted.length_s, counted.length_s > 0], axis=1).astype(jnp.float32)
        none = jnp.zeros((len(phase_deg), 2, len(self._weights)), jnp.float32)
        return none.at[counted.satellite, :, counted.target].add(each)

    def _each(self, function: Callable[[Array, Array], Any], phase_deg: Array, revolutions: Array) -> Any:
        """Over the candidates on the first axis, in bounded memory."""
        at_once = None if jax.default_backend() == "cpu" else max(_ARCS_AT_ONCE // self._finder.slots, 1)
        return lax.map(lambda candidate: function(*candidate), (phase_deg, revolutions), batch_size=at_once)

    def _costs(self, x: Float[Array, "dimension population"]) -> Float[Array, "3 population"]:
        phase_deg, revolutions = x[0::2].T, x[1::2].T
        coverage = self._each(self._coverage, phase_deg, revolutions)
        return jnp.stack([self._sense * coverage, *self._phasing.cost(phase_deg, revolutions).totals])

    def _excess(self, x: Float[Array, "dimension population"]) -> Float[Array, "constraints population"]:
        moves, limits = self._phasing.cost(x[0::2].T, x[1::2].T), self._limits[:, None]
        return jnp.concatenate([moves.perigee_deficit.T, (jnp.stack(moves.totals) - limits) / (limits + 1)])


def _table(finder: WindowFinder, slot_owners: Array, count: int) -> Indices:
    """A row of places for each owner, filled up with the first place, which is never used."""
    owner = np.repeat(np.asarray(slot_owners), finder.places_in_slot)
    order, sizes = np.argsort(owner, stable=True), np.bincount(owner, minlength=count)
    table = np.zeros((count, sizes.max()), np.int32)
    table[np.arange(sizes.max()) < sizes[:, None]] = order
    return table


def mean_gap(start: Any, end: Any, span: Any) -> Any:
    """ART, in NumPy or JAX. Each target's row has its windows' starts in order, and likewise their ends."""
    xp = namespace(start)
    # Nothing covers the time from the k-th end to the next start.
    gaps = xp.pad(start, [(0, 0), (0, 1)], constant_values=span) - xp.pad(end, [(0, 0), (1, 0)])
    return xp.mean(xp.maximum(gaps, 0).sum(axis=1) / xp.maximum(xp.sum(gaps > 0, axis=1), 1))


def _booked(windows: Windows, by_satellite: Array, rank: Int[Array, " targets"]) -> Windows:
    """Priority dispatch, for all windows at once. A lower rank is served first.

    A window is booked unless a booked one of lower rank overlaps it. Repeating that rule settles the
    lowest ranks first, and ends where serving the targets one by one would.
    """
    used = windows.length_s > 0
    places = _in_order(jnp.where(used, windows.start_s, jnp.inf), by_satellite).ravel()
    ordered = jax.tree.map(lambda column: column[places], windows)
    overlaps, own = _overlaps(lax.stop_gradient(ordered)), rank[ordered.target]

    def settle(rounds: tuple[Array, Array]) -> tuple[Array, Array]:
        held = jnp.where(rounds[1], own, len(rank))

        def exclude(step: Array, free: Array) -> Array:
            meets = overlaps >= step
            later, earlier = jnp.roll(held, -step), jnp.roll(jnp.where(meets, held, len(rank)), step)
            return free & ~(meets & (later < own)) & (earlier >= own)

        return rounds[1], lax.fori_loop(1, overlaps.max() + 1, exclude, used[places])

    first = ~used[places], used[places]
    _, taken = lax.while_loop(lambda rounds: jnp.any(rounds[0] != rounds[1]), settle, first)
    return ordered.only(taken)


def _in_order(time_s: Float[Array, " places"], table: Int[Array, "rows most"]) -> Int[Array, "rows most"]:
    """Each row's places in order of time, which is never negative. It heeds a time's first 11 digits."""
    times, spare = lax.stop_gradient(time_s)[table], (1 << table.shape[1].bit_length()) - 1
    if times.dtype != jnp.float64 or spare >= 2**_MOST_SPARE_BITS:
        return jnp.take_along_axis(table, jnp.argsort(times, stable=False), axis=1)
    # XLA sorts plain integers six times faster, so each time carries its column in its last bits.
    keys = times.view(jnp.int64) & ~spare | jnp.arange(table.shape[1])[None]
    return jnp.take_along_axis(table, jnp.sort(keys, stable=False) & spare, axis=1)


def _overlaps(ordered: Windows) -> Int[Array, " places"]:
    """How many of the next windows each one overlaps, when they are in order of satellite and start."""
    count = len(ordered.target)

    def meets(step: Array) -> Bool[Array, " places"]:
        later = jax.tree.map(lambda column: jnp.roll(column, -step), ordered)
        in_line = (jnp.arange(count) + step < count) & (later.satellite == ordered.satellite)
        return in_line & (later.start_s < ordered.end_s) & (later.length_s > 0)

    def extend(found: tuple[Array, Array]) -> tuple[Array, Array]:
        step, counts = found
        return step + 1, counts + meets(step + 1)

    none = jnp.zeros(count, jnp.int32)
    return lax.while_loop(lambda found: found[1].max() == found[0], extend, (jnp.int32(0), none))[1]
