"""Carry a swarm on from an earlier result."""

import math
from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from ..orbits._chief import Orbit
from ._plan import Plan
from ._scenario import Role, Scenario, about


def start_from(scenario: Scenario, earlier: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """The scenario with each earlier member's `state` as its `initial`, and what the user should be told."""
    states, members = {flight.name: flight.state for flight in Plan(**earlier).spacecraft}, scenario.members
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
        *["the earlier result is not feasible; its states are taken as they are"]
        * (earlier.get("feasible") is False),
        *["the earlier result is of another orbit, so its members may drift in this one"]
        * _elsewhere(earlier, scenario.orbit),
        *about(gone, "not in this scenario, and so taken to have left the swarm"),
        *about(reset, "the earlier result's state replaces the scenario's initial"),
    ]
    return scenario.model_copy(update={"spacecraft": roles}), cautions


def _elsewhere(earlier: Mapping[str, Any], orbit: Orbit) -> bool:
    """Another program's result need not say where it was."""
    try:
        return not math.isclose(Orbit(**dict(dict(earlier["scenario"])["orbit"])).period_s, orbit.period_s)
    except (KeyError, TypeError, ValueError):
        return False
