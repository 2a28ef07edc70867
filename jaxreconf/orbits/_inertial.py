"""Flight in inertial axes whose z is Earth's pole, and the RTN frames that ride on it. In m and m/s."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ._chief import Orbit
from ._constants import EARTH_RADIUS_KM, J2, MU

_RADIUS = 1e3 * EARTH_RADIUS_KM
_TOLERANCE = 1e-13


def gravity(positions: Floats, j2: float = J2) -> Floats:
    """The acceleration of a point mass and J2, at positions on the last axis."""
    # A wild plan may lead through Earth's centre, which must not stall the integration.
    square = np.maximum((positions * positions).sum(axis=-1, keepdims=True), (_RADIUS / 4) ** 2)
    central, bulge = -MU / (square * np.sqrt(square)), 1.5 * j2 * _RADIUS**2 / square
    pulls = positions * (central * (1 + bulge * (1 - 5 * positions[..., 2:] ** 2 / square)))
    pulls[..., 2:] += 2 * central * bulge * positions[..., 2:]
    return pulls


def coast(states: Floats, times: ArrayLike, j2: float = J2) -> Floats:
    """From `(*bodies, 6)` states at time 0 to `(times, *bodies, 6)`. The times lead away from 0."""
    from scipy.integrate import solve_ivp

    def rates(_: float, y: Floats) -> Floats:
        rows = y.reshape(-1, 6)
        return np.concatenate([rows[:, 3:], gravity(rows[:, :3], j2)], axis=1).ravel()

    times = np.asarray(times, float)
    if not times[-1]:
        return np.broadcast_to(states, (len(times), *states.shape))
    least = _TOLERANCE * _RADIUS * np.resize(np.repeat([1, 1e-3], 3), states.size)
    flown = solve_ivp(rates, (0, times[-1]), states.ravel(), "DOP853", times, rtol=_TOLERANCE, atol=least)
    return flown.y.T.reshape(len(times), *states.shape)


def rtn_frame(state: Floats, j2: float = J2) -> tuple[Floats, Floats]:
    """The RTN axes as rows, and the frame's rate of turn about them."""
    position, velocity = state[..., :3], state[..., 3:]
    momentum = np.cross(position, velocity)
    axes = np.stack([position, np.cross(momentum, position), momentum], axis=-2)
    lengths = np.linalg.norm(axes, axis=-1)
    axes, radius = axes / lengths[..., None], lengths[..., 0]
    speed_ahead, sideways = lengths[..., 2] / radius, (gravity(position, j2) * axes[..., 2, :]).sum(axis=-1)
    return axes, np.stack([sideways / speed_ahead, 0 * radius, speed_ahead / radius], axis=-1)


def tnw_axes(state: Floats) -> Floats:
    """As rows: along the velocity, inward of it, and along the angular momentum."""
    along, normal = state[3:] / np.linalg.norm(state[3:]), rtn_frame(state)[0][2]
    return np.stack([along, np.cross(normal, along), normal])


def offsets_of(chief: Floats, relative: ArrayLike, j2: float = J2) -> Floats:
    """From `(bodies, 6)` RTN states to their inertial differences from the chief."""
    (axes, spin), (place, speed) = rtn_frame(chief, j2), np.reshape(relative, (-1, 2, 3)).swapaxes(0, 1)
    return np.hstack([place @ axes, (speed + np.cross(spin, place)) @ axes])


def relative_to(chief: Floats, state: Floats, j2: float = J2) -> Floats:
    """From one inertial state to its RTN state."""
    axes, spin = rtn_frame(chief, j2)
    place, speed = (state - chief).reshape(2, 3) @ axes.T
    return np.r_[place, speed - np.cross(spin, place)]


def state_of(orbit: Orbit) -> Floats:
    """The inertial state at time 0. With no inclination, the orbit is equatorial."""
    from scipy.spatial.transform import Rotation

    e, true = orbit.eccentricity, math.radians(orbit.true_anomaly_deg)
    latus, sin, cos = 1e3 * orbit.perigee_radius_km * (1 + e), math.sin(true), math.cos(true)
    sizes = [[latus / (1 + e * cos)], [(MU / latus) ** 0.5]]
    in_plane = np.array([[cos, sin, 0], [-sin, e + cos, 0]]) * sizes
    angles = [orbit.raan_deg, orbit.inclination_deg or 0, orbit.arg_perigee_deg]
    return Rotation.from_euler("ZXZ", angles, degrees=True).apply(in_plane).ravel()


def plane_of(position: Floats, velocity: Floats) -> tuple[Floats, Floats, Floats]:
    """Inclination, node, and the angle from the node, of vectors on the last axis."""
    (x, y, z), (hx, hy, hz) = (np.moveaxis(v, -1, 0) for v in (position, np.cross(position, velocity)))
    tilt, node = np.arctan2(np.hypot(hx, hy), hz), np.arctan2(hx, -hy)
    beyond = (y * np.cos(node) - x * np.sin(node)) * np.cos(tilt) + z * np.sin(tilt)
    return tilt, node, np.arctan2(beyond, x * np.cos(node) + y * np.sin(node))


def elements_of(state: Floats) -> dict[str, float]:
    """The osculating elements, under `Orbit`'s keys. The state must be on an ellipse."""
    position, velocity = state.reshape(2, 3)
    radius, momentum = math.hypot(*position), math.hypot(*np.cross(position, velocity))
    tilt, node, angle = map(float, plane_of(position, velocity))
    e_sin, e_cos = momentum * (position @ velocity) / (MU * radius), momentum**2 / (MU * radius) - 1
    true = math.atan2(e_sin, e_cos)
    angles = {"inclination": tilt, "raan": node, "arg_perigee": angle - true, "true_anomaly": true}
    return {
        "semi_major_axis_km": 1e-3 / (2 / radius - float(velocity @ velocity) / MU),
        "eccentricity": math.hypot(e_sin, e_cos),
    } | {f"{name}_deg": math.degrees(value) % 360 for name, value in angles.items()}
