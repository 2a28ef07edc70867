"""Drag and controls against whole inertial flights by SciPy."""

import inertial
import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxreconf.dynamics import ExponentialAtmosphere, model_of
from jaxreconf.orbits import Orbit

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

ORBIT = Orbit(altitude_km=350, eccentricity=0.005, inclination_deg=51.6, true_anomaly_deg=40)
AIR, CHIEFS_BALLISTIC = ExponentialAtmosphere(4e-11, 300e3, 50e3), 0.01
START, UNITS = np.array([200, -5000, 300, 0.1, -0.4, 0.2]), np.repeat([1, 1e-3], 3)
TIMES = np.array([1500, 1500, 4000, 7000.0])
IMPULSES = np.array([[0.1, 0, -0.2], [0, 0.05, 0], [0, 0, 0], [0, -0.1, 0]])
CONTROLS = np.array([[1e-5, -2e-5, 3e-5, 0.02], [1, 1, 1, 1], [0, 0, 0, 0.08], [0, 4e-5, 0, 0]])


def rates(_, y, control):
    bodies = y.reshape(2, 6)
    wind = bodies[:, 3:] - np.cross([0, 0, 7.292115e-5], bodies[:, :3])
    density = 4e-11 * np.exp((inertial.RADIUS + 300e3 - np.linalg.norm(bodies[:, :3], axis=1)) / 50e3)
    found = inertial.rates(bodies, inertial.J2)
    found[:, 3:] -= (density * [CHIEFS_BALLISTIC, control[3]] * np.linalg.norm(wind, axis=1) / 2)[
        :, None
    ] * wind
    found[1, 3:] += control[:3] @ inertial.axes_of(bodies[0])
    return found.ravel()


def flown(controls):
    """At each stop, the chief's inertial state and the deputy's relative one."""
    chief = inertial.chief_state(ORBIT)
    y, stops = np.r_[chief, chief + np.linalg.solve(inertial.to_rtn(chief, inertial.J2), START)], []
    for *span, dv, control in zip([0, *TIMES], TIMES, IMPULSES, controls, strict=False):
        y = solve_ivp(rates, span, y, "DOP853", args=[control], rtol=3e-14, atol=1e-10).y[:, -1]
        y[9:] += dv @ inertial.axes_of(y[:6])
        stops.append([y[:6].copy(), inertial.to_rtn(y[:6], inertial.J2) @ (y[6:] - y[:6])])
    return np.swapaxes(stops, 0, 1)


def model():
    return model_of(ORBIT, "j2", AIR, CHIEFS_BALLISTIC)


def test_a_flight_under_thrust_and_a_changing_drag_is_scipys_and_has_its_slopes():
    def states(controls):
        return model().trajectory(START, TIMES, IMPULSES, controls)

    move = np.random.default_rng(0).normal(size=(4, 4)) * [1e-6, 1e-6, 1e-6, 0.01]
    found, change = jax.jit(lambda controls: jax.jvp(states, [controls], [move]))(CONTROLS)
    assert np.abs((np.asarray(found) - flown(CONTROLS)[1]) / UNITS).max() < 1e-5
    expected = (flown(CONTROLS + move)[1] - flown(CONTROLS - move)[1]) / 2
    assert np.abs((np.asarray(change) - expected) / UNITS).max() < 1e-5


def test_the_chief_decays_by_its_own_drag():
    assert np.abs((np.asarray(model().chief_states(TIMES)) - flown(CONTROLS)[0]) / UNITS).max() < 1e-4


def test_controls_of_the_wrong_shape_and_air_in_a_linear_model_are_refused():
    with pytest.raises(ValueError, match=r"must have shape \(4, 4\), not \(4, 3\)"):
        model().trajectory(START, TIMES, IMPULSES, IMPULSES)
    with pytest.raises(ValueError, match='needs the "j2" model, not "eccentric"'):
        model_of(ORBIT, "eccentric", AIR)
