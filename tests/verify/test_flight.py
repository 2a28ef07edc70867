"""Thrust and drag, against closed forms and a plain SciPy integration of each body's inertial state."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from jaxreconf.orbits import J2, MU, Atmosphere, Orbit, gravity, offsets_of, rtn_frame, state_of
from jaxreconf.verify import Air, OblateChief, chief_of, fly
from jaxreconf.verify._closest_approach import distance_bounds, sag_of, sampled

AIR = Air(Atmosphere(density_kg_m3=4e-11, altitude_km=400, scale_height_km=55), 0.01)
STATE = np.array([100, -2000, 50, 0.1, -0.2, 0.05])
BURNS = [(0, [0, 0.01, 0.02], 0), (300, [0.1, -0.2, 0.05], 2500), (2800, [0, 0.05, -0.1], 40.5)]
DRAGS = [(0, 0.05), (1234.5, 0.002)]


def orbit_of(e):
    angles = {"inclination_deg": 50, "raan_deg": 20, "arg_perigee_deg": 70, "true_anomaly_deg": 310}
    return Orbit(semi_major_axis_km=6800 / (1 - e), eccentricity=e, **angles)


def integrated(orbit, state, burns, end, j2=J2, drags=None):
    """The inertial states of chief and deputy at the end."""

    def rates(_, y, thrust, ballistic):
        r, v = y.reshape(2, 2, 3).swapaxes(0, 1)
        wind = v - np.cross([0, 0, 7.292115e-5], r)
        density = 4e-11 * np.exp((6778137 - np.linalg.norm(r, axis=1)) / 55e3)
        a = gravity(r, j2) - (ballistic * density * np.linalg.norm(wind, axis=1) / 2)[:, None] * wind
        a[1] += thrust @ rtn_frame(y[:6])[0]
        return np.hstack([v, a]).ravel()

    chief = state_of(orbit)
    y = np.r_[chief, chief + offsets_of(chief, state, j2)[0]]
    cuts = {0, end, *(t + d * k for t, _, d in burns for k in (0, 1)), *(t for t, _ in drags or ())}
    for start, stop in pairwise(sorted(t for t in cuts if t <= end)):
        y[9:] += (
            sum((np.array(dv) for t, dv, d in burns if t == start and not d), 0 * y[:3]) @ rtn_frame(y[:6])[0]
        )
        thrust = sum((np.divide(dv, d) for t, dv, d in burns if t <= start < t + d), np.zeros(3))
        ballistic = np.array([0.01, [b for t, b in drags if t <= start][-1]] if drags else [0, 0])
        y = solve_ivp(rates, (start, stop), y, "DOP853", rtol=1e-13, atol=1e-9, args=(thrust, ballistic)).y[
            :, -1
        ]
    return y.reshape(2, 6)


def test_steady_thrust_under_cw_has_its_closed_form():
    orbit, a, times = Orbit(altitude_km=500), 1e-5, np.linspace(0, 20_000, 7)
    n, angle = orbit.mean_motion_rad_s, orbit.mean_motion_rad_s * times
    (states,) = fly(orbit, "cw", [np.zeros(6)], [[(0, [0, a * 3e4, a * 3e4], 3e4)]], times)
    wanted = [2 * (angle - np.sin(angle)), 4 * (1 - np.cos(angle)) - 1.5 * angle**2, 1 - np.cos(angle)]
    np.testing.assert_allclose(states[:, :3].T, np.multiply(wanted, a / n**2), atol=1e-8)


@pytest.mark.parametrize("e", [0, 0.6])
def test_linear_thrust_is_the_limit_of_small_motions_about_a_point_mass(e):
    orbit, end = orbit_of(e), 7000
    sides = []
    for scale in (0.1, -0.1):
        burns = [(t, np.multiply(dv, scale), d) for t, dv, d in BURNS]
        chief, deputy = integrated(orbit, scale * STATE, burns, end, j2=0)
        sides.append(rtn_frame(chief)[0] @ (deputy - chief)[:3] / scale)
    flown = fly(orbit, "eccentric", [STATE], [BURNS], end)[0]
    np.testing.assert_allclose(flown[:3], np.mean(sides, axis=0), atol=1e-4)
    np.testing.assert_allclose(chief_of(orbit, "eccentric", end).inertial(np.array(end)), chief, atol=1e-4)


@pytest.mark.parametrize(("e", "j2", "drags"), [(0.001, J2, DRAGS), (0.7, J2, DRAGS), (0.1, 0, None)])
@pytest.mark.parametrize("end", [1500, 9000])
def test_thrust_and_drag_match_scipy(e, j2, drags, end):
    chief = OblateChief(orbit_of(e), 9000, drags and AIR, j2)
    _, own = chief.fly([-STATE, STATE], [[(77, [1, 0, 0])], BURNS], drags and [(), drags])
    found = np.array([body.inertial(np.array(end)) for body in (chief, own)])
    wanted = integrated(chief.orbit, STATE, BURNS, end, j2, drags)
    np.testing.assert_allclose(found, wanted, rtol=0, atol=1e-4)
    np.testing.assert_allclose(found[1] - found[0], wanted[1] - wanted[0], rtol=0, atol=1e-6)


def test_a_month_about_a_point_mass_keeps_to_keplers_equation():
    orbit, end = orbit_of(0.02), np.array(30 * 86400.0)
    kepler = chief_of(orbit, "eccentric", end).inertial(end)
    assert np.linalg.norm((OblateChief(orbit, float(end), j2=0).inertial(end) - kepler)[:3]) < 0.01


def test_drag_lowers_a_circular_orbit_at_the_textbook_rate():
    orbit = Orbit(altitude_km=400, inclination_deg=90)
    state = OblateChief(orbit, orbit.period_s, AIR, j2=0).inertial(np.array(orbit.period_s))
    fall = orbit.semi_major_axis_m - 1 / (2 / np.linalg.norm(state[:3]) - state[3:] @ state[3:] / MU)
    assert fall == pytest.approx(2 * np.pi * 0.01 * 4e-11 * orbit.semi_major_axis_m**2, rel=3e-3)


@pytest.mark.parametrize("model", ["eccentric", "j2"])
def test_a_flight_may_start_late_or_miss_a_burn(model):
    chief, end = chief_of(orbit_of(0.01), model, 6000, AIR), np.array(6000.0)
    (whole,) = chief.fly([STATE], [BURNS], [DRAGS])
    (late,) = chief.fly([whole.states(np.array(200.0))], [BURNS[1:]], [DRAGS], start_s=200)
    np.testing.assert_allclose(late.states(end), whole.states(end), atol=1e-6)
    for burn, start in enumerate([0, 250, 2700]):
        (fewer,) = chief.fly([STATE], [BURNS[:burn]], [DRAGS])
        np.testing.assert_allclose(whole.missing(burn, start, 6000).states(end), fewer.states(end), atol=1e-6)


@pytest.mark.parametrize(("model", "burns"), [("cw", BURNS), ("j2", BURNS), ("j2", [])])
def test_the_screens_bounds_hold_where_thrust_or_drag_outweighs_the_gravity_gradient(model, burns):
    chief = chief_of(orbit_of(0), model, 4000, AIR)
    times = chief.sample_times(0, 4000, chief.samples_per_orbit)
    (own,) = chief.fly([[0, -0.5, 0, 0, 0.01, 0]], [burns[1:]], [[(0, 0.2)]])
    samples, sag = sampled(own, times), sag_of(chief, times)
    path = own.positions(np.linspace(times[:-1], times[1:], 50))
    stray = np.linalg.norm(path - np.linspace(path[0], path[-1], 50), axis=-1).max(axis=0)
    floors, ceilings = distance_bounds(*samples, sag)
    assert np.all(stray <= (ceilings - floors) / 2)
    floors, ceilings = distance_bounds(samples.positions, 0, sag)
    assert np.any(stray > (ceilings - floors) / 2), "gravity alone would have done"


def test_a_deputy_that_falls_out_of_orbit_does_not_stall_the_flight():
    states = fly(orbit_of(0), "j2", [STATE], [[(0, [0, -500, 0])]], 20_000, air=AIR)
    assert 1e6 < np.linalg.norm(states[0, :3]) < 2e7
