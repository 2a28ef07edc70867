import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import PERIOD

from jaxreconf.orbits import Orbit
from jaxreconf.verify import fly
from jaxreconf.verify._closest_approach import Screen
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
