"""Messages with masses, finite thrust and drag, read by another parser and flown by SciPy."""

import csv
import re

import numpy as np
import pytest
from catalogs import EPOCH
from inertial import J2, to_rtn
from uploads import attempt, dated, flown, kept_swarm, read, seconds

from jaxreconf import ScenarioWarning, formation
from jaxreconf.report import write_ccsds

ORBIT = {"altitude_km": 400, "inclination_deg": 52, "raan_deg": 30, "eccentricity": 0.002, "epoch": EPOCH}
AIR = {
    "atmosphere": {"density_kg_m3": 4e-12, "altitude_km": 400, "scale_height_km": 58},
    "chief": {"mass_kg": 150, "drag_area_m2": 1, "drag_coefficient": 2.4},
}
VEHICLE = {"mass_kg": 12, "isp_s": 45, "thrust_n": 0.01, "drag_area_m2": [0.03, 0.2]}
BURNS = [
    {"t_s": 0, "dv_m_s": [0.1, 0.02, 0], "duration_s": 400},
    {"t_s": 400, "dv_m_s": [0, -0.05, 0.1], "duration_s": 250.1234567},
    {"t_s": 1500, "dv_m_s": [-0.2, 0.03, 0.05], "duration_s": 1500},
]
AREAS = [{"t_s": 0, "area_m2": 0.2}, {"t_s": 900, "area_m2": 0.03}, {"t_s": 2000, "area_m2": 0.1}]
END_S = 3000


def plan(behind_m=1000, burns=BURNS, areas=AREAS, vehicle=VEHICLE):
    start = [100 - behind_m**2 / 13.56e6, -behind_m, 200, 0, -0.2, 0.1]
    craft = {"name": "a", "initial": start, "final": [0, 300, 0, 0, 0, 0]}
    transfer = {"duration_s": END_S, "model": "j2"}
    scenario = formation.Scenario(orbit=ORBIT, transfer=transfer, spacecraft=[craft], vehicle=vehicle, **AIR)
    return attempt(scenario, {"burns": burns, "drag_areas": areas})


def relative(folder, times, name="a"):
    chief, own = (flown(folder / f"{stem}.opm", EPOCH, times, J2) for stem in ("chief", name))
    return np.einsum("tij,tj->ti", to_rtn(chief, J2), own - chief)


# At 100 km, the chief's axes are 0.85 degrees from the deputy's, which would be worth metres.
@pytest.mark.parametrize("behind_m", [1000, 100_000])
def test_an_opm_with_thrust_arcs_and_drag_areas_flies_the_plan_and_its_oem(tmp_path, behind_m):
    write_ccsds(result := plan(behind_m), tmp_path)
    times = np.array([0, 200, 1000, END_S])
    assert (np.abs(relative(tmp_path, times) - result.states(times)[0]) < np.repeat([0.01, 1e-5], 3)).all()
    segments = read(tmp_path / "a.oem").segments
    starts = [seconds(segment.metadata.start_time, EPOCH) for segment in segments]
    assert starts == [-60, 0, 400, 650.123457, 900, 1500, 2000, END_S]
    for name in ("chief", "a"):
        end_s, last = dated(read(tmp_path / f"{name}.oem").segments[-1].data.state_vector[-1], EPOCH)
        assert flown(tmp_path / f"{name}.opm", EPOCH, [end_s], J2)[0] == pytest.approx(last, abs=0.01)


def test_an_opm_has_the_vehicles_mass_and_drag_and_each_burns_duration_and_propellant(tmp_path):
    write_ccsds(plan(), tmp_path)
    own, chief = (read(tmp_path / f"{name}.opm").segment.data for name in ("a", "chief"))
    told = [
        (p.mass, p.drag_area, p.drag_coeff) for p in (own.spacecraft_parameters, chief.spacecraft_parameters)
    ]
    assert told == [(12, 0.2, 2.2), (150, 1, 2.4)]
    assert [burn.man_duration for burn in own.maneuver_parameters] == [400, 250.123457, 1500]
    masses = 12 * np.exp(
        -np.cumsum([0, *(np.linalg.norm(burn["dv_m_s"]) for burn in BURNS)]) / (45 * 9.80665)
    )
    assert [burn.man_delta_mass for burn in own.maneuver_parameters] == pytest.approx(np.diff(masses))
    assert "placeholder" not in (tmp_path / "a.opm").read_text()


def test_changes_of_area_are_comments_and_a_table_which_goes_with_its_plan(run, tmp_path):
    (tmp_path / "r.json").write_text(plan().to_json())
    assert "4 CCSDS files in out, 1 drag area table in out" in run("export", "r.json", "--out", "out")[2]
    expected = [(area["t_s"], area["area_m2"]) for area in AREAS]
    comments = " ".join(read(tmp_path / "out/a.opm").segment.data.spacecraft_parameters.comment)
    told = re.findall(r"From (\S+) the drag area is (\S+)", comments)
    assert [(seconds(date, EPOCH), float(area)) for date, area in told] == expected[1:]
    rows = list(csv.DictReader((tmp_path / "out/a.drag.csv").read_text().splitlines()))
    assert [(float(row["t_s"]), float(row["area_m2"])) for row in rows] == expected

    write_ccsds(plan(areas=AREAS[:1]), tmp_path / "out")
    assert not (tmp_path / "out/a.drag.csv").exists()


def test_options_come_before_the_vehicle_with_a_warning_if_the_plan_depends_on_it(tmp_path):
    write_ccsds(plan(), tmp_path, mass_kg={"a": 12}, isp_s=90)
    with pytest.warns(ScenarioWarning, match="^a: the OPM has the mass that you gave, but the plan's thrust"):
        write_ccsds(plan(), tmp_path, mass_kg={"a": 20}, isp_s=90)
    data = read(tmp_path / "a.opm").segment.data
    assert data.spacecraft_parameters.mass == 20
    assert data.maneuver_parameters[0].man_delta_mass == pytest.approx(
        -20 * np.hypot(0.1, 0.02) / 882.6, 1e-3
    )


@pytest.mark.parametrize("seed", range(3))
def test_any_mix_of_impulses_arcs_and_areas_however_crowded_is_flown_as_planned(tmp_path, seed):
    rng = np.random.default_rng(seed)
    edges = np.cumsum(rng.choice([0, 1e-6, 3e-5, 1, 300], 12, p=[0.2, 0.15, 0.15, 0.1, 0.4])).reshape(-1, 2)
    burns = [{"t_s": a, "duration_s": b - a, "dv_m_s": rng.normal(0, 0.05, 3).tolist()} for a, b in edges]
    areas = [{"t_s": t_s, "area_m2": rng.uniform(0.03, 0.2)} for t_s in [0, *edges[::2, 1] + 2e-6]]
    write_ccsds(result := plan(burns=burns, areas=areas), tmp_path)
    assert relative(tmp_path, [END_S])[0] == pytest.approx(result.states(END_S)[0], abs=0.01)
    for segment in read(tmp_path / "a.oem").segments:
        assert len({state.epoch for state in segment.data.state_vector}) > 7


def test_a_member_that_joins_a_kept_swarm_is_flown_from_then_on(tmp_path):
    write_ccsds(result := kept_swarm(EPOCH), tmp_path)
    times = result.transfer_s * np.array([0.4, 0.6, 0.99])
    for name, planned in zip(("old", "new"), result.states(times), strict=True):
        np.testing.assert_allclose(relative(tmp_path, times, name), planned, rtol=0, atol=0.01)
    assert np.isnan(planned[:, 0]).tolist() == [True, False, False]
