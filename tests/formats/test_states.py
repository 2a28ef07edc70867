"""A chief and its deputies from files, against SGP4, Skyfield's frames and SciPy's flights."""

from datetime import timedelta
from functools import reduce

import numpy as np
import pytest
from catalogs import EPOCH, in_skyfield, lines_of, oem, opm, pair, saved, timescale, tle
from inertial import J2, axes_of, chief_state, rates, to_rtn
from scipy.integrate import solve_ivp
from sgp4.api import Satrec, jday
from skyfield import framelib
from skyfield.sgp4lib import TEME

import jaxreconf
from jaxreconf import InputError, ScenarioWarning, control, formation, swarm
from jaxreconf.orbits import Orbit
from jaxreconf.swarm import start_from


def by_sgp4(name, seconds=0.0):
    return 1e3 * np.ravel(Satrec.twoline2rv(*lines_of(name)).sgp4(*jday(2026, 3, 9, 6, 0, seconds))[1:])


def flown(state, times):
    return solve_ivp(
        lambda _, y: rates(y, J2), (0, times[-1]), state, "DOP853", times, rtol=1e-13, atol=1e-9
    ).y.T


def offset(scenario):
    return np.array(scenario.spacecraft[0].initial)


LEAD = by_sgp4("LEAD")


def test_a_deputy_is_at_the_difference_of_two_sgp4_flights_and_a_plan_starts_there(tmp_path):
    def apart(seconds):
        return axes_of(by_sgp4("LEAD", seconds)) @ (by_sgp4("TRAIL", seconds) - by_sgp4("LEAD", seconds))[:3]

    scenario = pair(tmp_path, "LEAD", "TRAIL", epoch=EPOCH + timedelta(seconds=900))
    assert chief_state(scenario.orbit) == pytest.approx(by_sgp4("LEAD", 900), abs=1e-3)
    lead, trail = by_sgp4("LEAD", 900), by_sgp4("TRAIL", 900)
    assert offset(scenario) == pytest.approx(to_rtn(lead, J2) @ (trail - lead), rel=1e-6)
    # SGP4's velocity is not quite the rate of its position.
    assert offset(scenario)[3:] == pytest.approx((apart(901) - apart(899)) / 2, abs=3e-4)
    assert (scenario.spacecraft[0].name, scenario.spacecraft[0].object_id) == ("TRAIL", "2025-004A")

    with pytest.warns(ScenarioWarning, match="about a kilometre"), pytest.warns(match="stands in for cw"):
        assert jaxreconf.solve(pair(tmp_path, "LEAD", "TRAIL", model="cw")).feasible


def test_spacecraft_too_far_apart_for_a_linear_model_are_warned_of(tmp_path):
    scenario = pair(tmp_path, "LEAD", "IMAGER A", model="eccentric")
    assert "far for a linear model" in formation._scenario.cautions(scenario)[-1]
    assert "the one that you meant" in pair(tmp_path, "LEAD", "IMAGER A").remarks[-1]


@pytest.mark.parametrize(
    ("name", "frame"),
    [
        ("GCRF", framelib.ICRS),
        ("J2000", framelib.InertialFrame("", framelib.ICRS_to_J2000)),
        ("MOD", framelib.mean_equator_and_equinox_of_date),
        ("TOD", framelib.true_equator_and_equinox_of_date),
        ("ITRF2014", framelib.itrs),
        ("ITRF-2014", framelib.itrs),
        ("ICRF3", framelib.ICRS),
        ("EarthMJ2000Eq", framelib.InertialFrame("", framelib.ICRS_to_J2000)),
        ("MeanOfDate", framelib.mean_equator_and_equinox_of_date),
        ("TOD_EARTH", framelib.true_equator_and_equinox_of_date),
        ("TrueOfDate", framelib.true_equator_and_equinox_of_date),
        ("TEMEOfDate", TEME),
        *((name, framelib.itrs) for name in ("TDR", "GRC", "EFG", "ECEF", "ITRF-93", "Fixed")),
    ],
)
def test_one_state_is_the_same_in_every_frame(tmp_path, name, frame):
    position, velocity = (
        in_skyfield("LEAD").at(timescale().from_datetime(EPOCH)).frame_xyz_and_velocity(frame)
    )
    content = opm(np.r_[position.m, velocity.m_per_s], REF_FRAME=name)
    for scenario in (pair(tmp_path, "LEAD", content), pair(tmp_path, content, "LEAD")):
        # TEME's equinox has two definitions, 0.05 arcseconds apart.
        assert offset(scenario) == pytest.approx(np.zeros(6), abs=2)
        assert offset(scenario)[3:] == pytest.approx(np.zeros(3), abs=1e-3)


@pytest.mark.parametrize("name", ["TOD", "TrueOfEpoch"])
def test_a_frame_of_date_may_be_frozen_at_another(tmp_path, name):
    now, then = timescale().from_datetime(EPOCH), timescale().utc(2001, 1, 1)
    state = in_skyfield("LEAD").at(now)
    turn = framelib.true_equator_and_equinox_of_date.rotation_at(then)
    content = opm(
        np.r_[turn @ state.xyz.m, turn @ state.velocity.m_per_s], REF_FRAME=name, REF_FRAME_EPOCH="2001-001"
    )
    assert np.abs(offset(pair(tmp_path, "LEAD", content))).max() < 2


@pytest.mark.parametrize(
    ("system", "clock"), [("TAI", "00:37"), ("GPS", "00:18"), ("TT", "01:09.184"), ("TDB", "01:09.185500")]
)
def test_one_state_is_the_same_in_every_time_system(tmp_path, system, clock):
    content = opm(LEAD, f"2026-03-09T06:{clock}", TIME_SYSTEM=system)
    assert np.abs(offset(pair(tmp_path, "LEAD", content))).max() < (0.5 if system == "TDB" else 1e-3)


def test_a_leap_second_is_flown(tmp_path):
    before, after = opm(LEAD, "2016-12-31T23:59:59"), opm(flown(LEAD, [2])[0], "2017-01-01T00:00:00")
    assert np.abs(offset(pair(tmp_path, after, before))).max() < 1e-3


def test_an_opm_is_flown_to_the_epoch_through_its_manoeuvres(tmp_path):
    burn = "MAN_EPOCH_IGNITION = 2026-03-09T{}\nMAN_DURATION = 20\nMAN_REF_FRAME = RTN\n"
    burn += "MAN_DV_1 = 0.001\nMAN_DV_2 = 0.002 [km/s]\nMAN_DV_3 = 0\n"
    [state] = flown(LEAD, [610])
    [state] = flown(state + np.r_[0, 0, 0, [1, 2, 0] @ axes_of(state)], [1190])
    early = opm(LEAD, more=burn.format("06:10:00") + burn.format("07:00:00"))
    scenario = pair(tmp_path, opm(state, "2026-03-09T06:30:00"), early)
    assert np.abs(offset(scenario)).max() < 0.1
    assert scenario.remarks == (
        "PROBE is flown for 0.50 h to the epoch under J2 alone, through 1 of its manoeuvres as impulses",
    )


@pytest.mark.parametrize(
    ("names", "x", "y"),
    [
        ("RSW_ROTATING RIC QSW UVW RSW_INERTIAL", "r", "h x r"),
        ("TNW TNW_INERTIAL", "v", "h x v"),
        ("NTW NTW_ROTATING", "v x h", "v"),
        ("VNC_INERTIAL VNB", "v", "h"),
        ("LVLH LVLH_ROTATING VVLH", "h x r", "v x r"),
        ("TEMEOfDate", "i", "j"),
    ],
)
def test_a_burn_is_flown_on_its_frames_axes(tmp_path, names, x, y):
    state = np.array([7e6, 0, 1e6, 1.5e3, 6e3, 4.6e3])  # eccentric, so that the frames differ
    vectors = {
        "r": state[:3],
        "v": state[3:],
        "h": np.cross(state[:3], state[3:]),
        "i": [1, 0, 0],
        "j": [0, 1, 0],
    }
    x, y = (reduce(np.cross, map(vectors.get, axis.split(" x "))) for axis in (x, y))
    x, y = x / np.linalg.norm(x), y / np.linalg.norm(y)
    [after] = flown(state + np.r_[0, 0, 0, x + 2 * y + 3 * np.cross(x, y)], [60])
    burn = "MAN_EPOCH_IGNITION = 2026-03-09T06:00:00\nMAN_DV_1 = 0.001\nMAN_DV_2 = 0.002\nMAN_DV_3 = 0.003\n"
    for name in names.split():
        deputy = opm(state, more=f"{burn}MAN_REF_FRAME = {name}")
        assert np.abs(offset(pair(tmp_path, opm(after, "2026-03-09T06:01:00"), deputy))).max() < 0.01


@pytest.mark.parametrize(("step_s", "error_m"), [(60, 0.05), (300, 2), (3600, 300)])
def test_an_oem_is_interpolated_however_sparse(tmp_path, step_s, error_m):
    def celestial(times_s):
        state = in_skyfield("LEAD").at(timescale().from_datetime(EPOCH) + np.asarray(times_s) / 86400)
        return np.r_[state.xyz.m, state.velocity.m_per_s].T

    times = step_s * np.arange(-2.4, 3)
    scenario = pair(tmp_path, opm(celestial(0), REF_FRAME="GCRF"), oem(times, celestial(times)))
    assert np.linalg.norm(offset(scenario)[:3]) < error_m
    assert any("3,600 s apart" in remark for remark in scenario.remarks) == (step_s == 3600)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (opm(LEAD, CENTER_NAME="MARS", REF_FRAME="MCI"), "CENTER_NAME = MARS is not supported"),
        (opm(LEAD, REF_FRAME="MJ2000Ec"), "REF_FRAME = MJ2000Ec is not supported"),
        (opm(LEAD, REF_FRAME="ECI"), "REF_FRAME = ECI may be any of several frames"),
        (opm(LEAD, REF_FRAME="RTN"), "REF_FRAME = RTN is not supported"),
        (opm(LEAD, REF_FRAME="TEMEOfEpoch"), "REF_FRAME_EPOCH is missing"),
        (opm(LEAD, TIME_SYSTEM="MET"), "TIME_SYSTEM = MET is not supported"),
        (opm(LEAD).replace("\nY =", " [m]\nY ="), "X is in m, but the standard's unit is km"),
        (opm(1e3 * LEAD), "is not in orbit about Earth.*the units are km"),
        (opm(LEAD, "2026-05-09T06:00:00"), "61 days from the epoch; the limit is 30"),
        (opm(LEAD).replace("OPM", "CDM"), "the CDM at line 1: is not supported"),
        (
            oem([60, 120], [LEAD, LEAD]),
            "no state of PROBE at 2026-03-09 06:00:00 UTC; .* from 2026-03-09 06:01:00",
        ),
        (oem([60, 0], [LEAD, LEAD]), "do not rise"),
        (oem([0, 60], [LEAD, LEAD[:5]]), "line 9: expected a time and 6 or 9 numbers, not 5"),
        (tle(), "holds 8 spacecraft, so object must name one"),
    ],
    ids=range(14),
)
def test_what_is_not_supported_is_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"spacecraft\[0\]: .*deputy: .*{cause}"):
        pair(tmp_path, "LEAD", content)


def test_paths_are_taken_from_the_scenarios_folder_for_every_kind(tmp_path):
    (tmp_path / "data").mkdir()
    saved(tmp_path / "data", tle(), "all.tle")
    for example in ("swarm-10", "gains"):
        before, after = jaxreconf.examples()[example].split("[orbit]")
        text = before + "[orbit]\nfile = 'data\\all.tle'\nobject = 90003\n\n" + after.split("\n\n", 1)[1]
        assert chief_state(jaxreconf.load(saved(tmp_path, text)).orbit) == pytest.approx(LEAD, abs=1e-3)


def test_a_deputy_from_a_file_can_join_a_chief_that_is_written_out(tmp_path):
    real = pair(tmp_path, "LEAD", "TRAIL")
    member = {"name": "trail", "file": saved(tmp_path, tle()), "min_range_m": 0, "max_range_m": 5e3}
    values = {"swarm": {"min_separation_m": 1, "model": "j2"}, "spacecraft": [member]}
    assert swarm.Scenario(orbit=real.orbit, **values).spacecraft[0].initial == real.spacecraft[0].initial
    with pytest.raises(InputError, match="orbit: must give a file, or all its elements and an epoch"):
        swarm.Scenario(orbit=Orbit(altitude_km=500), **values)
    with pytest.raises(InputError, match="orbit: give file or eccentricity, not both"):
        pair(tmp_path, "LEAD", "TRAIL", eccentricity=0)


def test_a_follower_can_come_from_a_file_in_any_encoding(tmp_path):
    file = saved(tmp_path, tle().replace("TRAIL", "\u041b\u0443\u0447").encode("cp1251"))
    source = {"file": file, "encoding": "cp1251"}
    scenario = control.Scenario(
        **dict(jaxreconf.load("gains"))
        | {
            "orbit": source | {"object": "LEAD"},
            "follower": source | {"object": "\u041b\u0443\u0447", "duration_orbits": 1},
        }
    )
    assert scenario.follower.initial == pair(tmp_path, "LEAD", "TRAIL", "eccentric").spacecraft[0].initial


@pytest.mark.filterwarnings("ignore::jaxreconf.ScenarioWarning")
def test_a_swarm_about_a_real_client_can_move_if_it_asks_for_cw(tmp_path):
    def about_lead(**rules):
        member = {"name": "a", "initial": [0, 300, 0, 0, 0, 0], "min_range_m": 500, "max_range_m": 2000}
        orbit = {"file": saved(tmp_path, tle("LEAD"))}
        return swarm.Scenario(orbit=orbit, swarm={"min_separation_m": 1, **rules}, spacecraft=[member])

    assert about_lead().swarm.model == "eccentric"
    result = jaxreconf.solve(about_lead(model="cw"))
    assert (result.feasible, result.total_dv_m_s > 0) == (True, True)
    assert "taken as a circle" in result.scenario.remarks[-1]

    def misdated(seconds):
        orbit = result.scenario.orbit
        later = orbit.model_copy(update={"epoch": orbit.epoch + timedelta(seconds=seconds)})
        _, cautions = start_from(result.scenario.model_copy(update={"orbit": later}), dict(result))
        return any("for true dates" in caution for caution in cautions)

    moved_s, period_s = result.transfer_s, result.scenario.orbit.period_s
    # To a later epoch, the members are flown on.
    assert [misdated(t) for t in (0, moved_s, moved_s + 100, moved_s + period_s)] == [True, *[False] * 3]
