"""Relative orbital elements against brahe and SciPy, and the secular model against a nonlinear flight."""

import brahe
import inertial
import jax
import numpy as np
import pytest
from scipy.integrate import simpson, solve_ivp

from jaxreconf.dynamics import J2, SecularJ2, element_matrix, relative_elements, relative_state
from jaxreconf.orbits import Orbit

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

CASES, TEN_DAYS = 24, 864_000.0
RADIANS = brahe.AngleFormat.RADIANS
# brahe's gravitational parameter differs in the tenth digit. At these speeds, its orbits are ours.
TO_BRAHE = np.repeat([1, np.sqrt(brahe.GM_EARTH / inertial.MU)], 3)


def random_orbits(rng, count):
    """A quarter are circles, a half are nearly so, and the rest have eccentricities of up to 0.75."""
    for most in np.resize([0, 0.02, 0.02, 0.75], count):
        e, (node, perigee, true) = rng.uniform(0, most), rng.uniform(0, 360, 3)
        yield Orbit(
            semi_major_axis_km=rng.uniform(6700, 7800) / (1 - e),
            eccentricity=e,
            inclination_deg=rng.uniform(5, 175),
            raan_deg=node,
            arg_perigee_deg=perigee,
            true_anomaly_deg=true,
        )


ORBITS = list(random_orbits(np.random.default_rng(0), CASES))
CHIEFS = np.array([inertial.chief_state(orbit) for orbit in ORBITS])
ELEMENTS = np.random.default_rng(1).normal(size=(CASES, 6)) * [30, 5000, 500, 500, 500, 500]


def axis_of(chiefs):
    return 1 / (2 / np.linalg.norm(chiefs[..., :3], axis=-1) - np.sum(chiefs[..., 3:] ** 2, -1) / inertial.MU)


def deputies_of(chiefs, states, j2):
    return chiefs + np.linalg.solve(inertial.to_rtn(chiefs, j2), np.asarray(states)[..., None])[..., 0]


def elements_of(states):
    """The textbook's: the eccentricity vector is a complex number, and perigee lies at its angle."""
    r, v = states[..., :3], states[..., 3:]
    h = np.cross(r, v)
    node = np.cross([0, 0, 1], h)
    axes = [x / np.linalg.norm(x, axis=-1, keepdims=True) for x in (node, np.cross(h, node), r)]
    e, at = (np.sum(x * (axes[0] + 1j * axes[1]), -1) for x in (np.cross(v, h) / inertial.MU - axes[2], r))
    true = np.angle(at) - np.angle(e)
    eccentric = np.arctan2(np.sqrt(1 - abs(e) ** 2) * np.sin(true), abs(e) + np.cos(true))
    latitude = np.angle(e) + eccentric - abs(e) * np.sin(eccentric)
    tilt = np.arctan2(np.linalg.norm(node, axis=-1), h[..., 2])
    return np.array([axis_of(states), latitude, e.real, e.imag, tilt, np.arctan2(node[..., 1], node[..., 0])])


def osculating(chiefs, deputies):
    a, *_, i, _ = own = elements_of(chiefs)
    da, *angles = elements_of(deputies) - own
    du, dex, dey, di, dnode = a * np.angle(np.exp(1j * np.array(angles)))
    return np.stack([da, du + dnode * np.cos(i), dex, dey, di, dnode * np.sin(i)], axis=-1)


def coasted(bodies, spans, shares):
    """Under J2, to these shares of each one's span of time."""

    def rates(_, y):
        return (spans * inertial.rates(y.reshape(bodies.shape), inertial.J2)).ravel()

    flown = solve_ivp(rates, (0, 1), bodies.ravel(), "DOP853", shares, rtol=1e-11, atol=1e-7)
    return flown.y.T.reshape(-1, *bodies.shape).swapaxes(0, 1)


def averaged(chiefs, deputies):
    """Over one orbit, centred on the instant."""
    half, shares = np.pi * np.sqrt(axis_of(chiefs) ** 3 / inertial.MU)[:, None], np.linspace(0, 1, 601)
    sides = (osculating(*coasted(np.stack([chiefs, deputies]), span, shares)) for span in (half, -half))
    return simpson(sum(sides) / 2, x=shares, axis=0)


def test_osculating_elements_are_brahes_both_ways():
    scaled = ELEMENTS / axis_of(CHIEFS)[:, None]
    deputies = brahe.state_roe_to_eci(CHIEFS * TO_BRAHE, scaled, RADIANS) / TO_BRAHE
    states = np.einsum("kij,kj->ki", inertial.to_rtn(CHIEFS, 0), deputies - CHIEFS)
    assert np.abs(np.asarray(relative_elements(CHIEFS, states)) - ELEMENTS).max() < 1e-5
    assert (np.abs(np.asarray(relative_state(CHIEFS, ELEMENTS)) - states) < np.repeat([1e-5, 1e-8], 3)).all()


def test_mean_elements_are_the_average_over_an_orbit_both_ways():
    states = relative_state(CHIEFS, ELEMENTS, [J2()], mean=True)
    deputies = deputies_of(CHIEFS, states, inertial.J2)
    assert np.abs(averaged(CHIEFS, deputies) - ELEMENTS).max() < 1e-4
    assert np.abs(np.asarray(relative_elements(CHIEFS, states, [J2()], mean=True)) - ELEMENTS).max() < 1e-5
    assert np.abs(osculating(CHIEFS, deputies) - ELEMENTS).max() > 10


def test_the_first_order_map_is_the_slope_of_the_elements():
    steps = np.diag(np.repeat([10, 0.01], 3))
    for orbit in ORBITS:
        elements = brahe.state_eci_to_koe(inertial.chief_state(orbit) * TO_BRAHE, RADIANS)
        elements[5] += orbit.mean_motion_rad_s * 1234
        chiefs = np.tile(brahe.state_koe_to_eci(elements, RADIANS) / TO_BRAHE, (6, 1))
        up, down = (osculating(chiefs, deputies_of(chiefs, step, 0)) for step in (steps, -steps))
        assert np.abs(element_matrix(orbit, 1234) @ steps - (up - down).T / 2).max() < 1e-5


@pytest.mark.parametrize("convert", [relative_state, relative_elements])
def test_there_is_a_gradient_by_the_chief_and_the_deputy_even_at_the_centre_of_a_circle(convert):
    rng, mean = np.random.default_rng(2), convert is relative_elements
    units = np.repeat([1, 1e-3], 3) if mean else np.ones(6)
    given, weights = ELEMENTS * units * (np.arange(CASES) > 0)[:, None], rng.normal(size=6)
    moves = rng.normal(size=(2, CASES, 6)) * [[np.repeat([100, 0.1], 3)], [units]]

    def weighed(chief, own):
        return convert(chief, own, [J2()] * mean, mean=mean) @ weights

    slopes = jax.jit(jax.vmap(jax.grad(weighed, (0, 1))))(CHIEFS, given)
    up, down = (np.asarray(weighed(CHIEFS + h * moves[0], given + h * moves[1])) for h in (1, -1))
    assert np.sum(np.array(slopes) * moves, axis=(0, 2)) == pytest.approx((up - down) / 2, abs=1e-5)


def test_a_state_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="6 entries"):
        relative_elements(CHIEFS[0, :3], ELEMENTS[0])


def secular_errors(chiefs, elements):
    """As shares of the drift in ten days: with the one-orbit average's `da`, and with the energies' `da`."""
    deputies = deputies_of(chiefs, relative_state(chiefs, elements, [J2()], mean=True), inertial.J2)
    true = averaged(*coasted(np.stack([chiefs, deputies]), TEN_DAYS, [1])[:, 0])
    models, starts = [SecularJ2.of(chief) for chief in chiefs], np.stack([elements, elements])
    starts[1, :, 0] = [SecularJ2.of(x).semi_major_axis for x in deputies] - np.array(models)[:, 0]
    found = np.einsum("kij,skj->ski", [own.element_transition_matrix(TEN_DAYS) for own in models], starts)
    return np.linalg.norm(found - true, axis=-1) / np.linalg.norm(true - elements, axis=-1)


def test_the_secular_model_follows_ten_days_of_flight_to_a_hundredth_of_the_drift():
    # With no da, all the drift is due to J2, and the centimetres that an average leaves in da count.
    drifts = np.arange(CASES) >= CASES / 2
    by_average, by_energy = secular_errors(CHIEFS, np.c_[ELEMENTS[:, 0] * drifts, ELEMENTS[:, 1:]])
    assert by_energy.max() < 0.01
    assert by_average[drifts].max() < 0.01


def test_the_secular_models_states_and_burns_agree_with_its_elements():
    for chief, elements in zip(CHIEFS, ELEMENTS, strict=True):
        model = SecularJ2.of(chief)
        later = model.propagate(np.linalg.solve(model.element_matrix(0.0), elements), 3e5)
        assert model.element_matrix(3e5) @ later == pytest.approx(
            model.element_transition_matrix(3e5) @ elements
        )
        kicks = model.fundamental_matrix(3e5) @ model.impulse_matrix(3e5)
        assert kicks / np.repeat([1e3, 1], 3)[:, None] == pytest.approx(np.eye(6, 3, -3), abs=1e-9)


def test_the_secular_model_runs_under_jax_with_a_gradient_by_its_orbit():
    orbit, move = np.array([7e6, 0, 1, 0.3, 2]), np.array([100, 1e-5, 1e-5, 1e-5, 1e-5])

    def along(orbit):
        return SecularJ2(*orbit).propagate(np.array([10, 200, 300, 0.1, -0.02, 0.2]), 5e4)[1]

    value, slopes = jax.jit(jax.value_and_grad(along))(orbit)
    assert value == pytest.approx(along(orbit), rel=1e-10)
    assert np.asarray(slopes) @ move == pytest.approx(
        (along(orbit + move) - along(orbit - move)) / 2, rel=1e-5
    )
