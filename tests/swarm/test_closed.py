import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from reference import PERIOD, N, fly, least_length

from jaxreconf.swarm._geometry import FARTHEST, NEAREST, extreme_range

pytestmark = pytest.mark.usefixtures("x64")
ranges = jax.jit(lambda orbit: (extreme_range(orbit, NEAREST), extreme_range(orbit, FARTHEST)))
# Round values make the degenerate shapes: points, lines, circles, and paths through the origin.
CONSTANT = st.sampled_from([0, 0, 100, -100, 200, 100 * 3**0.5]) | st.floats(-1000, 1000)


@given(st.tuples(*[CONSTANT] * 5))
def test_ranges_match_dense_samples_of_the_matrix_exponential(orbit):
    along, x_cos, x_sin, z_cos, z_sin = orbit
    state = [x_cos, along + 2 * x_sin, z_cos, N * x_sin, -2 * N * x_cos, N * z_sin]
    nearest, farthest = ranges(np.array(orbit, float))
    assert nearest == pytest.approx(least_length(lambda t: fly(state, [], t)[..., :3], PERIOD), abs=1e-4)
    sampled = np.linalg.norm(fly(state, [], np.linspace(0, PERIOD, 1000))[:, :3], axis=-1).max()
    assert sampled - 1e-8 <= farthest <= sampled * (1 + 1e-5) + 1e-8


@pytest.mark.parametrize("which", [NEAREST, FARTHEST])
def test_the_gradient_matches_differences_and_is_finite_at_the_origin(which):
    orbit, steps = np.random.default_rng(0).normal(size=5), 1e-6 * np.eye(5)
    differences = extreme_range(orbit[:, None] + steps, which) - extreme_range(orbit[:, None] - steps, which)
    np.testing.assert_allclose(jax.grad(extreme_range)(orbit, which), differences / 2e-6, atol=1e-7)
    assert np.isfinite(jax.grad(extreme_range)(np.zeros(5), which)).all()
