"""`fly` with burns that take time, against SciPy."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from scipy.integrate import simpson
from scipy.linalg import expm

from jaxreconf.dynamics import AbstractDynamics, ClohessyWiltshire, Nonlinear, YamanakaAnkersen
from jaxreconf.planning import Plan, fly

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

AXIS, N = 6878137.0, reference.N
CIRCLE, UNITS = ClohessyWiltshire(AXIS), np.repeat([1, N], 3)
START = np.array([30, -200, 50, 0.02, -0.05, 0.01])
# Out of order: a burn that ends at a time asked for, an impulse, and a burn that overlaps both.
PLAN = Plan(
    np.array([2000, 900, 100.0]),
    np.array([[0.02, -0.03, 0], [0, 0.01, 0.02], [-0.01, 0.02, 0.03]]),
    np.array([1000, 0, 2400.0]),
)
TIMES = np.array([4000, 50, 900, 2200, 3000.0])


class Hill(eqx.Module, AbstractDynamics):
    """A user's model that gives only `propagate`."""

    mean_motion: float = N

    def propagate(self, state, t, t0=0.0):
        return CIRCLE.propagate(state, t, t0)


def hill(plan, times):
    """By the exponential of Hill's equations, with the thrust as three more states."""
    system = np.eye(9, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3, 2, -2, -1
    states = reference.fly(START, [(t, dv) for t, dv, lasts in zip(*plan, strict=True) if not lasts], times)
    for t, dv, duration in zip(*plan, strict=True):
        if duration:
            fired = np.clip(times - t, 0, duration)
            gained = UNITS * (expm(system * N * fired[:, None, None])[:, :6, 6:] @ dv) / duration / N**2
            states += np.einsum("tij,tj->ti", reference.transition(times - t - fired), gained)
    return states


def error(found, expected):
    return np.abs((np.asarray(found) - expected) / UNITS).max() / np.abs(expected / UNITS).max()


@pytest.mark.parametrize(
    ("model", "within"),
    [(CIRCLE, 1e-12), (Hill(), 1e-12), (Nonlinear([AXIS, 0, 0, 0, N * AXIS, 0]), 2e-4)],
    ids=["linear", "own", "nonlinear"],
)
def test_burns_that_take_time_add_up_under_any_model(model, within):
    assert error(jax.jit(lambda: fly(model, START, PLAN, TIMES))(), hill(PLAN, TIMES)) < within


def test_a_burn_of_many_orbits_on_an_ellipse_is_the_integral_of_its_impulses():
    model, dv, end = YamanakaAnkersen(2.6e7, 0.74, 1.0), np.array([0.1, -0.2, 0.3]), 2.1e5
    times = np.linspace(500, 200_500, 40_001)
    mean = simpson(model.impulse_matrix(times) @ dv, x=times, axis=0) / 2e5
    found = jax.jit(lambda: fly(model, 0 * START, Plan([500], [dv], 2e5), end))()
    assert np.asarray(found) == pytest.approx(model.fundamental_matrix(end) @ mean, rel=1e-9)


def test_it_has_a_gradient_in_every_part_of_a_plan():
    rng, times = np.random.default_rng(0), TIMES + 7
    move = Plan(rng.normal(size=3), rng.normal(size=(3, 3)) / 1e4, rng.normal(size=3) * [1, 0, 1])
    slopes = jax.jit(jax.grad(lambda plan: fly(CIRCLE, START, plan, times)[:, :3].sum()))(PLAN)

    def total(step, move):
        return hill(Plan(*(x + step * dx for x, dx in zip(PLAN, move, strict=True))), times)[:, :3].sum()

    assert sum(map(np.vdot, slopes, move)) == pytest.approx((total(0.1, move) - total(-0.1, move)) * 5)
    longer = Plan(0, 0, np.array([0, 1, 0]))
    assert slopes.duration[1] == pytest.approx((total(0.01, longer) - total(0, longer)) * 100, rel=1e-4)


def test_float32_keeps_a_brief_late_burn_and_a_bad_duration_gives_nan_from_then_on():
    durations, dv = np.array([0.01, 1e-4, 0, -1, np.inf, np.nan]), np.array([[0, 0, 1.0]])

    def speeds(duration):
        return fly(CIRCLE, jnp.zeros(6, "float32"), Plan([86400], dv, duration), [86399, 86401])[:, 5]

    before, after = np.asarray(jax.jit(jax.vmap(speeds))(durations)).T
    assert not before.any()
    assert after == pytest.approx([1, 1, 1, np.nan, np.nan, np.nan], rel=1e-4, nan_ok=True)
