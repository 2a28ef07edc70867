"""Relative motion from SciPy alone, for the tests to compare with, and builders for their scenarios."""

import itertools

import inertial
import numpy as np
from scipy.linalg import expm
from scipy.optimize import minimize_scalar

from jaxreconf.formation import Scenario, Transfer
from jaxreconf.orbits import Orbit


def mean_motion(axis_km):
    return np.sqrt(398600.4418 / axis_km**3)


N = mean_motion(6378.137 + 500)
PERIOD = 2 * np.pi / N


def transition(time, n=N):
    """The exponential of Hill's equations, taken in units where all entries are of order one."""
    system = np.eye(6, k=3)
    system[3, 0], system[3, 4], system[4, 3], system[5, 2] = 3, 2, -2, -1
    units = np.array([1, 1, 1, n, n, n])
    return units[:, None] * expm(system * n * np.asarray(time)[..., None, None]) / units


def fly(initial, burns, times, n=N):
    times = np.asarray(times, float)
    states = transition(times, n) @ initial
    for time, dv in burns:
        states += (times >= time)[..., None] * (transition(times - time, n)[..., 3:] @ dv)
    return states


def two_burns(initial, final, times, duration, n=N):
    effects = np.hstack([transition(duration - time, n)[:, 3:] for time in times])
    return np.linalg.solve(effects, final - transition(duration, n) @ initial).reshape(2, 3)


def least_length(offset, duration, samples=400):
    """Of the vector `offset(times)`: dense samples, and then Brent's method about each local minimum."""
    times = np.linspace(0, duration, samples)
    lengths = np.linalg.norm(offset(times), axis=-1)
    padded = np.r_[np.inf, lengths, np.inf]
    dips = np.flatnonzero((lengths <= padded[:-2]) & (lengths < padded[2:]))

    def about(k):
        bounds = times[max(k - 1, 0)] - times[k], times[min(k + 1, samples - 1)] - times[k]
        found = minimize_scalar(
            lambda dt: np.linalg.norm(offset(times[k] + dt)), bounds=bounds, options={"xatol": 1e-9}
        )
        return min(found.fun, lengths[k])

    return min(map(about, dips[np.argsort(lengths[dips])[:4]]))


def least_separation(paths, duration, most=16):
    sampled = [path(np.linspace(0, duration, 400)) for path in paths]
    pairs = itertools.combinations(range(len(paths)), 2)
    pairs = sorted(pairs, key=lambda p: np.linalg.norm(sampled[p[0]] - sampled[p[1]], axis=-1).min())[:most]
    return min(
        (least_length(lambda t, a=a, b=b: paths[a](t) - paths[b](t), duration) for a, b in pairs),
        default=np.inf,
    )


def flight_of(scenario, initial, burns):
    orbit, model = scenario.orbit, scenario.transfer.model
    if model != "j2" and not orbit.eccentricity:
        return lambda times: fly(initial, burns, times, orbit.mean_motion_rad_s)
    flown = inertial.flight(orbit, model, initial, burns, scenario.duration_s)
    return lambda times: flown(times)[0]


def assert_sound(result):
    """Everything that a feasible result claims, checked by the tests' own dynamics."""
    scenario = result.scenario
    end, limits = scenario.duration_s, scenario.transfer
    finals = {craft.name: craft.final for craft in scenario.spacecraft}
    assert result.feasible, result.violations
    assert sorted(flight.slot for flight in result.spacecraft) == sorted(finals)
    paths = []
    for craft, flight in zip(scenario.spacecraft, result.spacecraft, strict=True):
        burns = [(burn.t_s, np.array(burn.dv_m_s)) for burn in flight.burns]
        times = [time for time, _ in burns]
        assert limits.assign_slots or flight.slot == craft.name
        assert len(burns) <= (limits.max_burns or np.inf)
        assert all(np.linalg.norm(dv) <= (limits.max_burn_m_s or np.inf) for _, dv in burns)
        assert all(np.diff(times) >= limits.min_burn_gap_s - 1e-6)
        assert [0, *times, end] == sorted([0, *times, end])
        flown = flight_of(scenario, craft.initial, burns)
        miss = flown(end) - finals[flight.slot]
        assert np.linalg.norm(miss[:3]) < 1e-3
        assert np.linalg.norm(miss[3:]) < 1e-6
        paths.append(lambda t, flown=flown: flown(t)[..., :3])
    total = sum(np.linalg.norm(burn.dv_m_s) for flight in result.spacecraft for burn in flight.burns)
    assert abs(result.total_dv_m_s - total) < 1e-9
    if limits.chief_keep_out_m:
        assert min(least_length(path, end) for path in paths) >= limits.chief_keep_out_m - 1e-4
    if limits.min_separation_m and len(paths) > 1:
        # In a large formation, many pairs are at the limit, and samples cannot rank those.
        least = least_separation(paths, end, max(16, len(paths)))
        assert least >= limits.min_separation_m - 1e-4
        assert abs(least - result.min_separation_m) < 1e-4


def scenario_of(initial, final, orbits=1.0, orbit=None, names=None, **limits):
    transfer = Transfer(duration_orbits=orbits, **{"max_burns": 2} | limits)
    orbit = orbit or Orbit(altitude_km=500)
    return Scenario.from_arrays(initial, final, orbit=orbit, transfer=transfer, names=names)


def at_rest(along):
    return [0, along, 0, 0, 0, 0]


def circling(radius, phase, n=N):
    """A state on a circular relative orbit about the chief."""
    sin, cos, tilt = np.sin(phase), np.cos(phase), np.sqrt(3) / 2
    return radius * np.array([sin / 2, cos, tilt * sin, n * cos / 2, -n * sin, n * tilt * cos])


def random_states(rng, *shape):
    return rng.normal(size=(*shape, 6)) * 300 * np.array([1, 1, 1, N, N, N])
