"""Swarms about an eccentric client, and under J2."""

import inertial
import numpy as np
import pytest
from reference import at_rest, circling
from swarms import movers, role

import jaxreconf
from jaxreconf import InputError
from jaxreconf.orbits import Orbit
from jaxreconf.swarm import Scenario, Swarm

SUN_SYNCHRONOUS = Orbit(altitude_km=500, inclination_deg=97)
ELLIPSE = Orbit(semi_major_axis_km=20_000, eccentricity=0.6, true_anomaly_deg=120)


def assert_holds(result):
    scenario, states = result.scenario, [flight.state for flight in result.spacecraft]
    hold = scenario.swarm.hold_orbits
    times = np.linspace(0, hold * scenario.orbit.period_s, int(400 * hold))
    paths = inertial.flight(scenario.orbit, scenario.swarm.model, states, [], times[-1])(times)[..., :3]
    ranges, (a, b) = np.linalg.norm(paths, axis=-1), np.triu_indices(len(paths), 1)
    low, high = np.array([(own.min_range_m, own.max_range_m) for own in scenario.members.values()]).T
    least = np.linalg.norm(paths[a] - paths[b], axis=-1).min()
    assert result.feasible, result.violations
    assert np.all((ranges.min(axis=1) >= low) & (ranges.max(axis=1) <= high))
    assert (
        least >= result.min_separation_m - 0.01 >= max(0.99 * least, scenario.swarm.min_separation_m - 0.02)
    )
    np.testing.assert_allclose(result.states(times)[..., :3], paths, atol=0.02)
    return paths


def assert_moves(result):
    """Each is flown from time 0, since the client is elsewhere on its orbit when the hold begins."""
    scenario, start, paths = result.scenario, result.transfer_s, []
    end = start + scenario.swarm.hold_orbits * scenario.orbit.period_s
    times = np.r_[np.linspace(0, start, 1000), np.linspace(start, end, 1000)]
    assert result.feasible, result.violations
    for flight, own in zip(result.spacecraft, scenario.members.values(), strict=True):
        burns = [(burn.t_s, np.array(burn.dv_m_s)) for burn in flight.burns]
        (states,) = inertial.flight(scenario.orbit, scenario.swarm.model, own.initial, burns, end)(times)
        ranges = np.linalg.norm(states[1000:, :3], axis=-1)
        assert np.all(np.abs(states[1000] - flight.state) < np.repeat([0.02, 2e-5], 3))
        assert own.min_range_m - 0.02 <= ranges.min() <= ranges.max() <= own.max_range_m + 0.02
        paths.append(states[:, :3])
    paths, (a, b) = np.array(paths), np.triu_indices(len(paths), 1)
    assert np.linalg.norm(paths[a] - paths[b], axis=-1).min() >= scenario.swarm.min_separation_m - 0.02
    np.testing.assert_allclose(result.states(times)[..., :3], paths, atol=0.02)


def test_ten_hold_for_fifteen_orbits_under_j2_and_do_not_drift():
    swarm = Swarm(min_separation_m=1000, model="j2", hold_orbits=15)
    result = jaxreconf.solve(
        Scenario(orbit=SUN_SYNCHRONOUS, swarm=swarm, spacecraft=[role("a", 500, 10_000, 10)])
    )
    along = assert_holds(result)[..., 1]
    assert np.abs(along[:, -400:].mean(axis=1) - along[:, :400].mean(axis=1)).max() < 20
    # Orbits that close about a circular client do not hold here.
    circular = result.scenario.model_copy(update={"swarm": {"min_separation_m": 1000}})
    plan = {"spacecraft": jaxreconf.solve(circular).spacecraft}
    assert "more than max_range_m" in " ".join(jaxreconf.verify(result.scenario, plan).violations)


def test_an_eccentric_swarm_closes_takes_new_members_and_moves():
    def scenario(*roles):
        swarm = Swarm(min_separation_m=400, model="eccentric", hold_orbits=2)
        return Scenario(orbit=ELLIPSE, swarm=swarm, spacecraft=roles)

    inner, outer = role("in", 600, 1500, 3), role("out", 1500, 6000, 5)
    first = jaxreconf.solve(scenario(inner, outer))
    assert_holds(first)
    assert first.closure_m < 1e-5
    more = jaxreconf.solve(scenario(inner, outer, role("new", 500, 6000, 2)), start_from=first)
    assert_holds(more)
    assert [flight.state for flight in more.spacecraft[:8]] == [flight.state for flight in first.spacecraft]

    moved = jaxreconf.solve(scenario(role("in", 2000, 6000, 3), outer), start_from=first)
    assert_moves(moved)
    assert {"in-1", "in-2", "in-3"} <= set(movers(moved))


def test_a_swarm_moves_under_j2():
    swarm = Swarm(min_separation_m=200, model="j2", hold_orbits=2, transfer_orbits=1)
    roles = [role("in", 800, 3000, initial=circling(500, 0)), role("out", 800, 3000, initial=at_rest(1500))]
    result = jaxreconf.solve(Scenario(orbit=SUN_SYNCHRONOUS, swarm=swarm, spacecraft=roles))
    assert_moves(result)
    assert "in" in movers(result)


def test_a_hold_too_long_to_fly_is_refused():
    swarm = Swarm(min_separation_m=10, model="j2", hold_orbits=1000)
    with pytest.raises(InputError, match="members x hold_orbits is 100,000; under j2, the limit is 30,000"):
        Scenario(orbit=SUN_SYNCHRONOUS, swarm=swarm, spacecraft=[role("a", 500, 10_000, 100)])
