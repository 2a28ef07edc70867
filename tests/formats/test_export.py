"""Our OPM and OEM files, read by another parser and flown by SciPy."""

import json
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from astropy.time import Time
from astropy.utils import iers
from catalogs import EPOCH, TARGETS, constellation_of, in_skyfield, opm, pair, timescale, tle
from inertial import J2, axes_of, chief_state, rates, to_rtn
from oem import OrbitEphemerisMessage
from scipy.integrate import solve_ivp
from skyfield import framelib
from skyfield.sgp4lib import TEME
from uploads import read

import jaxreconf
from jaxreconf import InputError, ScenarioWarning, constellation, formation, swarm
from jaxreconf.constellation._verify import PlannedMove, point_of
from jaxreconf.report import _ephemerides, write, write_ccsds
from jaxreconf.verify import CoverageModel

SAVED = Path(__file__).parents[1] / "saved"
ORBIT = {"altitude_km": 600, "inclination_deg": 52, "raan_deg": 30, "true_anomaly_deg": 40, "epoch": EPOCH}

# Astropy would fetch leap seconds once its own table expires, and warn if it cannot.
iers.conf.auto_download, iers.conf.auto_max_age = False, None


def seconds(label):
    return (datetime.fromisoformat(label + "Z") - EPOCH).total_seconds()


def dated(vector):
    state = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]
    return seconds(vector.epoch), 1e3 * np.array(state)


def last_of(path):
    return dated(read(path).segments[-1].data.state_vector[-1])


def interpolated(path, t_s):
    """By the oem package, in each segment that holds the time: at a burn, the states before it and after."""
    time = Time(EPOCH + timedelta(seconds=t_s), scale="utc")
    return [
        1e3 * np.array(segment(time).vector) for segment in opened(path, path.read_text()) if time in segment
    ]


@cache
def opened(path, _text):
    return OrbitEphemerisMessage.open(path)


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


def of_date(frame):
    """From EME2000's axes, by Skyfield."""
    return frame.rotation_at(timescale().from_datetime(EPOCH)) @ framelib.ICRS_to_J2000.T


def hop(names=("a",), **transfer):
    states = np.outer(np.arange(1, len(names) + 1), [0, 200, 0, 0, 0, 0])
    rules = {"orbit": ORBIT, "transfer": {"duration_orbits": 0.6} | transfer, "names": names}
    return jaxreconf.solve(formation.Scenario.from_arrays(states, [30, 0, 50, 0, 0, 0] - states, **rules))


@pytest.mark.parametrize(("model", "miss_m"), [("cw", 0.5), ("j2", 0.002)])
def test_the_opms_burns_end_on_the_oems_last_state_and_in_the_slot(tmp_path, model, miss_m):
    result, j2 = hop(model=model), J2 * (model == "j2")
    write_ccsds(result, tmp_path)
    end_s, last = last_of(tmp_path / "a.oem")
    arrival_s = round(result.scenario.duration_s, 6)
    arrival, chief = (interpolated(tmp_path / name, arrival_s)[-1] for name in ("a.oem", "chief.oem"))
    assert end_s == pytest.approx(arrival_s + 60, abs=1e-6)  # since the last burn is on arrival
    assert flown(tmp_path / "chief.opm", 0, j2) == pytest.approx(chief_state(result.scenario.orbit), abs=1e-5)
    assert (
        len(read(tmp_path / "a.opm").segment.data.maneuver_parameters) == len(result.spacecraft[0].burns) > 1
    )
    assert flown(tmp_path / "a.opm", end_s, j2) == pytest.approx(last, abs=1e-3)
    miss = to_rtn(chief, j2) @ (arrival - chief) - result.scenario.spacecraft[0].final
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
    assert read(path).segment.metadata.ref_frame == "EME2000"
    moved, still = (flown(path, 30_000, J2, burning) for burning in (True, False))
    radial, ahead, _ = axes_of(still) @ moved[:3]
    assert np.degrees(np.arctan2(ahead, radial)) == pytest.approx(-25, abs=0.3)
    if form == "mean elements":
        [one] = scenario.satellite
        angle = np.radians(10) + 30_000 * (one.anomaly_rate_rad_s + one.perigee_rate_rad_s)
        height = (
            np.array([np.sin(angle), np.cos(angle) * one.mean_motion_rad_s]) * 7e6 * np.sin(np.radians(98))
        )
        assert (np.abs(still.reshape(2, 3) @ of_date(TEME)[2] - height) < [25e3, 25]).all()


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
    monkeypatch.setattr(_ephemerides, "MOST_STATES", 50)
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


def with_burns_at(times):
    """A best attempt, since no burns but the planned ones arrive."""
    result = hop()
    burns = [{"t_s": t_s, "dv_m_s": [0.1, -0.02 * k, 0.3]} for k, t_s in enumerate(times)]
    return result.model_copy(update={"feasible": False, "spacecraft": [{"name": "a", "burns": burns}]})


def moving_swarm():
    result = jaxreconf.load_result(SAVED / "swarm-format-1.json")
    orbit = result.scenario.orbit.model_copy(update={"epoch": EPOCH})
    return result.model_copy(update={"scenario": result.scenario.model_copy(update={"orbit": orbit})})


END_S = 0.6 * 2 * np.pi * np.sqrt(6978.137**3 / 398600.4418)


@pytest.mark.parametrize(
    "make",
    [
        moving_swarm,
        lambda: with_burns_at([0, END_S]),
        lambda: with_burns_at([1e-6, 500, 500, 500 + 3e-6, 500 + 3e-5, 500.01, END_S - 2e-6]),
    ],
    ids=["swarm", "at the ends", "crowded"],
)
def test_another_library_interpolates_every_ephemeris_at_its_ends_and_at_each_burn(tmp_path, make):
    result, checked = make(), 0
    for path in write_ccsds(result, tmp_path)[1::2]:
        burns = read(path.with_suffix(".opm")).segment.data.maneuver_parameters
        segments, times = read(path).segments, [seconds(burn.man_epoch_ignition) for burn in burns]
        assert min(len(segment.data.state_vector) for segment in segments) > 7
        (first_s, first), (last_s, last) = dated(segments[0].data.state_vector[0]), last_of(path)
        assert interpolated(path, first_s)[0] == pytest.approx(first, abs=1e-4)
        assert interpolated(path, last_s)[0] == pytest.approx(last, abs=1e-4)
        assert interpolated(path, last_s - 5)[0] == pytest.approx(
            flown(path.with_suffix(".opm"), last_s - 5, 0), abs=2e-3
        )
        for t_s in set(times):
            before, after = interpolated(path, t_s)
            parts = [
                (b.man_dv_1, b.man_dv_2, b.man_dv_3) for b, t in zip(burns, times, strict=True) if t == t_s
            ]
            dv = 1e3 * np.sum(parts, axis=0) @ axes_of(before)
            assert after - before == pytest.approx([0, 0, 0, *dv], abs=1e-4)
            checked += 1
    assert checked >= 2


@pytest.mark.parametrize(
    ("asked", "frame"),
    [(None, None), ("teme", TEME), ("TOD", framelib.true_equator_and_equinox_of_date)],
)
def test_an_element_sets_state_is_in_eme2000_unless_another_frame_is_asked_for(tmp_path, asked, frame):
    scenario = constellation_of(tmp_path, tle("LEAD"))
    result = jaxreconf.load_result(SAVED / "constellation-format-1.json")
    still = point_of(CoverageModel(scenario), [])
    [path] = write_ccsds(
        result.model_copy(update={"scenario": scenario, "front": [still]}), tmp_path, frame=asked
    )
    expected = framelib.ICRS_to_J2000 @ in_skyfield("LEAD").at(timescale().from_datetime(EPOCH)).position.m
    assert read(path).segment.metadata.ref_frame == (asked or "EME2000").upper()
    position = dated(read(path).segment.data.state_vector)[1][:3]
    assert position == pytest.approx(of_date(frame) @ expected if frame else expected, abs=0.05)


@pytest.mark.filterwarnings("ignore:the chief's eccentricity")
@pytest.mark.parametrize("source", ["file", "written out"])
def test_j2_acts_about_the_true_pole_of_a_chief_from_a_file_and_the_z_axis_of_another(tmp_path, source):
    start = chief_state(hop().scenario.orbit)
    (tmp_path / "chief").write_text(opm(start, REF_FRAME="EME2000", OBJECT_NAME="chief"))
    orbit = {"file": tmp_path / "chief"} if source == "file" else ORBIT
    rules = {"min_separation_m": 1, "model": "j2", "hold_orbits": 3}
    scenario = swarm.Scenario(
        orbit=orbit, swarm=rules, spacecraft=[{"name": "a", "min_range_m": 0, "max_range_m": 900}]
    )
    flights = [{"name": "a", "state": [0, 500, 0, 0, 0, 0]}]
    write_ccsds(
        moving_swarm().model_copy(update={"scenario": scenario, "spacecraft": flights, "transfer_s": 0}),
        tmp_path,
    )
    end_s, last = last_of(tmp_path / "chief.oem")

    def flown_about(turn):
        first = (start.reshape(2, 3) @ turn.T).ravel()
        y = solve_ivp(lambda _, y: rates(y, J2), (0, end_s), first, "DOP853", rtol=1e-13, atol=1e-9).y[:, -1]
        return turn.T @ y[:3]

    true, own = flown_about(of_date(framelib.true_equator_and_equinox_of_date)), flown_about(np.eye(3))
    assert read(tmp_path / "chief.oem").segments[0].metadata.ref_frame == "EME2000"
    assert last[:3] == pytest.approx(true if source == "file" else own, abs=0.01)
    assert np.linalg.norm(true - own) > 100


def test_masses_and_the_originator_are_the_users_and_every_burn_spends_some(run, tmp_path):
    (tmp_path / "r.json").write_text((result := hop(["a=1", "b"])).to_json())
    flags = "--mass-kg", "120", "--mass-kg", "a=1=4.5", "--isp-s", "65", "--originator", "MINE"
    assert (
        run("export", "r.json", "--out", "own", *flags)[0]
        == run("export", "r.json", "--out", "plain")[0]
        == 0
    )
    for name, flight, mass in zip(("a_1", "b"), result.spacecraft, (4.5, 120), strict=True):
        own, plain = (read(tmp_path / folder / f"{name}.opm") for folder in ("own", "plain"))
        assert (own.header.originator, own.segment.data.spacecraft_parameters.mass) == ("MINE", mass)
        spent = -sum(burn.man_delta_mass for burn in own.segment.data.maneuver_parameters)
        assert 65 * 9.80665 * np.log(mass / (mass - spent)) == pytest.approx(flight.total_dv_m_s)
        assert all(burn.man_delta_mass < 0 for burn in plain.segment.data.maneuver_parameters)
    assert "placeholder" in (tmp_path / "plain/b.opm").read_text()
    assert "placeholder" not in (tmp_path / "own/b.opm").read_text()
    assert read(tmp_path / "own/b.oem").header.originator == "MINE"


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--mass-kg heavy", "expected a number, or NAME=NUMBER"),
        ("--mass-kg -3", "mass_kg"),
        ("--mass-kg z=3", "no spacecraft 'z'"),
        ("--isp-s nan", "isp_s"),
        ("--frame ITRF", "frame: must be"),
    ],
)
def test_a_bad_option_is_refused_and_the_earlier_files_stay(run, tmp_path, flags, cause):
    (tmp_path / "r.json").write_text((result := hop()).to_json())
    paths = write_ccsds(result, tmp_path / "out")
    status, _, err = run("export", "r.json", "--out", "out", *flags.split())
    assert (status, cause in err, all(map(Path.exists, paths))) == (2, True, True)


@pytest.mark.parametrize("kind", ["formation", "swarm", "constellation"])
def test_a_plan_that_was_changed_is_not_written_as_verified(run, tmp_path, kind):
    make = {"formation": hop, "swarm": moving_swarm}.get(kind)
    document = json.loads(make().to_json() if make else (SAVED / "constellation-format-1.json").read_text())
    if make:
        next(f for f in document["spacecraft"] if f["burns"])["burns"][0]["dv_m_s"][1] = 500
    else:
        true = (burn := document["front"][-1]["moves"][0]["burns"][0])["dv_m_s"]
        burn["dv_m_s"] = 500
    (tmp_path / "r.json").write_text(json.dumps(document))
    command = "export", "r.json", "--out", "out", *([] if make else ["--point", "best"])
    status, _, err = run(*command)
    assert (status, "it does not verify" in err, (tmp_path / "out").exists()) == (2, True, False)
    if not make:
        (tmp_path / "r.json").write_text(json.dumps(document | {"feasible": False}))
        assert run(*command)[0] == 1
        name = document["front"][-1]["moves"][0]["satellite"]
        burns = read(tmp_path / f"out/{name}.opm").segment.data.maneuver_parameters
        assert 1e3 * burns[0].man_dv_1 == pytest.approx(true)


def test_no_file_of_an_earlier_plan_stays_beside_a_new_one(run, tmp_path):
    def names():
        return sorted(path.name for path in (tmp_path / "out").rglob("*.*"))

    write(jaxreconf.load_result(SAVED / "constellation-format-1.json"), tmp_path / "out")
    (tmp_path / "out/ccsds/released.opm").write_text("CCSDS_OPM_VERS = 3.0\nORIGINATOR = JAXRECONF\n")
    (tmp_path / "out/ccsds/mine.opm").write_text(opm(np.ones(6)))
    (tmp_path / "out/track.csv").write_text("mine")
    write_ccsds(hop(["b"]), tmp_path / "out/ccsds", originator="MINE")
    assert [name for name in names() if name.endswith(".opm")] == ["b.opm", "chief.opm", "mine.opm"]
    status, _, err = run("solve", "triangle-expand", "--out", "out")
    assert (status, "Removed b.oem, b.opm, best-windows.csv" in err) == (0, True)
    assert names() == ["burns.csv", "mine.opm", "report.html", "result.json", "track.csv"]


def test_a_renamed_copy_and_another_programs_message_are_never_lost(tmp_path):
    result = hop()
    write_ccsds(result, tmp_path)
    (tmp_path / "a.opm").rename(tmp_path / "approved.opm")
    write_ccsds(result, tmp_path)
    (tmp_path / "chief.oem").write_text(theirs := "CCSDS_OEM_VERS = 2.0\nORIGINATOR = THEIRS\n")
    with pytest.raises(InputError, match=r"chief\.oem: was not written by jaxreconf"):
        write_ccsds(result, tmp_path)
    assert (len(list(tmp_path.iterdir())), (tmp_path / "chief.oem").read_text()) == (5, theirs)
