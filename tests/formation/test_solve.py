import itertools

import numpy as np
import pytest
import reference
import scipy.optimize
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import PERIOD, N, assert_sound, at_rest, circling, scenario_of

import jaxreconf
from jaxreconf.orbits import Orbit

# The least fuel with any number of burns, from the convex problem.
OPTIMA = {
    "triangle-expand": 1.883354,
    "triangle-shrink": 1.883354,
    "triangle-wide": 3.035019,
    "pentagon": 3.138894,
}


# Any size but the usual one asks for the search, even where the bound would give the plan.
SEARCH = {"population": 4095}


@pytest.mark.parametrize("options", [{}, SEARCH], ids=["bound", "search"])
@pytest.mark.parametrize("name", OPTIMA)
def test_the_papers_scenarios_reach_their_optima_from_every_seed(name, options):
    results = [jaxreconf.solve(name, seed=seed, **options) for seed in range(20 if options else 2)]
    assert [result.total_dv_m_s for result in results] == pytest.approx(
        [OPTIMA[name]] * len(results), rel=1e-6
    )
    assert all(result.feasible for result in results)
    assert 0 < results[0].total_dv_m_s - results[0].lower_bound_m_s < 1e-6
    assert_sound(results[0])


def test_the_same_seed_gives_the_same_file(triangle, surveyed):
    for result in (triangle, surveyed):
        assert jaxreconf.solve("triangle-expand", **result.settings).to_json() == result.to_json()
    assert jaxreconf.solve("triangle-expand", seed=1, **surveyed.settings).history != surveyed.history


def test_the_gain_from_polish_is_what_leaving_it_out_loses(surveyed):
    rough = jaxreconf.solve("triangle-expand", **surveyed.settings | {"polish": False})
    assert_sound(rough)
    assert rough.unpolished is None
    assert rough.total_dv_m_s == surveyed.unpolished.total_dv_m_s > surveyed.total_dv_m_s
    assert rough.evaluations < surveyed.evaluations


def test_a_plan_comes_from_the_bound_only_if_it_reaches_it_and_keeps_its_distances(triangle):
    def stages(result):
        return {step.stage for step in result.history}

    assert stages(triangle) == {"bound"}
    assert triangle.settings == {"population": 4096, "generations": 4, "polish": True}
    # The cheapest path passes the chief at 144 m.
    for limit, is_proven in ((50, True), (400, False)):
        result = jaxreconf.solve(scenario_of(at_rest(-500), at_rest(500), 0.1, chief_keep_out_m=limit))
        assert (stages(result) == {"bound"}) == is_proven


def test_no_search_beats_a_plan_from_the_bound():
    rng, proven = np.random.default_rng(0), 0
    for orbits in rng.choice([0.1, 0.3, 0.5, 1], 16):
        scenario = scenario_of(*reference.random_states(rng, 2), orbits)
        if (result := jaxreconf.solve(scenario)).history[0].stage == "bound":
            proven += 1
            assert_sound(result)
            assert result.total_dv_m_s <= jaxreconf.solve(scenario, **SEARCH).total_dv_m_s * (1 + 1e-7)
    assert 3 < proven < 16


def brute_force(initial, final, duration):
    def fuel(times):
        try:
            return np.linalg.norm(reference.two_burns(initial, final, times, duration), axis=1).sum()
        except np.linalg.LinAlgError:
            return np.inf

    starts = sorted(itertools.combinations(np.linspace(0, duration, 30), 2), key=fuel)[:3]
    return min(
        scipy.optimize.minimize(fuel, x, method="Nelder-Mead", bounds=[(0, duration)] * 2).fun for x in starts
    )


@settings(max_examples=12)
@given(st.integers(0, 2**32), st.sampled_from([0.05, 0.3, 0.5, 1, 2.7, 6]))
def test_one_spacecraft_does_at_least_as_well_as_brute_force(seed, orbits):
    initial, final = reference.random_states(np.random.default_rng(seed), 2)
    result = jaxreconf.solve(scenario_of(initial, final, orbits))
    assert_sound(result)
    assert result.min_separation_m is None
    assert result.total_dv_m_s <= brute_force(initial, final, orbits * PERIOD) * (1 + 1e-8)


def test_a_long_transfer_gives_one_answer_from_every_seed():
    scenario = scenario_of([200, -300, 100, 0, 0, 0], [-150, 500, 250, 0, 0, 0], 30)
    totals = [jaxreconf.solve(scenario, seed=seed).total_dv_m_s for seed in range(4)]
    assert totals == pytest.approx([min(totals)] * 4, rel=1e-7)


@pytest.mark.parametrize("axis_km", [6700, 26560, 42164])
def test_a_change_of_plane_takes_one_burn_of_the_amplitude_times_the_rate(axis_km):
    n = reference.mean_motion(axis_km)
    result = jaxreconf.solve(
        scenario_of(at_rest(0), [0, 0, 30, 0, 0, 40 * n], 2, Orbit(semi_major_axis_km=axis_km))
    )
    assert_sound(result)
    (burn,) = result.spacecraft[0].burns
    assert np.abs(burn.dv_m_s) == pytest.approx([0, 0, 50 * n], abs=1e-12)


def test_a_move_within_the_plane_stays_there_and_beats_the_textbook_phasing():
    result = jaxreconf.solve(scenario_of(at_rest(0), at_rest(1000), 3))
    assert_sound(result)
    assert [burn.dv_m_s[2] for burn in result.spacecraft[0].burns] == [0, 0]
    assert 0.99 < result.total_dv_m_s / (2 * 1000 / (3 * 3 * PERIOD)) <= 1


def test_a_final_state_that_one_burn_reaches_gets_that_burn():
    dv = np.array([0, 0.05, 0])
    final = reference.fly(circling(300, 1), [(1000, dv)], PERIOD)
    (burn,) = jaxreconf.solve(scenario_of(circling(300, 1), final)).spacecraft[0].burns
    assert (burn.t_s, *burn.dv_m_s) == pytest.approx((1000, *dv), abs=1e-7)


def test_a_spacecraft_that_need_not_move_has_no_burns():
    scenario = scenario_of(
        [circling(300, 0), at_rest(900), at_rest(-900)],
        [circling(300, N * 1.25 * PERIOD), at_rest(900), at_rest(-1200)],
        1.25,
        min_separation_m=100,
    )
    result = jaxreconf.solve(scenario)
    assert_sound(result)
    assert [len(flight.burns) for flight in result.spacecraft] == [0, 0, 2]


def test_the_smallest_budget_still_gives_a_true_result():
    assert_sound(jaxreconf.solve("triangle-expand", population=2, generations=1))
