"""Satellites from TLE and OMM files, against the sgp4 package's own reading and against Skyfield."""

import json
from datetime import timedelta

import numpy as np
import pytest
from catalogs import EPOCH, ORBITS, PLACES, constellation_of, in_skyfield, lines_of, omm, timescale, tle
from constellations import engine_windows
from sgp4.api import Satrec, jday
from skyfield.api import wgs84

import jaxreconf
from jaxreconf import InputError, ScenarioWarning
from jaxreconf.constellation import Engine
from jaxreconf.constellation._verify import PlannedMove, point_of
from jaxreconf.orbits import SGP4
from jaxreconf.verify import CoverageModel

THREE = tle("IMAGER A", "LEAD", "FAR OUT")


@pytest.mark.parametrize("form", ["tle", "json", "strings", "csv", "kvn", "xml"])
def test_every_form_flies_as_the_sgp4_package_reads_the_tle(tmp_path, form):
    scenario = constellation_of(tmp_path, tle() if form == "tle" else omm(form))
    assert [(one.name, one.catalog_number) for one in scenario.satellite] == [
        (n, o[0]) for n, o in ORBITS.items()
    ]
    for one in scenario.satellite:
        _, wanted, _ = Satrec.twoline2rv(*lines_of(one.name)).sgp4(*jday(2026, 3, 11, 6, 0, 0))
        assert SGP4(one, EPOCH).states_km(2 * 86400)[0] == pytest.approx(wanted, abs=2e-5)


@pytest.mark.parametrize(
    "content",
    [
        THREE.replace("\n", "   \r\n\r\n").encode("utf-8-sig"),
        THREE.encode("utf-16"),
        THREE.encode("utf-16-be"),
        THREE.replace("LEAD", "0 LEAD").replace("-", "\u2212").replace(" ", "\xa0"),
        "\n".join(" ".join(line.split()) for line in THREE.split("\n")),
        "\n".join(line[:68] for line in THREE.split("\n")),
        "Saved on Monday\n# by hand\n" + THREE.replace("\n", "\n    "),
        THREE + THREE,
    ],
    ids=["windows", "utf-16", "unmarked", "pasted", "squeezed", "no checksums", "title", "twice"],
)
def test_a_tle_as_people_save_it_is_the_clean_one(tmp_path, content):
    assert constellation_of(tmp_path, content) == constellation_of(tmp_path, THREE)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (THREE.replace("98.2000", "98.3000"), "line 3: the checksum is"),
        (THREE.replace("26068.25", "26068.5"), "line 5: the checksum is"),
        ("\n".join(line[:60] for line in THREE.split("\n")), "line 2: .* 60 characters instead of 69"),
        ("\n".join(THREE.split("\n")[:2]), "line 2: the file ends"),
        (f"{lines_of('LEAD')[0]}\n{lines_of('TRAIL')[1]}", "two objects, 90003 and 90004"),
        ("\n".join(lines_of("LEAD")[::-1]), "line 1: expected line 1"),
        ("No GP data found", "is not a TLE, OMM, OPM or OEM; it begins 'No GP data found'"),
        ("<!DOCTYPE html><html>", "is a web page"),
        ("<!DOCTYPE a [<!ENTITY b 'c'>]><omm/>", "DOCTYPE"),
        ("[]", "holds no spacecraft"),
        (omm("kvn", "LEAD").replace("= SGP4", "= DSST"), "MEAN_ELEMENT_THEORY = DSST is not supported"),
        (omm("kvn", "LEAD").replace("= TEME", "= EME2000"), "REF_FRAME = EME2000 is not supported"),
        (omm("kvn", "LEAD").replace("= UTC", "= TAI"), "TIME_SYSTEM = TAI is not supported"),
        (omm("kvn", "LEAD").replace("EPHEMERIS_TYPE = 0", "EPHEMERIS_TYPE = 4"), "SGP4-XP"),
        (omm("json", "LEAD").replace('"BSTAR"', '"B"'), "record 1: BSTAR is missing"),
        (omm("csv", "LEAD").replace("2026-03-09T", "09/03/2026 "), "line 2: EPOCH: must be a date"),
        (omm("csv", "LEAD").replace("T06:00:00.000000", " 06:00"), "EPOCH has no seconds"),
    ],
    ids=range(17),
)
def test_a_fault_is_told_with_its_place_and_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"satellites: .*file: .*{cause}"):
        constellation_of(tmp_path, content)


def test_satellites_are_selected_by_name_number_or_designator(tmp_path):
    scenario = constellation_of(tmp_path, tle(), ["cube  1", 90001, "T0006", "2025-003A", "90007", "LEAD"])
    assert [one.name for one in scenario.satellite] == ["CUBE 1", "IMAGER A", "FAR OUT", "LEAD", "NAVIGATOR"]
    with pytest.raises(InputError, match="has no spacecraft 'IMAGR A'; did you mean 'IMAGER A'"):
        constellation_of(tmp_path, tle(), "IMAGR A")


def test_namesakes_are_told_apart_by_number(tmp_path):
    twins = tle("LEAD", "TRAIL").replace("TRAIL", "LEAD")
    assert [one.name for one in constellation_of(tmp_path, twins).satellite] == [
        "LEAD (90003)",
        "LEAD (90004)",
    ]
    with pytest.raises(InputError, match="2 spacecraft are named 'LEAD', so give a number"):
        constellation_of(tmp_path, twins, "LEAD")


def test_sets_that_share_a_number_are_not_taken_for_one_satellites(tmp_path):
    one, other = ("\n".join(lines_of("", (99999, 15, 0.001, 98, node, 0, 0, 0, 0))) for node in (0, 90))
    named = f"FIRST\n{one}\nSECOND\n{other}"
    scenario = constellation_of(tmp_path, named)
    assert ([one.raan_deg for one in scenario.satellite], "share a number" in scenario.remarks[0]) == (
        [0, 90],
        True,
    )
    assert constellation_of(tmp_path, named, "first").satellite == scenario.satellite[:1]
    with pytest.raises(InputError, match="2 spacecraft share '99999', so give a name"):
        constellation_of(tmp_path, named, 99999)
    with pytest.raises(InputError, match=r"two different orbits for 99999 .* at one epoch"):
        constellation_of(tmp_path, f"{one}\n{other}")


def test_the_element_set_nearest_to_the_start_is_taken_and_a_far_one_is_warned_of(tmp_path):
    history = "\n".join(
        line for days in (-40, -20, 30) for line in lines_of("", (*ORBITS["LEAD"][:-1], days))
    )
    scenario = constellation_of(tmp_path, history)
    assert scenario.satellite[0].epoch == EPOCH - timedelta(20)
    with pytest.warns(ScenarioWarning, match="the epoch of 90003 is up to 20 days from the start"):
        jaxreconf.access(scenario)


def test_one_that_decays_is_left_out_unless_it_was_asked_for(tmp_path):
    content = tle("LEAD") + "\n".join(["EMBER", *lines_of("", (90009, 16.4, 0.001, 51, 0, 0, 0, 0.01, 0))])
    scenario = constellation_of(tmp_path, content)
    assert ([one.name for one in scenario.satellite], "EMBER" in scenario.remarks[0]) == (["LEAD"], True)
    with pytest.raises(InputError, match=r"SGP4 cannot fly EMBER .* decay"):
        constellation_of(tmp_path, content, "EMBER")


@pytest.mark.filterwarnings("ignore::jaxreconf.ScenarioWarning")
@pytest.mark.parametrize("name", [name for name in ORBITS if name != "TRAIL"])
def test_windows_are_skyfields(tmp_path, name):
    scenario = constellation_of(tmp_path, tle(name), duration_days=4, sensor={"min_elevation_deg": 10})
    windows, start, count = jaxreconf.access(scenario).windows, timescale().from_datetime(EPOCH), 0
    for place, where in PLACES.items():
        sight = in_skyfield(name) - wgs84.latlon(*where)

        def height(t_s, sight=sight):
            # Earth's nutation cancels between the two, and is slow to compute.
            time = start + t_s / 86400
            time._nutation_angles_radians = 0 * t_s, 0 * t_s
            return sight.at(time).altaz()[0].degrees - 10

        grid = np.arange(0, scenario.duration_s + 1, 20.0)
        seen = height(grid) > 0
        low = grid[np.flatnonzero(np.diff(seen))]
        ours = np.array([(w.start_s, w.end_s) for w in windows if w.target == place]).ravel()
        ours = ours[(ours > 0) & (ours < scenario.duration_s)]
        assert np.array_equal(ours // 20 * 20, low)
        assert not len(ours) or ((height(ours - 0.05) > 0) != (height(ours + 0.05) > 0)).all()
        count += seen.any()
    assert count


@pytest.mark.parametrize(
    ("name", "error_s"), [("IMAGER A", 0.5), ("CUBE 1", 2), ("NAVIGATOR", 2), ("LOOPER", 30)]
)
def test_the_engine_follows_sgp4_at_any_phase(tmp_path, x64, quick_compilation, name, error_s):
    scenario = constellation_of(tmp_path, tle(name), duration_days=7, sensor={"half_angle_deg": 40})
    engine, model = Engine(scenario), CoverageModel(scenario)
    for phase in (-170, 0.01, 60):
        point = point_of(model, [PlannedMove(satellite=name, phase_deg=phase, revolutions=4)])
        flown = np.transpose(model.passes(point.moves)[0].windows)
        found = engine_windows(engine, [phase], 4)[:, 1:]
        assert 3 < len(found) <= len(flown)
        # A pass that only grazes the view lies within the fit's error.
        found, flown = (w[w[:, 2] - w[:, 1] > 86400 / ORBITS[name][1] / 400] for w in (found, flown))
        assert found == pytest.approx(flown, abs=error_s)


def test_a_front_is_verified_by_sgp4_and_needs_no_file_afterwards(tmp_path, quick_compilation):
    scenario = constellation_of(
        tmp_path, tle("IMAGER A", "CUBE 1"), sensor={"half_angle_deg": 35}, metric="art"
    )
    result = jaxreconf.solve(scenario, population=72, polish=False)
    best = result.front[-1]
    assert result.feasible
    assert best.coverage < 0.95 * result.baseline
    assert result.history[-1].cost == pytest.approx(best.coverage, rel=1e-3)

    (tmp_path / "file").unlink()
    reopened = jaxreconf.constellation.Result(**json.loads(result.to_json()))
    assert reopened == result
    assert jaxreconf.verify(reopened.scenario, reopened).feasible
