import numpy as np
import pytest
from loops import TABLE_2, inertial_costs, scenario_with

import jaxreconf
from jaxreconf import InputError
from jaxreconf.verify import _control


def plan(gains=TABLE_2, **claims):
    return {"gains": {"position": gains[:3], "velocity": gains[3:]}} | claims


def test_the_papers_gains_cost_what_is_known():
    verdict = jaxreconf.verify("gains", plan())
    assert verdict.feasible
    assert (round(verdict.total_dv_m_s, 4), round(verdict.cost)) == (3.2594, 438_844)
    assert round(verdict.tracking_integral, 1) == 112_902.6


def test_saturation_holds_on_each_axis_and_is_reported():
    scenario = scenario_with(follower={"max_acceleration_m_s2": 2e-3})
    verdict = jaxreconf.verify(scenario, plan())
    figures = verdict.tracking_integral, verdict.total_dv_m_s
    np.testing.assert_allclose(figures, inertial_costs(scenario, TABLE_2), rtol=1e-6)
    assert verdict.peak_thrust_m_s2 == 2e-3
    assert 0.05 < verdict.saturated_share < 0.5
    assert jaxreconf.verify("gains", plan()).saturated_share == 0


@pytest.mark.parametrize(
    ("result", "violation"),
    [
        (plan(TABLE_2 * [1, 1.01, 1, 1, 1, 1]), "along-track position gain is 2.01495e-05, not between"),
        (plan(TABLE_2 * [1, 1, 1, 1, 1, -1e-3]), "normal velocity gain is -6.042e-06, not between"),
        (plan(cost=434_600), "claims cost = 434600, but its gains give 438843."),
        (plan(total_dv_m_s=3.259), "claims total_dv_m_s = 3.259, but"),
        (plan(tracking_integral=112_900), "claims tracking_integral = 112900, but"),
    ],
)
def test_each_broken_rule_is_named(result, violation):
    (found,) = jaxreconf.verify("gains", result | {"feasible": True}).violations
    assert violation in found


def test_a_flight_that_cannot_be_integrated_is_infeasible():
    centre = [-1e3 * 6878.137, 0, 0, 0, 0, 0]
    verdict = jaxreconf.verify(scenario_with(orbit={"eccentricity": 0}, follower={"initial": centre}), plan())
    assert (verdict.feasible, verdict.cost) == (False, None)
    assert "cannot be flown" in verdict.violations[0]


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ({}, "gains: is missing"),
        (plan(TABLE_2[:5]), "gains.velocity: must be 3 numbers"),
        (plan(TABLE_2 * np.nan), r"gains.position\[0\]: must be a finite number"),
        (plan(kind="formation"), "kind: is 'formation', but the scenario's is 'control'"),
    ],
)
def test_a_malformed_result_is_bad_input(result, cause):
    with pytest.raises(InputError, match=cause):
        jaxreconf.verify("gains", result)


@pytest.mark.parametrize(("gain", "most_calls"), [(1e9, 0), (-1, 7000), (900, 7000)])
def test_a_gain_beyond_its_bounds_is_refused_without_a_long_flight(monkeypatch, gain, most_calls):
    calls, free_motion = [], _control._free_motion
    monkeypatch.setattr(_control, "_free_motion", lambda *state: calls.append(1) or free_motion(*state))
    verdict = jaxreconf.verify("gains", plan([gain, *TABLE_2[1:]], cost=1))
    (violation,) = verdict.violations
    assert (verdict.cost, violation.startswith(f"the radial position gain is {gain:.12g}")) == (None, True)
    assert len(calls) <= most_calls
