"""The verifier's one way to fly each model: closed forms for the linear ones, and integration for J2.

None is the form that the search uses. A chief's `fly` gives trajectories, which give states at any time.
"""

import math
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from ..orbits import Atmosphere, Model, Orbit, elements_of, is_linear
from . import _spacecraft_tables as tables
from ._linear_flight import KeplerChief, LinearTrajectory
from ._nonlinear_flight import Air, Drags, OblateChief, OblateTrajectory
from ._series import Impulses

Chief = KeplerChief | OblateChief
Trajectory = LinearTrajectory | OblateTrajectory

# A planner has many plans verified about one chief.
_oblate_chief = lru_cache(maxsize=8)(OblateChief)


class InAir(Protocol):
    @property
    def atmosphere(self) -> Atmosphere | None: ...
    @property
    def chief(self) -> tables.Chief | None: ...


class _Area(Protocol):
    @property
    def t_s(self) -> float: ...
    @property
    def area_m2(self) -> float: ...


def air_of(scenario: InAir) -> Air | None:
    """Of a formation's or a swarm's scenario."""
    atmosphere, chief = scenario.atmosphere, scenario.chief
    return Air(atmosphere, chief.ballistic_m2_kg) if atmosphere and chief else None


def drags_of(vehicle: tables.Vehicle, areas: Iterable[_Area] = ()) -> Drags:
    """A plan's areas count only if the vehicle has a range of them. Until the first, it has its least."""
    chosen = [(area.t_s, area.area_m2) for area in areas] if vehicle.steers_by_drag else []
    return [(t_s, vehicle.ballistic_m2_kg(area)) for t_s, area in [(0.0, vehicle.drag_areas_m2[0]), *chosen]]


def chief_of(orbit: Orbit, model: Model, end_s: float, air: Air | None = None) -> Chief:
    """The chief from time 0 to `end_s`, about which deputies are flown under this model."""
    return KeplerChief(orbit, end_s) if is_linear(model) else _oblate_chief(orbit, end_s, air)


def fly(
    orbit: Orbit,
    model: Model,
    states: ArrayLike,
    burns: Sequence[Impulses],
    times: ArrayLike,
    end_s: float = 0,
    air: Air | None = None,
    drags: Sequence[Drags] | None = None,
) -> Floats:
    """Fly deputies from time 0 through their burns.

    Args:
        orbit, model: the chief at time 0, and the dynamics.
        states, burns: each deputy's RTN state (m, m/s) at time 0, and its `(t, dv)` or `(t, dv, duration)`.
        times: in seconds, of any shape.
        end_s: `j2` is integrated at least this far.
        air, drags: under `j2`, the atmosphere, and each deputy's ballistic coefficient through time.

    Returns:
        `(deputies, *times, 6)` RTN states. An impulse has already acted at its own time.
    """
    times = np.asarray(times, float)
    deputies = chief_of(orbit, model, float(times.max(initial=end_s)), air).fly(states, burns, drags)
    return np.reshape([deputy.states(times) for deputy in deputies], (len(deputies), *times.shape, 6))


def orbit_at(orbit: Orbit, model: Model, time_s: float, air: Air | None = None, end_s: float = 0) -> Orbit:
    """The chief's osculating elements `time_s` later, with no epoch. `j2` is flown at least to `end_s`."""
    if not time_s or (is_linear(model) and not orbit.eccentricity):
        return orbit
    if not is_linear(model):
        state = _oblate_chief(orbit, max(time_s, end_s), air).inertial(np.array(time_s))
        elements = elements_of(state) | {"altitude_km": None}
        return orbit.model_copy(update={**elements, "epoch": None})
    true_deg = math.degrees(KeplerChief(orbit).true_anomaly(np.array(time_s))) % 360
    return orbit.model_copy(update={"true_anomaly_deg": true_deg, "epoch": None})
