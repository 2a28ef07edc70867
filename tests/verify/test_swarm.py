"""Each check must be able to fail. The plans here are written by hand."""

import numpy as np
import pytest
from reference import PERIOD, N, at_rest, fly, least_separation, random_states
from swarms import path_of, role, swarm_of

import jaxreconf
from jaxreconf import InputError

# One orbit's drift that takes `a` from 500 m to 1,500 m along the track, through `b`'s place.
PUSH = -1000 / (3 * PERIOD)
BURNS = [{"t_s": 0, "dv_m_s": [0, PUSH, 0]}, {"t_s": PERIOD, "dv_m_s": [0, -PUSH, 0]}]


def held(**states):
    return {"spacecraft": [{"name": name, "state": state} for name, state in states.items()]}


def moved(burns=BURNS, end=1500, **more):
    flights = [{"name": "a", "state": at_rest(end), "burns": burns}, {"name": "b", "state": at_rest(1000)}]
    return {"spacecraft": flights, "transfer_s": PERIOD, **more}


def pair(separation=100, low=100, high=2000, **rules):
    roles = role("a", low, high, initial=at_rest(500)), role("b", 100, 2000, initial=at_rest(1000))
    return swarm_of(separation, *roles, **rules)


def test_a_sound_move_passes_with_its_true_figures():
    verdict = jaxreconf.verify(pair(), moved())
    assert verdict.feasible
    assert verdict.total_dv_m_s == pytest.approx(-2 * PUSH)
    assert verdict.closest_in_moves.distance_m == pytest.approx(-4 * PUSH / N)
    assert verdict.closest_approach.distance_m == pytest.approx(500)


@pytest.mark.parametrize(
    ("scenario", "plan", "cause"),
    [
        (pair(213), moved(), "a comes within 212.207 m of b"),
        (pair(low=1501), moved(), "less than min_range_m = 1501"),
        (pair(high=1499), moved(), "more than max_range_m = 1499"),
        (pair(low=1400), moved(), "inside its old orbit"),
        (pair(high=1501), moved(), "past its old orbit"),
        (pair(max_dv_m_s=0.1), moved(), "more than max_dv_m_s = 0.1"),
        (pair(transfer_orbits=0.9), moved(), "more than transfer_orbits = 0.9"),
        (pair(), moved(end=1500.002), "a misses its state by 0.002 m"),
        (pair(), moved([*BURNS, {"t_s": 2 * PERIOD, "dv_m_s": [1, 0, 0]}]), "outside the moves"),
        (pair(), moved(total_dv_m_s=0.1), "claims total_dv_m_s"),
        (pair(), moved(min_separation_m=501), "claims min_separation_m"),
        (swarm_of(100, role("a", 1, 2000), role("b", 1, 2000)), moved(), "burns but no initial state"),
        (pair(501), moved(), "the initial positions of a and b are 500 m apart"),
    ],
)
def test_each_broken_rule_is_named(scenario, plan, cause):
    assert cause in "\n".join(jaxreconf.verify(scenario, plan).violations)


def test_a_brief_pass_between_any_samples_is_caught():
    scenario = swarm_of(1, role("m", 0, 20_000, 2))
    swinging = fly([0, 0.5, 0, 0, 0, 10], [], -1234.567)
    verdict = jaxreconf.verify(scenario, held(**{"m-1": at_rest(0), "m-2": swinging}))
    assert not verdict.feasible
    assert verdict.closest_approach.distance_m == pytest.approx(0.5, abs=1e-5)


@pytest.mark.parametrize(("drift_m", "feasible"), [(0.0009, True), (0.0011, False)])
def test_an_orbit_must_close_to_a_millimetre(drift_m, feasible):
    plan = held(a=[0, 500, 0, 0, drift_m / (3 * PERIOD), 0])
    verdict = jaxreconf.verify(swarm_of(0, role("a", 100, 1000)), plan)
    assert (verdict.feasible, verdict.closure_m) == (feasible, pytest.approx(drift_m, rel=1e-6))


def test_a_creep_is_followed_to_the_end_of_a_long_hold():
    plan = held(a=[0, 500.5, 0, 0, 0.0009 / (3 * PERIOD), 0])
    assert jaxreconf.verify(swarm_of(0, role("a", 500, 1000), hold_orbits=100), plan).feasible
    assert not jaxreconf.verify(swarm_of(0, role("a", 500, 1000), hold_orbits=1000), plan).feasible


@pytest.mark.parametrize("seed", range(4))
def test_closest_approaches_of_random_states_match_scipy(seed):
    states = random_states(np.random.default_rng(seed), 5)
    roles = [role(name, 0, 1e6, initial=state) for name, state in zip("abcde", states, strict=True)]
    plan = held(**{r.name: fly(r.initial, [], 1.3 * PERIOD) for r in roles}) | {"transfer_s": 1.3 * PERIOD}
    verdict = jaxreconf.verify(swarm_of(0, *roles, hold_orbits=2.5), plan)
    before = least_separation([path_of(state) for state in states], 1.3 * PERIOD)
    after = least_separation([path_of(flight["state"]) for flight in plan["spacecraft"]], 2.5 * PERIOD)
    assert verdict.closest_in_moves.distance_m == pytest.approx(before, abs=1e-4)
    assert verdict.closest_approach.distance_m == pytest.approx(after, abs=1e-4)


def test_a_result_of_another_swarm_is_refused():
    with pytest.raises(InputError, match="it has no plan for 'b'"):
        jaxreconf.verify(pair(), held(a=at_rest(500)))


def test_a_drift_is_no_licence_to_pass_near_the_client():
    lower_circle = [-300, 600, 0, 0, 1.5 * N * 300, 0]
    # Stopping the drift gives an ellipse that passes through the client, though coasting leads away.
    burn = (0, np.array([0, 0.5 * N * 300, 0]))
    flight = {
        "name": "a",
        "state": fly(lower_circle, [burn], PERIOD),
        "burns": [{"t_s": 0, "dv_m_s": burn[1]}],
    }
    scenario = swarm_of(0, role("a", 500, 2000, initial=lower_circle))
    verdict = jaxreconf.verify(scenario, {"spacecraft": [flight], "transfer_s": PERIOD})
    assert "inside its old orbit and min_range_m (500.000 m)" in "\n".join(verdict.violations)
