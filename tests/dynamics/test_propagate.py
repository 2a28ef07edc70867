"""Every model, a user's own included, against flights by SciPy."""

import subprocess
import sys

import equinox as eqx
import inertial
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from own_models import Exponential, Midpoints

from jaxreconf.dynamics import J2, ClohessyWiltshire, Nonlinear, YamanakaAnkersen, model_of, phase_at, time_at
from jaxreconf.orbits import Orbit, eccentric_from_mean

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

CIRCLE = Orbit(altitude_km=500)
ELLIPSE = Orbit(semi_major_axis_km=12000, eccentricity=0.4, inclination_deg=50, true_anomaly_deg=70)
UNITS = 300 * np.repeat([1, reference.N], 3)
STATES, TIMES = reference.random_states(np.random.default_rng(0), 2), np.array([0, 700, 9000.0])
CASES = {"cw": CIRCLE, "eccentric": ELLIPSE, "j2": ELLIPSE}
each_model = pytest.mark.parametrize("name", CASES)


def model(name):
    return model_of(CASES[name], name)


def flown(name):
    return inertial.flight(CASES[name], name, STATES, [], TIMES[-1])(TIMES)


def error(found, expected):
    return np.abs((np.asarray(found) - expected) / UNITS).max() / np.abs(expected / UNITS).max()


def differences(function, point, steps):
    """Central, of the fourth order, each times its step."""

    def across(step):
        return np.asarray(function(point + step)) - np.asarray(function(point - step))

    return np.stack([(8 * across(step) - across(2 * step)) / 12 for step in np.diag(steps)], axis=-1)


@each_model
@pytest.mark.parametrize(("dtype", "within"), [(np.float64, 1e-8), (np.float32, 5e-5)])
def test_states_and_times_broadcast_and_the_result_has_the_states_dtype(name, dtype, within):
    found = eqx.filter_jit(model(name).propagate)(STATES[:, None].astype(dtype), TIMES)
    assert (found.shape, found.dtype) == ((2, 3, 6), dtype)
    assert error(found, flown(name)) < within


@each_model
def test_it_coasts_from_any_time_forwards_or_back(name):
    path, coast = flown(name)[0], model(name).propagate
    found = coast(path[[1, 2, 2, 1]], TIMES[[2, 1, 0, 1]], TIMES[[1, 2, 2, 1]])
    assert error(found, path[[2, 1, 0, 1]]) < 1e-8
    before, zeros = -np.arange(4) * 2000.0, np.zeros(4)
    earlier = coast(path[[0] * 4], before, zeros)
    assert error(earlier, path[0]) > 0.1
    assert error(coast(earlier, zeros, before), path[0]) < 1e-11


def test_clohessy_wiltshire_is_the_exponential_of_hills_equations():
    times = np.array([-300, 0, 1e-4, 0.3, 300]) * reference.PERIOD
    for own in (model("cw"), YamanakaAnkersen(6878137.0, 0.0, 2.0)):
        found = own.transition_matrix(times) @ STATES[0]
        assert max(map(error, found, reference.transition(times) @ STATES[0])) < 1e-10


@pytest.mark.parametrize("name", ["cw", "eccentric"])
@pytest.mark.parametrize("scalar", [float, np.float64, np.asarray, jnp.asarray])
def test_lists_integers_and_any_kind_of_field_will_do(name, scalar):
    own, state = jax.tree.map(scalar, model(name)), [10, -200, 30, 0, 1, 0]
    expected = inertial.flight(CASES[name], name, state, [], 700)([700])[0]
    assert error(own.propagate(state, [700]), expected) < 1e-7
    assert error(jax.jit(lambda y: own.propagate([10, y, 30, 0, 1, 0], 700))(-200.0), expected) < 1e-7
    for single in (np.float32(state), jnp.float32(np.array(state))):
        assert own.propagate(single, np.float64(700)).dtype == np.float32


@each_model
def test_a_state_of_another_shape_is_refused(name):
    with pytest.raises(ValueError, match="6 entries"):
        model(name).propagate(np.zeros((6, 3)), 1.0)


# Each model from its numbers; those numbers; and steps for differences in them.
ORBITS = {
    "cw": (ClohessyWiltshire, [7e6], [1e3]),
    "eccentric": (YamanakaAnkersen, [12e6, 0.4, 1.2], [1e3, 1e-3, 1e-3]),
    "j2": (
        lambda j2, *chief: Nonlinear(jnp.stack(chief), (J2(j2),)),
        [inertial.J2, *inertial.chief_state(ELLIPSE)],
        [1e-4, 1e3, 1e3, 1e3, 1, 1, 1],
    ),
}


@each_model
def test_both_modes_of_derivative_agree_with_differences_in_state_time_and_orbit(name):
    build, orbit, steps = ORBITS[name]

    def end(point):
        return build(*point[8:]).propagate(point[:6], point[6], point[7]) / UNITS

    steps = np.r_[UNITS / 100, 1, 1, steps]
    value, forward = jax.jit(end), jax.jit(jax.jacfwd(end))
    reverse = jax.jit(jax.grad(lambda point: end(point).sum()))
    circular = {"eccentric": [7e6, 0, 0], "j2": [0, 7e6, 0, 0, 0, (inertial.MU / 7e6) ** 0.5, 0]}
    for times, own in [((9000, 500), orbit), ((0, 0), orbit), ((-900, 0), circular.get(name, orbit))]:
        point = np.r_[STATES[0], times, own]
        expected = differences(value, point, steps)
        within = 1e-6 * np.abs(expected).max(axis=0) + 1e-13
        assert (np.abs(forward(point) * steps[None] - expected).max(axis=0) < within).all()
        assert (np.abs(reverse(point) * steps - expected.sum(axis=0)) < within).all()


@each_model
def test_gradients_in_float32_are_near_those_in_float64(name):
    build, orbit, steps = ORBITS[name]
    point, steps = np.r_[STATES[0], 3000, orbit], np.r_[UNITS / 100, 1, steps]

    def end(point):
        return build(*point[7:]).propagate(point[:6], point[6])[:3].sum()

    expected = differences(jax.jit(end), point, steps)
    with jax.enable_x64(False):
        found = jax.jit(jax.grad(end))(np.float32(point))
    assert found.dtype == np.float32
    assert np.abs(found * steps - expected).max() < 1e-4 * np.abs(expected).max()


@each_model
def test_stacked_models_are_mapped(name):
    other = Orbit(semi_major_axis_km=9000, eccentricity=0.1 * (name != "cw"), inclination_deg=98)
    stacked = jax.tree.map(lambda *leaves: jnp.array(leaves), model(name), model_of(other, name))
    found = jax.jit(jax.vmap(lambda own: own.propagate(STATES[0], 700.0)))(stacked)
    expected = [flown(name)[0, 1], inertial.flight(other, name, STATES[0], [], 700)(700)[0]]
    assert error(found, np.array(expected)) < 1e-8


@each_model
def test_a_trajectory_burns_and_is_linearised_about_itself(name):
    impulses = np.array([[0.1, 0, 0.2], [0, -0.3, 0.1], [0, 0, 0]])

    def path(state):
        burns = list(zip(TIMES[:2], impulses, strict=False))
        return inertial.flight(CASES[name], name, state, burns, TIMES[-1])(TIMES)[0]

    states, matrices = eqx.filter_jit(model(name).linearise)(STATES[0], TIMES, impulses)
    assert error(states, path(STATES[0])) < 1e-7
    assert error(matrices @ STATES[1], (path(STATES[0] + STATES[1]) - path(STATES[0] - STATES[1])) / 2) < 1e-6


@pytest.mark.parametrize(("own", "within"), [(Exponential, 1e-11), (Midpoints, 1e-4)])
def test_a_users_own_model_needs_one_method(own, within):
    own, dv = own(reference.N), np.array([0.1, 0.2, -0.1])
    states, matrices = jax.jit(own.linearise)([0, 9, 0, 0, 0, 0], [100, 700], np.array([dv, 0 * dv]))
    assert error(states, reference.fly(reference.at_rest(9), [(100, dv)], [100, 700])) < within
    assert error(matrices @ STATES[0], reference.transition([100, 700]) @ STATES[0]) < within


@pytest.mark.parametrize("eccentricity", [0.0, 0.3, 0.95])
def test_the_impulse_matrix_inverts_the_fundamental_one_and_time_inverts_phase(eccentricity):
    own, times = YamanakaAnkersen(2e7, eccentricity, -2.5), np.linspace(-3e4, 9e4, 101)
    jumps = own.fundamental_matrix(times) @ own.impulse_matrix(times)
    assert np.abs((jumps - np.eye(6)[:, 3:]) * np.repeat([own.mean_motion, 1], 3)[:, None]).max() < 1e-8
    assert time_at(own, phase_at(own, times)) == pytest.approx(times, abs=1e-8)
    assert (np.diff(phase_at(own, times)) > 0).all()


@pytest.mark.parametrize("eccentricity", [0.0, 1e-9, 0.5, 0.95, 0.999])
def test_keplers_equation_is_solved_to_rounding_with_its_derivatives(eccentricity):
    exact = np.r_[np.linspace(-20, 20, 401), 1e-12, 1e-4, np.pi, -np.pi]
    mean, slope = exact - eccentricity * np.sin(exact), 1 / (1 - eccentricity * np.cos(exact))
    assert np.abs((eccentric_from_mean(mean, eccentricity) - exact) / slope).max() < 1e-14
    by_mean, by_eccentricity = KEPLER_SLOPES(mean, eccentricity)
    assert np.asarray(by_mean) == pytest.approx(slope, rel=1e-9)
    assert np.asarray(by_eccentricity) == pytest.approx(slope * np.sin(exact), rel=1e-9, abs=1e-12)


KEPLER_SLOPES = jax.jit(jax.vmap(jax.grad(eccentric_from_mean, (0, 1)), (0, None)))


def test_the_linear_models_and_the_dual_need_no_jax():
    script = """
import sys
import numpy as np
from jaxreconf.dynamics import ClohessyWiltshire, YamanakaAnkersen
from jaxreconf.planning._primer import solve_dual
for model in ClohessyWiltshire(7e6), YamanakaAnkersen(9e6, 0.2, 1.0):
    assert solve_dual(model, model.propagate([1, 2, 3, 0, 0, 0], [60.0]).T, 6000.0, 1e-6).bound > 0
assert "jax" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
