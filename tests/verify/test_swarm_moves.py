"""Moves under every model, built by hand and flown by SciPy in inertial axes."""

import json

import inertial
import numpy as np
import pytest
from reference import N, at_rest
from swarms import role, swarm_of

import jaxreconf
from jaxreconf import InputError
from jaxreconf.orbits import Orbit
from jaxreconf.swarm import Result, Scenario, Swarm, start_from
from jaxreconf.verify import orbit_at, transfer_ranges

ORBITS = {
    "cw": Orbit(altitude_km=500),
    "eccentric": Orbit(semi_major_axis_km=20_000, eccentricity=0.6, true_anomaly_deg=120),
    "j2": Orbit(altitude_km=900, eccentricity=0.05, inclination_deg=63, true_anomaly_deg=40),
}
MODELS = pytest.mark.parametrize("model", ORBITS)


def closed(model, states):
    """With the along-track velocities that bring them back after an orbit."""
    orbit, states = ORBITS[model], np.array(states, float)
    for _ in range(2):
        both = np.vstack([states, states + np.array([[0, 0, 0, 0, 1e-2, 0]])])
        ends = inertial.flight(orbit, model, both, [], orbit.period_s)(orbit.period_s)
        drift, nudged = (ends - both)[:, 1].reshape(2, -1)
        states[:, 4] -= 1e-2 * drift / (nudged - drift)
    return states


def moved(model, separation=0, low=0, high=1e5):
    """`a` tilts its orbit with two burns, which leave it closed, while `b` coasts. Also their true paths."""
    orbit, period = ORBITS[model], ORBITS[model].period_s
    a, b = closed(model, [[100, 600, 50, 0, 0, 0], [-50, 900, -200, 0.01, 0, 0]])
    burns, end = [(0.1 * period, np.array([0, 0, 0.9])), (0.5 * period, np.array([0, 0, 0.2]))], 0.7 * period
    flown = [inertial.flight(orbit, model, *own, end + period) for own in ((a, burns), (b, []))]
    flights = [
        {"name": "a", "state": flown[0](end)[0], "burns": [{"t_s": t, "dv_m_s": dv} for t, dv in burns]},
        {"name": "b", "state": flown[1](end)[0]},
    ]
    roles = role("a", low, high, initial=a), role("b", 0, 1e5, initial=b)
    scenario = Scenario(orbit=orbit, swarm=Swarm(min_separation_m=separation, model=model), spacecraft=roles)
    return scenario, {"spacecraft": flights, "transfer_s": end}, lambda t: np.vstack([f(t) for f in flown])


@MODELS
def test_a_move_and_the_hold_after_it_match_one_inertial_flight(model):
    scenario, plan, paths = moved(model)
    verdict, end = jaxreconf.verify(scenario, plan), plan["transfer_s"]
    assert (verdict.violations, verdict.notes) == ((), ())
    moves, hold = np.linspace(0, end, 8000), end + np.linspace(0, scenario.orbit.period_s, 12_000)
    for times, found in ((moves, verdict.closest_in_moves), (hold, verdict.closest_approach)):
        best = np.linalg.norm(np.subtract(*paths(times))[:, :3], axis=-1).argmin()
        finer = np.linspace(*times.take([best - 1, best + 1], mode="clip"), 200)
        least = np.linalg.norm(np.subtract(*paths(finer))[:, :3], axis=-1).min()
        assert found.distance_m == pytest.approx(least, abs=0.01)
        assert np.linalg.norm(np.subtract(*paths(found.t_s))[:3]) == pytest.approx(least, abs=0.01)
    for member, ranges in zip(verdict.members, np.linalg.norm(paths(hold)[..., :3], axis=-1), strict=True):
        assert (member.nearest_m, member.farthest_m) == pytest.approx((ranges.min(), ranges.max()), abs=0.01)

    flights = [
        f | {"initial": r.initial} for f, r in zip(plan["spacecraft"], scenario.spacecraft, strict=True)
    ]
    flights.append({"name": "new", "state": at_rest(5000)})
    flights = jaxreconf.swarm.Plan(spacecraft=flights).spacecraft
    times = np.r_[moves[:-1:400], hold[::400]]
    states = Result.model_construct(scenario=scenario, spacecraft=flights, transfer_s=end).states(times)
    np.testing.assert_allclose(states[:2, :, :3], paths(times)[..., :3], atol=1e-3)
    np.testing.assert_allclose(states[:2, :, 3:], paths(times)[..., 3:], atol=1e-6)
    np.testing.assert_array_equal(np.isnan(states[2, :, 0]), times < end)


@MODELS
def test_each_limit_of_a_move_can_fail(model):
    scenario, plan, _ = moved(model)
    closest, most_m = jaxreconf.verify(scenario, plan).closest_in_moves, 0.1 if model == "j2" else 1e-3

    def violations(scenario):
        return "\n".join(jaxreconf.verify(scenario, plan).violations)

    assert f"of b at {closest.t_s:.1f} s" in violations(moved(model, closest.distance_m + 0.01)[0])
    assert "past its old orbit" in violations(moved(model, high=1)[0])
    for shift, missed in ((0.9, False), (0.2, True)):
        plan["spacecraft"][0]["state"][2] += shift * most_m
        assert ("a misses its state" in violations(scenario)) is missed


@MODELS
def test_a_mover_may_go_as_far_as_its_old_orbit_coasting_or_with_its_drift_stopped(model):
    orbit, drifting = ORBITS[model], np.array([[-300, 600, 80, 0.02, 0.4, 0]])
    times = np.linspace(0, orbit.period_s, 6000)
    paths = inertial.flight(orbit, model, np.vstack([drifting, closed(model, drifting)]), [], times[-1])(
        times
    )
    ranges = np.linalg.norm(paths[..., :3], axis=-1)
    roles = [role("a", 1e4, 1e4, initial=drifting[0]), role("b", 0, 1, initial=drifting[0]), role("c", 5, 7)]
    (near, _), (_, far), new = transfer_ranges(orbit, model, roles)
    # Under J2, equal energy is not quite the same as coming back after one period.
    expected = ranges.min(axis=1).max(), ranges.max()
    assert (near, far) == pytest.approx(expected, rel=0.01 if model == "j2" else 1e-5)
    assert new.tolist() == [5, 7]


@pytest.mark.parametrize("model", ["eccentric", "j2"])
def test_carrying_on_from_moves_needs_the_clients_later_orbit(model):
    scenario, plan, _ = moved(model)
    earlier = plan | {"scenario": scenario}
    later = orbit_at(scenario.orbit, model, plan["transfer_s"])
    stale, fresh = (
        " ".join(start_from(scenario.model_copy(update={"orbit": orbit}), earlier)[1])
        for orbit in (scenario.orbit, later)
    )
    assert f"true_anomaly_deg = {later.true_anomaly_deg:.12g}" in stale
    assert "may drift" not in fresh


def test_moves_too_long_to_fly_under_j2_are_refused():
    orbit, names = ORBITS["j2"], [f"m-{k + 1}" for k in range(40)]
    scenario = Scenario(
        orbit=orbit, swarm=Swarm(min_separation_m=0, model="j2"), spacecraft=[role("m", 0, 9, 40)]
    )
    flights = [{"name": name, "state": at_rest(5), "initial": at_rest(5)} for name in names]
    with pytest.raises(InputError, match="flying members x orbits is 36,000"):
        jaxreconf.verify(scenario, {"spacecraft": flights, "transfer_s": 900 * orbit.period_s})


def test_a_start_that_only_the_result_vouches_for_is_noted(run, tmp_path):
    head = 'kind = "swarm"\n[orbit]\naltitude_km = 500\n[swarm]\nmin_separation_m = 10\n'
    member = '[[spacecraft]]\nname = "arm"\nmin_range_m = 100\nmax_range_m = 900\n'
    burn = {"t_s": 0, "dv_m_s": [0, 0, 100 * N]}
    flight = {
        "name": "arm",
        "initial": [0, 500, 0, 0, 0, 0],
        "state": [0, 500, 100, 0, 0, 0],
        "burns": [burn],
    }
    files = {
        "bare.toml": head + member,
        "known.toml": f"{head}{member}initial = [0, 500, 0, 0, 0, 0]\n",
        "elsewhere.toml": f"{head}{member}initial = [0, 501, 0, 0, 0, 0]\n",
        "before.json": json.dumps({"spacecraft": [{"name": "arm", "state": flight["initial"]}]}),
        "result.json": json.dumps({"spacecraft": [flight], "transfer_s": np.pi / 2 / N}),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    note = "the result's own initial is the only starting state for arm"

    def outcome(scenario, *options):
        status, output, _ = run("verify", scenario, "result.json", *options)
        return status, note in output

    assert outcome("bare.toml") == (0, True)
    assert outcome("known.toml") == outcome("bare.toml", "--start-from", "before.json") == (0, False)
    assert outcome("elsewhere.toml") == (1, False)
    verdict = jaxreconf.verify(swarm_of(10, role("arm", 100, 900)), "result.json")
    assert verdict.feasible
    assert note in verdict.notes[0]
    assert "notes" not in Result.model_fields
