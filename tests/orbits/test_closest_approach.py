import jax
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import PERIOD, N

from jaxreconf.orbits._approach import closest_approaches
from jaxreconf.orbits._cw import motion_of
from jaxreconf.orbits._exact import fly
from jaxreconf.orbits._path import Burn, Path, least_distances

pytestmark = pytest.mark.usefixtures("x64")


def exact(initials, plans, duration):
    def positions(times):
        return np.array(
            [fly(start, plan, times, N)[..., :3] for start, plan in zip(initials, plans, strict=True)]
        )

    return closest_approaches(positions, duration, PERIOD, [time for plan in plans for time, _ in plan])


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
    assert found.distance[0] == pytest.approx(reference.least_length(offset, duration, 1000), abs=1e-5)
    assert np.linalg.norm(offset(found.time[0])) == pytest.approx(found.distance[0], abs=1e-6)


@pytest.mark.parametrize("miss", [0, 1e-3, 5])
def test_finds_an_encounter_that_lasts_milliseconds(miss):
    passing = reference.transition(-1234.567) @ [0, miss, 0, 0, 0, 500]
    found = exact([passing, np.zeros(6)], [[], []], 2000)
    assert found.distance[0] == pytest.approx(miss, abs=1e-6)
    assert found.time[0] == pytest.approx(1234.567, abs=1e-5)


def test_a_constant_distance_is_found():
    found = exact([reference.circling(200, 0.3), np.zeros(6), np.zeros(6)], [[], [], []], 2 * PERIOD)
    np.testing.assert_allclose(found.distance, [200, 200, 0], atol=1e-8)


def test_the_fast_distance_is_never_too_small_and_nearly_always_exact():
    rng = np.random.default_rng(0)
    initials, times = reference.random_states(rng, 2, 300), rng.uniform(0, PERIOD, (2, 2, 300))
    dvs = 0.3 * rng.normal(size=(2, 2, 3, 300))

    @jax.jit
    def fast(initials, times, dvs):
        paths = [
            Path(
                motion_of(start, 0.0, N),
                tuple(Burn(N * t, tuple(dv / N)) for t, dv in zip(ts, vs, strict=True)),
            )
            for start, ts, vs in zip(initials, times, dvs, strict=True)
        ]
        return least_distances(*paths, 2 * np.pi, 8).min(axis=0)

    truth = [
        exact(
            initials[:, k], [list(zip(times[b, :, k], dvs[b, ..., k], strict=True)) for b in (0, 1)], PERIOD
        ).distance[0]
        for k in range(300)
    ]
    error = np.array(fast(initials, times, dvs)) - truth
    assert error.min() > -1e-8
    assert np.mean(error < 1e-6) >= 0.99
