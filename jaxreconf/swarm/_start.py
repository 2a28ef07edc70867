"""Carry a swarm on from an earlier result."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from .._errors import InputError
from ..orbits import Orbit
from ._plan import Plan
from ._scenario import Role, Scenario, about


def start_from(scenario: Scenario, earlier: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """The scenario with each earlier member's `state` as its `initial`, and what the user should be told."""
    plan, members = Plan(**earlier), scenario.members
    states = {flight.name: flight.state for flight in plan.spacecraft}
    for role in scenario.spacecraft:
        if role.count and role.name in states and role.name not in members:
            raise InputError(
                f"its member {role.name!r} would be lost, since a count makes that name {role.names[0]!r}; "
                "keep its table without a count, and add another for the new members"
            )
    if not states.keys() & members.keys():
        raise InputError(f"has no member of this scenario, such as {next(iter(members))!r}")
    roles: list[Role] = []
    for role in scenario.spacecraft:
        if states.keys().isdisjoint(role.names):
            roles.append(role)
            continue
        for name in role.names:
            roles.append(role.model_copy(update={"name": name, "count": None, "initial": states.get(name)}))
    gone = [name for name in states if name not in members]
    reset = [name for name in states if name in members and members[name].initial not in (None, states[name])]
    cautions = [
        *_doubts(earlier, plan.transfer_s, scenario.orbit),
        *about(gone, "not in this scenario, and so taken to have left the swarm"),
        *about(reset, "the earlier result's state replaces the scenario's initial"),
    ]
    return scenario.model_copy(update={"spacecraft": roles}), cautions


def _doubts(earlier: Mapping[str, Any], transfer_s: float, orbit: Orbit) -> Iterator[str]:
    if earlier.get("feasible") is False:
        yield "the earlier result is not feasible; its states are taken as they are"
    try:
        before = Orbit(**dict(dict(earlier["scenario"])["orbit"]))
    except (KeyError, TypeError, ValueError):  # another program's result need not say where it was
        return
    if not math.isclose(before.period_s, orbit.period_s):
        yield "the earlier result is of another orbit, so its members may drift in this one"
    if before.epoch and orbit.epoch:
        late_s = (orbit.epoch - before.epoch).total_seconds() - transfer_s
        # The members are back in the same places after each whole orbit.
        if late_s < -1 or abs(math.remainder(late_s, before.period_s)) > 1:
            yield (
                f"the earlier result's states are for {transfer_s:,.0f} s after its epoch, but are taken for "
                "this scenario's; for true dates, give the client's orbit at that time or whole orbits later"
            )
