import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from hypothesis import assume, given
from hypothesis import strategies as st
from reference import PERIOD, N

import jaxreconf
from jaxreconf.orbits import two_burn_transfer
from jaxreconf.orbits._two_burn import singular_gaps

pytestmark = pytest.mark.usefixtures("x64")

SINGULAR_ORBITS = np.r_[0, singular_gaps(6 * np.pi) / (2 * np.pi)]


def test_sun_duan_and_shi_table_4():
    scenario = jaxreconf.load("triangle-expand")
    initial, final = (
        np.array([getattr(s, end) for s in scenario.spacecraft]) for end in ("initial", "final")
    )
    times = np.array([[1200.0, 4479], [2249, 5541], [273, 6335]])
    burns = two_burn_transfer(initial, final, times, scenario.duration_s, reference.mean_motion(7400))
    published = [
        [[0.1570, 0.0001, 0.2666], [-0.1574, -0.0001, -0.2779]],
        [[-0.1570, -0.0001, -0.2658], [0.1575, 0.0001, 0.2789]],
        [[-0.2234, 0.0331, -0.4025], [-0.0747, -0.0331, -0.1450]],
    ]
    np.testing.assert_allclose(burns, published, atol=2e-4)
    assert np.linalg.norm(burns, axis=-1).sum() == pytest.approx(1.885809, abs=1e-6)


def test_curtis_rendezvous():
    initial, n = np.array([20000.0, 20000, 20000, -20, 20, -5]), reference.mean_motion(6677.765949)
    burns = two_burn_transfer(initial, np.zeros(6), np.array([0.0, 28800]), 28800.0, n)
    np.testing.assert_allclose(
        burns, [[29.357511, -66.751151, 13.029720], [25.820816, 0.472351, 24.493024]], atol=2e-6
    )


@given(st.integers(0, 2**32), st.floats(0, 3), st.floats(0, 3))
def test_matches_a_linear_solve_with_the_burns_in_either_order(seed, first, second):
    assume(np.abs(abs(second - first) - SINGULAR_ORBITS).min() > 1e-3)
    initial, final = reference.random_states(np.random.default_rng(seed), 2)
    arguments = initial, final, np.array([first, second]) * PERIOD, 3 * PERIOD
    np.testing.assert_allclose(
        two_burn_transfer(*arguments, N), reference.two_burns(*arguments), rtol=1e-7, atol=1e-8
    )


def test_the_singular_gaps_are_where_the_burns_lose_rank():
    np.testing.assert_allclose(SINGULAR_ORBITS, [0, 0.5, 1, 1.4067, 1.5, 2, 2.4453, 2.5, 3], atol=1e-4)
    for orbits in SINGULAR_ORBITS:
        assert np.linalg.svd(reference.transition(orbits * PERIOD)[:3, 3:] * N)[1].min() < 1e-11


@jax.jit
@jax.value_and_grad
def squared_burns(arguments):
    return jnp.sum(two_burn_transfer(*arguments, 3 * PERIOD.item(), N.item()) ** 2)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("moves", [[1] * 6, [0, 0, 1, 0, 0, 1], [1, 1, 0, 1, 1, 0], [0] * 6])
def test_values_and_gradients_are_finite_at_and_near_every_singular_gap(dtype, moves):
    initial, final = (reference.random_states(np.random.default_rng(0), 2) * moves).astype(dtype)
    gaps = (SINGULAR_ORBITS[:, None] + [0, 1e-16, -1e-13, 1e-10, -1e-7, 1e-4]).ravel() * PERIOD
    value, gradients = squared_burns((initial, final, np.c_[0 * gaps, gaps].astype(dtype)))
    assert value.dtype == dtype
    assert all(np.isfinite(part).all() for part in (value, *gradients))


@pytest.mark.parametrize("orbits", SINGULAR_ORBITS[1:])
def test_a_transfer_that_is_possible_at_a_singular_gap_arrives(orbits):
    rng, times = np.random.default_rng(2), np.array([0, orbits * PERIOD])
    initial = reference.random_states(rng)
    final = reference.fly(initial, zip(times, rng.normal(size=(2, 3)), strict=True), 3.1 * PERIOD)
    burns = np.array(two_burn_transfer(initial, final, times, 3.1 * PERIOD, N))
    assert np.abs(burns).max() < 10
    np.testing.assert_allclose(
        reference.fly(initial, zip(times, burns, strict=True), 3.1 * PERIOD), final, atol=1e-4
    )


def test_a_transfer_that_is_impossible_at_a_singular_gap_never_looks_cheap():
    final = np.array([0, 0, 100.0, 0, 0, 0])
    assert np.abs(two_burn_transfer(np.zeros(6), final, np.array([0, PERIOD / 2]), PERIOD / 2, N)).max() > 1e6


def test_gradients_match_finite_differences():
    initial, final = reference.random_states(np.random.default_rng(3), 2)
    times = np.array([300.0, 4000])

    def cost(times):
        return np.sum(reference.two_burns(initial, final, times, 3 * PERIOD) ** 2)

    expected = [(cost(times + step) - cost(times - step)) / 2e-2 for step in 1e-2 * np.eye(2)]
    np.testing.assert_allclose(squared_burns((initial, final, times))[1][2], expected, rtol=1e-6)
