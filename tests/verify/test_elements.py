"""Relative orbital elements, against classical elements of inertial states that SciPy flies."""

import inertial
import numpy as np
import pytest
from reference import N, fly
from scipy.integrate import solve_ivp

from jaxreconf import InputError
from jaxreconf.formation import Scenario
from jaxreconf.orbits import Orbit
from jaxreconf.verify import FormationFlight, end_states_of, formation_elements, formation_states

COASTING = [FormationFlight(name="a", burns=())]
ELEMENTS = np.array([30, -4000, 200, -350, 150, 500])


def scenario_of(orbit, model, elements, duration_s=4000):
    craft = {"name": "a", "initial_roe_m": elements, "final_roe_m": elements}
    return Scenario(orbit=orbit, transfer={"model": model, "duration_s": duration_s}, spacecraft=[craft])


def orbit_of(e, tilt=63):
    angles = {"inclination_deg": tilt, "raan_deg": 200, "arg_perigee_deg": 70, "true_anomaly_deg": 310}
    return Orbit(semi_major_axis_km=6900 / (1 - e), eccentricity=e, **angles)


def classical(state):
    r, v = state.reshape(2, 3)
    h = np.cross(r, v)
    node = np.array([-h[1], h[0], 0]) / np.hypot(*h[:2])
    vector = np.cross(v, h) / inertial.MU - r / np.linalg.norm(r)
    ex, ey = vector @ node, vector @ np.cross(h, node) / np.linalg.norm(h)
    axis = 1 / (2 / np.linalg.norm(r) - v @ v / inertial.MU)
    e_sin = r @ v / np.sqrt(inertial.MU * axis)
    latitude = np.arctan2(e_sin, 1 - np.linalg.norm(r) / axis) - e_sin + np.arctan2(ey, ex)
    return np.array(
        [axis, latitude, ex, ey, np.arccos(h[2] / np.linalg.norm(h)), np.arctan2(node[1], node[0])]
    )


def osculating(chief, deputy):
    own = classical(chief)
    da, du, dex, dey, di, dnode = classical(deputy) - own
    du = np.angle(np.exp(1j * du))
    return np.r_[da, own[0] * np.array([du + dnode * np.cos(own[4]), dex, dey, di, dnode * np.sin(own[4])])]


def coast(states, end, j2):
    def rates(_, y):
        return inertial.rates(y.reshape(-1, 6), j2).ravel()

    return solve_ivp(
        rates, (0, end), np.ravel(states), "DOP853", rtol=1e-13, atol=1e-9, dense_output=True
    ).sol


def test_about_a_circle_they_give_damicos_relative_orbit():
    orbit, times = Orbit(altitude_km=500, arg_perigee_deg=10, true_anomaly_deg=30), np.linspace(0, 9000, 5)
    scenario, (da, dlambda, dex, dey, dix, diy) = scenario_of(orbit, "cw", ELEMENTS), ELEMENTS
    sin, cos, drift = (
        np.sin(np.radians(40) + N * times),
        np.cos(np.radians(40) + N * times),
        -1.5 * N * times * da,
    )
    wanted = [
        da - dex * cos - dey * sin,
        dlambda + drift + 2 * (dex * sin - dey * cos),
        dix * sin - diy * cos,
    ]
    np.testing.assert_allclose(fly(end_states_of(scenario)[0, 0], [], times)[:, :3].T, wanted, atol=1e-8)
    found = formation_elements(scenario, COASTING, times)[0]
    np.testing.assert_allclose(found, ELEMENTS + np.outer(drift, np.eye(6)[1]), atol=1e-8)


@pytest.mark.parametrize(("e", "tilt"), [(0.001, 98), (0.3, 20), (0.7, 140)])
def test_about_an_ellipse_they_are_the_first_order_differences(e, tilt):
    orbit = orbit_of(e, tilt)
    state = end_states_of(scenario_of(orbit, "eccentric", ELEMENTS))[1, 0]
    chief = coast(inertial.chief_state(orbit), 4000, 0)(4000)
    offset = 0.01 * np.linalg.solve(inertial.to_rtn(chief, 0), state)
    found = (osculating(chief, chief + offset) - osculating(chief, chief - offset)) / 0.02
    np.testing.assert_allclose(found, ELEMENTS, atol=1e-4)


@pytest.mark.parametrize(("e", "dlambda"), [(0.001, -4000), (0.1, 2e6)])
def test_under_j2_they_are_the_average_over_an_orbit_about_the_instant(e, dlambda):
    orbit, elements = orbit_of(e), np.r_[30, dlambda, ELEMENTS[2:]]
    state = end_states_of(scenario_of(orbit, "j2", elements))[1, 0]
    chief = coast(inertial.chief_state(orbit), 4000, inertial.J2)(4000)
    pair, half = (
        [chief, chief + np.linalg.solve(inertial.to_rtn(chief, inertial.J2), state)],
        orbit.period_s / 2,
    )
    nodes, weights = np.polynomial.legendre.leggauss(24)
    rows = [coast(pair, end, inertial.J2)(end * (nodes + 1) / 2).T.reshape(-1, 2, 6) for end in (-half, half)]
    mean = sum(weights @ [osculating(*row) for row in side] for side in rows) / 4
    np.testing.assert_allclose(mean, elements, atol=1e-4)
    assert np.abs(osculating(*pair) - elements).max() > 1


def test_times_of_any_shape_and_beyond_the_transfer():
    scenario, times = scenario_of(orbit_of(0.001), "j2", ELEMENTS), np.array([[0, 3000], [9000, 30_000]])
    found = formation_elements(scenario, COASTING, times)
    assert found.shape == formation_states(scenario, COASTING, times).shape == (1, 2, 2, 6)
    np.testing.assert_allclose(found[0, 0, 0], ELEMENTS, atol=1e-5)
    np.testing.assert_allclose(formation_elements(scenario, COASTING, 3000)[0], found[0, 0, 1], atol=1e-5)
    assert formation_elements(scenario, COASTING, []).shape == (1, 0, 6)


def test_elements_of_no_orbit_or_about_no_node_are_refused():
    with pytest.raises(InputError, match=r"no orbit about Earth has the relative elements \[0, 0, 9e\+06"):
        end_states_of(scenario_of(orbit_of(0.001), "j2", [0, 0, 9e6, 0, 0, 0]))
    level = Scenario.from_arrays(
        np.ones(6),
        np.ones(6),
        orbit=orbit_of(0.1, 0),
        transfer={"model": "eccentric", "duration_s": 9},
        names=["a"],
    )
    with pytest.raises(InputError, match="measured from the node"):
        formation_elements(level, COASTING, 0)
