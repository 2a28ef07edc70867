"""The integrator, against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxreconf.control._dopri import StepControl, integrate

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.parametrize("unrolled", [False, True])]


def flown(rates, first, end, control, unrolled):
    last, arrived = integrate(
        rates, tuple(map(jnp.float64, first)), jnp.float64(0), jnp.float64(end), control, unrolled
    )
    return jnp.stack(last), arrived


def test_the_error_and_that_of_the_derivative_follow_the_tolerance(unrolled):
    def swing(rate, tolerance):
        control = StepControl(tolerance, tolerance, 10.0, 10_000)
        return flown(lambda t, y: (y[1], -(rate**2) * y[0]), (1, 0), 10, control, unrolled)[0][0]

    both = jax.jit(lambda tolerance: jax.jvp(lambda rate: swing(rate, tolerance), (1.3,), (1.0,)))
    for tolerance in (1e-5, 1e-8, 1e-11):
        value, slope = both(tolerance)
        assert value == pytest.approx(np.cos(13), abs=30 * tolerance)
        assert slope == pytest.approx(-10 * np.sin(13), abs=300 * tolerance)


def test_it_is_of_fifth_order_when_the_rates_depend_on_time(unrolled):
    @jax.jit
    def error(longest):
        control = StepControl(1.0, 1.0, longest, 10_000)
        last, _ = flown(lambda t, y: (y[0] * jnp.cos(t),), (1,), 5, control, unrolled)
        return abs(last[0] - np.exp(np.sin(5)))

    assert np.log2(error(0.05) / error(0.025)) == pytest.approx(5, abs=0.4)


def test_a_flight_that_blows_up_or_outruns_its_budget_has_not_arrived(unrolled):
    @jax.jit
    def arrives(end, budget):
        return flown(lambda t, y: (y[0] ** 2,), (1,), end, StepControl(1e-8, 1e-8, 1.0, budget), unrolled)[1]

    assert [arrives(0.9, 1000), arrives(1.1, 1000), arrives(0.9, 5)] == [True, False, False]
