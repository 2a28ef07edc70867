"""A formation scenario's limits on the paths, as the planners' constraints."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .. import planning
from .._arrays import Floats
from ..orbits import is_linear
from ..verify import corridor_margin, end_states_of, path_tolerance
from ._scenario import Scenario

# Two integrations of a long flight with thrust and drag differ by less than this.
_NONLINEAR_CUSHION_M = 3e-3


def constraints_of(scenario: Scenario, searched: bool = False) -> tuple[Any, ...]:
    """No limit, nor its cushion, is more than the transfer's ends leave. A search's holds its cushion."""
    transfer, e, positions = scenario.transfer, scenario.orbit.eccentricity, end_states_of(scenario)[..., :3]
    # A trace more, so that a tool which samples the paths agrees. They bend fastest at perigee.
    trace, found = 1 + min(1e-6 * (1 + e) / (1 - e) ** 3, 1e-3), list[Any]()
    cushion = planning.CUSHION_M if is_linear(transfer.model) or scenario.is_ideal else _NONLINEAR_CUSHION_M
    plane = np.array([1.0, 0, 1]) if transfer.separation_plane else None
    # An end that is a box is not where the spacecraft must be.
    positions[1, [any(craft.final_within or ()) for craft in scenario.spacecraft]] = np.nan

    def limited(kind: Any, wanted: float, offsets: Floats, scale: Floats | None) -> Any:
        room = np.nanmin(np.linalg.norm(offsets if scale is None else offsets * scale, axis=-1), axis=0)
        distance = np.minimum(wanted * trace, room)
        aim = np.minimum(wanted * trace * (1 + planning.CUSHION_SHARE) + cushion, room)
        if searched:
            return kind(np.minimum(aim, room - planning.SLACK_M / 2))
        return kind(distance, aim - distance, scale)

    if transfer.min_separation_m and positions.shape[1] > 1:
        apart = positions[:, :, None] - positions[:, None]
        found.append(limited(planning.Separation, transfer.min_separation_m, apart, plane))
    lifted = np.array([craft.corridor.from_s if craft.corridor else np.inf for craft in scenario.spacecraft])
    positions[1, lifted < np.inf] = np.nan
    if transfer.has_keep_out:
        axes, growth, spin = transfer.keep_out_envelope(scenario.orbit.mean_motion_rad_s)
        if growth.any() or spin.any():
            found.append(planning.EllipsoidalKeepOut(axes * trace + cushion, growth, spin, plane is not None))
        else:
            scale = axes.min() / axes * (1 if plane is None else plane) if np.ptp(axes) else plane
            found.append(limited(planning.KeepOut, axes.min(), positions, scale))
    timed, drifting = list(found), list(found)
    if transfer.has_keep_out and (lifted < np.inf).any():
        ends = [end for end in np.unique(lifted) if end]
        drifting[-1:] = (planning.During(found[-1], 0, end, lifted == end) for end in ends)
        timed[-1:] = (
            planning.During(found[-1], 0, min(end, scenario.duration_s), lifted == end) for end in ends
        )
    missed = (planning.MissedBurn(own, scenario.drift_s) for own in drifting if scenario.drift_s)
    return *timed, *missed, *_cones(scenario)


def _cones(scenario: Scenario) -> Iterator[Any]:
    """A point, or a cone's apex, cannot be hit exactly, so it gets part of what verification allows."""
    least, finals = 0.5 * path_tolerance(scenario.transfer.model), end_states_of(scenario)[1, :, :3]
    for k, craft in enumerate(scenario.spacecraft):
        own = np.arange(len(finals)) == k
        for point in craft.waypoint:
            sphere = planning.Waypoint(np.array(point.position_m), max(point.within_m, least))
            yield planning.During(sphere, point.t_s, point.end_s, own)
        if corridor := craft.corridor:
            ends = np.array([finals[k], *end_states_of(scenario)[:1, k, :3][: not corridor.from_s]])
            tolerance = least * (corridor_margin(corridor, ends).min() < least)
            cone = planning.Corridor(
                np.array(corridor.axis), math.radians(corridor.half_angle_deg), tolerance
            )
            yield planning.During(cone, corridor.from_s, scenario.duration_s, own)
