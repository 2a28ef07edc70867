"""How a later scenario carries on from an earlier result: its members, its client and their masses."""

import math
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from ..orbits import Orbit, is_linear, state_of
from ..verify import MOST_MEMBER_ORBITS, MOST_SWARM_ORBITS, air_of, orbit_at, swarm_states
from ._result import Plan
from ._scenario import AsGiven, Role, Scenario, about

_SAME_ANGLE_DEG = 1e-5
# An epoch is kept to the microsecond, so one that is meant for the end of the moves may fall just short.
_SAME_TIME_S = 1e-6
# A relative state suits one place on the client's orbit. This share of a radian from it, a member drifts.
_ELSEWHERE = 0.01
_PLACING = {"semi_major_axis_km", "altitude_km", "eccentricity", "frame"} | {
    f"{angle}_deg" for angle in ("inclination", "raan", "arg_perigee", "true_anomaly")
}


class _Carried(NamedTuple):
    """The client and the members at the new time 0, which is `late_s` after the earlier one."""

    orbit: Orbit
    states: dict[str, tuple[float, ...]]
    late_s: float
    remarks: list[str]


def start_from(scenario: Scenario, earlier: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """The scenario with each earlier member's state as its `initial`, and what the user should be told.

    If the scenario's epoch is the later, that is the state then. Otherwise it is the result's `state`.
    """
    plan, members, before = Plan(**earlier), scenario.members, _scenario_of(earlier, scenario)
    _require_in_common(scenario, [flight.name for flight in plan.spacecraft])
    epochs = (before and before.orbit.epoch), scenario.orbit.epoch
    late_s = (epochs[1] - epochs[0]).total_seconds() if epochs[0] and epochs[1] else 0
    if before and late_s > 0:
        carried = _carried(scenario, before, plan, late_s)
    else:
        doubts = list(_doubts(scenario, before, plan.transfer_s)) if before else []
        carried = _Carried(scenario.orbit, {f.name: f.state for f in plan.spacecraft}, math.inf, doubts)
    states, masses = carried.states, _masses(scenario, before, plan, carried.late_s) if before else {}

    roles: list[Role] = []
    for role in scenario.spacecraft:
        if states.keys().isdisjoint(role.names):
            roles.append(role)
            continue
        for name in role.names:
            flying = {"initial": states[name], "join_after_days": 0} if name in states else {}
            lighter = {"mass_kg": masses[name]} if name in masses else {}
            roles.append(role.model_copy(update={"name": name, "count": None, **flying, **lighter}))
    vehicles, orbit = scenario.vehicles, None if carried.orbit == scenario.orbit else scenario.orbit
    given = AsGiven(orbit=orbit, mass_kg={name: vehicles[name].mass_kg for name in masses})
    changes = {"orbit": carried.orbit, "spacecraft": roles, "as_given": given if orbit or masses else None}

    gone = [name for name in states if name not in members]
    reset = [name for name in states if name in members and members[name].initial not in (None, states[name])]
    absent = [f.name for f in plan.spacecraft if f.name in members and f.name not in states]
    failed = "the earlier result is not feasible; its states are taken as they are"
    return scenario.model_copy(update=changes), [
        *[failed] * (earlier.get("feasible") is False),
        *carried.remarks,
        *about(gone, "not in this scenario, and so taken to have left the swarm"),
        *about(reset, "the earlier result's state replaces the scenario's initial"),
        *about(absent, "not yet in the earlier swarm at this epoch, and so taken as this scenario has them"),
        *about(list(masses), "mass_kg is less by the propellant used before"),
    ]


def _scenario_of(earlier: Mapping[str, Any], scenario: Scenario) -> Scenario | None:
    """Another program's result need not say where it was, or may give its orbit alone."""
    recorded: Any = earlier.get("scenario")
    try:
        return recorded if isinstance(recorded, Scenario) else Scenario(**recorded)
    except (TypeError, ValueError):
        pass
    try:
        names = [{"name": flight.name} for flight in Plan(**earlier).spacecraft]
        roles = [name | {"min_range_m": 0, "max_range_m": 1e9} for name in names]
        swarm = {"min_separation_m": 0, "model": scenario.swarm.model}
        return Scenario.model_validate(
            {"orbit": dict(recorded)["orbit"], "swarm": swarm, "spacecraft": roles}
        )
    except (KeyError, TypeError, ValueError):
        return None


def _require_in_common(scenario: Scenario, names: list[str]) -> None:
    members = scenario.members
    for role in scenario.spacecraft:
        if role.count and role.name in names and role.name not in members:
            raise InputError(
                f"its member {role.name!r} would be lost, since a count makes that name {role.names[0]!r}; "
                "keep its table without a count, and add another for the new members"
            )
    if members.keys().isdisjoint(names):
        raise InputError(f"has no member of this scenario, such as {next(iter(members))!r}")


def _carried(scenario: Scenario, before: Scenario, plan: Plan, late_s: float) -> _Carried:
    """Through the earlier plan's burns and then by coasting, under the earlier scenario's model."""
    model, orbits = before.swarm.model, late_s / before.orbit.period_s
    most = min(2 * MOST_SWARM_ORBITS, 2 * MOST_MEMBER_ORBITS // len(plan.spacecraft))
    if not is_linear(model) and orbits > most:
        raise InputError(
            f"its epoch is {orbits:,.0f} orbits before this scenario's; "
            f"under j2, these members can be carried forward by {most:,} at most"
        )
    at_s = plan.transfer_s if abs(late_s - plan.transfer_s) <= _SAME_TIME_S else late_s
    flights = plan.in_order(list(before.members))
    flown = zip(flights, swarm_states(before, flights, plan.transfer_s, at_s).tolist(), strict=True)
    states = {flight.name: tuple(state) for flight, state in flown if not math.isnan(state[0])}
    if lost := [name for name, state in states.items() if not max(map(abs, state)) < 1e9]:
        raise InputError(f"by this scenario's epoch, {lost[0]} has drifted more than 1e9 m from the client")
    cut = [f.name for f in flights if any(burn.end_s > at_s + _SAME_TIME_S for burn in f.burns)]

    then, given = _client_at(before, at_s), scenario.orbit
    repeated = [before.orbit, before.as_given.orbit if before.as_given else None]
    span = timedelta(seconds=round(late_s))
    if any(orbit and _placing(orbit) == _placing(given) for orbit in repeated):
        orbit = given.model_copy(update=_placing(then))
        remarks = [
            f"[orbit] repeats the earlier elements, so the client and the members are flown on by {span}"
        ]
    else:
        orbit, apart_m = given, float(np.linalg.norm((state_of(given) - state_of(then))[:3]))
        remarks = [
            f"the members are flown on by {span}, and keep their places about the client, whose new elements "
            f"in [orbit] put it {apart_m / 1e3:,.3f} km from where the earlier ones lead"
        ]
        is_resized = not math.isclose(given.period_s, then.period_s)
        is_elsewhere = apart_m > _ELSEWHERE * given.semi_major_axis_m
        if is_elsewhere if _place_matters(before) else is_resized:
            remarks.append("that is another orbit, or another place on it, so the members may drift")
    dropped = "the earlier plan's burns after this epoch are not flown"
    return _Carried(orbit, states, at_s, remarks + about(cut, dropped))


def _placing(orbit: Orbit) -> dict[str, Any]:
    return orbit.model_dump(include=_PLACING)


def _place_matters(scenario: Scenario) -> bool:
    """Only about a circle without J2 is one place on the client's orbit like another."""
    return not is_linear(scenario.swarm.model) or bool(scenario.orbit.eccentricity)


def _client_at(scenario: Scenario, time_s: float) -> Orbit:
    orbit = scenario.orbit
    if _place_matters(scenario):
        return orbit_at(orbit, scenario.swarm.model, time_s, air_of(scenario))
    # Eclipses and exported files still need to know where on its circle it is.
    return orbit.model_copy(
        update={"true_anomaly_deg": (orbit.true_anomaly_deg + 360 * time_s / orbit.period_s) % 360}
    )


def _masses(scenario: Scenario, before: Scenario, plan: Plan, until_s: float) -> dict[str, float]:
    """Of those for whom the scenario has no new mass, less the propellant that they have used by then."""
    then, now, found = before.vehicles, scenario.vehicles, {}
    written = before.as_given.mass_kg if before.as_given else {}
    for flight in (f for f in plan.spacecraft if f.name in then and f.name in now):
        own, mass_kg = then[flight.name], now[flight.name].mass_kg
        if own.mass_kg and mass_kg and mass_kg in (own.mass_kg, written.get(flight.name)):
            shares = (
                np.clip((until_s - burn.t_s) / burn.duration_s, 0, 1)
                if burn.duration_s
                else burn.t_s <= until_s
                for burn in flight.burns
            )
            spent = math.fsum(share * burn.size_m_s for share, burn in zip(shares, flight.burns, strict=True))
            if (left := own.mass_kg - (own.propellant_kg(spent) or 0)) != mass_kg:
                found[flight.name] = left
    return found


def _doubts(scenario: Scenario, before: Scenario, transfer_s: float) -> Iterator[str]:
    """Of taking the states at the end of the earlier moves for this scenario's time 0."""
    orbit, old = scenario.orbit, before.orbit
    moved_on = 0 < transfer_s <= MOST_SWARM_ORBITS * old.period_s and _place_matters(before)
    then = _client_at(before, transfer_s) if moved_on else old
    turned_deg = math.remainder(then.true_anomaly_deg - orbit.true_anomaly_deg, 360)
    if not any(math.isclose(one.period_s, orbit.period_s) for one in (old, then)):
        yield "the earlier result is of another orbit, so its members may drift in this one"
    elif moved_on and abs(turned_deg) > _SAME_ANGLE_DEG:
        changed = {k: v for k, v in then if isinstance(v, float) and v != getattr(old, k)}
        yield (
            "the earlier result's states are for the client's orbit when its moves ended, so its members may "
            f"drift in this one; that orbit has {', '.join(f'{k} = {v:.12g}' for k, v in changed.items())}"
        )
    if old.epoch and orbit.epoch and (old.epoch - orbit.epoch).total_seconds() + transfer_s > 1:
        yield (
            f"the earlier result's states are for {transfer_s:,.0f} s after its epoch, but are taken for "
            "this scenario's, which is no later; for true dates, give a later epoch"
        )
