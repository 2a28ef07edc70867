"""Our OPM and OEM files, read by another parser and flown by SciPy."""

from datetime import datetime, timedelta
from pathlib import Path

import ccsds_ndm
import numpy as np
import pytest
from catalogs import EPOCH, TARGETS, constellation_of, pair, tle
from inertial import J2, axes_of, chief_state, rates, to_rtn
from scipy.integrate import solve_ivp

import jaxreconf
from jaxreconf import InputError, ScenarioWarning, constellation, formation, swarm
from jaxreconf.constellation._verify import PlannedMove, point_of
from jaxreconf.report import _ccsds, write_ccsds
from jaxreconf.verify import CoverageModel

SAVED = Path(__file__).parents[1] / "saved"
ORBIT = {"altitude_km": 600, "inclination_deg": 52, "raan_deg": 30, "true_anomaly_deg": 40, "epoch": EPOCH}


def read(path):
    message = ccsds_ndm.from_file(str(path))
    message.validate()
    return message


def seconds(label):
    return (datetime.fromisoformat(label + "Z") - EPOCH).total_seconds()


def dated(vector):
    state = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]
    return seconds(vector.epoch), 1e3 * np.array(state)


def last_of(path):
    return dated(read(path).segments[-1].data.state_vector[-1])


def flown(path, end_s, j2, burning=True):
    """An OPM's state at that time, after its burns."""
    data = read(path).segment.data
    now, state = dated(data.state_vector)

    def coast(until):
        return solve_ivp(lambda _, y: rates(y, j2), (now, until), state, "DOP853", rtol=3e-14, atol=1e-9).y[
            :, -1
        ]

    for burn in data.maneuver_parameters * burning:
        state, now = coast(seconds(burn.man_epoch_ignition)), seconds(burn.man_epoch_ignition)
        along, normal = state[3:] / np.linalg.norm(state[3:]), axes_of(state)[2]
        axes = {"RTN": axes_of(state), "TNW": [along, np.cross(normal, along), normal]}[burn.man_ref_frame]
        state[3:] += 1e3 * np.array([burn.man_dv_1, burn.man_dv_2, burn.man_dv_3]) @ axes
    return coast(end_s)


def hop(names=("a",), **transfer):
    states = np.outer(np.arange(1, len(names) + 1), [0, 200, 0, 0, 0, 0])
    rules = {"orbit": ORBIT, "transfer": {"duration_orbits": 0.6} | transfer, "names": names}
    return jaxreconf.solve(formation.Scenario.from_arrays(states, [30, 0, 50, 0, 0, 0] - states, **rules))


@pytest.mark.parametrize(("model", "miss_m"), [("cw", 0.5), ("j2", 0.002)])
def test_the_opms_burns_end_on_the_oems_last_state_and_in_the_slot(tmp_path, model, miss_m):
    result, j2 = hop(model=model), J2 * (model == "j2")
    write_ccsds(result, tmp_path)
    (end_s, last), (_, chief) = last_of(tmp_path / "a.oem"), last_of(tmp_path / "chief.oem")
    assert end_s == pytest.approx(result.scenario.duration_s, abs=1e-6)
    assert flown(tmp_path / "chief.opm", 0, j2) == pytest.approx(chief_state(result.scenario.orbit), abs=1e-5)
    assert (
        len(read(tmp_path / "a.opm").segment.data.maneuver_parameters) == len(result.spacecraft[0].burns) > 1
    )
    assert flown(tmp_path / "a.opm", end_s, j2) == pytest.approx(last, abs=1e-3)
    miss = to_rtn(chief, j2) @ (last - chief) - result.scenario.spacecraft[0].final
    assert (np.abs(miss) < miss_m * np.repeat([1, 2e-3], 3)).all()
    assert f"arrives {np.linalg.norm(miss[:3]):.3f} m from" in (tmp_path / "a.oem").read_text()

    # Read back between two states of the ephemeris, it is where the plan has it.
    texts = ((tmp_path / name).read_text() for name in ("chief.oem", "a.oem"))
    again = pair(tmp_path, *texts, model=model if j2 else "eccentric", epoch=EPOCH + timedelta(seconds=1234))
    assert again.spacecraft[0].initial == pytest.approx(result.states(1234)[0], abs=miss_m + 0.01)


def test_a_linear_plan_that_goes_astray_when_it_is_flown_is_warned_of(tmp_path):
    ends = [[0, 60e3, 0, 0, 0, 0]], [[0, 500, 0, 0, 0, 0]]
    scenario = formation.Scenario.from_arrays(*ends, orbit=ORBIT, transfer={"duration_orbits": 0.6})
    with pytest.warns(ScenarioWarning, match="the OPM's burns miss by up to [0-9],[0-9]{3} m"):
        write_ccsds(jaxreconf.solve(scenario), tmp_path)


def test_a_swarms_members_move_or_join_when_the_moves_end(tmp_path):
    def role(name, nearest, **more):
        return {"name": name, "min_range_m": nearest, "max_range_m": 2000, **more}

    roles = [role("old", 500, initial=[0, 300, 0, 0, 0, 0]), role("new", 500)]
    result = jaxreconf.solve(swarm.Scenario(orbit=ORBIT, swarm={"min_separation_m": 100}, spacecraft=roles))
    write_ccsds(result, tmp_path)
    end_s, chief = last_of(tmp_path / "chief.oem")
    assert end_s == pytest.approx(result.transfer_s + result.scenario.orbit.period_s, abs=1e-5)
    assert dated(read(tmp_path / "new.opm").segment.data.state_vector)[0] == pytest.approx(result.transfer_s)
    for name, planned in zip(("old", "new"), result.states(end_s), strict=True):
        _, last = last_of(tmp_path / f"{name}.oem")
        assert flown(tmp_path / f"{name}.opm", end_s, 0) == pytest.approx(last, abs=1e-3)
        assert to_rtn(chief, 0) @ (last - chief) == pytest.approx(planned, abs=15)


@pytest.mark.parametrize("form", ["mean elements", "tle"])
def test_a_rephasings_burns_gain_its_phase(tmp_path, form):
    mean = {"name": "LEAD", "semi_major_axis_km": 7000, "inclination_deg": 98, "mean_anomaly_deg": 10}
    scenario = constellation.Scenario(
        start=EPOCH, duration_days=1, metric="tct", satellite=[mean], target=TARGETS
    )
    scenario = constellation_of(tmp_path, tle("LEAD")) if form == "tle" else scenario
    point = point_of(CoverageModel(scenario), [PlannedMove(satellite="LEAD", phase_deg=-25, revolutions=4)])
    result = jaxreconf.load_result(SAVED / "constellation-format-1.json")
    [path] = write_ccsds(
        result.model_copy(update={"scenario": scenario, "front": [point]}), tmp_path, point=0
    )
    moved, still = (flown(path, 30_000, J2, burning) for burning in (True, False))
    radial, ahead, _ = axes_of(still) @ moved[:3]
    assert np.degrees(np.arctan2(ahead, radial)) == pytest.approx(-25, abs=0.3)
    if form == "mean elements":
        [one] = scenario.satellite
        angle = np.radians(10) + 30_000 * (one.anomaly_rate_rad_s + one.perigee_rate_rad_s)
        height = (
            np.array([np.sin(angle), np.cos(angle) * one.mean_motion_rad_s]) * 7e6 * np.sin(np.radians(98))
        )
        assert (np.abs(still[[2, 5]] - height) < [25e3, 25]).all()


def test_any_names_give_safe_files_and_readable_messages(tmp_path):
    names = ["../../up", "CON", "a/b", "A:B", "chief", "衛星 [1] = é", "x" * 300, "***"]
    paths = write_ccsds(hop(names, max_burns=2), tmp_path / "out")
    assert {path.parent for path in paths} == {tmp_path / "out"}
    assert len({path.name.casefold() for path in paths}) == 2 * (len(names) + 1)
    assert "CON.opm" not in [path.name for path in paths]
    assert all(
        path.read_text().isascii() and max(map(len, path.read_text().split("\n"))) < 255 for path in paths
    )
    assert read(tmp_path / "out/up.opm").segment.metadata.object_name == "../../up"
    assert all(read(path) for path in paths)


def test_ephemerides_beyond_the_limit_are_not_begun(tmp_path, monkeypatch):
    monkeypatch.setattr(_ccsds, "MOST_STATES", 50)
    with pytest.warns(ScenarioWarning, match="limit of 50 states"):
        assert write_ccsds(hop(), tmp_path) == []


def test_the_commands_write_them_and_leave_other_files_alone(run, tmp_path):
    text = jaxreconf.examples()["rendezvous"].replace("[orbit]", "[orbit]\nepoch = 2026-03-09")
    (tmp_path / "s.toml").write_text(text)
    (tmp_path / "out").mkdir()
    (tmp_path / "out/ccsds").write_text("mine")
    status, _, err = run("solve", "s.toml", "--out", "out")
    assert (status, "ccsds: is a file" in err, "Preparing" in err) == (2, True, False)
    (tmp_path / "out/ccsds").rename(tmp_path / "out/notes")
    status, _, err = run("solve", "s.toml", "--out", "out")
    assert (status, "4 CCSDS files in" in err, (tmp_path / "out/notes").read_text()) == (0, True, "mine")

    front = str(SAVED / "constellation-format-1.json")
    result = jaxreconf.load_result(front)
    assert run("export", front, "--out", "best", "--point", "Best")[0] == 0
    burns = sum(len(read(path).segment.data.maneuver_parameters) for path in (tmp_path / "best").iterdir())
    assert burns == 2 * len(result.choices()["best coverage"].moves) > 0
    assert "there is no point '999'" in run("export", front, "--out", "best", "--point", "999")[2]


@pytest.mark.parametrize(
    ("kind", "cause"),
    [("formation", "orbit.epoch"), ("control", "only the plan of"), ("access", "only the plan of")],
)
def test_a_result_with_no_date_or_no_burns_is_refused(tmp_path, kind, cause):
    with pytest.raises(InputError, match=cause):
        write_ccsds(jaxreconf.load_result(SAVED / f"{kind}-format-1.json"), tmp_path)
