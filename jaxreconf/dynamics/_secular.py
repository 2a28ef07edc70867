"""Linear relative motion in mean elements, under the secular effects of J2. For NumPy's arrays or JAX's."""

from typing import Any, NamedTuple

from .._arrays import namespace
from .._linalg import solve
from ..orbits import EARTH_RADIUS_KM, J2, MU
from ._base import AbstractLinearDynamics, as_state
from ._elements import Polar, first_order_map
from ._linear import matrix_of, mean_motion_of

_RADIUS = 1e3 * EARTH_RADIUS_KM


class _MeanOrbit(NamedTuple):
    semi_major_axis: Any
    eccentricity: Any
    inclination: Any
    arg_perigee: Any = 0.0
    mean_anomaly: Any = 0.0


class SecularJ2(_MeanOrbit, AbstractLinearDynamics):
    """Linear motion about a chief on any inclined ellipse, with the drift that J2 causes.

    Its states are those of the mean elements. They leave out J2's short-period terms, which are a few
    thousandths of the separation in a low orbit.

    Args:
        semi_major_axis, eccentricity, inclination, arg_perigee, mean_anomaly: the chief's mean elements at
            time 0, in m and radians. `SecularJ2.of` finds them from a state.

    Source:
        Koenig, Guffanti and D'Amico (2017), "New state transition matrices for spacecraft relative motion in
        perturbed orbits": the matrix for quasi-nonsingular elements.

    Example:
        A day's drift of a deputy whose inclination is greater by 100 m:

        >>> model = SecularJ2(semi_major_axis=7e6, eccentricity=0.0, inclination=1.0)
        >>> (model.element_transition_matrix(86400.0) @ [0, 0, 0, 0, 100, 0]).round().tolist()
        [0.0, -40.0, 0.0, 0.0, 100.0, 9.0]
    """

    @classmethod
    def of(cls, chief: Any) -> "SecularJ2":
        """From the chief's osculating inertial state at time 0, in m and m/s."""
        xp = namespace(chief)
        osculating = Polar.of(as_state(xp.asarray(chief)))
        _, latitude, ex, ey, inclination, _ = _less_short_periods(osculating).elements
        e, perigee = xp.hypot(ex, ey), xp.atan2(ey, ex)
        # The energy is exact, so it gives the axis far better than the first-order terms do.
        radius, height = osculating.radius, xp.sin(osculating.angle) * xp.sin(osculating.inclination)
        bulge = J2 * (_RADIUS / radius) ** 2 * (3 * height**2 - 1)
        binding = (2 - bulge) / radius - (osculating.radial_speed**2 + osculating.speed_ahead**2) / MU
        mean_bulge = J2 * (1 - 1.5 * xp.sin(inclination) ** 2) * (1 - e * e) ** -1.5
        axis = 1 / binding
        for _ in range(3):
            axis = (1 + mean_bulge * (_RADIUS / axis) ** 2) / binding
        return cls(axis, e, inclination, perigee, latitude - perigee)

    @property
    def mean_motion(self) -> Any:
        """The rate of the mean anomaly."""
        eta, cos = (1 - self.eccentricity**2) ** 0.5, namespace(self).cos(self.inclination)
        return mean_motion_of(self.semi_major_axis) + self._kappa * eta * (3 * cos**2 - 1)

    @property
    def perigee_rate(self) -> Any:
        """In rad/s. The relative eccentricity vector turns at this rate too."""
        return self._kappa * (5 * namespace(self).cos(self.inclination) ** 2 - 1)

    def element_matrix(self, t: Any) -> Any:
        """The `(..., 6, 6)` matrices from a state at each time to its relative elements, in m."""
        perigee, anomaly = self.arg_perigee + self.perigee_rate * t, self.mean_anomaly + self.mean_motion * t
        return first_order_map(self.semi_major_axis, self.eccentricity, self.inclination, perigee, anomaly)

    def element_transition_matrix(self, t: Any) -> Any:
        """The `(..., 6, 6)` matrices from the relative elements at time 0 to those at each time."""
        return self._transition(self.arg_perigee, t)

    def fundamental_matrix(self, t: Any) -> Any:
        return solve(self.element_matrix(t), self.element_transition_matrix(t))

    def impulse_matrix(self, t: Any) -> Any:
        back = self._transition(self.arg_perigee + self.perigee_rate * t, -t)
        return back @ self.element_matrix(t)[..., 3:]

    @property
    def _kappa(self) -> Any:
        latus = self.semi_major_axis * (1 - self.eccentricity**2)
        return 0.75 * J2 * (_RADIUS / latus) ** 2 * mean_motion_of(self.semi_major_axis)

    def _transition(self, perigee: Any, t: Any) -> Any:
        """Over `t` seconds, from when the chief has this argument of perigee. The letters are the paper's."""
        xp, e, i = namespace(self, t), self.eccentricity, self.inclination
        eta, k, turn = (1 - e * e) ** 0.5, self._kappa * t, self.perigee_rate * t
        p, q, s = 3 * xp.cos(i) ** 2 - 1, 5 * xp.cos(i) ** 2 - 1, xp.sin(2 * i)
        f, g, sin, cos = 4 + 3 * eta, 1 / eta**2, xp.sin(turn), xp.cos(turn)
        exi, eyi = e * xp.cos(perigee), e * xp.sin(perigee)
        exf, eyf = exi * cos - eyi * sin, exi * sin + eyi * cos
        drift = -1.5 * mean_motion_of(self.semi_major_axis) * t - 3.5 * k * (1 + eta) * p
        by_x, by_y = k * g * exi, k * g * eyi
        columns = [
            (1, drift, 3.5 * k * eyf * q, -3.5 * k * exf * q, 0, 3.5 * k * s),
            (0, 1, 0, 0, 0, 0),
            (0, by_x * f * p, cos - 4 * by_x * eyf * q, sin + 4 * by_x * exf * q, 0, -4 * by_x * s),
            (0, by_y * f * p, -sin - 4 * by_y * eyf * q, cos + 4 * by_y * exf * q, 0, -4 * by_y * s),
            (0, -k * f * s, 5 * k * eyf * s, -5 * k * exf * s, 1, 2 * k * xp.sin(i) ** 2),
            (0, 0, 0, 0, 0, 1),
        ]
        return matrix_of(columns)


def _less_short_periods(state: Polar) -> Polar:
    """Brouwer's (1959) terms of first order in J2, in polar-nodal variables. The node is left as it is."""
    xp, (e_sin, e_cos) = namespace(state), state.anomaly
    rho, eta = 1 + e_cos, xp.sqrt(1 - e_sin**2 - e_cos**2)
    latus, centre = state.radius * rho, state.angle - state.elements.latitude
    size, s2 = J2 / 4 * (_RADIUS / latus) ** 2, xp.sin(state.inclination) ** 2
    sin, cos, zonal = xp.sin(2 * state.angle), xp.cos(2 * state.angle), 2 - 3 * s2

    radius = state.radius + size * latus * (zonal * (e_cos / (1 + eta) + 2 * eta / rho + 1) - s2 * cos)
    angle = (
        (15 * s2 - 12) * centre
        + (3 - 3.5 * s2 + 2 * zonal * e_cos) * sin
        - e_sin * (10 - 12 * s2 + zonal * (1 + rho) / (1 + eta) + (2 - 4 * s2) * cos)
    )
    climb = 2 * rho * s2 * sin - zonal * e_sin * (eta / rho + rho / (1 + eta))
    twist = size * ((3 + 4 * e_cos) * cos + 2 * e_sin * sin)
    return Polar(
        radius,
        state.angle + size * angle,
        state.radial_speed + size * state.speed_ahead * climb,
        state.speed_ahead * (1 - s2 * twist) * state.radius / radius,
        state.inclination - twist * xp.sin(2 * state.inclination) / 2,
        state.node,
    )
