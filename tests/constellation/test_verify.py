"""Windows, metrics and moves as verification finds them, and the fronts that it refuses."""

import copy
from datetime import UTC, datetime

import numpy as np
import pytest
from constellations import J2, MU, RADIUS, constellation
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxreconf
from jaxreconf import ScenarioWarning
from jaxreconf.constellation import Satellite
from jaxreconf.constellation._phasing import phasing_model_of
from jaxreconf.verify import Intervals
from jaxreconf.verify._constellation import counted_windows, coverage_of, move_of, orbit_after

REVISIT = jaxreconf.load("revisit")
GEOSTATIONARY = {"name": "geo", "semi_major_axis_km": 42_164, "inclination_deg": 0}


def site(name, latitude_deg, longitude_deg=0, **more):
    return {"name": name, "latitude_deg": latitude_deg, "longitude_deg": longitude_deg, **more}


@pytest.mark.parametrize(
    ("name", "windows", "baseline"),
    [("revisit", 9, 129_550.6), ("coverage", 107, 5546.58), ("schedule", 939, 1804.01)],
)
def test_the_examples_have_their_known_windows_and_baselines(name, windows, baseline):
    access = jaxreconf.access(name)
    assert (len(access.windows), access.baseline) == (windows, pytest.approx(baseline, rel=3e-6))


@pytest.mark.parametrize(("revolutions", "minutes", "dv_m_s"), [(1, 225.695, 219.269), (2, 464.666, 106.481)])
def test_a_move_costs_what_vallado_finds_in_example_6_8(revolutions, minutes, dv_m_s):
    move = move_of(
        REVISIT, Satellite(name="a", semi_major_axis_km=12756.274, inclination_deg=0), 20, revolutions
    )
    assert (move.time_s / 60, move.dv_m_s) == pytest.approx((minutes, dv_m_s), abs=1e-3)


@pytest.mark.parametrize(("eccentricity", "phase_deg"), [(0, 75), (0.4, -130), (0.7, 20)])
def test_integrating_the_two_burns_ends_on_the_old_orbit_at_the_new_phase(eccentricity, phase_deg):
    axis = 26_000
    one = Satellite(name="a", semi_major_axis_km=axis, eccentricity=eccentricity, inclination_deg=54.7356)
    move = move_of(REVISIT, one, phase_deg, 3)

    def coast(state, t_s):
        def gravity(_, s):
            return [s[1], -MU * s[0] / abs(s[0]) ** 3]

        return solve_ivp(gravity, (0, t_s), state, "DOP853", rtol=1e-11, atol=1e-11, dense_output=True).sol

    def burnt(state, burn):
        return state * [1, 1 + 1e-3 * burn.dv_m_s / abs(state[1])]

    perigee = np.array(
        [axis * (1 - eccentricity), 1j * np.sqrt(MU / axis * (1 + eccentricity) / (1 - eccentricity))]
    )
    first, second = move.burns
    later = second.t_s + np.radians(phase_deg) / np.sqrt(MU / axis**3)
    unmoved = coast(perigee, later)
    phasing = coast(burnt(unmoved(first.t_s), first), move.time_s)
    np.testing.assert_allclose(burnt(phasing(second.t_s - first.t_s), second), unmoved(later), rtol=1e-5)
    lowest = np.abs(phasing(np.linspace(0, move.time_s, 50_001))[0]).min()
    assert lowest - RADIUS == pytest.approx(move.perigee_altitude_km, abs=0.1)


def test_a_flown_move_observes_nothing_until_it_ends_and_shifts_the_node():
    scenario, one = constellation(0), Satellite(name="a", semi_major_axis_km=7500, inclination_deg=40)
    move = move_of(scenario, one, 90, 5)
    orbit, ready_s = orbit_after(scenario, one, move)

    def node_rate(perigee, apogee):
        semi_latus, axis = 2 * perigee * apogee / (perigee + apogee), (perigee + apogee) / 2
        return -1.5 * J2 * np.sqrt(MU / axis**3) * (RADIUS / semi_latus) ** 2 * np.cos(np.radians(40))

    drift = node_rate(RADIUS + move.perigee_altitude_km, 7500) - node_rate(7500, 7500)
    assert (ready_s, orbit.raan_deg) == pytest.approx((move.time_s, np.degrees(drift * move.time_s)))


@given(st.integers(0, 999), st.floats(0.01, 180), st.sampled_from([-1, 1]), st.integers(1, 40))
def test_the_search_prices_a_move_as_verification_does(seed, size, sign, revolutions):
    scenario = constellation(seed)
    cost = phasing_model_of(scenario).cost(np.full(7, sign * size), revolutions)
    moves = [move_of(scenario, one, sign * size, revolutions) for one in scenario.satellite]
    flown = [(m.dv_m_s, m.time_s, m.perigee_altitude_km, m.burns[1].t_s) for m in moves]
    np.testing.assert_allclose(
        np.c_[cost.dv_m_s, cost.time_s, 200 - cost.perigee_deficit * RADIUS, cost.ready_s], flown, rtol=1e-7
    )


def test_the_three_metrics_on_windows_worked_by_hand():
    targets = [
        site("a", 0, priority=2, min_duration_s=10),
        site("b", 0),
        site("c", 0, priority=2),
        site("d", 0),
    ]
    one = Intervals(
        np.array([0, 0, 0, 1, 2]), np.array([0.0, 200, 500, 240, 90]), np.array([100.0, 250, 505, 300, 110])
    )
    other = Intervals(np.array([0]), np.array([50.0]), np.array([150.0]))

    def score(metric):
        scenario = constellation(
            0, target=targets, metric=metric, duration_days=1000 / 86_400, miss_penalty=7
        )
        return coverage_of(scenario, [own.where(counted_windows(scenario, own)) for own in (one, other)])

    assert score("tct") == 100 + 50 + 60 + 20 + 100
    assert score("art") == pytest.approx(((50 + 750) / 2 + (240 + 700) / 2 + (90 + 890) / 2 + 1000) / 4)
    # b takes a's second window; a comes before c in the file, and takes its only one.
    assert score("csts") == pytest.approx(2 / 2 * (100 + 100) / 10 + 2 / 1 * 60 - 2 * 7)


@pytest.mark.parametrize(
    ("day", "declination_deg", "noon_h"),
    [((6, 21), 23.44, 12 + 1.8 / 60), ((11, 3), -15.14, 12 - 16.45 / 60)],
)
def test_daylight_follows_the_almanac(day, declination_deg, noon_h):
    scenario = constellation(
        0,
        start=datetime(2026, *day, tzinfo=UTC),
        sensor={"daylight_only": True},
        satellite=[GEOSTATIONARY | {"name": str(k), "mean_anomaly_deg": k} for k in (0, 120, 240)],
        target=[site("Greenwich", 51.48)],
    )
    window = jaxreconf.access(scenario).windows[0]
    half_day = np.arccos(-np.tan(np.radians(51.48)) * np.tan(np.radians(declination_deg))) / np.pi * 12
    np.testing.assert_allclose(
        [window.start_s, window.end_s], (noon_h + np.array([-1, 1]) * half_day) * 3600, atol=45
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"target": [site("x", 88)]}, r"never be seen: no satellite sees beyond a latitude of 83\.5"),
        ({"target": [site("x", -80)], "sensor": {"daylight_only": True}}, "the Sun does not rise"),
        ({"duration_days": 0.01}, "no orbit's plane comes near it during the span"),
        ({"target": [site("x", 31, min_duration_s=80)]}, r"no pass can last more than 7[34]\.\d s"),
        ({"target": [site("x", 31, 103, min_duration_s=70)]}, r"its longest lasts 68\.7 s"),
        ({"duration_days": 5}, "no window that counts as the satellites fly now: no satellite passes near"),
    ],
)
def test_a_target_that_cannot_count_is_named_with_the_reason(changes, reason):
    with pytest.warns(ScenarioWarning, match=reason):
        access = jaxreconf.access(REVISIT.model_copy(update=changes))
    assert (len(access.warnings), any(window.counted for window in access.windows)) == (1, False)


@pytest.fixture(scope="module")
def honest():
    plan = {"front": [{"moves": []}, {"moves": [{"satellite": "sat-3", "phase_deg": 40, "revolutions": 6}]}]}
    verdict = jaxreconf.verify(REVISIT, plan)
    assert verdict.feasible
    return verdict.model_dump(mode="json")


@pytest.mark.parametrize(
    ("move", "point", "rules", "cause"),
    [
        ({"satellite": "nobody"}, {}, {}, "no satellite 'nobody'"),
        ({"phase_deg": -181}, {}, {}, "not between -180 and 180"),
        ({"revolutions": 6.5}, {}, {}, "not a whole number from 4 to 12"),
        ({"revolutions": 0}, {}, {}, "not a whole number from 4 to 12"),
        ({"phase_deg": 180, "revolutions": 4}, {}, {}, "below min_perigee_altitude_km = 200"),
        ({}, {"coverage": 1000}, {}, "claims coverage = 1000"),
        ({}, {"total_dv_m_s": 1}, {}, "claims total_dv_m_s = 1,"),
        ({}, {"maneuver_time_s": 1}, {}, "claims maneuver_time_s = 1,"),
        ({}, {}, {"max_total_dv_m_s": 5}, "above max_total_dv_m_s = 5"),
        ({}, {}, {"max_maneuver_time_s": 5}, "above max_maneuver_time_s = 5"),
        ({}, {}, {"timing": "flown", "revolutions": [7, 9]}, "from 7 to 9"),
    ],
)
def test_a_false_front_is_refused(honest, move, point, rules, cause):
    plan = copy.deepcopy(honest)
    plan["front"][1]["moves"][0] |= move
    plan["front"][1] |= point
    scenario = REVISIT.model_copy(update={"phasing": dict(REVISIT.phasing) | rules})
    assert jaxreconf.verify(REVISIT, honest).feasible
    assert any(
        fault.startswith("front[1]: ") and cause in fault
        for fault in jaxreconf.verify(scenario, plan).violations
    )


def test_a_false_baseline_and_a_dominated_point_are_refused():
    idle = {"moves": [{"satellite": "sat-1", "phase_deg": 0.001, "revolutions": 4}]}
    violations = jaxreconf.verify(REVISIT, {"baseline": 7, "front": [{"moves": []}, idle]}).violations
    assert ("claims baseline = 7" in violations[0], violations[1:]) == (
        True,
        ("front[1] is dominated by front[0]",),
    )
