import inertial
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import PERIOD

from jaxreconf.orbits import Orbit
from jaxreconf.verify import fly
from jaxreconf.verify._closest_approach import Screen, distance_bounds, sag_of, sampled
from jaxreconf.verify._propagation import chief_of


def exact(initials, plans, duration, limit=np.inf):
    chief = chief_of(Orbit(altitude_km=500), "cw", duration)
    screen, numbers = Screen(chief, chief.fly(initials, plans), 0, duration), range(len(plans))
    return screen.conjunctions(
        [screen.member(k, duration) for k in numbers], [*map(np.arange, numbers)], limit
    )


@settings(max_examples=15)
@given(st.integers(0, 2**32), st.floats(0.01, 4))
def test_matches_brute_force(seed, orbits):
    rng, duration = np.random.default_rng(seed), orbits * PERIOD
    initials = reference.random_states(rng, 2)
    plans = [[(rng.uniform(0, duration), rng.normal(size=3)) for _ in range(2)] for _ in initials]

    def offset(times):
        return (reference.fly(initials[0], plans[0], times) - reference.fly(initials[1], plans[1], times))[
            ..., :3
        ]

    found = exact(initials, plans, duration)
    assert found[0].distance == pytest.approx(reference.least_length(offset, duration, 1000), abs=1e-5)
    assert np.linalg.norm(offset(found[0].time)) == pytest.approx(found[0].distance, abs=1e-6)


@pytest.mark.parametrize("miss", [0, 1e-3, 5])
def test_finds_an_encounter_that_lasts_milliseconds(miss):
    passing = reference.transition(-1234.567) @ [0, miss, 0, 0, 0, 500]
    found = exact([passing, np.zeros(6)], [[], []], 2000)
    assert found[0].distance == pytest.approx(miss, abs=1e-6)
    assert found[0].time == pytest.approx(1234.567, abs=1e-5)


def test_a_constant_distance_is_found():
    found = exact([reference.circling(200, 0.3), np.zeros(6), np.zeros(6)], [[], [], []], 2 * PERIOD)
    np.testing.assert_allclose([one.distance for one in found], [0, 200, 200], atol=1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_screening_rules_out_no_pair_that_matters(seed):
    rng = np.random.default_rng(seed)
    initials = reference.random_states(rng, 10)
    plans = [[(rng.uniform(0, PERIOD), rng.normal(size=3)) for _ in range(3)] for _ in initials]
    times = np.linspace(0, PERIOD, 5001)
    paths = fly(Orbit(altitude_km=500), "cw", initials, plans, times)[..., :3]
    least = {(a, b): np.linalg.norm(paths[a] - paths[b], axis=1).min() for a in range(10) for b in range(a)}
    found = {(one.primary, one.secondary): one.distance for one in exact(initials, plans, PERIOD, 400)}
    assert found == pytest.approx({pair: d for pair, d in least.items() if d < 400}, abs=0.5)
    assert exact(initials, plans, PERIOD, 0)[0].distance == pytest.approx(min(found.values()), abs=1e-9)


def random_flights(model, seed, eccentricity, size_m, burn_m_s):
    """An orbit, a duration, and two deputies' states and burns."""
    rng = np.random.default_rng(seed)
    e = 0 if model == "cw" else eccentricity
    angles = {f"{name}_deg": rng.uniform(0, 180) for name in ("inclination", "arg_perigee")}
    orbit = Orbit(
        semi_major_axis_km=6900 / (1 - e), eccentricity=e, true_anomaly_deg=rng.uniform(0, 360), **angles
    )
    end = rng.uniform(0.05, 2) * orbit.period_s
    states = size_m * rng.normal(size=(2, 6)) * np.repeat([[1, orbit.mean_motion_rad_s]], 3, axis=1)
    burns = [[(t, burn_m_s * rng.normal(size=3)) for t in np.sort(rng.uniform(0, end, 3))] for _ in states]
    return orbit, end, states, burns


MODELS = pytest.mark.parametrize("model", ["cw", "eccentric", "j2"])
SEEDS, ECCENTRICITIES = st.integers(0, 2**32), st.sampled_from([0, 0.01, 0.3, 0.7, 0.95])


@MODELS
@settings(max_examples=25)
@given(SEEDS, ECCENTRICITIES, st.sampled_from([1, 1e3, 1e6]), st.sampled_from([0, 0.01, 3, 300]))
def test_the_screens_bounds_hold_in_every_step(model, seed, eccentricity, size_m, burn_m_s):
    orbit, end, states, burns = random_flights(model, seed, eccentricity, size_m, burn_m_s)
    chief = chief_of(orbit, model, end)
    times, (a, b) = chief.sample_times(0, end, chief.samples_per_orbit), chief.fly(states, burns)
    one, other, sag = sampled(a, times), sampled(b, times), sag_of(chief, times)
    dense = np.linspace(times[:-1], times[1:], 200, axis=1)
    for offsets, bends, path in (
        (one.positions - other.positions, one.bends + other.bends, a.states(dense) - b.states(dense)),
        (*one, a.states(dense)),
    ):
        floors, ceilings = distance_bounds(offsets, bends, sag)
        least = np.linalg.norm(path[..., :3], axis=-1).min(axis=1)
        unseen = np.linalg.norm(np.diff(path[..., :3], axis=1), axis=-1).max(axis=1)
        assert np.all(floors <= least)
        assert np.all(least - unseen <= ceilings)
    assert sag.max() < 0.05, "a bound that rules nothing out"


def test_the_bound_is_all_but_reached_by_a_burn_between_two_samples():
    chief, times = chief_of(Orbit(altitude_km=500), "cw", 2), np.array([0.0, 2.0])
    (bouncing,) = chief.fly([0, 0, 100, 0, 0, -60], [[(1, [0, 0, 120])]])
    floors, _ = distance_bounds(*sampled(bouncing, times), sag_of(chief, times))
    assert 39.99 < floors[0] <= bouncing.states(np.array(1.0))[2]


@MODELS
@pytest.mark.parametrize("seed", range(3))
def test_approaches_after_a_missed_burn_match_inertial_flights(model, seed):
    orbit, end, states, burns = random_flights(model, seed, 0.3, 500, 0.1)
    burns[0][0] = (0, burns[0][0][1])
    drift = 0.4 * orbit.period_s
    chief = chief_of(orbit, model, end + drift)
    screen = Screen(chief, chief.fly(states, burns), 0, end + drift)
    other = inertial.flight(orbit, model, states[1], burns[1], end + drift)
    for missed, (start, _) in enumerate(burns[0]):
        (found,) = screen.conjunctions([screen.after_missed_burn(0, missed, drift)], [np.array([1])])
        own = inertial.flight(orbit, model, states[0], burns[0][:missed], end + drift)
        times = np.r_[found.time, np.linspace(start, start + drift, 1000)]
        distances = np.linalg.norm((own(times) - other(times))[0, :, :3], axis=-1)
        assert start <= found.time <= start + drift + 1e-6
        assert (distances[0], distances.min()) == pytest.approx((found.distance,) * 2, abs=1e-3)


def test_a_deputy_too_far_for_the_bound_is_followed_exactly():
    orbit, states = Orbit(altitude_km=500, inclination_deg=50), [[-1.8e6, 4.6e6, 0, 0, 0, 40], [0] * 6]
    chief, times = chief_of(orbit, "j2", PERIOD), np.linspace(0, PERIOD, 20_000)
    screen = Screen(chief, chief.fly(states, [(), ()]), 0, PERIOD)
    primary = screen.member(0, PERIOD)
    assert np.isinf(primary.samples.bends).all()
    least = np.linalg.norm(
        inertial.flight(orbit, "j2", states[0], [], PERIOD)(times)[0, :, :3], axis=-1
    ).min()
    assert screen.conjunctions([primary], [np.array([1])])[0].distance == pytest.approx(least, abs=0.01)
