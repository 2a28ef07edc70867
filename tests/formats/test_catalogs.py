"""Catalogues as they come: odd and faulty sets, renamed satellites, and TLEs inside other forms."""

import csv
import io
import json
import random
from datetime import timedelta

import pytest
from catalogs import EPOCH, ORBITS, constellation_of, lines_of, omm, pair, saved, timescale, tle
from sgp4.api import jday
from sgp4.io import fix_checksum
from skyfield.api import EarthSatellite
from skyfield.iokit import parse_tle_file

from jaxreconf import InputError
from jaxreconf.formats import Catalog
from jaxreconf.orbits import SGP4

NAMES = ("IMAGER A", "LEAD", "FAR OUT")


def edited(line, column, text):
    """From that column on, counted from 1."""
    return fix_checksum(line[: column - 1] + text + line[column - 1 + len(text) :])


def assert_flies_as(elements, satellite):
    wanted = satellite.model.sgp4(*jday(2026, 3, 11, 6, 0, 0))[1]
    assert SGP4(elements, EPOCH).states_km(2 * 86400)[0] == pytest.approx(wanted, abs=2e-5)
    assert (elements.name, elements.catalog_number) == (satellite.name, satellite.model.satnum)


# For each line, what may stand from a column on.
ODDITIES = [
    {
        8: [" ", "S"],
        10: [" " * 8, "25 3  A ", "ANALYST "],
        21: [" 68"],
        34: ["+.00001000", "0.00001000"],
        45: [" " * 8, "+00000+0", " 00000 0"],
        54: ["+12345-4", " 00000+0", " 01234-3"],
        63: [" ", "2"],
        65: ["    ", "0007"],
    },
    {
        9: ["097.4468"],
        18: ["+95.3860"],
        27: ["   2000"],
        35: [" 86.53  "],
        53: ["15.19      "],
        64: [" " * 5],
    },
]


def test_what_skyfield_reads_of_a_tle_is_read_alike(tmp_path):
    draw = random.Random(0)
    for _ in range(300):
        lines = []
        for line, oddities in zip(lines_of("LEAD"), ODDITIES, strict=True):
            for column in draw.sample(list(oddities), 2):
                line = edited(line, column, draw.choice(oddities[column]))
            lines.append(line + draw.choice(["", "  ", "     0.0   1440.0", " # new", "\t7"]))
        title = draw.choice(["", "A list\n1 2026 edition v1.2\n", "-\n" * 300])
        content = title + "\n".join([draw.choice(["LEAD", "0 LEAD", "1 KUNS", "LEAD [+]  "]), *lines])
        [theirs] = parse_tle_file(io.BytesIO(content.encode()), timescale())
        assert_flies_as(Catalog(saved(tmp_path, content), None).pick(None).element_set(None), theirs)


@pytest.mark.parametrize(
    "changes",
    [
        {"NORAD_CAT_ID": "090003", "EPHEMERIS_TYPE": "00", "OBJECT_ID": ""},
        {"EPOCH": "2026-3-9T6:0:0.5", "BSTAR": "+.5E-4", "MEAN_ELEMENT_THEORY": "SGP4/SDP4"},
        {"REF_FRAME": "TEMEOfDate", "CENTER_NAME": None, "TIME_SYSTEM": "", "COMMENT": ["a", "b"]},
    ],
)
def test_what_skyfield_reads_of_an_omm_is_read_alike(tmp_path, changes):
    record = json.loads(omm("json", "LEAD"))[0] | changes
    [ours] = constellation_of(tmp_path, json.dumps(record)).satellite
    assert_flies_as(ours, EarthSatellite.from_omm(timescale(), record))


@pytest.mark.parametrize(
    ("column", "text", "bstar"), [(54, "42000-10", 4.2e-11), (53, "-42000-10", -4.2e-11), (54, " " * 8, 0)]
)
def test_a_drag_term_may_be_blank_or_have_a_long_exponent(tmp_path, column, text, bstar):
    first, second = lines_of("LEAD")
    assert constellation_of(tmp_path, f"{edited(first, column, text)}\n{second}").satellite[0].bstar == bstar


@pytest.mark.parametrize("form", ["json", "csv", "kvn", "xml", "tle"])
def test_a_set_that_cannot_be_used_counts_only_against_itself(tmp_path, form):
    first = lines_of("LEAD")[0]
    if form == "tle":
        content = tle(*NAMES).replace(first, edited(first, 63, "4"))
    else:
        content = omm(form, *NAMES).replace("97.4468", "197.4468")
    assert not constellation_of(tmp_path, content, ["FAR OUT", 90001]).remarks
    for wanted in ("lead", 90003, "2025-003A"):
        with pytest.raises(InputError, match=r"SGP4-XP|inclination_deg: must be less"):
            constellation_of(tmp_path, content, wanted)
    scenario = constellation_of(tmp_path, content)
    assert [one.name for one in scenario.satellite] == ["IMAGER A", "FAR OUT"]
    assert "LEAD is left out" in scenario.remarks[0]


def test_a_damaged_set_never_blocks_or_changes_another(tmp_path):
    draw, clean = random.Random(0), constellation_of(tmp_path, tle(*NAMES)).satellite
    for _ in range(100):
        line, at = draw.choice(lines_of("LEAD")), draw.randrange(69)
        digit = str((int(line[at]) + 1) % 10) if line[at].isdigit() else "7"
        content = tle(*NAMES).replace(
            line, draw.choice([line[:at] + digit + line[at + 1 :], line[: at % 60]])
        )
        assert constellation_of(tmp_path, content, NAMES[::2]).satellite == clean[::2]
        for select in (None, "LEAD"):
            with pytest.raises(InputError, match=r"line [56]"):
                constellation_of(tmp_path, content, select)


def dated(name, days, number=90003, anomaly=0):
    return "\n".join([name, *lines_of("", (number, *ORBITS["LEAD"][1:6], anomaly, 0, days)), ""])


def test_a_damaged_set_matters_only_if_it_is_the_nearest(tmp_path):
    damaged = dated("LEAD", 0).replace("97.4468", "97.4469")
    with pytest.raises(InputError, match="line 3: the checksum"):
        constellation_of(tmp_path, damaged + dated("LEAD", -1), "LEAD")
    history = dated("LEAD", -1).replace("97.4468", "97.4469") + dated("LEAD", 0)
    for scenario in (constellation_of(tmp_path, history), pair(tmp_path, history, "TRAIL")):
        assert any("a set of LEAD is passed over: line 3" in remark for remark in scenario.remarks)


def test_a_renamed_satellite_is_one_under_any_of_its_names(tmp_path):
    content = dated("0 TBA - TO BE ASSIGNED", -9) + dated("0 OBJECT C", -1) + dated("0 LEAD", 5)
    content += dated("LEAD 1", 5, number=90004) + dated("LEAD-1", 5, number=90004)
    for select in (90003, "object c", "LEAD", "2025-003A", ["LEAD", "TBA - TO BE ASSIGNED"]):
        [one] = constellation_of(tmp_path, content, select).satellite
        assert (one.name, one.epoch) == ("LEAD", EPOCH - timedelta(1))
    scenario = constellation_of(tmp_path, content)
    assert [one.name for one in scenario.satellite] == ["LEAD", "LEAD-1"]
    assert "LEAD (also TBA - TO BE ASSIGNED, OBJECT C)" in scenario.remarks[0]


def test_a_name_that_was_swapped_finds_its_present_holder(tmp_path):
    content = dated("A", -2) + dated("B", -2, 90004) + dated("B", 0) + dated("A", 0, 90004)
    assert constellation_of(tmp_path, content, "A").satellite[0].catalog_number == 90004


@pytest.mark.parametrize(
    "content",
    [
        dated("A", 0) + dated("B", 0, anomaly=0.01),
        dated("A", 0) + dated("B", 0.001),
        dated("A", 0, 99999) + dated("B", 1, 99999),
        dated("A", 0) + "B\n{}\n{}\n".format(*lines_of("B", (*ORBITS["LEAD"][:4], 160, 0, 0, 0, 1))),
    ],
    ids=["close", "deployed in turn", "no number yet", "in another plane"],
)
def test_sets_that_were_made_by_hand_stay_apart(tmp_path, content):
    assert [one.name for one in constellation_of(tmp_path, content).satellite] == ["A", "B"]


def as_csv(rows, **dialect):
    csv.writer(text := io.StringIO(), **dialect).writerows(rows)
    return text.getvalue()


SETS = [(name, *lines_of(name)) for name in NAMES]
WRAPPED = {
    "satnogs": json.dumps([{"tle0": f"0 {n}", "tle1": a, "tle2": b, "norad_cat_id": 1} for n, a, b in SETS]),
    "member": json.dumps({"total": 3, "member": [{"line2": b, "line1": a, "name": n} for n, a, b in SETS]}),
    "n2yo": json.dumps([{"info": {"satname": n}, "tle": f"{a}\r\n{b}"} for n, a, b in SETS]),
    "inner": json.dumps([{"name": n, "tle": {"l1": a, "l2": b}} for n, a, b in SETS]),
    "listed": json.dumps({"satellites": [{"name": n, "tle": [a, b]} for n, a, b in SETS]}),
    "by name": json.dumps({n: [a, b] for n, a, b in SETS}),
    "texts by name": json.dumps({n: f"{a}\n{b}" for n, a, b in SETS}),
    "lists": json.dumps(SETS),
    "one text": json.dumps({"result": tle(*NAMES)}),
    "json lines": "\n".join(
        json.dumps({"OBJECT_NAME": n, "TLE_LINE1": a, "TLE_LINE2": b}) for n, a, b in SETS
    ),
    "summary": json.dumps([{"name": n, "mean_motion": 15, "line1": a, "line2": b} for n, a, b in SETS]),
    "csv": "Fleet\n" + as_csv([("Satellite", "TLE 1", "TLE 2"), *SETS], delimiter=";"),
    "csv cell": as_csv([("id", "tle"), *((7, "\n".join(one)) for one in SETS)]),
    "no header": as_csv(SETS, delimiter="\t"),
    "one column": as_csv([(line, "") for one in SETS for line in one], quoting=csv.QUOTE_ALL),
    "web page": f"<html><body><pre>\n{tle(*NAMES)}</pre></body></html>",
}


@pytest.mark.parametrize("form", WRAPPED)
def test_a_tle_inside_another_form_is_the_plain_one(tmp_path, form):
    assert constellation_of(tmp_path, WRAPPED[form]) == constellation_of(tmp_path, tle(*NAMES))


def test_omms_may_be_wrapped_too_and_a_record_with_no_set_is_told_of(tmp_path):
    records = [*json.loads(omm("json", *NAMES)), {"name": "NEW", "tle1": None}]
    scenario = constellation_of(tmp_path, json.dumps({"data": records}))
    assert tuple(one.name for one in scenario.satellite) == NAMES
    assert "NEW is left out: 'data', record 4: has neither" in scenario.remarks[0]
