"""The examples of real spacecraft, and plans under J2 and drag, which take too long for the tests."""

import tomllib

import numpy as np
import pytest

import jaxreconf
from jaxreconf.formation import Scenario

pytestmark = pytest.mark.filterwarnings("ignore::jaxreconf.ScenarioWarning")


def changed(name, *pairs):
    text = jaxreconf.examples()[name]
    for old, new in pairs:
        assert old in text
        text = text.replace(old, new)
    return Scenario(**tomllib.loads(text))


def solved(scenario, **options):
    result = jaxreconf.solve(scenario, **options)
    assert jaxreconf.verify(result.scenario, result).violations == ()
    return result


@pytest.mark.parametrize(
    ("name", "most"),
    [("inspection", 1.215), ("drag-day", 0.442), ("long-baseline", 0.081), ("helix-week", 0.058)],
)
def test_an_example_is_cheap(name, most):
    assert solved(name, generations=4).total_dv_m_s <= most


def test_low_thrust_is_a_few_arcs_near_its_bound():
    result = solved("low-thrust")
    assert result.lower_bound_m_s <= result.total_dv_m_s <= min(1.37, 1.01 * result.lower_bound_m_s)
    assert max(len(flight.burns) for flight in result.spacecraft) <= 60


def test_drag_alone_spreads_them_with_few_changes_of_area():
    result = solved("drag-only")
    assert result.total_dv_m_s == 0
    assert all(2 <= len(flight.drag_areas) <= 12 for flight in result.spacecraft)


def test_a_choice_of_drag_saves_fuel():
    assert (
        solved(changed("drag-day", ("drag_area_m2 = 0.15", "drag_area_m2 = [0.04, 0.2]"))).total_dv_m_s < 0.42
    )


def test_a_large_burn_beside_a_waypoint_does_not_spoil_it_under_j2():
    points = [{"t_s": 3000, "position_m": [-250, -100, 0]}, {"t_s": 3190, "position_m": [-80, 200, -250]}]
    craft = {"name": "a", "initial_roe_m": [0, 900, 200, 0, 300, 0], "final": [0, -360, 0, 0, 0, 0]}
    orbit, transfer = {"altitude_km": 620, "inclination_deg": 92}, {"duration_s": 8000, "model": "j2"}
    result = solved(Scenario(orbit=orbit, transfer=transfer, spacecraft=[craft | {"waypoint": points}]))
    assert result.states([3000, 3190])[0, :, :3] == pytest.approx(
        np.array([point["position_m"] for point in points]), abs=0.03
    )


def test_even_fuel_shares_the_cost_of_keeping_apart():
    even, least = (
        [flight.total_dv_m_s for flight in solved(scenario, generations=10).spacecraft]
        for scenario in ("even-fuel", changed("even-fuel", ("even_fuel = true", "")))
    )
    # However the least total happens to be split, no peak can be below half of it.
    assert max(even) == pytest.approx(sum(least) / 2, rel=0.02)
