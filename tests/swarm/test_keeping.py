"""Moves and station keeping of real spacecraft, flown again by SciPy."""

import numpy as np
import pytest
from inertial import J2, to_rtn
from reference import PERIOD, at_rest, circling, fly
from scipy.spatial.transform import Rotation
from swarms import AIR, DRAG_M_S2, SUN_SYNCHRONOUS, role, swarm_of
from uploads import flown

import jaxreconf
from jaxreconf.dynamics import ClohessyWiltshire
from jaxreconf.report import write_ccsds
from jaxreconf.swarm import Scenario
from jaxreconf.swarm._flight import Controls, Motion, samples_of
from jaxreconf.swarm._limits import Limits


def impulses_of(t_s, dv, duration_s):
    """A burn as Gauss's rule has it, which is exact enough once it is over."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    return [
        (t_s + duration_s * (1 + x) / 2, np.multiply(dv, w / 2)) for x, w in zip(nodes, weights, strict=True)
    ]


def path_of(flight, times):
    burns = [part for b in flight.burns for part in impulses_of(b.t_s, b.dv_m_s, b.duration_s)]
    return fly(np.array(flight.initial), burns, times)


@pytest.mark.parametrize("duration_s", [0, 30, 200])
def test_positions_between_samples_follow_a_burn(duration_s):
    model, dv = ClohessyWiltshire(6878137.0), np.array([0.06, -0.08, 0])
    times = samples_of(model, np.array([PERIOD]), lambda _: 24)
    impulses = np.zeros((1, len(times), 4))
    impulses[0, 7, :3] = dv
    thrust = np.array([0.1 / duration_s if duration_s else np.inf])
    paths = Motion.of(model, times, 0, np.zeros(1, int), thrust).flown(
        Controls(circling(500, 1)[None], impulses)
    )
    t = times[7] + np.linspace(-200, 200, 21)
    burns = [(times[7] + duration_s * share, dv / 100) for share in np.linspace(-0.495, 0.495, 100)]
    assert paths.positions(np.zeros(len(t), int), t) == pytest.approx(
        fly(circling(500, 1), burns, t)[:, :3], abs=2e-3
    )


def test_a_move_keeps_the_thrust_the_axes_the_smallest_burn_and_the_windows():
    vehicle = {"mass_kg": 10, "isp_s": 60, "thrust_n": 0.002, "burn_axes": "t", "min_burn_m_s": 0.003}
    roles = (
        role("in", 500, 900, initial=[0, 440, 0, 0.02, 0, 0], **vehicle),
        role("out", 0, 900, initial=at_rest(-400)),
    )
    result = jaxreconf.solve(swarm_of(100, *roles, no_burn_s=[[0, 1000]]))
    (mover, other), end_s = result.spacecraft, result.transfer_s
    assert (result.feasible, other.burns, result.format) == (True, (), 2)
    for burn in mover.burns:
        assert burn.t_s >= 1000
        assert 0.003 <= abs(burn.dv_m_s[1]) == burn.size_m_s == pytest.approx(2e-4 * burn.duration_s)
    assert np.abs(path_of(mover, end_s) - mover.state).max() < 1e-3
    ranges = np.linalg.norm(path_of(mover, end_s + np.linspace(0, PERIOD, 200))[:, :3], axis=1)
    assert 500 <= ranges.min() < 502
    # It swings 36 m about 404 m. To start a drift of 132 m in one orbit and stop it again.
    assert result.total_dv_m_s <= 2 * 132 / (3 * PERIOD)
    assert mover.propellant_kg == pytest.approx(10 * -np.expm1(-result.total_dv_m_s / (60 * 9.80665)))


def test_a_member_gives_way_to_a_keep_out_that_turns_and_grows():
    axes, growth, spin = np.array([250, 100, 100]), np.array([0.02, 0, 0]), np.array([0, 0, 0.1])
    zone = {"chief_keep_out_m": axes, "chief_keep_out_growth_m_s": growth, "chief_spin_deg_s": spin}
    roles = role("near", 0, 900, initial=at_rest(300)), role("far", 0, 900, initial=at_rest(-600))
    result = jaxreconf.solve(swarm_of(100, *roles, **zone))
    (near, far), times = result.spacecraft, np.linspace(0, result.transfer_s + PERIOD, 1500)
    assert (result.feasible, bool(near.burns), far.burns) == (True, True, ())
    turned = Rotation.from_rotvec(-np.outer(times, spin), degrees=True).apply(path_of(near, times)[:, :3])
    assert 1 <= np.linalg.norm(turned / (axes + np.outer(times, growth)), axis=1).min() < 1.01


def test_station_keeping_undoes_drag_while_a_newcomer_joins_and_another_steers_by_its_area(tmp_path):
    roles = (
        role("old", 200, 600, initial=at_rest(400), thrust_n=0.01, isp_s=60),
        role("new", 200, 600, join_after_days=0.1, max_dv_m_s=0, drag_area_m2=[0.02, 0.2]),
    )
    rules = {"model": "j2", "min_separation_m": 100, "station_keeping_days": 0.4, "no_burn_in_eclipse": True}
    result = jaxreconf.solve(Scenario(orbit=SUN_SYNCHRONOUS, swarm=rules, spacecraft=roles, **AIR))
    assert result.feasible, result.violations
    assert 0.5 < result.total_dv_m_s / (DRAG_M_S2 * result.transfer_s) < 1.3
    assert len(result.spacecraft[0].burns) <= 4

    write_ccsds(result, tmp_path)
    times = np.linspace(0, result.transfer_s + PERIOD, 500)
    chief, *members = (
        flown(tmp_path / f"{name}.opm", SUN_SYNCHRONOUS.epoch, times, J2, 1e-12)
        for name in ("chief", "old", "new")
    )
    positions = np.einsum("tij,btj->bti", to_rtn(chief, J2), members - chief)[..., :3]
    np.testing.assert_allclose(positions, result.states(times)[..., :3], rtol=0, atol=0.05)
    ranges = np.linalg.norm(positions, axis=-1)
    assert np.array_equal(np.isnan(ranges[1]), times < 8640)
    assert 200 <= np.nanmin(ranges) < np.nanmax(ranges) <= 600
    assert np.nanmin(np.linalg.norm(positions[0] - positions[1], axis=-1)) >= 100


def test_a_peak_between_a_burn_and_the_next_sample_is_found():
    model, start = ClohessyWiltshire(6878137.0), circling(500, 0)
    times, one = samples_of(model, np.array([1000.0]), lambda _: 12), np.ones(1)
    impulses = np.zeros((1, len(times), 4))
    # The range falls, rises at the burn for a minute, and is lower than ever at the next sample.
    start[1] += 1e-4
    start[4] -= 1e-5
    place, speed = fly(start, [], times[1]).reshape(2, 3)
    impulses[0, 1, :3] = dv = 0.01 * place / 500 - 0.15 * speed / np.linalg.norm(speed)
    paths = Motion.of(model, times, 0, np.zeros(1, int), np.inf * one).flown(Controls(start[None], impulses))
    limits = Limits(np.array([[0, -1]]), -one, 500 * one, 0 * one, times[2] * one, 0 * one, one > 0, None)
    ranges = np.linalg.norm(fly(start, [(times[1], dv)], np.linspace(0, times[2], 501))[:, :3], axis=1)
    assert ranges[-1] < ranges[250] < ranges[0] < ranges.max() - 0.1
    assert limits.near(paths, np.zeros(1, int), 1).margin.max() == pytest.approx(ranges.max() - 500, abs=0.01)
