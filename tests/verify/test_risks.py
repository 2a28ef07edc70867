"""What no limit covers: the coast after arrival, how far a linear plan strays, and J2."""

import inertial
import numpy as np
import pytest
from reference import PERIOD, N, at_rest, circling, least_length, scenario_of
from swarms import role, swarm_of

import jaxreconf
from jaxreconf import ScenarioWarning
from jaxreconf.orbits import Orbit

TILTED = Orbit(altitude_km=500, inclination_deg=63)
# 30 m low, it gains 45 n along the track, and so passes under whatever rests 900 m ahead.
LOW, PASSES_AFTER = [-30, -900, 0, 0, 45 * N, 0], 900 / (45 * N)


def test_a_final_orbit_that_drifts_into_the_keep_out_is_warned_of():
    scenario = scenario_of([at_rest(-2000)], [LOW], chief_keep_out_m=100, max_burns=None)
    with pytest.warns(ScenarioWarning, match=r"enters the keep-out: it drifts to 30.0 m, 3.2 orbits after"):
        result = jaxreconf.solve(scenario)
    assert result.feasible
    assert result.coast.closest_to_chief.distance_m == pytest.approx(30)
    assert result.coast.closest_to_chief.t_s == pytest.approx(PERIOD + PASSES_AFTER)
    assert jaxreconf.verify(scenario, result).notes == result.warnings


def test_so_is_one_that_drifts_into_a_neighbour_with_what_j2_makes_of_it():
    starts = [np.add(LOW, at_rest(5000)), at_rest(5000)]
    finals = [starts[0] + at_rest(45 * N * PERIOD), starts[1]]
    coasting = {"spacecraft": [{"name": name, "burns": []} for name in ("sat-1", "sat-2")]}
    (note,) = jaxreconf.verify(scenario_of(starts, finals, orbit=TILTED, min_separation_m=50), coasting).notes
    flown = inertial.flight(TILTED, "j2", starts, [], 11 * PERIOD)
    least = least_length(lambda t: np.subtract(*flown(PERIOD + t)[..., :3]), 10 * PERIOD, 2000)
    assert "sat-1 nears that of sat-2: it drifts to 30.0 m, 2.2 orbits after arrival" in note
    assert f"under J2, to {least:.1f} m" in note
    assert jaxreconf.verify(scenario_of(starts, finals, min_separation_m=30), coasting).notes == ()


def test_all_that_drift_in_are_named():
    starts = np.array([LOW, np.multiply(LOW, 2), at_rest(7000)])
    finals = starts + np.outer([1, 2, 0], at_rest(45 * N * PERIOD))
    coasting = {"spacecraft": [{"name": f"sat-{k}", "burns": []} for k in (1, 2, 3)]}
    (note,) = jaxreconf.verify(scenario_of(starts, finals, chief_keep_out_m=100), coasting).notes
    assert note.startswith("the final orbit of sat-1 enters")
    assert note.endswith("also passed by sat-2")


def test_a_linear_plan_that_strays_far_between_near_ends_is_warned_of():
    swinging = [0, 0, 0, 0, 0, 200e3 * N]
    with pytest.warns(ScenarioWarning, match="sat-1 strays 200 km from the chief, which is far for a linear"):
        result = jaxreconf.solve(scenario_of([swinging], [swinging]))
    assert result.farthest_m == pytest.approx(200e3)


def test_a_linear_swarm_says_how_its_limits_fare_under_j2():
    states = {"a": circling(997, 1), "b": circling(997, 3)}
    plan = {"spacecraft": [{"name": name, "state": state} for name, state in states.items()]}
    scenario = swarm_of(100, role("a", 900, 1000), role("b", 1, 9000), hold_orbits=15)
    assert jaxreconf.verify(scenario, plan).j2_hold is None
    verdict = jaxreconf.verify(scenario.model_copy(update={"orbit": TILTED}), plan)
    paths = inertial.flight(TILTED, "j2", list(states.values()), [], 15 * PERIOD)
    a, b = paths(np.linspace(0, 15 * PERIOD, 9001))[..., :3]
    hold, ranges = verdict.j2_hold, np.linalg.norm([a, b], axis=-1)
    assert verdict.feasible
    expected = [ranges.min(), ranges.max(), np.linalg.norm(a - b, axis=-1).min()]
    assert [hold.nearest_m, hold.farthest_m, hold.min_separation_m] == pytest.approx(expected, abs=0.02)
    assert ranges[0].max() > 1100
    assert f"a goes {ranges[0].max():.1f}" in hold.violations[-1]
    assert all(fault in note for fault, note in zip(hold.violations, verdict.notes, strict=True))


def test_a_swarms_moves_are_flown_under_j2_before_its_hold():
    push = -1000 / (3 * PERIOD)
    burns = [(0, np.array([0, push, 0])), (PERIOD, np.array([0, -push, 0]))]
    flight = {"name": "a", "state": at_rest(1500), "burns": [{"t_s": t, "dv_m_s": dv} for t, dv in burns]}
    scenario = swarm_of(1, role("a", 1, 2000, initial=at_rest(500))).model_copy(update={"orbit": TILTED})
    hold = jaxreconf.verify(scenario, {"spacecraft": [flight], "transfer_s": PERIOD}).j2_hold
    flown = inertial.flight(TILTED, "j2", at_rest(500), burns, 2 * PERIOD)(np.linspace(1, 2, 600) * PERIOD)
    ranges = np.linalg.norm(flown[0, :, :3], axis=-1)
    assert [hold.nearest_m, hold.farthest_m] == pytest.approx([ranges.min(), ranges.max()], abs=0.01)
    assert hold.violations == ()
