"""Refute a formation's false lower bound on fuel, by a plan that takes less."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Floats
from ..orbits import is_linear
from ._burn_rules import closed_spans, falls_in
from ._formation_tables import (
    Formation,
    FormationFlight,
    FormationPlan,
    FormationVerdict,
    end_states_of,
    slots_of,
    starts_of,
)
from ._linear_flight import KeplerChief
from ._plan import CLAIMED_DV_TOLERANCE_M_S

_TIMES_AN_ORBIT, _MOST_TIMES, _STEPS = 64, 4000, 300
# Of the strongest effect of a burn, and of the change that is asked for.
_NO_EFFECT, _UNREACHED = 1e-12, 1e-9


def false_bound(
    scenario: Formation, flights: Sequence[FormationFlight], plan: FormationPlan, verdict: FormationVerdict
) -> Iterator[str]:
    """A bound is false if any plan takes less: the result's own, or one that ignores the distances."""
    if (bound := plan.lower_bound_m_s) is None:
        return
    claim = f"the result claims lower_bound_m_s = {bound:.9g}"
    if verdict.feasible and bound > verdict.total_dv_m_s + CLAIMED_DV_TOLERANCE_M_S:
        yield f"{claim}, but its own plan takes {verdict.total_dv_m_s:.9g}"
    elif _admits_free_impulses(scenario):
        fuel = _unconstrained_fuel(scenario, flights)
        if bound > fuel * (1 + 1e-6) + CLAIMED_DV_TOLERANCE_M_S:
            yield f"{claim}, but a plan that ignores the limits takes {fuel:.9g}"


def _admits_free_impulses(scenario: Formation) -> bool:
    """A true bound may count on any of these keys, which the plan below does not keep."""
    is_bound = any(craft.waypoint or craft.corridor or craft.hold for craft in scenario.spacecraft)
    vehicles = scenario.vehicles.values()
    is_limited = any(own.thrust_n or own.min_burn_m_s or own.max_dv_m_s is not None for own in vehicles)
    return is_linear(scenario.transfer.model) and not (is_bound or is_limited or scenario.transfer.even_fuel)


def _unconstrained_fuel(scenario: Formation, flights: Sequence[FormationFlight]) -> float:
    """Of impulses on a grid of times, in the windows and on the axes, that reach the same slots' centres."""
    chief, end_s = KeplerChief(scenario.orbit), scenario.duration_s
    per_orbit = min(_TIMES_AN_ORBIT, _MOST_TIMES * scenario.orbit.period_s / end_s)
    times = chief.sample_times(0, end_s, per_orbit, least=_TIMES_AN_ORBIT)
    to_constants = chief.to_constants(times)
    finals = end_states_of(scenario)[1, slots_of(scenario, flights)]
    change = finals @ to_constants[-1].T - starts_of(scenario, flights) @ to_constants[0].T
    is_open = ~falls_in(closed_spans(scenario.transfer, chief, end_s), times, times).any(axis=1)
    effects = to_constants[is_open, :, 3:].swapaxes(1, 2)
    axes = np.array([own.burn_axes or "rtn" for own in scenario.vehicles.values()])
    return math.fsum(
        _least_fuel(effects[:, ["rtn".index(axis) for axis in own]], change[axes == own])
        for own in np.unique(axes)
    )


def _least_fuel(effects: Floats, change: Floats) -> float:
    """From `(times, axes, 6)` effects and `(spacecraft, 6)` changes, by iteratively reweighted least squares.

    Every iterate arrives, so however far it has converged, the least fuel is no more than this.
    """
    if not len(change := change[change.any(axis=1)]):
        return 0.0
    if not len(effects):
        return math.inf
    # Whitened, since a drift's constants grow with time and the others do not.
    basis, strengths, directions = np.linalg.svd(effects.reshape(-1, 6), full_matrices=False)
    rank = int((strengths > _NO_EFFECT * strengths[0]).sum())
    basis, strengths, directions = basis[:, :rank], strengths[:rank], directions[:rank]
    if np.abs(change - change @ directions.T @ directions).max() > _UNREACHED * np.abs(change).max():
        return math.inf
    change, by_time = change @ directions.T / strengths, basis.reshape(len(effects), -1, rank)
    gramians = np.einsum("tai,taj->tij", by_time, by_time).reshape(len(effects), -1)
    sizes = np.ones((len(change), len(effects)))
    for _ in range(_STEPS):
        weights = np.maximum(sizes / sizes.max(axis=1, keepdims=True).clip(min=1e-300), 1e-9)
        dual = np.linalg.solve((weights @ gramians).reshape(-1, rank, rank), change[..., None])[..., 0]
        sizes = weights * np.linalg.norm((dual @ basis.T).reshape(*sizes.shape, -1), axis=-1)
    return float(sizes.sum())
