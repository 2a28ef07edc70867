"""No figure of a result may be false and pass."""

import copy
import json
from functools import reduce
from operator import getitem
from pathlib import Path

import numpy as np
import pytest
from reference import PERIOD, N, at_rest, circling, random_states, scenario_of

import jaxreconf
from jaxreconf import InputError, formation
from jaxreconf.orbits import Orbit
from jaxreconf.verify import with_figures

SAVED = Path(__file__).parents[1] / "saved"
# How the search went, which no flight can confirm.
RECORDS = {"format", "seed", "settings", "evaluations", "history", "scenario"}


def saved(name, **orbit):
    """A released result, with the figures that results have gained since."""
    document = json.loads((SAVED / f"{name}-format-1.json").read_text())
    if orbit:
        document["scenario"]["orbit"] |= orbit
    scenario = getattr(jaxreconf, document["kind"]).Scenario(**document["scenario"])
    verdict = jaxreconf.verify(scenario, document)
    assert verdict.feasible, verdict.violations
    gained = verdict.model_dump(mode="json", include={"farthest_m", "coast", "j2_miss", "j2_hold"})
    return scenario, gained | {key: value for key, value in document.items() if value is not None}


def irregular(_, **orbit):
    """A formation on whose orbits no distance is constant, so that each closest approach has one time."""
    ends = random_states(np.random.default_rng(1), 2, 3)
    result = jaxreconf.solve(scenario_of(*ends, orbit=Orbit(altitude_km=500, **orbit), max_burns=None))
    return result.scenario, json.loads(result.to_json())


def real(_):
    """A plan with an arc, a choice of drag area and a box of elements, and all the figures that it gains."""
    ends = {"initial_roe_m": [9, 700, 80, 0, 0, 150], "final_roe_m": [0] * 6, "final_within": [999] * 6}
    scenario = formation.Scenario(
        orbit={"altitude_km": 400, "inclination_deg": 51.6},
        atmosphere={"density_kg_m3": 4e-12, "altitude_km": 400, "scale_height_km": 60},
        chief={"mass_kg": 5, "drag_area_m2": 0.1},
        vehicle={"mass_kg": 5, "isp_s": 60, "thrust_n": 0.01, "drag_area_m2": [0.03, 0.2]},
        transfer={"model": "j2", "duration_s": 3000, "separation_plane": "rn"},
        spacecraft=[{"name": "a"} | ends],
    )
    burns = [{"t_s": 400, "dv_m_s": [0.01, 0.05, 0.02], "duration_s": 300}]
    areas = [{"t_s": 0, "area_m2": 0.2}, {"t_s": 900, "area_m2": 0.05}]
    flights = with_figures(scenario, [formation.Flight(name="a", burns=burns, drag_areas=areas)])
    document = {"spacecraft": [flight.model_dump(mode="json") for flight in flights]}
    return scenario, document | jaxreconf.verify(scenario, document).model_dump(mode="json")


def numbers_in(value, path=()):
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from numbers_in(inner, (*path, key))
    elif isinstance(value, int | float) and not isinstance(value, bool):
        yield path


def changed(document, path, change):
    document = copy.deepcopy(document)
    holder = reduce(getitem, path[:-1], document)
    holder[path[-1]] = change(holder[path[-1]])
    return document


@pytest.mark.parametrize(
    ("name", "orbit", "only", "count"),
    [
        ("formation", {}, None, 50),
        ("formation-safe", {}, "missed_burn_to_chief", 4),
        ("formation", {"inclination_deg": 60}, "j2_miss", 2),
        ("real", {}, "spacecraft", 28),
        ("real", {}, "missed_burn_to_chief", 4),
        ("swarm", {}, None, 40),
        ("swarm", {"inclination_deg": 60}, "j2_hold", 4),
        ("control", {}, None, 18),
        ("constellation", {}, None, 30),
        ("access", {}, None, 15),
    ],
)
def test_changing_any_one_number_is_caught(name, orbit, only, count):
    (scenario, document), rng = (
        {"formation": irregular, "real": real}.get(name, saved)(name, **orbit),
        np.random.default_rng(0),
    )
    records = RECORDS | (set() if name == "control" else {"unpolished"})
    paths = [path for path in numbers_in(document) if path[0] not in records and only in (None, path[0])]
    assert len(paths) >= count
    assert jaxreconf.verify(scenario, document).feasible

    def passes(path):
        # A lower bound that is lowered is still one.
        sign = 1 if path == ("lower_bound_m_s",) else rng.choice([-1, 1])
        least = 1e-6 if "gains" in path else 50 if {"state", "t_s"} & set(path) else 0.05
        least = 0.3 if {"initial_roe_m", "final_roe_m"} & set(path) else least  # they are mean
        spoilt = changed(document, path, lambda value: value + sign * (0.1 * abs(value) + least))
        return jaxreconf.verify(scenario, spoilt).feasible

    assert list(filter(passes, paths)) == []


@pytest.mark.parametrize(
    ("name", "path", "value", "told"),
    [
        ("formation", ("closest_approach", "spacecraft"), ["sat-1", "nobody"], "spacecraft[1] = 'nobody'"),
        ("formation", ("closest_to_chief",), 12.5, "closest_to_chief = 12.5, but it is a table"),
        ("formation", ("closest_to_chief", "distance_m"), float("nan"), "distance_m = nan"),
        ("formation", ("j2_miss",), {"position_m": 0.0}, "j2_miss = a table, but it is null"),
        ("swarm", ("members",), [], "members = a list of 0"),
        ("constellation", ("front", -1, "moves", 0, "burns", 1, "utc"), "2031-01-01T00:00:00Z", "2031"),
        ("access", ("windows", 0, "counted"), False, "windows[0].counted = False"),
        ("access", ("windows",), [], "windows = a list of 0"),
    ],
)
def test_so_is_changing_a_name_a_date_or_a_shape(name, path, value, told):
    scenario, document = saved(name)
    (violation,) = jaxreconf.verify(scenario, changed(document, path, lambda _: value)).violations
    assert told in violation


def test_any_pair_and_time_that_tie_for_the_closest_approach_are_true():
    ring = [circling(300, phase) for phase in np.arange(3) * 2 * np.pi / 3]
    flights = [{"name": f"sat-{k}", "burns": []} for k in (1, 2, 3)]

    def passes(pair, t_s):
        claim = {"spacecraft": pair, "distance_m": 300 * np.sqrt(3), "t_s": t_s}
        return jaxreconf.verify(
            scenario_of(ring, ring), {"spacecraft": flights, "closest_approach": claim}
        ).feasible

    assert passes(["sat-1", "sat-2"], 12)
    assert passes(["sat-3", "sat-2"], 4321)
    assert not passes(["sat-3", "sat-2"], 1.1 * PERIOD)
    assert not passes(["sat-2", "sat-2"], 12)


@pytest.mark.parametrize(("share", "feasible"), [(1, True), (0.5, True), (1.005, False)])
def test_a_bound_is_false_above_the_least_fuel_though_the_plan_takes_more(share, feasible):
    # A swing of 100 m out of the plane takes 100 n, in one burn as it crosses. This plan takes twice that.
    scenario = scenario_of([at_rest(0)], [[0, 0, 100, 0, 0, 0]], orbits=1.25)
    burns = [{"t_s": 0, "dv_m_s": [0, 0, 150 * N]}, {"t_s": PERIOD, "dv_m_s": [0, 0, -50 * N]}]
    plan = {"spacecraft": [{"name": "sat-1", "burns": burns}], "lower_bound_m_s": share * 100 * N}
    assert jaxreconf.verify(scenario, plan).feasible is feasible


def test_a_formations_burn_that_takes_time_is_flown_so():
    scenario, document = saved("formation")
    slow = changed(document, ("spacecraft", 0, "burns", 0), lambda own: own | {"duration_s": 600})
    assert "sat-1 misses its final state" in " ".join(jaxreconf.verify(scenario, slow).violations)


def test_a_constellations_burn_that_takes_time_is_not_flown_as_an_impulse():
    (scenario, document), burn = saved("constellation"), ("front", -1, "moves", 0, "burns", 0)
    assert jaxreconf.verify(scenario, changed(document, burn, lambda own: own | {"duration_s": 0})).feasible
    with pytest.raises(InputError, match=r"burns\[0\]: has duration_s = 600, but only impulses"):
        jaxreconf.verify(scenario, changed(document, burn, lambda own: own | {"duration_s": 600}))


def test_a_flights_figures_are_its_true_elements_and_the_rocket_equations_propellant():
    scenario, document = real("real")
    (flight,) = document["spacecraft"]
    assert flight["initial_roe_m"] == pytest.approx(scenario.spacecraft[0].initial_roe_m, abs=1e-5)
    assert flight["propellant_kg"] == pytest.approx(5 * (1 - np.exp(-np.sqrt(0.003) / (60 * 9.80665))))
    # They follow the result's own scenario, so another engine leaves the plan feasible.
    other = scenario.model_copy(update={"vehicle": scenario.vehicle.model_copy(update={"isp_s": 200})})
    assert "claims spacecraft[0].propellant_kg" in jaxreconf.verify(other, document).violations[0]
    assert jaxreconf.verify(other, document | {"scenario": scenario}).feasible


def test_numbers_under_unknown_keys_are_named(run, tmp_path):
    _, document = saved("formation")
    document = changed(document, ("spacecraft", 1), lambda flight: flight | {"spent_kg": 2, "colour": "red"})
    (tmp_path / "r.json").write_text(json.dumps(document | {"margin": {"m": [4]}}))
    status, out, _ = run("verify", "triangle-expand", "r.json")
    assert (status, "does not know 'spent_kg', 'margin', and" in out) == (0, True)


def test_a_plan_may_be_judged_against_another_scenario_and_is_then_said_to_be():
    scenario, document = saved("formation")
    assert jaxreconf.verify(scenario, document).notes == ()
    transfer = scenario.transfer.model_copy(update={"safe_drift_orbits": 0.1, "min_separation_m": 1})
    verdict = jaxreconf.verify(scenario.model_copy(update={"transfer": transfer}), document)
    assert verdict.feasible
    assert verdict.missed_burn_approach.drift_s == pytest.approx(0.1 * scenario.orbit.period_s)
    assert "which has transfer.min_separation_m = 100, not 1; transfer.safe" in verdict.notes[0]


def test_another_scenario_in_a_result_hides_no_false_figure():
    scenario, document = saved("formation-safe")
    document["scenario"]["orbit"]["name"] = "relabelled"
    document["missed_burn_to_chief"]["distance_m"] = 9999
    (violation,) = jaxreconf.verify(scenario, document).violations
    assert "claims missed_burn_to_chief.distance_m = 9999" in violation


def test_a_copy_of_the_scenario_that_does_not_fit_the_plan_is_noted_and_excuses_no_figure():
    scenario, document = saved("formation-safe")
    document["scenario"]["spacecraft"][0]["name"] = "renamed"
    verdict = jaxreconf.verify(scenario, document)
    assert verdict.feasible
    assert "renamed" in verdict.notes[0]
    document["missed_burn_to_chief"]["distance_m"] = 9999
    (violation,) = jaxreconf.verify(scenario, document).violations
    assert "claims missed_burn_to_chief.distance_m = 9999" in violation


def test_a_key_that_the_results_copy_lacks_is_a_difference_and_so_is_a_swarms_range():
    scenario, document = saved("access")
    raised = [target.model_copy(update={"height_m": 3000}) for target in scenario.target]
    (note,) = jaxreconf.verify(scenario.model_copy(update={"target": raised}), document).notes
    assert "target[0].height_m = 0, not 3000" in note
    scenario, document = saved("swarm")
    document["scenario"]["spacecraft"][0]["max_range_m"] = 77_000
    assert ".max_range_m = 77000, not" in jaxreconf.verify(scenario, document).notes[0]
    document["scenario"]["spacecraft"][0]["initial"][2] = 55
    assert ".initial[2] = 55, not" in jaxreconf.verify(scenario, document).notes[0]


def test_figures_may_be_rounded_or_given_in_part():
    scenario, document = irregular("formation")
    rounded = json.loads(
        json.dumps(document["closest_approach"]), parse_float=lambda text: round(float(text), 2)
    )
    del rounded["spacecraft"]
    assert jaxreconf.verify(scenario, document | {"closest_approach": rounded}).feasible


def test_a_limit_that_j2_breaks_cannot_be_left_out():
    scenario, document = saved("swarm", inclination_deg=60)
    assert document["j2_hold"]["violations"]
    document["j2_hold"]["violations"] = []
    assert "j2_hold.violations = a list of 0" in jaxreconf.verify(scenario, document).violations[0]
