"""Scenarios in which separation or the keep-out binds, or cannot be kept."""

import numpy as np
import pytest
from reference import N, assert_sound, at_rest, circling, scenario_of

import jaxreconf


def without_limits(scenario):
    transfer = scenario.transfer.model_copy(update={"min_separation_m": 0, "chief_keep_out_m": 0})
    return scenario.model_copy(update={"transfer": transfer})


@pytest.mark.parametrize("seed", range(2))
def test_a_train_reverses(seed):
    result = jaxreconf.solve("train-reverse", seed=seed)
    assert_sound(result)
    assert 0.209488 < result.total_dv_m_s < 0.2335  # the least for any number of burns, with no limits
    assert result.min_separation_m == pytest.approx(50, abs=1e-3)


def test_conflicts_are_resolved_without_polish_too():
    result = jaxreconf.solve("train-reverse", polish=False)
    assert_sound(result)
    assert result.total_dv_m_s < 0.303


@pytest.mark.parametrize("seed", range(3))
def test_a_way_round_the_chief_leaves_the_plane_where_that_is_cheaper(seed):
    result = jaxreconf.solve(scenario_of(at_rest(-300), at_rest(300), chief_keep_out_m=200), seed=seed)
    assert_sound(result)
    assert result.total_dv_m_s < 0.3153  # within the plane, the least is 0.3202
    assert abs(result.spacecraft[0].burns[0].dv_m_s[2]) > 0.01


@pytest.mark.filterwarnings("ignore:the final orbit")
def test_a_spacecraft_that_is_already_on_its_final_orbit_swerves_if_it_must():
    bobbing = [0, 0, 100, 0, 0, 0]
    result = jaxreconf.solve(scenario_of([at_rest(0), bobbing], [at_rest(0), bobbing], min_separation_m=30))
    assert_sound(result)
    assert sorted(len(flight.burns) for flight in result.spacecraft) == [0, 2]
    assert result.total_dv_m_s < 2 * 15 * N


def test_spacecraft_may_start_and_end_exactly_at_the_limit():
    line = np.array([at_rest(-100), at_rest(0), at_rest(100)])
    assert_sound(jaxreconf.solve(scenario_of(line, line[::-1], 1.25, min_separation_m=100)))


def test_twenty_spacecraft_shuffle_round_a_ring():
    phases = 2 * np.pi * np.arange(20) / 20
    final = [circling(600, phase) for phase in np.random.default_rng(0).permutation(phases)]
    scenario = scenario_of([circling(500, phase) for phase in phases], final, min_separation_m=100)
    result, free = jaxreconf.solve(scenario), jaxreconf.solve(without_limits(scenario))
    assert_sound(result)
    assert free.min_separation_m < 100
    assert free.total_dv_m_s < result.total_dv_m_s < 1.02 * free.total_dv_m_s


@pytest.mark.parametrize(
    ("initial", "final", "limits", "reason"),
    [
        ([0, 300], [100, 120], {"min_separation_m": 50}, "final positions of sat-1 and sat-2 are 20 m apart"),
        ([0, 0], [-99, 99], {"min_separation_m": 50}, "initial positions of sat-1 and sat-2 are 0 m apart"),
        ([200], [30], {"chief_keep_out_m": 50}, "final position of sat-1 is 30 m from the chief"),
    ],
)
def test_an_impossible_scenario_says_why_and_still_arrives(initial, final, limits, reason):
    result = jaxreconf.solve(scenario_of([*map(at_rest, initial)], [*map(at_rest, final)], **limits))
    assert not result.feasible
    assert result.violations[0].startswith(f"no plan can exist: the {reason}")
    assert result.position_miss_m < 1e-3
    assert not any(step.feasible for step in result.history)


def test_a_hopeless_attempt_wastes_no_fuel():
    # Two burns that end within the normal axis never leave it, so these two must meet.
    ends = np.array([[0, 0, 100, 0, 0, 0], [0, 0, -100, 0, 0, 0]])
    result = jaxreconf.solve(scenario_of(ends, -ends, min_separation_m=50))
    assert not result.feasible
    assert "less than min_separation_m = 50" in result.violations[0]
    assert result.total_dv_m_s == pytest.approx(2 * 200 * N, rel=1e-3)
