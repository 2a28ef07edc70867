import jax
import numpy as np
import pytest
import reference
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import PERIOD, N

from jaxreconf.orbits import Orbit
from jaxreconf.orbits._cw import motion_of
from jaxreconf.orbits._encounters import encounters, sampled, screening_times
from jaxreconf.orbits._path import Burn, Path, least_distances
from jaxreconf.orbits._truth import path_of

pytestmark = pytest.mark.usefixtures("x64")


def exact(initials, plans, duration, limit=np.inf):
    orbit = Orbit(altitude_km=500)
    times = screening_times(orbit, "cw", duration)
    paths = [path_of(orbit, "cw", start, plan) for start, plan in zip(initials, plans, strict=True)]
    tracks = [sampled(path, plan, times, 0, duration) for path, plan in zip(paths, plans, strict=True)]
    return encounters(times, tracks, tracks, [range(own) for own in range(len(tracks))], limit)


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
    paths = [
        path_of(Orbit(altitude_km=500), "cw", *own)(times)[:, :3] for own in zip(initials, plans, strict=True)
    ]
    least = {(a, b): np.linalg.norm(paths[a] - paths[b], axis=1).min() for a in range(10) for b in range(a)}
    found = {(one.own, one.other): one.distance for one in exact(initials, plans, PERIOD, 400)}
    assert found == pytest.approx({pair: d for pair, d in least.items() if d < 400}, abs=0.5)
    assert exact(initials, plans, PERIOD, 0)[0].distance == pytest.approx(min(found.values()), abs=1e-9)


def test_the_fast_distance_is_never_too_small_and_nearly_always_exact_as_is_its_slope():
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
        )[0].distance
        for k in range(300)
    ]
    error = np.array(fast(initials, times, dvs)) - truth
    assert error.min() > -1e-8
    assert np.mean(error < 1e-6) >= 0.99

    nudges = tuple(
        scale * rng.normal(size=part.shape) for scale, part in ((1, initials), (1, times), (1e-3, dvs))
    )
    ahead, behind = (
        fast(*(part + step * nudge for part, nudge in zip((initials, times, dvs), nudges, strict=True)))
        for step in (1e-6, -1e-6)
    )
    slopes = jax.jvp(fast, (initials, times, dvs), nudges)[1]
    assert np.mean(np.isclose(slopes, (ahead - behind) / 2e-6, rtol=1e-3, atol=1e-3)) >= 0.99
