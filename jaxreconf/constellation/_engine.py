"""The access engine: a candidate's windows, coverage and costs, and the problem that they make."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float, Int

from .._arrays import Indices
from .._errors import InputError
from .._schema import require_scenario
from ..optimize import Problem
from ._coverage import Windows, booked, mean_revisit
from ._phasing import Tariff, tariff_of
from ._scenario import Scenario
from ._score import least_durations_s, worth_per_second
from ._windows import Finder

PerSatellite = Float[ArrayLike, " satellites"]

# A CPU does best with one candidate in its cache. An accelerator is given about this many arcs at once.
_ARCS_AT_ONCE = 2**21
_UNLIMITED = 1e30


class Engine(eqx.Module):
    """A constellation's windows and coverage, as pure functions that you can `jit`, `vmap` and `grad`.

    Each takes one candidate: `phase_deg`, how far ahead each satellite moves, and `revolutions`, one number
    for each or for all. A phase of 0 is no move. One beyond 180 degrees, or too few revolutions, gives NaN.
    The figures are the search's: only `verify` can vouch for a front.

    Args:
        scenario: a constellation's. Its arrays take JAX's default dtype at this call.

    Example:
        >>> import jaxreconf
        >>> engine = Engine(jaxreconf.load("revisit"))
        >>> int((engine.windows([0, 0, 0], 4).length_s > 0).sum())
        9
    """

    _finder: Finder
    _tariff: Tariff
    _by_target: Int[Array, "targets most"]
    _by_satellite: Int[Array, "satellites most"]
    _rank: Int[Array, " targets"]
    _least_s: Float[Array, " targets"]
    _worth: Float[Array, " targets"]
    _miss_penalty: Float[Array, ""]
    _span_s: Float[Array, ""]
    _revolutions: Float[Array, " 2"]
    _limits: Float[Array, " 2"]
    _metric: str = eqx.field(static=True)
    _sense: int = eqx.field(static=True)

    def __init__(self, scenario: Scenario) -> None:
        require_scenario(scenario, Scenario)
        put, rules = jax.device_put, scenario.phasing
        self._finder = finder = Finder(scenario)
        self._tariff = put(tariff_of(scenario))
        self._by_target = put(_table(finder, finder.target, len(scenario.target)))
        self._by_satellite = put(_table(finder, finder.satellite, len(scenario.satellite)))
        served = np.argsort([target.priority for target in scenario.target], stable=True)
        self._rank = put(np.argsort(served).astype(np.int16))
        self._least_s, self._worth = put((least_durations_s(scenario), worth_per_second(scenario)))
        self._miss_penalty = put(np.float64(scenario.miss_penalty))
        self._span_s = put(np.float64(scenario.duration_s))
        self._revolutions = put(np.array(rules.revolutions, float))
        self._limits = put(np.minimum(rules.limits, _UNLIMITED))
        self._metric, self._sense = scenario.metric, scenario.sense

    def windows(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> Windows:
        """All windows, however short: `satellite` and `target` as indices, `start_s`, `end_s` and `length_s`.

        Their number of places is the same for every candidate. An unused one has a length of 0.
        """
        return self._windows(*self._candidate(phase_deg, revolutions))

    def coverage(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> Float[Array, ""]:
        """The scenario's metric."""
        return self._coverage(*self._candidate(phase_deg, revolutions))

    def problem(self) -> Problem:
        """Minimise ART, or minus TCT or CSTS, with total delta-v and manoeuvre time, within the limits.

        The variables are each satellite's phase and revolutions in turn, and each pair is an optional group.
        """
        count, (low, high) = len(self._tariff.axis_km), self._revolutions
        lower, upper, rest = (
            jnp.tile(jnp.array(pair), count) for pair in ((-180, low), (180, high), (0, low))
        )
        objective, constraints = Partial(Engine._costs, self), Partial(Engine._excess, self)
        return Problem(
            objective, lower, upper, constraints,
            vectorized=True, objectives=3, integer=(False, True) * count, groups=count, rest=rest,
        )  # fmt: skip

    def _candidate(self, phase_deg: PerSatellite, revolutions: PerSatellite) -> tuple[Array, Array]:
        shape, dtype = self._tariff.axis_km.shape, self._span_s.dtype
        phase_deg, revolutions = jnp.asarray(phase_deg, dtype), jnp.asarray(revolutions, dtype)
        if phase_deg.shape != shape or revolutions.shape not in (shape, ()):
            given = f"{phase_deg.shape} and {revolutions.shape}"
            raise InputError(f"expected {shape[0]} phases and revolutions, not shapes {given}")
        return phase_deg, jnp.broadcast_to(revolutions, shape)

    @eqx.filter_jit
    def _windows(self, phase_deg: Array, revolutions: Array) -> Windows:
        found = self._finder.windows(phase_deg, self._tariff.price(phase_deg, revolutions))
        poison = self._poison(phase_deg, revolutions)
        return found._replace(start_s=found.start_s + poison, end_s=found.end_s + poison)

    def _poison(self, phase_deg: Array, revolutions: Array) -> Float[Array, ""]:
        """NaN for a move that the arcs were not chosen for, which might lose a window; otherwise 0."""
        foreseen = (phase_deg == 0) | (jnp.abs(phase_deg) <= 180) & (revolutions >= self._revolutions[0])
        return jnp.where(foreseen.all(), 0, jnp.nan)

    def _counted(self, phase_deg: Array, revolutions: Array) -> Windows:
        found = self._windows(phase_deg, revolutions)
        found = found.only(found.length_s >= self._least_s[found.target])
        return booked(found, self._by_satellite, self._rank) if self._metric == "csts" else found

    @eqx.filter_jit
    def _coverage(self, phase_deg: Array, revolutions: Array) -> Float[Array, ""]:
        return self._score(self._counted(phase_deg, revolutions)) + self._poison(phase_deg, revolutions)

    def _score(self, counted: Windows) -> Float[Array, ""]:
        if self._metric == "art":
            return mean_revisit(counted, self._by_target, self._span_s)
        if self._metric == "tct":
            return counted.length_s.sum()
        observed = jax.ops.segment_sum(counted.length_s, counted.target, len(self._worth))
        return self._worth @ observed - self._miss_penalty * jnp.sum(observed == 0)

    def _tallies(self, phase_deg: Array, revolutions: Array) -> Float[Array, "satellites 2 targets"]:
        """The length and the number of the windows that count."""
        counted = self._counted(phase_deg, revolutions)
        each = jnp.stack([counted.length_s, counted.length_s > 0], axis=1).astype(jnp.float32)
        none = jnp.zeros((len(phase_deg), 2, len(self._worth)), jnp.float32)
        return none.at[counted.satellite, :, counted.target].add(each)

    def _each(self, function: Callable[[Array, Array], Any], phase_deg: Array, revolutions: Array) -> Any:
        """Over the candidates on the first axis, in bounded memory."""
        at_once = None if jax.default_backend() == "cpu" else max(_ARCS_AT_ONCE // self._finder.slots, 1)
        return lax.map(lambda candidate: function(*candidate), (phase_deg, revolutions), batch_size=at_once)

    def _costs(self, x: Float[Array, "dimension population"]) -> Float[Array, "3 population"]:
        phase_deg, revolutions = x[0::2].T, x[1::2].T
        price = self._tariff.price(phase_deg, revolutions)
        coverage = self._each(self._coverage, phase_deg, revolutions)
        return jnp.stack([self._sense * coverage, price.dv_m_s.sum(axis=1), price.time_s.sum(axis=1)])

    def _excess(self, x: Float[Array, "dimension population"]) -> Float[Array, "constraints population"]:
        price, limits = self._tariff.price(x[0::2].T, x[1::2].T), self._limits[:, None]
        spent = jnp.stack([price.dv_m_s.sum(axis=1), price.time_s.sum(axis=1)])
        return jnp.concatenate([price.dip.T, (spent - limits) / (limits + 1)])


def _table(finder: Finder, slot_owners: Array, count: int) -> Indices:
    """A row of places for each owner, filled up with the first place, which is never used."""
    owner = np.repeat(np.asarray(slot_owners), finder.places_in_slot)
    order, sizes = np.argsort(owner, stable=True), np.bincount(owner, minlength=count)
    table = np.zeros((count, sizes.max()), np.int32)
    table[np.arange(sizes.max()) < sizes[:, None]] = order
    return table
