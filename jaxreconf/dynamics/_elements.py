"""Quasi-nonsingular orbital elements, and the relative ones at first order. For NumPy's arrays or JAX's.

Nothing here divides by the eccentricity. The node is undefined on the equator, and so are these elements.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, namespace
from ..orbits import MU, Orbit, dot, eccentric_from_mean, eccentric_from_true, mean_from_eccentric


class Elements(NamedTuple):
    """An orbit's. `latitude` is the mean argument of latitude, and `(ex, ey)` points from node to perigee."""

    axis: Any
    latitude: Any
    ex: Any
    ey: Any
    inclination: Any
    node: Any


class Polar(NamedTuple):
    """An inertial state in polar-nodal variables. `angle` is the true argument of latitude."""

    radius: Any
    angle: Any
    radial_speed: Any
    speed_ahead: Any
    inclination: Any
    node: Any

    @classmethod
    def of(cls, state: Any) -> "Polar":
        """From inertial states, with their six entries on the first axis."""
        xp, (x, y, z, vx, vy, vz) = namespace(state), state
        radius = xp.sqrt(x * x + y * y + z * z)
        x, y, z = x / radius, y / radius, z / radius
        hx, hy, hz = normal = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        ahead, across = xp.sqrt(dot(normal, normal)), xp.sqrt(hx * hx + hy * hy)
        # On the equator, angles count from the x axis.
        node_x = xp.where(across == 0, 1, -hy)
        angle = xp.atan2(xp.where(across == 0, y * hz / ahead, z * ahead), x * node_x + y * hx)
        climb = dot((x, y, z), (vx, vy, vz))
        return cls(radius, angle, climb, ahead, xp.atan2(across, hz), xp.atan2(hx, node_x))

    @property
    def anomaly(self) -> tuple[Any, Any]:
        """The eccentricity times the sine, and the cosine, of the true anomaly."""
        per_speed = self.radius * self.speed_ahead / MU
        return per_speed * self.radial_speed, per_speed * self.speed_ahead - 1

    @property
    def elements(self) -> Elements:
        xp, (e_sin, e_cos) = namespace(self), self.anomaly
        eta, sin, cos = xp.sqrt(1 - e_sin**2 - e_cos**2), xp.sin(self.angle), xp.cos(self.angle)
        centre = 2 * xp.atan(e_sin / (1 + eta + e_cos)) + eta * e_sin / (1 + e_cos)
        vector = e_cos * cos + e_sin * sin, e_cos * sin - e_sin * cos
        return Elements(self.radius * (1 + e_cos) / eta**2, self.angle - centre, *vector, *self[4:])


def first_order_map(axis: Any, e: Any, inclination: Any, perigee: Any, mean_anomaly: Any) -> Any:
    """The `(..., 6, 6)` matrices from an RTN state to its relative elements, about a Keplerian chief."""
    xp = namespace(axis, e, inclination, perigee, mean_anomaly)
    eccentric, eta, n = eccentric_from_mean(mean_anomaly, e), (1 - e * e) ** 0.5, (MU / axis) ** 0.5 / axis
    eccentric, perigee = (angle[..., None] for angle in xp.broadcast_arrays(eccentric, perigee))
    r = 1 - e * xp.cos(eccentric)
    sin, cos, rho = eta * xp.sin(eccentric) / r, (xp.cos(eccentric) - e) / r, eta**2 / r
    sin_w, cos_w, climb = xp.sin(perigee), xp.cos(perigee), e * sin / eta
    sin_u, cos_u = sin * cos_w + cos * sin_w, cos * cos_w - sin * sin_w

    # In units of the axis and the mean motion, each change is a row: its slopes by the state's six entries.
    x, y, z, vx, vy, vz = (
        xp.reshape(row / n if k >= 3 else row, (1,) * (r.ndim - 1) + (6,))
        for k, row in enumerate(xp.eye(6, dtype=r.dtype))
    )
    momentum = 2 * x / r + (r * vy - climb * y) / eta
    da = 2 * (climb * vx + (eta**2 * momentum + (1 - rho) * x) / r**2)
    e_cos, e_sin = rho * (2 * momentum - x / r), e * sin * momentum + eta * vx
    size, turn = cos * e_cos + sin * e_sin, cos * e_sin - sin * e_cos
    centre = (e * (eta + 1 / (1 + eta)) + cos * (1 + rho)) * turn + eta * sin * (1 + rho) * size
    tilt_rate = (r * vz - climb * z) / eta
    dix, diy = z / r * sin_u + tilt_rate * cos_u, tilt_rate * sin_u - z / r * cos_u
    equatorial = xp.abs(xp.sin(inclination)) < 1e-12
    node = diy * xp.where(equatorial, 0, xp.cos(inclination)) / xp.where(equatorial, 1, xp.sin(inclination))
    swing = e * (y / r - node) - turn
    dex, dey = size * cos_w - swing * sin_w, size * sin_w + swing * cos_w
    return xp.stack([da, y / r - centre / rho**2, dex, dey, dix, diy], axis=-2)


def element_matrix(orbit: Orbit, t: ArrayLike) -> Floats:
    """The `(*t, 6, 6)` matrices from an RTN state at each time to its relative elements, at first order.

    The chief is Keplerian. On a circle its inclination does not count; on the equator, its node is held.
    """
    angles = orbit.inclination_deg or 0, orbit.arg_perigee_deg, orbit.true_anomaly_deg
    e, (inclination, perigee, true) = orbit.eccentricity, map(math.radians, angles)
    anomaly = mean_from_eccentric(eccentric_from_true(true, e), e) + orbit.mean_motion_rad_s * np.asarray(t)
    return first_order_map(orbit.semi_major_axis_m, e, inclination, perigee, anomaly)
