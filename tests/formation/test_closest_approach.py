import jax
import numpy as np
import pytest
import reference
from reference import PERIOD, N

from jaxreconf.formation._two_burns import Path, least_distances
from jaxreconf.orbits import Orbit, orbit_through
from jaxreconf.verify._closest_approach import Screen
from jaxreconf.verify._propagation import chief_of

pytestmark = pytest.mark.usefixtures("x64")


def exact(initials, plans, duration, limit=np.inf):
    chief = chief_of(Orbit(altitude_km=500), "cw", duration)
    screen, numbers = Screen(chief, chief.fly(initials, plans), 0, duration), range(len(plans))
    return screen.conjunctions(
        [screen.member(k, duration) for k in numbers], [*map(np.arange, numbers)], limit
    )


def test_the_fast_distance_is_never_too_small_and_nearly_always_exact_as_is_its_slope():
    rng = np.random.default_rng(0)
    initials, times = reference.random_states(rng, 2, 300), rng.uniform(0, PERIOD, (2, 2, 300))
    dvs = 0.3 * rng.normal(size=(2, 2, 3, 300))

    @jax.jit
    def fast(initials, times, dvs):
        paths = [
            Path(orbit_through(start, 0.0, N), tuple(N * ts), tuple(tuple(dv / N) for dv in vs))
            for start, ts, vs in zip(initials, times, dvs, strict=True)
        ]
        return least_distances(*paths, 2 * np.pi).min(axis=0)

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
