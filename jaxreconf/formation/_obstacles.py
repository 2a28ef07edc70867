"""Why a formation may have no plan, where it takes the dynamics or a bound to tell."""

from collections.abc import Iterator, Sequence

import numpy as np

from .. import planning
from .._arrays import Mask
from ..planning import Linearised
from ..verify import Vehicle, end_states_of, unsafe_initial_orbits
from ._scenario import Scenario

# A move that takes this many times the fuel of an ideal thruster is out of reach.
_OUT_OF_REACH = 100


def in_the_way(scenario: Scenario, linear: Linearised) -> Mask:
    """Whether each spacecraft, if it missed its first burn, would be sure to drift into each slot."""
    coasted = planning.final_states(linear, planning.coasting(linear))
    apart = np.linalg.norm(coasted[:, None, :3] - end_states_of(scenario)[1, :, :3], axis=-1)
    drifts_to_the_end = scenario.drift_s >= scenario.duration_s * (1 - 1e-12)
    is_sure = ~linear.steers[:, None] & ~linear.within.any(axis=1) & linear.vehicles.axes.any(axis=1)[:, None]
    return (apart < 0.99 * scenario.transfer.min_separation_m) & drifts_to_the_end & is_sure


def obstacles(scenario: Scenario, linear: Linearised, bound_m_s: float) -> Iterator[str]:
    """Of the limits that the spacecraft share, with these slots."""
    (most, largest, *_), names = linear.thruster, [craft.name for craft in scenario.spacecraft]
    if bound_m_s > (most_m_s := linear.size * most * largest):
        yield (
            f"the transfer takes at least {bound_m_s:.6g} m/s, but burns of max_burn_m_s come to "
            f"{most_m_s:.6g} m/s at most, since each spacecraft may make {most}"
        )
    for craft, other in np.argwhere(in_the_way(scenario, linear) & ~np.eye(linear.size, dtype=bool))[:1]:
        yield (
            f"no plan is safe if {names[craft]} misses its first burn: "
            f"its initial orbit leads to where {names[other]} must end"
        )
    guards_chief = scenario.drift_s and scenario.transfer.has_keep_out
    for approach in unsafe_initial_orbits(scenario) if guards_chief else ():
        yield (
            f"no plan is safe if {approach.spacecraft[0]} misses its first burn: its initial orbit "
            f"passes {approach.distance_m:.3f} m from the chief at {approach.t_s:.1f} s"
        )


def shortcomings(scenario: Scenario, linear: Linearised, bounds: Sequence["planning.Bound"]) -> Iterator[str]:
    """Of each spacecraft's vehicle, with the remedy."""
    open_s, sizes = float(np.diff(linear.windows).sum()), np.linalg.norm(linear.goal - linear.start, axis=1)
    most_burns, largest, _, budgets = linear.thruster
    for craft, ((name, vehicle), bound) in enumerate(zip(scenario.vehicles.items(), bounds, strict=True)):
        can_burn = linear.vehicles.axes[craft].any()
        if bound.is_blocked or bound.impulsive > (_OUT_OF_REACH * sizes[craft] if can_burn else 0):
            yield f"{name} cannot reach its goal: {_out_of_reach(linear, vehicle, can_burn)}"
        elif bound.fuel == np.inf and not open_s:
            yield f"{name} cannot reach its goal: its burns take time, and the windows leave it only instants"
        elif bound.fuel == np.inf:
            assert vehicle.thrust_n
            most, thrust = vehicle.acceleration_m_s2 * open_s, bound.acceleration * (vehicle.mass_kg or 0)
            need = f"the move needs {bound.impulsive:.3g}"
            need = need if most < bound.impulsive else f"{need} even in impulses, and more in arcs this long"
            yield (
                f"the {1e3 * vehicle.thrust_n:.3g} mN of {name} gives at most {most:.3g} m/s in the time "
                f"allowed; {need}. Allow more time, or give it more than {1e3 * thrust:.3g} mN"
            )
        elif can_burn and bound.fuel > most_burns * largest:
            yield (
                f"{name} needs at least {bound.fuel:.4g} m/s, but {most_burns} burns of max_burn_m_s come to "
                f"{most_burns * largest:.4g}; allow more burns, or larger ones"
            )
        elif can_burn and bound.fuel > budgets[craft]:
            yield (
                f"{name} needs at least {bound.fuel:.4g} m/s, but its max_dv_m_s is "
                f"{vehicle.max_dv_m_s:.4g}; raise that, or allow more time or a wider final_within"
            )


def _out_of_reach(linear: Linearised, vehicle: Vehicle, can_burn: bool) -> str:
    if can_burn and (axes := vehicle.burn_axes or "rtn") != "rtn":
        return f'burn_axes = "{axes}" cannot make all of the move; add an axis, or give a wider final_within'
    if can_burn:
        return "its burn windows are too few; open more of them, or give a wider final_within"
    if linear.problem.windows is not None and not len(linear.problem.windows):
        cause = "no time is left for a burn"
    elif vehicle.max_dv_m_s == 0:
        cause = "it has no thruster"
    else:
        cause = "its min_burn_m_s is more than its max_dv_m_s or max_burn_m_s allows"
    if vehicle.steers_by_drag:
        remedy = "allow more time, a wider range of drag_area_m2 or a wider final_within"
        return f"{cause}, and drag alone is too weak, or cannot make that kind of move; {remedy}"
    return f"{cause}, and its coast ends elsewhere; let it burn, or give a wider final_within"
