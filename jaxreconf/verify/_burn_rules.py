"""What a vehicle can do, and when: its thrust, axes, budget and drag areas, the windows, and the eclipses."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from .._arrays import Floats, Mask
from .._errors import InputError
from ..orbits import EARTH_RADIUS_KM, EARTH_RATE_RAD_S, Model, Orbit, earth_angle, sun_direction
from ._nonlinear_flight import Air
from ._plan import DV_TOLERANCE_M_S, TIME_TOLERANCE_S, Burn, DragArea
from ._propagation import Chief, chief_of
from ._series import TO_SERIES, nodes_of
from ._spacecraft_tables import BurnWindows, Vehicle

Closed = list[tuple[str, float, float]]
"""Spans in which no thruster may fire: what each is called, its start and its end."""

_THRUST_SHARE, _AREA_TOLERANCE_M2 = 1e-6, 1e-12


def eclipses(
    orbit: Orbit, model: Model, duration_s: float, air: Air | None = None, margin: float = 0
) -> Floats:
    """When the chief is in the cylinder of Earth's shadow.

    Args:
        orbit, model: the chief at time 0, which needs an epoch, and the dynamics.
        duration_s: how long to look.
        air: `air_of(scenario)`, in which the chief decays.
        margin: widens the shadow, as if the Sun might be this many radians from where it is.

    Returns:
        `(eclipses, 2)` starts and ends in s. One that is under way at 0 or at `duration_s` is cut there.
    """
    return _eclipses(chief_of(orbit, model, duration_s, air), duration_s, margin)


def _eclipses(chief: Chief, duration_s: float, margin: float = 0) -> Floats:
    if (epoch := chief.orbit.epoch) is None:
        raise InputError("eclipses need an orbit.epoch, to place the Sun")

    def sunlight(times: Floats) -> Floats:
        """Negative in the shadow, and smooth."""
        (x, y, z), positions = sun_direction(epoch, times), chief.inertial(times)[..., :3]
        level = (x + 1j * y) * np.exp(1j * (earth_angle(epoch) + EARTH_RATE_RAD_S * times))
        sunward = (positions * np.stack([level.real, level.imag, z], axis=-1)).sum(axis=-1)
        sunward -= margin * 1e3 * EARTH_RADIUS_KM
        return sunward + np.sqrt(np.maximum((positions**2).sum(axis=-1) - (1e3 * EARTH_RADIUS_KM) ** 2, 0))

    steps, found = chief.sample_times(0, duration_s, 8 + 12 * chief.orbit.eccentricity), [0.0, duration_s]
    series = sunlight(nodes_of(steps[:-1], steps[1:])) @ TO_SERIES.T
    for piece in np.flatnonzero(np.abs(series[:, 0]) <= np.abs(series[:, 1:]).sum(axis=1)):
        roots = chebyshev.chebroots(chebyshev.chebtrim(series[piece], 1e-6))
        turns = roots.real[(roots.imag == 0) & (np.abs(roots.real) <= 1 + 1e-9)]
        found += np.interp(turns, [-1, 1], steps[piece : piece + 2]).tolist()
    edges = np.unique(found)
    is_dark = np.r_[False, sunlight((edges[:-1] + edges[1:]) / 2) < 0, False]
    return edges[is_dark[1:] != is_dark[:-1]].reshape(-1, 2)


def closed_spans(windows: BurnWindows, chief: Chief, end_s: float) -> Closed:
    """A burn may touch a span's edge, so an eclipse that the transfer cuts is taken to go on."""
    spans = [(f"no_burn_s = [{start:.9g}, {end:.9g}]", start, end) for start, end in windows.no_burn_s]
    for start, end in _eclipses(chief, end_s).tolist() if windows.no_burn_in_eclipse else ():
        name = f"the eclipse from {start:.1f} to {end:.1f} s"
        spans.append((name, start or -math.inf, end if end < end_s else math.inf))
    return spans


def falls_in(closed: Closed, starts: Floats, ends: Floats) -> Mask:
    """For each of these burns, and each span."""
    opens, closes = np.reshape([span[1:] for span in closed], (-1, 2)).T
    return (ends[:, None] > opens + TIME_TOLERANCE_S) & (starts[:, None] < closes - TIME_TOLERANCE_S)


def broken_burn_rules(name: str, vehicle: Vehicle, burns: Sequence[Burn], closed: Closed) -> Iterator[str]:
    """A sentence for each of the vehicle's limits that is broken, and for a burn in a closed span."""
    if not burns:
        return
    if vehicle.thrust_n:
        most = vehicle.acceleration_m_s2
        burn = max(burns, key=lambda burn: burn.size_m_s - most * burn.duration_s * (1 + _THRUST_SHARE))
        if burn.size_m_s > most * burn.duration_s * (1 + _THRUST_SHARE) + 1e-12:
            yield (
                f"{name} burns {burn.size_m_s:.9g} m/s in {burn.duration_s:.9g} s at {burn.t_s:.1f} s, but "
                f"thrust_n = {vehicle.thrust_n:.9g} needs {burn.size_m_s / most:.9g} s for that"
            )
    for k, axis in enumerate("rtn"):
        if vehicle.burn_axes and axis not in vehicle.burn_axes:
            part, time = max((abs(burn.dv_m_s[k]), burn.t_s) for burn in burns)
            if part > DV_TOLERANCE_M_S:
                allowed = f'burn_axes = "{vehicle.burn_axes}"'
                yield f"{name} burns {part:.9g} m/s along {axis} at {time:.1f} s, outside {allowed}"
    sizes, least, budget = [burn.size_m_s for burn in burns], vehicle.min_burn_m_s, vehicle.max_dv_m_s
    if least and min(sizes) < least - DV_TOLERANCE_M_S:
        yield f"{name} has a burn of {min(sizes):.9g} m/s, less than min_burn_m_s = {least:.9g}"
    if budget is not None and math.fsum(sizes) > budget + DV_TOLERANCE_M_S:
        yield f"{name} spends {math.fsum(sizes):.9g} m/s, more than max_dv_m_s = {budget:.9g}"
    if closed:
        starts, ends = np.array([(burn.t_s, burn.end_s) for burn in burns]).T
        for own, span in np.argwhere(falls_in(closed, starts, ends))[:1]:
            until = f" to {ends[own]:.1f}" if ends[own] > starts[own] else ""
            yield f"{name} burns at {starts[own]:.1f}{until} s, during {closed[span][0]}"


def broken_area_rules(name: str, vehicle: Vehicle, areas: Sequence[DragArea], end_s: float) -> Iterator[str]:
    (low, high), times = vehicle.drag_areas_m2, [area.t_s for area in areas]
    if vehicle.steers_by_drag and times[:1] != [0]:
        yield f"{name} has a range of drag_area_m2, so its drag_areas must start at 0 s"
    if any(later <= earlier for earlier, later in pairwise(times)):
        yield f"the drag_areas of {name} are not in order of time"
    if times and max(times) > end_s + TIME_TOLERANCE_S:
        yield f"{name} changes its drag area at {max(times):.9g} s, after the transfer's end at {end_s:.9g} s"
    wrong = (one for one in areas if not low - _AREA_TOLERANCE_M2 <= one.area_m2 <= high + _AREA_TOLERANCE_M2)
    if area := next(wrong, None):
        allowed = f"[{low:.9g}, {high:.9g}]" if vehicle.steers_by_drag else f"{low:.9g}"
        chosen = f"{area.area_m2:.9g} m2 at {area.t_s:.1f} s"
        yield f"{name} has a drag area of {chosen}, but drag_area_m2 = {allowed}"
