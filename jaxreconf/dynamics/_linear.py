"""Linear relative motion in closed form. NumPy's arrays give NumPy's, and JAX's give JAX's.

The fields are named tuples, which JAX takes as pytrees, so that a plan with nothing to compile need not wait
for JAX to load. The two models' constants agree on a circle, and only the first constant drifts.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._arrays import namespace
from .._linalg import inverse
from ..orbits import MU, RelativeOrbit, eccentric_from_mean, eccentric_from_true, mean_from_eccentric
from ._base import AbstractLinearDynamics


class _Circle(NamedTuple):
    semi_major_axis: Any


class ClohessyWiltshire(_Circle, AbstractLinearDynamics):
    """Linear motion about a chief on a circular orbit.

    Args:
        semi_major_axis: the chief's, in m.

    Source:
        Clohessy and Wiltshire (1960), "Terminal guidance system for satellite rendezvous".

    Example:
        >>> model = ClohessyWiltshire(semi_major_axis=6968137.0)
        >>> model.propagate([0, 0, 0, -0.1, -0.04, -0.02], 300.0)[:3].round(2).tolist()
        [-33.35, -1.47, -5.89]
    """

    @property
    def mean_motion(self) -> Any:
        return mean_motion_of(self.semi_major_axis)

    def fundamental_matrix(self, t: Any) -> Any:
        n = self.mean_motion
        states = (RelativeOrbit(*constants).at(n * t) for constants in np.eye(6).tolist())
        return matrix_of([(*position, *(n * part for part in velocity)) for position, velocity in states])

    def impulse_matrix(self, t: Any) -> Any:
        n = self.mean_motion
        units = ((1 / n, 0, 0), (0, 1 / n, 0), (0, 0, 1 / n))
        return matrix_of([RelativeOrbit.of_impulse(dv, n * t) for dv in units])


class _Ellipse(NamedTuple):
    semi_major_axis: Any
    eccentricity: Any = 0.0
    true_anomaly: Any = 0.0


class YamanakaAnkersen(_Ellipse, AbstractLinearDynamics):
    """Linear motion about a chief on any ellipse: the solution of the Tschauner-Hempel equations.

    Args:
        semi_major_axis: the chief's, in m.
        eccentricity: from 0, and below 1.
        true_anomaly: the chief's at time 0, in radians.

    Source:
        Yamanaka and Ankersen (2002), "New state transition matrix for relative motion on an arbitrary
        elliptical orbit".
    """

    @property
    def mean_motion(self) -> Any:
        return mean_motion_of(self.semi_major_axis)

    @property
    def mean_anomaly(self) -> Any:
        anomaly = eccentric_from_true(self.true_anomaly, self.eccentricity)
        return mean_from_eccentric(anomaly, self.eccentricity)

    def fundamental_matrix(self, t: Any) -> Any:
        xp, e, n = namespace(self, t), self.eccentricity, self.mean_motion
        anomaly = eccentric_from_mean(self.mean_anomaly + n * t, e)
        radius, rate = 1 - e * xp.cos(anomaly), n * (1 - e * e) ** -1.5
        sin, cos = (1 - e * e) ** 0.5 * xp.sin(anomaly) / radius, (xp.cos(anomaly) - e) / radius
        rho, swept = (1 - e * e) / radius, rate * t
        s, c, ds, dc = rho * sin, rho * cos, cos + e * (cos * cos - sin * sin), -sin * (1 + 2 * e * cos)
        # Each motion's position times rho, and the derivative of that by the true anomaly.
        motions = [
            (
                (1 - 1.5 * e * s * swept, -1.5 * rho**2 * swept, 0),
                (-1.5 * e * (ds * swept + sin / rho), 3 * e * s * swept - 1.5, 0),
            ),
            ((0, 1, 0), (0, 0, 0)),
            ((c, -s - sin, 0), (dc, e - 2 * c, 0)),
            ((s, c + cos, 0), (ds, -2 * s, 0)),
            ((0, 0, cos), (0, 0, -sin)),
            ((0, 0, sin), (0, 0, cos)),
        ]

        def state(scaled: Sequence[Any], slopes: Sequence[Any]) -> list[Any]:
            rates = (rate * (rho * dx + e * sin * x) for x, dx in zip(scaled, slopes, strict=True))
            return [*(x / rho for x in scaled), *rates]

        return matrix_of([state(*motion) for motion in motions])

    def impulse_matrix(self, t: Any) -> Any:
        # The motion is Hamiltonian, so the Lagrange brackets of the six motions are constant, and invert it.
        xp, e = namespace(self, t), self.eccentricity
        positions, at_start = self.fundamental_matrix(t)[..., :3, :], self.fundamental_matrix(0.0)
        spin = self.mean_motion * (1 + e * xp.cos(self.true_anomaly)) ** 2 * (1 - e * e) ** -1.5
        half = at_start[:3].T @ at_start[3:] + 2 * spin * xp.outer(at_start[1], at_start[0])
        brackets = xp.asarray(half - half.T, positions.dtype)
        return xp.einsum("ij,...aj->...ia", inverse(brackets), positions)


def mean_motion_of(semi_major_axis: Any) -> Any:
    # Not by the cube, whose derivative would overflow float32.
    return (MU / semi_major_axis) ** 0.5 / semi_major_axis


def matrix_of(columns: Sequence[Sequence[Any]]) -> Any:
    xp = namespace(tuple(entry for column in columns for entry in column))
    entries = xp.broadcast_arrays(*(entry for column in columns for entry in column))
    height = len(columns[0])
    return xp.stack([xp.stack(entries[row::height], axis=-1) for row in range(height)], axis=-2)
