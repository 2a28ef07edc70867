"""Swarm plans, written by hand, that keep or break the limits of real spacecraft."""

import re

import numpy as np
import pytest
from reference import PERIOD, N, at_rest, fly
from swarms import AIR, DRAG_M_S2, SUN_SYNCHRONOUS, role, swarm_of

import jaxreconf
from jaxreconf import InputError
from jaxreconf.swarm import Scenario
from jaxreconf.verify import swarm_impossibilities

KEPT_S = 4 * PERIOD
KEEPING = {"station_keeping_days": KEPT_S / 86_400}


def told(scenario, *flights, **plan):
    return " | ".join(jaxreconf.verify(scenario, {"spacecraft": flights, **plan}).violations)


def number(pattern, text):
    return float(re.search(pattern, text)[1])


def resting(name, along, **more):
    return {"name": name, "state": at_rest(along), "initial": at_rest(along), **more}


def test_a_keep_out_that_turns_or_grows_reaches_a_member_at_rest():
    def verdict(**zone):
        scenario = swarm_of(0, role("a", 0, 900), chief_keep_out_m=[400, 100, 100], **zone)
        return told(scenario, {"name": "a", "state": at_rest(300)})

    assert not verdict()
    assert not verdict(chief_spin_deg_s=[1, 0, 0])
    # A quarter turn about n lays the long axis along the track: (1 - 300 / 400) * 100 m.
    turned = verdict(chief_spin_deg_s=[0, 0, 0.03])
    assert number(r"goes (\S+) m into the client's keep-out", turned) == pytest.approx(25, abs=1e-3)
    assert number(r"keep-out at (\S+) s", turned) == pytest.approx(3000, abs=1)
    grown = verdict(chief_keep_out_growth_m_s=[0, 300 / PERIOD, 0])
    assert number(r"goes (\S+) m into", grown) == pytest.approx(25, abs=1e-3)


def test_the_keep_out_holds_in_the_moves_too():
    start = np.array([0, 150, 0, 0.1, 0, 0])
    scenario = swarm_of(0, role("a", 0, 900, initial=start), chief_keep_out_m=100)
    burn = {"t_s": PERIOD, "dv_m_s": [-0.1, 0, 0]}
    verdict = told(scenario, {"name": "a", "state": at_rest(150), "burns": [burn]}, transfer_s=PERIOD)
    nearest = np.linalg.norm(fly(start, [], np.linspace(0, PERIOD, 2000))[:, :3], axis=1).min()
    assert number(r"goes (\S+) m into", verdict) == pytest.approx(100 - nearest, abs=0.01)


@pytest.mark.parametrize(
    ("vehicle", "rules", "cause"),
    [
        ({"mass_kg": 10, "thrust_n": 1}, {}, "thrust_n = 1 needs 1 s"),
        ({"burn_axes": "t"}, {}, 'along n at 100.0 s, outside burn_axes = "t"'),
        ({"min_burn_m_s": 0.2}, {}, "less than min_burn_m_s = 0.2"),
        ({"max_dv_m_s": 0.05}, {"max_dv_m_s": 5}, "more than max_dv_m_s = 0.05"),
        ({}, {"no_burn_s": [[50, 150]]}, "during no_burn_s = [50, 150]"),
    ],
)
def test_each_rule_of_a_vehicle_is_checked(vehicle, rules, cause):
    burn, member = (100, np.array([0, 0, 0.1])), role("a", 0, 900, initial=at_rest(300))
    flight = {
        "name": "a",
        "state": fly(at_rest(300), [burn], 200),
        "burns": [{"t_s": 100, "dv_m_s": burn[1]}],
    }
    assert not told(swarm_of(0, member), flight, transfer_s=200)
    limited = swarm_of(0, member, **rules).model_copy(update={"vehicle": vehicle})
    assert cause in told(limited, flight, transfer_s=200)


def test_a_false_propellant_is_found():
    scenario = swarm_of(0, role("a", 0, 900, mass_kg=10, isp_s=60))
    assert "propellant_kg = 0.1" in told(scenario, {"name": "a", "state": at_rest(300), "propellant_kg": 0.1})


def test_station_keeping_holds_the_ranges_between_its_ends():
    burns = [{"t_s": t * PERIOD, "dv_m_s": [0, 0, sign * 400 * N]} for t, sign in ((2.5, 1), (3.5, -1))]
    for high, is_kept in ((501, True), (499, False)):
        scenario = swarm_of(0, role("a", 0, high), **KEEPING)
        verdict = told(scenario, resting("a", 300, burns=burns), transfer_s=KEPT_S)
        assert verdict.startswith("in station keeping, a goes 500.000 m") != is_kept
        assert bool(verdict) != is_kept


def test_a_newcomer_counts_from_when_it_joins():
    # The first swings 200 m along the track for one orbit, through the place of the second.
    burns = [{"t_s": t * PERIOD, "dv_m_s": [sign * 50 * N, 0, 0]} for t, sign in ((1, -1), (2, 1))]

    def verdict(orbits, *own_burns):
        days = orbits * PERIOD / 86_400
        scenario = swarm_of(100, role("a", 0, 900), role("b", 0, 900, join_after_days=days), **KEEPING)
        flights = resting("a", 300, burns=burns), resting("b", 500, burns=own_burns, join_s=86_400 * days)
        return told(scenario, *flights, transfer_s=KEPT_S)

    assert not verdict(2)
    assert "a comes within 0.000 m of b" in verdict(1)
    assert "b burns at 5 s, outside" in verdict(2, {"t_s": 5, "dv_m_s": [0, 0, 1e-9]})


def test_station_keeping_may_not_be_left_out():
    scenario = swarm_of(0, role("a", 0, 900), role("b", 0, 900, join_after_days=0.1), **KEEPING)
    assert "transfer_s is 0, but station_keeping_days" in told(scenario, resting("a", 300), resting("b", 500))
    placed = {"name": "b", "state": at_rest(500)}
    assert "b has no initial state" in told(scenario, resting("a", 300), placed, transfer_s=KEPT_S)


def in_air(vehicle, **rules):
    swarm = {"min_separation_m": 0, "model": "j2", **rules}
    vehicle = AIR["vehicle"] | vehicle
    return Scenario(
        orbit=SUN_SYNCHRONOUS, swarm=swarm, spacecraft=[role("a", 0, 900)], **AIR | {"vehicle": vehicle}
    )


def test_drag_carries_a_member_off_in_the_hold():
    plan = {"spacecraft": [{"name": "a", "state": at_rest(0)}]}
    verdict = jaxreconf.verify(in_air({}, hold_orbits=5), plan)
    assert verdict.farthest_m == pytest.approx(1.5 * DRAG_M_S2 * (5 * PERIOD) ** 2, rel=0.1)
    assert "more than max_range_m" in verdict.violations[0]


@pytest.mark.parametrize(
    ("scenario", "cause"),
    [
        (swarm_of(0, role("a", 0, 900), chief_keep_out_m=100, chief_keep_out_growth_m_s=1), "on every side"),
        (swarm_of(0, role("a", 0, 900, initial=at_rest(60)), chief_keep_out_m=100), "is 40 m inside"),
        (in_air({"drag_area_m2": 5, "max_dv_m_s": 1}, station_keeping_days=1), "but it has max_dv_m_s = 1"),
        (in_air({"drag_area_m2": 5, "thrust_n": 1e-4}, station_keeping_days=1), "at most 0.864 m/s"),
    ],
)
def test_what_no_plan_can_do_is_said(scenario, cause):
    assert cause in " ".join(swarm_impossibilities(scenario))


def test_drag_that_the_ranges_have_room_for_is_no_proof():
    assert not list(swarm_impossibilities(in_air({"max_dv_m_s": 0}, station_keeping_days=0.1)))


def test_a_changing_keep_out_is_not_followed_through_too_long_a_hold():
    with pytest.raises(InputError, match="members x hold_orbits is 100,000"):
        swarm_of(
            0, role("a", 0, 900, 100), hold_orbits=1000, chief_keep_out_m=1, chief_keep_out_growth_m_s=1e-6
        )
