"""The one place where a scenario's `model` becomes an object."""

import math

from ..orbits import Model, Orbit, is_linear, state_of
from ._base import AbstractDynamics
from ._linear import ClohessyWiltshire, YamanakaAnkersen


def model_of(orbit: Orbit, name: Model) -> AbstractDynamics:
    """A nonlinear model takes JAX's default dtype."""
    if not is_linear(name):
        from ._forces import J2
        from ._nonlinear import Nonlinear  # Diffrax is slow to import

        return Nonlinear(state_of(orbit), (J2(),))
    if not orbit.eccentricity:
        return ClohessyWiltshire(orbit.semi_major_axis_m)
    return YamanakaAnkersen(orbit.semi_major_axis_m, orbit.eccentricity, math.radians(orbit.true_anomaly_deg))
