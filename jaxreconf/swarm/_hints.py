"""A limit that a failed plan keeps may yet be the reason for those that it breaks."""

from ..verify import CLOSURE_TOLERANCE_M, SWARM_DISTANCE_TOLERANCE_M, MemberHold, allowance_m_s
from ._result import Plan, Verdict
from ._scenario import Role, Scenario, about

_NARROW = 1e-3


def hints(scenario: Scenario, plan: Plan, verdict: Verdict) -> list[str]:
    drained, hemmed_in, stuck = [], [], []
    for flight, standing, role in zip(
        plan.spacecraft, verdict.members, scenario.members.values(), strict=True
    ):
        if not verdict.feasible and flight.initial and (flight.burns or _breaks(scenario, role, standing)):
            if scenario.swarm.model != "cw":
                stuck.append(flight.name)
                continue
            if flight.total_dv_m_s >= 0.99 * allowance_m_s(scenario, role):
                drained.append(flight.name)
            if role.min_range_m > (1 - _NARROW) * role.max_range_m:
                hemmed_in.append(flight.name)
    return [
        *about(stuck, "a move might keep the limits, but moves are planned under the cw model only"),
        *about(drained, "max_dv_m_s is used up; with more, there may be a plan"),
        *about(
            hemmed_in, "the ranges leave next to no room for a move; with wider ones, there may be a plan"
        ),
    ]


def _breaks(scenario: Scenario, role: Role, member: MemberHold) -> bool:
    excesses = [role.min_range_m - member.nearest_m, member.farthest_m - role.max_range_m]
    if member.closest_approach:
        excesses.append(scenario.swarm.min_separation_m - member.closest_approach.distance_m)
    drifts = scenario.swarm.model != "j2" and member.closure_m > CLOSURE_TOLERANCE_M
    return max(excesses) > SWARM_DISTANCE_TOLERANCE_M or drifts
