import re

import inertial
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.sharding import Mesh, PartitionSpec
from numpy.polynomial import Legendre
from scipy.integrate import solve_ivp

from jaxreconf._cpu import sincos
from jaxreconf.dynamics import J2, AbstractForce, Nonlinear, Zonal
from jaxreconf.orbits import Orbit

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

EGM96 = [1.08262668e-3, -2.53265649e-6, -1.61962159e-6, -2.27296083e-7, 5.40681239e-7]
CHIEF = inertial.chief_state(Orbit(semi_major_axis_km=7200, eccentricity=0.05, inclination_deg=63))
STATE = np.array([2000, -5000, 3000, 1, -4, 2.0])


class Braking(AbstractForce):
    rate: float

    def acceleration(self, t, state):
        return -self.rate * jnp.cos(t / 1000) * state[3:]


def terms(position, degree):
    """The potential's, each with its Legendre polynomial left out, and that polynomial."""
    r = np.linalg.norm(position)
    for k, j in enumerate(EGM96[: degree - 1], start=2):
        yield k, inertial.MU / r * j * (inertial.RADIUS / r) ** k, Legendre.basis(k)


def zonal(position, degree=6):
    r = np.linalg.norm(position)
    up, sine = position / r, position[2] / r
    return sum(
        size / r * ((k + 1) * p(sine) * up - p.deriv()(sine) * (np.eye(3)[2] - sine * up))
        for k, size, p in terms(position, degree)
    )


@pytest.mark.parametrize("degree", range(2, 7))
def test_zonal_gravity_is_legendres(degree):
    positions = np.array([[7e6, 0, 0], [0, 0, -7e6], [3e6, -4e6, 5e6], [3e7, 2e7, -1e7]])
    found = jax.jit(jax.vmap(Zonal(degree).acceleration, (None, 0)))(0.0, np.c_[positions, 0 * positions])
    for own, position in zip(np.asarray(found), positions, strict=True):
        assert np.linalg.norm(own - zonal(position, degree)) < 1e-13 * np.linalg.norm(own)


@pytest.mark.parametrize("degree", [1, 7, 2.5])
def test_an_unknown_degree_is_refused(degree):
    with pytest.raises(ValueError, match="from 2 to 6"):
        Zonal(degree)


def flown(perturbation, end):
    """Both inertial states at the end, and the deputy's relative one."""

    def rates(t, y):
        return np.ravel([inertial.rates(x, 0) + np.r_[0, 0, 0, perturbation(t, x)] for x in y.reshape(2, 6)])

    def to_rtn(t, chief):
        turning = inertial.axes_of(chief + 1e-20j * rates(t, np.r_[chief, chief])[:6]).imag / 1e-20
        return np.block([[inertial.axes_of(chief), 0 * turning], [turning, inertial.axes_of(chief)]])

    start = np.r_[CHIEF, CHIEF + np.linalg.solve(to_rtn(0, CHIEF), STATE)]
    chief, deputy = solve_ivp(rates, (0, end), start, "DOP853", rtol=3e-14, atol=1e-10).y[:, -1].reshape(2, 6)
    return start[6:], chief, to_rtn(end, chief), to_rtn(end, chief) @ (deputy - chief)


def test_a_flight_under_j6_keeps_its_energy():
    def energy(state):
        r = np.linalg.norm(state[:3])
        bulge = sum(size * p(state[2] / r) for _, size, p in terms(state[:3], 6))
        return state[3:] @ state[3:] / 2 - inertial.MU / r + bulge

    start, chief, to_rtn, expected = flown(lambda _, x: zonal(x[:3]), 8000)
    found = np.asarray(Nonlinear(CHIEF, (Zonal(),)).propagate(STATE, 8000))
    assert found == pytest.approx(expected, rel=1e-8)
    assert energy(chief + np.linalg.solve(to_rtn, found)) == pytest.approx(energy(start), rel=1e-12)


def test_a_users_force_adds_to_ours_and_has_a_gradient():
    def expected(rate):
        return flown(lambda t, x: zonal(x[:3], 2) - rate * np.cos(t / 1000) * x[3:], 2000)[-1][1]

    def along(rate):
        return Nonlinear(CHIEF.tolist(), [J2(), Braking(rate)]).propagate(STATE.tolist(), 2000)[1]

    value, slope = jax.jit(jax.value_and_grad(along))(1e-6)
    assert value == pytest.approx(expected(1e-6), rel=1e-8)
    assert slope == pytest.approx((expected(1.1e-6) - expected(0.9e-6)) / 2e-7, rel=1e-6)


def test_a_flight_that_cannot_be_integrated_ends_with_nan_and_spoils_no_other():
    model = Nonlinear([7e6, 0, 0, 0, 7500, 0])
    falling = [0, 0, 0, 0, -7500, 0]
    states, times = (
        np.array([STATE, falling, STATE * np.nan, STATE, STATE]),
        [2000, 2000, 2000, np.nan, np.inf],
    )
    assert np.isfinite(model.propagate(states, times)).sum(axis=1).tolist() == [6, 0, 0, 0, 0]


def test_a_flight_runs_under_shard_map():
    model, lanes = Nonlinear(CHIEF), PartitionSpec("lanes")
    on_each = jax.shard_map(
        mesh=Mesh(jax.devices()[:1], "lanes"), in_specs=lanes, out_specs=lanes, check_vma=False
    )
    found = jax.jit(on_each(lambda states: model.propagate(states, 900)))(STATE[None])
    assert np.asarray(found[0]) == pytest.approx(flown(lambda *_: np.zeros(3), 900)[-1], rel=1e-8)


def test_a_flight_and_its_gradient_lower_for_cuda_with_no_call_to_the_host():
    gradient = jax.jit(jax.grad(lambda model: model.propagate(STATE, 100.0)[0]))
    text = gradient.trace(Nonlinear(CHIEF, (J2(),))).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert not re.search(r"custom_call @\S*callback|hlo\.(send|recv|infeed|outfeed)", text)


@pytest.mark.parametrize(("platform", "has_own_sine"), [("cpu", False), ("cuda", True)])
def test_the_polynomial_sine_is_for_the_cpu_alone(platform, has_own_sine):
    text = jax.jit(sincos).trace(np.ones(3)).lower(lowering_platforms=(platform,)).as_text()
    assert ("stablehlo.sine" in text) == has_own_sine
