"""The one place where a scenario's `model` becomes an object."""

import math
from typing import Any

from ..orbits import Model, Orbit, is_linear, state_of
from ._base import AbstractDynamics
from ._linear import ClohessyWiltshire, YamanakaAnkersen


def model_of(orbit: Orbit, name: Model, air: Any = None, chief_ballistic: float = 0.0) -> AbstractDynamics:
    """A nonlinear model takes JAX's default dtype.

    In `air`, the deputy's Cd A / m is 1, so that the factor in a trajectory's controls gives the true one.
    """
    if not is_linear(name):
        import jax

        from ._forces import J2, Drag
        from ._nonlinear import Nonlinear  # Diffrax is slow to import

        drags = [() if air is None else (Drag(air, ballistic),) for ballistic in (chief_ballistic, 1.0)]
        chief, deputy = jax.tree.map(lambda number: jax.numpy.asarray(number, float), drags)
        return Nonlinear(state_of(orbit), (J2(),), chief_forces=chief, deputy_forces=deputy)
    if air is not None:
        raise ValueError(f'an atmosphere needs the "j2" model, not "{name}"')
    if not orbit.eccentricity:
        return ClohessyWiltshire(orbit.semi_major_axis_m)
    return YamanakaAnkersen(orbit.semi_major_axis_m, orbit.eccentricity, math.radians(orbit.true_anomaly_deg))
