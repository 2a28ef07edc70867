"""A solved swarm scenario, and how a later scenario carries on from it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from numpy.typing import ArrayLike

from .._arrays import Floats
from .._display import Animated
from .._errors import InputError
from .._run import Run
from .._schema import Table
from ..orbits import Orbit, is_linear
from ..verify import MOST_SWARM_ORBITS, Approach, J2Hold, MemberHold, orbit_at, swarm_states
from ..verify import SwarmFlight as Flight
from ..verify import SwarmPlan as Plan
from ..verify import SwarmVerdict as Verdict
from ..verify import verify_swarm as verify
from ._scenario import Role, Scenario, about

__all__ = ["Flight", "Plan", "Result", "Unpolished", "Verdict", "start_from", "verify"]

_SAME_ANGLE_DEG = 1e-5


class Unpolished(Table):
    """A named algorithm's own orbits, before polish closed them."""

    closure_m: float


class Result(Animated, Run):
    """A plan, with the figures that verification found for it. Lists are in the scenario's order."""

    kind: Literal["swarm"] = "swarm"
    min_separation_m: float | None
    total_dv_m_s: float
    transfer_s: float
    closure_m: float
    closest_approach: Approach | None
    closest_in_moves: Approach | None
    farthest_m: float | None = None
    j2_hold: J2Hold | None = None
    unpolished: Unpolished | None
    spacecraft: tuple[Flight, ...]
    members: tuple[MemberHold, ...]
    scenario: Scenario

    def states(self, times: ArrayLike) -> Floats:
        """RTN states (m, m/s) at these times (s), as `(members, *times, 6)`; NaN before a member joins."""
        return swarm_states(self.scenario, self.spacecraft, self.transfer_s, times)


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
        *_doubts(earlier, plan.transfer_s, scenario),
        *about(gone, "not in this scenario, and so taken to have left the swarm"),
        *about(reset, "the earlier result's state replaces the scenario's initial"),
    ]
    return scenario.model_copy(update={"spacecraft": roles}), cautions


def _doubts(earlier: Mapping[str, Any], transfer_s: float, scenario: Scenario) -> Iterator[str]:
    orbit, model = scenario.orbit, scenario.swarm.model
    if earlier.get("feasible") is False:
        yield "the earlier result is not feasible; its states are taken as they are"
    try:
        before = Orbit(**dict(dict(earlier["scenario"])["orbit"]))
    except (KeyError, TypeError, ValueError):  # another program's result need not say where it was
        return
    # Moves end elsewhere on the client's orbit. Only about a circle without J2 is one place like another.
    place_matters = not is_linear(model) or before.eccentricity
    moved_on = 0 < transfer_s <= MOST_SWARM_ORBITS * before.period_s and place_matters
    then = orbit_at(before, model, transfer_s) if moved_on else before
    turned_deg = math.remainder(then.true_anomaly_deg - orbit.true_anomaly_deg, 360)
    if not any(math.isclose(one.period_s, orbit.period_s) for one in (before, then)):
        yield "the earlier result is of another orbit, so its members may drift in this one"
    elif moved_on and abs(turned_deg) > _SAME_ANGLE_DEG:
        changed = {k: v for k, v in then if isinstance(v, float) and v != getattr(before, k)}
        yield (
            "the earlier result's states are for the client's orbit when its moves ended, so its members may "
            f"drift in this one; that orbit has {', '.join(f'{k} = {v:.12g}' for k, v in changed.items())}"
        )
    if before.epoch and orbit.epoch:
        late_s = (orbit.epoch - before.epoch).total_seconds() - transfer_s
        # The members are back in the same places after each whole orbit.
        if late_s < -1 or abs(math.remainder(late_s, before.period_s)) > 1:
            yield (
                f"the earlier result's states are for {transfer_s:,.0f} s after its epoch, but are taken for "
                "this scenario's; for true dates, give the client's orbit at that time or whole orbits later"
            )
