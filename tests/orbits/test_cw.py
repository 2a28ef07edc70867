import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import given
from hypothesis import strategies as st
from reference import PERIOD, N

from jaxreconf._cpu import sincos, taylor_sincos
from jaxreconf.orbits import Orbit, propagate_cw
from jaxreconf.verify import transition_matrix

pytestmark = pytest.mark.usefixtures("x64")


@given(st.integers(0, 2**32), st.floats(-20, 20), st.floats(6600, 43000))
def test_both_propagators_match_the_matrix_exponential(seed, orbits, axis_km):
    n, state = reference.mean_motion(axis_km), reference.random_states(np.random.default_rng(seed))
    time = orbits * 2 * np.pi / n
    expected = reference.transition(time, n) @ state
    np.testing.assert_allclose(propagate_cw(state, time, n), expected, rtol=1e-9, atol=1e-7)
    np.testing.assert_allclose(transition_matrix(time, n) @ state, expected, rtol=1e-9, atol=1e-7)


def test_vallado_example_6_14():
    n = Orbit(altitude_km=590).mean_motion_rad_s
    state = propagate_cw(jnp.array([0, 0, 0, -0.1, -0.04, -0.02]), 300.0, n)
    np.testing.assert_allclose(state[:3], [-33.3457, -1.4736, -5.8945], atol=1e-4)


def test_the_jacobian_is_the_transition_matrix():
    jacobian = jax.jacrev(propagate_cw)(jnp.zeros(6), 1234.0, N)
    np.testing.assert_allclose(jacobian, reference.transition(1234.0), rtol=1e-10, atol=1e-12)


def test_the_time_derivative_is_the_velocity():
    state = reference.random_states(np.random.default_rng(0))
    now, rate = jax.jvp(lambda time: propagate_cw(state, time, N), (900.0,), (1.0,))
    np.testing.assert_allclose(rate[:3], now[3:], rtol=1e-12)


def test_states_and_times_broadcast():
    states, times = reference.random_states(np.random.default_rng(1), 3, 1), np.linspace(0, PERIOD, 5)
    expected = np.einsum("tij,sj->sti", reference.transition(times), states[:, 0])
    np.testing.assert_allclose(propagate_cw(states, times.tolist(), N), expected, atol=1e-8)


def test_follows_the_callers_dtype():
    assert propagate_cw(jnp.ones(6, jnp.float32), 10.0, float(N)).dtype == jnp.float32


def test_a_state_of_the_wrong_length_is_refused():
    with pytest.raises(ValueError, match="6 entries"):
        propagate_cw(jnp.ones(3), 10.0, N)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_the_polynomial_sine_and_cosine_are_good_to_rounding(dtype):
    angles = np.r_[np.random.default_rng(0).uniform(-1e4, 1e4, 10_000), np.pi / 2 * np.arange(-9, 9)].astype(
        dtype
    )
    exact = angles.astype(float)
    error = np.array(jax.jit(sincos)(angles)) - [np.sin(exact), np.cos(exact)]
    assert np.abs(error).max() <= 4 * np.finfo(dtype).eps
    slopes = np.array(jax.jvp(sincos, (angles,), (np.ones_like(angles),))[1])
    assert np.abs(slopes - [np.cos(exact), -np.sin(exact)]).max() <= 4 * np.finfo(dtype).eps


@pytest.mark.parametrize(("terms", "error"), [(4, 2e-8), (7, 3e-16)])
def test_short_series_serve_for_small_angles(terms, error):
    angles = np.linspace(-np.pi / 8, np.pi / 8, 1001)
    assert np.abs(np.array(taylor_sincos(angles, terms)) - [np.sin(angles), np.cos(angles)]).max() < error
