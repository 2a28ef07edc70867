"""Builders for swarm scenarios, and a check of their results that uses SciPy's dynamics alone."""

import numpy as np
from reference import PERIOD, fly, least_length, least_separation

from jaxreconf.orbits import Orbit
from jaxreconf.swarm import Role, Scenario, Swarm

SUN_SYNCHRONOUS = Orbit(altitude_km=500, inclination_deg=97, epoch="2026-03-20T00:00:00Z")
# So tall that the density is the same all round the orbit.
AIR = {
    "atmosphere": {"density_kg_m3": 2e-12, "altitude_km": 500, "scale_height_km": 1e5},
    "chief": {"mass_kg": 1000, "drag_area_m2": 5},
    "vehicle": {"mass_kg": 10, "drag_area_m2": 0.15},
}
# The vehicle's, less the client's. The wind is the orbit's speed and a little of Earth's turn.
DRAG_M_S2 = 2e-12 * 2.2 * (0.15 / 10 - 5 / 1000) * 7675**2 / 2


def role(name, low, high, count=None, **more):
    return Role(name=name, min_range_m=low, max_range_m=high, count=count, **more)


def swarm_of(separation, *roles, **rules):
    swarm = Swarm(min_separation_m=separation, **rules)
    return Scenario(orbit=Orbit(altitude_km=500), swarm=swarm, spacecraft=roles)


def movers(result):
    return [flight.name for flight in result.spacecraft if flight.burns]


def path_of(state, burns=()):
    return lambda times: fly(state, [(burn.t_s, np.array(burn.dv_m_s)) for burn in burns], times)[..., :3]


def assert_sound(result):
    """Everything that a feasible result claims."""
    assert result.feasible, result.violations
    limit, roles = result.scenario.swarm.min_separation_m - 1e-3, result.scenario.members
    assert [flight.name for flight in result.spacecraft] == list(roles)
    held = [path_of(flight.state) for flight in result.spacecraft]
    for path, own in zip(held, roles.values(), strict=True):
        assert np.linalg.norm(path(PERIOD) - path(0)) < 1e-3
        assert least_length(path, PERIOD, 100) >= own.min_range_m - 1e-3
        assert np.linalg.norm(path(np.linspace(0, PERIOD, 400)), axis=-1).max() <= own.max_range_m + 1e-3
    if len(held) > 1:
        assert limit <= least_separation(held, PERIOD) <= result.min_separation_m + 0.05

    flying = [(roles[f.name].initial, f) for f in result.spacecraft if roles[f.name].initial]
    for initial, flight in flying:
        burns = [(burn.t_s, np.array(burn.dv_m_s)) for burn in flight.burns]
        miss = fly(initial, burns, result.transfer_s) - flight.state
        assert np.abs(miss[:3]).max() < 1e-3
        assert np.abs(miss[3:]).max() < 1e-6
    if result.transfer_s:
        assert least_separation([path_of(at, f.burns) for at, f in flying], result.transfer_s) >= limit
    spent = sum(np.linalg.norm(burn.dv_m_s) for flight in result.spacecraft for burn in flight.burns)
    assert abs(result.total_dv_m_s - spent) < 1e-9
