"""Builders for swarm scenarios, and a check of their results that uses SciPy's dynamics alone."""

import numpy as np
from reference import PERIOD, fly, least_length, least_separation

from jaxreconf.orbits import Orbit
from jaxreconf.swarm import Role, Scenario, Swarm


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
