"""Starting from an earlier result, at a later epoch."""

from datetime import timedelta

import inertial
import numpy as np
import pytest
from reference import PERIOD, at_rest, circling, fly
from swarms import AIR, DRAG_M_S2, SUN_SYNCHRONOUS, role

from jaxreconf import InputError
from jaxreconf.swarm import Scenario, start_from

BURN = 1000.0, np.array([0.02, 0, 0.05])


def scenario(later_s=0, model="cw", **tables):
    orbit = SUN_SYNCHRONOUS.model_copy(update={"epoch": SUN_SYNCHRONOUS.epoch + timedelta(seconds=later_s)})
    swarm = {"min_separation_m": 10, "model": model}
    return Scenario(orbit=orbit, swarm=swarm, spacecraft=[role("a", 0, 2000)], **tables)


def moved(**tables):
    start = circling(500, 1)
    burns = [{"t_s": BURN[0], "dv_m_s": BURN[1]}]
    flight = {"name": "a", "initial": start, "state": fly(start, [BURN], 2000), "burns": burns}
    return {"scenario": scenario(**tables), "spacecraft": [flight], "transfer_s": 2000}


@pytest.mark.parametrize("later_s", [500, 1500, 2000, 86_400])
def test_members_are_flown_on_through_the_burns_that_are_due(later_s):
    carried, remarks = start_from(scenario(later_s), moved())
    assert carried.members["a"].initial == pytest.approx(fly(circling(500, 1), [BURN], later_s), abs=1e-6)
    assert carried.orbit.true_anomaly_deg == pytest.approx(360 * later_s / PERIOD % 360)
    assert any("are not flown" in remark for remark in remarks) == (later_s < BURN[0])


def test_under_j2_the_client_is_flown_on_too():
    earlier = {"scenario": scenario(model="j2"), "spacecraft": [{"name": "a", "state": circling(500, 1)}]}
    carried, _ = start_from(scenario(7000, "j2"), earlier)
    whole = inertial.flight(SUN_SYNCHRONOUS, "j2", circling(500, 1), [], 9000)(9000.0)
    onward = inertial.flight(carried.orbit, "j2", carried.members["a"].initial, [], 2000)(2000.0)
    assert (np.abs(onward - whole) < np.repeat([1e-3, 1e-6], 3)).all()


def test_drag_acts_on_the_way():
    earlier = {"scenario": scenario(0, "j2", **AIR), "spacecraft": [{"name": "a", "state": at_rest(0)}]}
    carried, _ = start_from(scenario(30_000, "j2", **AIR), earlier)
    assert carried.members["a"].initial[1] == pytest.approx(1.5 * DRAG_M_S2 * 30_000**2, rel=0.05)


def test_a_mass_is_less_by_the_propellant_unless_a_new_one_is_given():
    vehicle = {"mass_kg": 10, "isp_s": 50}
    earlier, left = moved(vehicle=vehicle), 10 * np.exp(-np.linalg.norm(BURN[1]) / (50 * 9.80665))
    masses = [
        start_from(scenario(later_s, vehicle=vehicle | given), earlier)[0].vehicles["a"].mass_kg
        for later_s, given in ((500, {}), (3000, {}), (3000, {"mass_kg": 9}))
    ]
    assert masses == pytest.approx([10, left, 9], abs=1e-12)


def test_a_third_scenario_that_repeats_the_first_elements_carries_on_from_the_second():
    second, _ = start_from(scenario(3000), moved())
    result = {
        "scenario": second.model_dump(),
        "spacecraft": [{"name": "a", "state": second.members["a"].initial}],
    }
    third, _ = start_from(scenario(5000), result)
    assert third.members["a"].initial == pytest.approx(fly(circling(500, 1), [BURN], 5000), abs=1e-6)
    assert third.orbit.true_anomaly_deg == pytest.approx(360 * 5000 / PERIOD)


def test_too_late_an_epoch_is_refused_under_j2():
    with pytest.raises(InputError, match="carried forward by 2,000 at most"):
        start_from(scenario(365 * 86_400, "j2"), moved(model="j2"))
