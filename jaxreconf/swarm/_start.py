"""Carry a swarm on from an earlier result."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from ._plan import Plan
from ._scenario import Role, Scenario, about


def start_from(scenario: Scenario, earlier: Mapping[str, Any]) -> tuple[Scenario, list[str]]:
    """The scenario with each earlier member's `state` as its `initial`, and what the user should be told."""
    states, members = {flight.name: flight.state for flight in Plan(**earlier).spacecraft}, scenario.members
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
        *about(gone, "not in this scenario, and so taken to have left the swarm"),
        *about(reset, "the earlier result's state replaces the scenario's initial"),
    ]
    return scenario.model_copy(update={"spacecraft": roles}), cautions
