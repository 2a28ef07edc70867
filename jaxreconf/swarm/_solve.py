"""From a scenario to a verified result: move those who must, place the new members, and verify."""

from collections.abc import Iterator

import jax
import numpy as np

from .. import planning
from .._arrays import Floats, Mask
from .._run import Monitor, Progress, Request, Settings
from .._search import require_known
from ..dynamics import AbstractLinearDynamics, ClohessyWiltshire, model_of
from ..orbits import is_linear
from ..planning import Linearised, Trajectories
from ..verify import CLOSURE_TOLERANCE_M, Burn, MemberHold, allowance_m_s, swarm_impossibilities
from ..verify import SWARM_DISTANCE_TOLERANCE_M as DISTANCE_TOLERANCE_M
from ._design import design, polished
from ._geometry import Motions, basis, closed
from ._keeping import realised
from ._members import Members, members_of
from ._moves import Mover, at_rest, must_move, problem_of
from ._nested import nested
from ._result import Flight, Plan, Result, Unpolished, Verdict, verify
from ._scenario import Role, Scenario, about, cautions
from ._task import idealised, is_real

_NARROW = 1e-3
# Moves that are over at once still take this share of an orbit.
_LEAST_TRANSFER = 0.01


def solve(scenario: Scenario, request: Request, progress: Progress | None) -> Result:
    require_known(request.algorithm)
    monitor = Monitor(progress, possible=not any(swarm_impossibilities(scenario)))
    monitor.progress("prepare", 0)
    rng, settings, raw = request.rng(), Settings(), None
    with jax.enable_x64(True):
        swarm = members_of(ideal := idealised(scenario))
        movers = must_move(ideal, swarm)
        free = free_members(swarm, movers)
        if request.algorithm != "auto":
            raw, settings = nested(swarm, free, request, rng, monitor)
        plan = plan_of(ideal, swarm, movers, raw, request.polish, rng, monitor)
        plan = finished(scenario, plan, rng, monitor)

    monitor.progress("verify", 0)
    verdict = verify(scenario, plan)
    if costed := [role.name for role in scenario.spacecraft if role.cost]:
        settings["roles_with_costs"] = ", ".join(costed)
    return Result(
        **verdict.record(*cautions(scenario), *_hints(scenario, plan, verdict)),
        min_separation_m=verdict.closest_approach.distance_m if verdict.closest_approach else None,
        unpolished=_unpolished(raw[free]) if raw is not None and request.polish and free.any() else None,
        spacecraft=plan.spacecraft,
        scenario=scenario,
        **monitor.record(request, settings),
    )


def finished(scenario: Scenario, plan: Plan, rng: np.random.Generator, monitor: Monitor) -> Plan:
    """From the plan of the `idealised` scenario to that of its real spacecraft, with their propellant."""

    def ideals() -> Iterator[Plan]:
        yield plan
        swarm = members_of(wary := idealised(scenario, wary=True))
        yield plan_of(wary, swarm, must_move(wary, swarm), None, True, rng, monitor)

    real, flights = plan, []
    if is_real(scenario):
        real = realised(scenario, ideals(), rng, monitor)
    for flight, vehicle in zip(real.spacecraft, scenario.vehicles.values(), strict=True):
        kg = vehicle.propellant_kg(flight.total_dv_m_s)
        flights.append(flight if kg is None else flight.model_copy(update={"propellant_kg": kg}))
    return Plan(spacecraft=flights, transfer_s=real.transfer_s)


def _unpolished(raw: Motions) -> Unpolished:
    return Unpolished(closure_m=np.linalg.norm(raw @ (basis(2 * np.pi) - basis(0))[:3].T, axis=1).max())


def free_members(swarm: Members, movers: list[int]) -> Mask:
    """Those whose orbits are to be found: the new ones, and those who must move."""
    return ~swarm.flying | np.isin(np.arange(swarm.size), movers)


def plan_of(
    scenario: Scenario,
    swarm: Members,
    movers: list[int],
    raw: Motions | None,
    polish: bool,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Plan:
    """From a named algorithm's `raw` motions or, without them, by `auto`.

    Those who fly come first, since a new member's place costs no fuel.
    """
    kepler, new = model_of(scenario.orbit, "eccentric"), ~swarm.flying
    as_found = raw is not None and not polish
    assert isinstance(kepler, AbstractLinearDynamics)

    def to_state(t: float) -> Floats:
        return kepler.fundamental_matrix(t) * _shrinkage(kepler)

    def mover_of(linear: Linearised) -> Mover:
        return Mover(swarm, linear, to_state(linear.duration), rng, monitor)

    problem = problem_of(scenario, swarm, moving=bool(movers))
    linear, paths = at_rest(problem, swarm.flying)
    if raw is not None and as_found:
        for member in movers:
            t, dv = mover_of(linear).towards(member, raw[[member]])[:2]
            paths = paths.put(planning.trajectories(linear, [member], t, dv))
        linear, paths = planning.reflown(linear, paths)
    elif movers:
        linear = planning.linearise(problem)._replace(present=swarm.flying)
        paths = mover_of(linear).moved(movers, raw)
        linear, paths = planning.held(linear, paths, rng, monitor, optimise=True, movable=paths.fuel > 0)
    if not new.any():
        return _plan(scenario, linear, paths)

    orbits = np.where(new[:, None], 0 if raw is None else raw[:, 1:], mover_of(linear).final_orbits(paths))
    if raw is None:
        orbits = design(swarm, orbits, new, polish, rng, monitor).orbits
    elif polish:
        orbits = polished(swarm, orbits, new, rng, monitor).orbits
    if isinstance(problem.model, ClohessyWiltshire):
        motions = raw if raw is not None and as_found else closed(orbits)
        starts = np.linalg.solve(linear.table.ends[0, 0], to_state(0) @ motions[new].T).T
        paths = paths.put(planning.coasting(linear, np.flatnonzero(new), starts))
    else:
        from ._adapt import adapted  # SciPy's optimisers are slow to import

        linear, paths = adapted(swarm, linear, paths, to_state(0)[:, 1:], orbits, polish, monitor)
    linear = linear._replace(present=np.ones(swarm.size, bool))
    is_final = as_found or new.all() or not monitor.possible
    if is_final or not planning.violations_of(linear, paths, np.flatnonzero(new))[swarm.flying | new].any():
        return _plan(scenario, linear, paths)

    # The new members do not fit, so others may have to make room.
    initial = planning.initial_states(linear, paths)
    wider = planning.linearise(problem_of(scenario, swarm, moving=True)._replace(initial=initial))
    t = np.where(paths.used, paths.plan.t, wider.duration)
    wider, start = planning.reflown(wider, planning.trajectories(wider, paths.crafts, t, paths.plan.dv))
    if (made := mover_of(wider).admitted(start)) is start:
        return _plan(scenario, linear, paths)
    return _plan(scenario, *planning.held(wider, made, rng, monitor, movable=(made.fuel > 0) | new))


def _shrinkage(kepler: AbstractLinearDynamics) -> float:
    """What gives an orbit about the reach that it has about a circular client."""
    angles = np.linspace(0, 2 * np.pi, 257)
    both = kepler.fundamental_matrix(angles / kepler.mean_motion), basis(angles)
    reach, wanted = (np.linalg.norm(matrices[:, :3, 1:], axis=1).max(axis=0) for matrices in both)
    return float(np.mean(wanted / reach))


def _plan(scenario: Scenario, linear: Linearised, paths: Trajectories) -> Plan:
    """Where orbits repeat, the moves end with the last burn, so that new members join as soon as they can."""
    end, states = 0.0, planning.initial_states(linear, paths)
    if paths.used.any() and linear.is_exact:
        end = max(paths.plan.t[paths.used].max(), _LEAST_TRANSFER * scenario.orbit.period_s)
        states = paths.constants[:, -1] @ linear.model(0).fundamental_matrix(end).T
    elif paths.used.any():
        end, states = linear.duration, planning.final_states(linear, paths)
    flights = []
    for (name, role), state, *plan in zip(scenario.members.items(), states, *paths.plan[:2], strict=True):
        burns = [Burn(t_s=t, dv_m_s=dv) for t, dv in zip(*plan, strict=True) if dv.any()]
        flights.append(Flight(name=name, state=state, burns=burns, initial=role.initial))
    return Plan(spacecraft=flights, transfer_s=end)


def _hints(scenario: Scenario, plan: Plan, verdict: Verdict) -> list[str]:
    """A limit that a failed plan keeps may yet be the reason for those that it breaks."""
    drained, hemmed_in, vehicles = [], [], scenario.vehicles
    for flight, member, role in zip(plan.spacecraft, verdict.members, scenario.members.values(), strict=True):
        if not verdict.feasible and flight.initial and (flight.burns or _breaks(scenario, role, member)):
            if flight.total_dv_m_s >= 0.99 * allowance_m_s(vehicles[flight.name]):
                drained.append(flight.name)
            if role.min_range_m > (1 - _NARROW) * role.max_range_m:
                hemmed_in.append(flight.name)
    no_fuel = "max_dv_m_s is used up; with more, there may be a plan"
    no_room = "the ranges leave next to no room for a move; with wider ones, there may be a plan"
    return [*about(drained, no_fuel), *about(hemmed_in, no_room)]


def _breaks(scenario: Scenario, role: Role, member: MemberHold) -> bool:
    excesses = [role.min_range_m - member.nearest_m, member.farthest_m - role.max_range_m]
    if member.closest_approach:
        excesses.append(scenario.swarm.min_separation_m - member.closest_approach.distance_m)
    drifts = is_linear(scenario.swarm.model) and member.closure_m > CLOSURE_TOLERANCE_M
    return max(excesses) > DISTANCE_TOLERANCE_M or drifts
