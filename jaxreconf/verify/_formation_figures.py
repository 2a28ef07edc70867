"""A formation's figures that no limit applies to, what they warn of, and those that a result claims."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from .._arrays import Floats
from ..orbits import Model, is_linear, linear_cautions
from ._closest_approach import ranges
from ._formation import (
    Coast,
    Drift,
    Flown,
    Formation,
    FormationFlight,
    FormationPlan,
    FormationVerdict,
    Miss,
    check_formation,
    finals_of,
    flights_of,
)
from ._plan import (
    CLAIMED_DV_TOLERANCE_M_S,
    TIME_TOLERANCE_S,
    Approach,
    is_tried_under_j2,
    misses_of,
)
from ._propagation import KeplerChief, fly, orbit_at

_COAST_ORBITS = 10
# A final orbit may graze a limit, and the rounding of its state then takes it just past.
_WARNED_SHARE = 0.01
_MOST_NAMED = 5
_BOUND_TIMES_AN_ORBIT, _MOST_BOUND_TIMES, _BOUND_STEPS = 64, 4000, 300


def verify_formation(scenario: Formation, plan: FormationPlan) -> FormationVerdict:
    """Fly a plan again, and check it and every figure that it claims against the scenario.

    Returns:
        `check_formation`'s verdict, with the figures of `with_risks`.

    Raises:
        InputError: if the plan is not of this scenario's spacecraft.
    """
    flights = flights_of(scenario, plan)
    verdict = with_risks(scenario, flights, check_formation(scenario, plan))
    distance_of = partial(_distance_of, scenario, flights)
    false = plan.false_claims(dict(verdict), scenario.transfer.model, distance_of)
    return verdict.adding(violations=(*false, *_false_bound(scenario, flights, plan, verdict)))


def with_risks(
    scenario: Formation, flights: Sequence[FormationFlight], verdict: FormationVerdict
) -> FormationVerdict:
    """With how far the paths go, the coast after arrival, and what a missed burn and J2 would do."""
    orbit, model, end_s = scenario.orbit, scenario.transfer.model, scenario.duration_s
    # A drift that is asked for is a limit, and so has its figures already.
    flown = Flown.planned(scenario, flights, model, 0 if scenario.drift_s else orbit.period_s)
    reach = ranges(flown.chief, flown.trajectories, 0, end_s)[:, 1]
    finals, j2_arrivals = finals_of(scenario, flights), None
    coasts = _coasts(scenario, flights, model, finals)
    apart, from_chief = (next(iter(found), None) for found in coasts)
    coast = Coast(duration_s=_coast_s(scenario), closest_approach=apart, closest_to_chief=from_chief)
    risks: dict[str, object] = {"farthest_m": reach.max(), "coast": coast}
    if not scenario.drift_s:
        drifts = (next(iter(found), None) for found in flown.drifts())
        risks["missed_burn_approach"], risks["missed_burn_to_chief"] = drifts
    if is_tried_under_j2(orbit, model):
        j2_arrivals = Flown.planned(scenario, flights, "j2", 0).arrivals()
        position, velocity = misses_of(j2_arrivals, finals).max(axis=0)
        risks["j2_miss"] = Miss(position_m=position, velocity_m_s=velocity)
    ends_m = max(math.hypot(*end[:3]) for one in scenario.spacecraft for end in (one.initial, one.final))
    notes = linear_cautions(orbit, model, reach.max(), flights[int(reach.argmax())].name, told_m=ends_m)
    notes += _unsafe_coasts(scenario, flights, coasts, j2_arrivals) if verdict.feasible else []
    return verdict.model_copy(update=risks).adding(notes=notes)


def _coasts(
    scenario: Formation, flights: Sequence[FormationFlight], model: Model, states: Floats
) -> tuple[list[Approach], list[Approach]]:
    """From these states at the end of the transfer, as `Flown.approaches` gives them."""
    start_s, transfer = scenario.duration_s, scenario.transfer
    coasting = [flight.model_copy(update={"burns": ()}) for flight in flights]
    flown = Flown(orbit_at(scenario.orbit, model, start_s), model, states, coasting, _coast_s(scenario))
    limits = ((1 - _WARNED_SHARE) * limit for limit in (transfer.min_separation_m, transfer.chief_keep_out_m))
    apart, from_chief = (
        [one.model_copy(update={"t_s": start_s + one.t_s}) for one in found]
        for found in flown.approaches(*limits)
    )
    return apart, from_chief


def _coast_s(scenario: Formation) -> float:
    return max(_COAST_ORBITS * scenario.orbit.period_s, scenario.drift_s)


def _unsafe_coasts(
    scenario: Formation,
    flights: Sequence[FormationFlight],
    coasts: Sequence[list[Approach]],
    j2_arrivals: Floats | None,
) -> Iterator[str]:
    """A sentence for each limit: its worst case, and who else breaks it."""

    def told(approach: Approach) -> str:
        orbits = (approach.t_s - scenario.duration_s) / scenario.orbit.period_s
        return f"{approach.distance_m:,.1f} m, {orbits:.1f} orbits after arrival"

    for kind, key in enumerate(("min_separation_m", "chief_keep_out_m")):
        limit = getattr(scenario.transfer, key)
        if not (unsafe := [one for one in coasts[kind] if one.distance_m < (1 - _WARNED_SHARE) * limit]):
            continue
        (name, *other), rest = unsafe[0].spacecraft, [" with ".join(one.spacecraft) for one in unsafe[1:]]
        fault = f"nears that of {other[0]}" if other else "enters the keep-out"
        text = f"the final orbit of {name} {fault}: it drifts to {told(unsafe[0])} ({key} = {limit:.9g})"
        if j2_arrivals is not None:
            named = [k for k, flight in enumerate(flights) if flight.name in (name, *other)]
            under_j2 = _coasts(scenario, [flights[k] for k in named], "j2", j2_arrivals[named])
            text += f"; flown under J2, to {told(under_j2[kind][0])}"
        if rest:
            more = f" and {len(rest) - _MOST_NAMED:,} more" if rest[_MOST_NAMED:] else ""
            text += f"; the limit is also passed by {', '.join(rest[:_MOST_NAMED])}{more}"
        yield text


def _distance_of(
    scenario: Formation,
    flights: Sequence[FormationFlight],
    key: str,
    claim: Approach,
) -> float:
    """How near the spacecraft are at the claimed time. Infinite, if that is no time for this figure."""
    orbit, model, end_s = scenario.orbit, scenario.transfer.model, scenario.duration_s
    order = [flight.name for flight in flights]
    named = [order.index(name) for name in claim.spacecraft]
    initial = np.array([scenario.spacecraft[k].initial for k in named])
    burns, start_s, epoch_s = [flights[k].impulses for k in named], 0.0, 0.0
    if key.startswith("coast"):
        orbit, initial, burns = (
            orbit_at(orbit, model, end_s),
            finals_of(scenario, flights)[named],
            [()] * len(named),
        )
        epoch_s, start_s, end_s = end_s, end_s, end_s + _coast_s(scenario)
    elif isinstance(claim, Drift):
        start_s, end_s = claim.missed_t_s, claim.missed_t_s + (scenario.drift_s or orbit.period_s)
        if all(abs(time - start_s) > TIME_TOLERANCE_S for time, *_ in burns[0]):
            return math.inf
        burns[0] = [burn for burn in burns[0] if burn[0] < start_s - TIME_TOLERANCE_S]
    if not max(start_s, 0) - TIME_TOLERANCE_S <= claim.t_s <= end_s + TIME_TOLERANCE_S:
        return math.inf
    own, *other = fly(orbit, model, initial, burns, max(claim.t_s - epoch_s, 0))[:, :3]
    return float(np.linalg.norm(own - sum(other)))


def _false_bound(
    scenario: Formation, flights: Sequence[FormationFlight], plan: FormationPlan, verdict: FormationVerdict
) -> Iterator[str]:
    """A bound is false if any plan takes less: the result's own, or one that ignores the limits."""
    if (bound := plan.lower_bound_m_s) is None:
        return
    claim = f"the result claims lower_bound_m_s = {bound:.9g}"
    if verdict.feasible and bound > verdict.total_dv_m_s + CLAIMED_DV_TOLERANCE_M_S:
        yield f"{claim}, but its own plan takes {verdict.total_dv_m_s:.9g}"
    elif is_linear(scenario.transfer.model):
        fuel = _unconstrained_fuel(scenario, flights)
        if bound > fuel * (1 + 1e-6) + CLAIMED_DV_TOLERANCE_M_S:
            yield f"{claim}, but a plan that ignores the limits takes {fuel:.9g}"


def _unconstrained_fuel(scenario: Formation, flights: Sequence[FormationFlight]) -> float:
    """Of burns on a grid of times that reach the same slots, by iteratively reweighted least squares.

    Every iterate arrives, so however far it has converged, the least fuel is no more than this.
    """
    chief, end_s = KeplerChief(scenario.orbit), scenario.duration_s
    per_orbit = min(_BOUND_TIMES_AN_ORBIT, _MOST_BOUND_TIMES * scenario.orbit.period_s / end_s)
    times = chief.sample_times(0, end_s, per_orbit, least=_BOUND_TIMES_AN_ORBIT)
    to_constants = np.linalg.inv(chief.solutions(times))
    initial = np.array([craft.initial for craft in scenario.spacecraft])
    change = finals_of(scenario, flights) @ to_constants[-1].T - initial @ to_constants[0].T
    # Whitened, since a drift's constants grow with time and the others do not.
    effects, scale = np.linalg.qr(to_constants[..., 3:].swapaxes(1, 2).reshape(-1, 6))
    change, by_time = np.linalg.solve(scale.T, change.T).T, effects.reshape(-1, 3, 6)
    gramians = np.einsum("tai,taj->tij", by_time, by_time).reshape(-1, 36)
    change = change[change.any(axis=1)]
    sizes = np.ones((len(change), len(times)))
    for _ in range(_BOUND_STEPS):
        weights = np.maximum(sizes / sizes.max(axis=1, keepdims=True), 1e-9)
        dual = np.linalg.solve((weights @ gramians).reshape(-1, 6, 6), change[..., None])[..., 0]
        sizes = weights * np.linalg.norm((dual @ effects.T).reshape(*sizes.shape, 3), axis=-1)
    return float(sizes.sum())
