"""Target lists and scenarios as people save them."""

import json
from functools import partial

import pytest
from catalogs import EPOCH, saved, targets_of

import jaxreconf
from jaxreconf import InputError
from jaxreconf.constellation import Scenario, Target

CLEAN = "name,latitude,longitude\nSão Paulo,-23.5,-46.625\nOslo,59.9,10.75\n"
WANTED = (
    Target(name="São Paulo", latitude_deg=-23.5, longitude_deg=-46.625),
    Target(name="Oslo", latitude_deg=59.9, longitude_deg=10.75),
)
SATELLITE = {"name": "a", "semi_major_axis_km": 7000, "inclination_deg": 98}


def features(*geometries, **more):
    listed = [
        {"type": "Feature", "properties": {"NAME": one.name, "latitude": 0}, "geometry": geometry}
        for one, geometry in zip(WANTED, geometries, strict=False)
    ]
    return json.dumps({"type": "FeatureCollection", "features": listed, **more})


def point(*coordinates):
    return {"type": "Point", "coordinates": coordinates}


@pytest.fixture
def read(tmp_path):
    return partial(targets_of, tmp_path)


FORMS = {
    "clean": CLEAN,
    "excel": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows-1252": CLEAN.replace("-", "\u2013").encode("cp1252"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted commas": 'name,lat,lon\n"São Paulo","-23,5","-46,625"\nOslo, "59,9", "10,75"',
    "units": CLEAN.replace("name,latitude,longitude", "Site Name,LAT (deg),Long. [°E]"),
    "hemispheres": "City,Lat,Lng\nSão Paulo,23.5 S,W46.625\nOslo,59.9°N,10.75E",
    "minutes": "Place;Lat;Lon\nSão Paulo;23°30'S;46°37\u203230\u2033 W\nOslo;59:54:00;10 45 east",
    "hemisphere columns": "name,lat,N/S,lon,E/W\nSão Paulo,23.5,S,46.625,W\nOslo,59.9,N,10.75,E",
    "spelt out": "name,NS,lat,lon,Hemi,zone\nSão Paulo,south,23.5,-46.625,West,N\nOslo,N,59.9,10.75,,S",
    "directions": "name,lat,lon,lat_dir,lon_dir,dir\nSão Paulo,23.5,46.625,S,W,E\nOslo,59.9,10.75,N,E,W",
    "letters": "name,lat,lon\nSão Paulo,23d30mS,46d37m30sW\nOslo,59-54-00N,10d 45m 0s",
    "signs": CLEAN.replace("latitude,longitude", "Lat (-S),Lon (W-)"),
    "senses": CLEAN.replace("latitude,longitude", "Lat (-S/+N),Longitude (0-360 deg; East positive)"),
    "ranges": CLEAN.replace("latitude,longitude", "Lat (+/-90 N),Lon (-180 to 180 E)"),
    "owners": CLEAN.replace("latitude,longitude", "tgt_lat,CapitalLongitude"),
    "points": CLEAN.replace("latitude,longitude", "POINT_Y,POINT_X"),
    "box": CLEAN.replace("longitude", "longitude,lat_min,lat_max"),
    "row of units": CLEAN.replace("longitude\n", "longitude\n,[deg N],[deg E]\n"),
    "comments": CLEAN + "# Europe, west\n#Paris,48.9,2.4",
    "notes": CLEAN.replace("longitude", "longitude,note").replace("10.75", '10.75,"cold, dark,\nand dear"'),
    "westward": "name,lat,Longitude (deg; west positive)\nSão Paulo,-23.5,46.625\nOslo,59.9,-10.75",
    "to 360": CLEAN.replace("-46.625", "313.375").replace("-", "\u2212"),
    "title": "Targets; lat and lon, 2026\n\n,,\n" + CLEAN.replace("\n", ",,\n\n") + "# the end",
    "gis": "X,Y,fid,Stadt\n-46.625,-23.5,1,São Paulo\n1.075e1,59.9,2,Oslo",
    "geojson": features(point(-46.625, -23.5, 0), {"type": "MultiPoint", "coordinates": [[10.75, 59.9]]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_list_as_people_save_it_is_the_clean_one(read, form):
    scenario = read(FORMS[form])
    assert scenario.target == WANTED
    assert any("Windows-1252; if 'São'" in remark for remark in scenario.remarks) == (form == "windows-1252")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("Oslo,59.9,10.75", "no header that names a latitude and a longitude"),
        ("name,lat,lon\nOslo,59,9,10,75", "line 2: has 5 cells, but the header has 3"),
        ("name,lat,lon,note,more\nOslo,59,9,10,75", "line 2: .* decimal commas"),
        ("name,lat,lon\nLima,-12 S,77 W", "line 2: .* both a minus and a hemisphere"),
        ("name,lat,Lon (W)\nLima,-12,-77", "line 2: .* has a minus, and its heading says W"),
        ("name,lat,NS,lon\nLima,-12,N,-77", "line 2: .* another column says N"),
        ("name,geocentric_lat,lon\nOslo,59,10", "no header that names a latitude"),
        ('name,lat,lon\n"Oslo,59.9,10.75\n"Rome",41.9,12.5', "line 2: a quote is opened"),
        ("name,lat,lon\nLima,77 W,12 S", "swapped"),
        ("name,lat,lon\nSuva,178.4,-18.1", "swapped"),
        ("name,lat,lon\nOslo,59.9,", "line 2: the longitude must be in degrees"),
        ("name,lat,lon\nOslo,59 75,10", "60 or more minutes"),
        ("name,lat,latitude,lon\nOslo,1,2,3", "both 'lat' and 'latitude' could be"),
        ('name,lat,lon\n"Oslo,59.9,10.75\nRome,41.9,12.5', "line 2: a quote is opened"),
        ("name;lat;lon;min_duration_s\nOslo;59,9;10,75;1.200", "between thousands"),
        ("name,lat,lon,min duration (min)\nOslo,59.9,10.75,2", "must be in seconds"),
        ("name,lat,lon,priority\nOslo,59.9,10.75,0", "line 2: priority: must be greater"),
        ("name,lat,lon\n", "holds no targets"),
        (
            "name,lat,lon\n\u041c\u0438\u043d\u0441\u043a,55.8,37.6".encode("cp1251"),
            "line 2 is not UTF-8 .* give its encoding",
        ),
        ("name,lat,lon\nBiałystok,53.1,23.2".encode("cp1250"), "give its encoding"),
        (b"PK\3\4...", "workbook"),
        (features(point(1e6, 6e6), crs={"properties": {"name": "EPSG:3857"}}), "EPSG:3857' is not supported"),
        (features({"type": "Polygon", "coordinates": [[[0, 0]]]}), r"no point in feature 1 \(Polygon\)"),
        ("name,lat,lon\n" + "a,1,2\n" * 10_001 + '"never read\n\n', "more than 10,000 targets"),
    ],
    ids=range(24),
)
def test_an_ambiguous_or_faulty_list_is_refused_with_the_cause(read, content, cause):
    with pytest.raises(InputError, match=f"targets: .*file: .*{cause}"):
        read(content)


def test_whole_degrees_and_a_heading_that_counts_westward_are_read(read):
    [site] = read("name,lat,Longitude (deg W),altitude,mask\nThule,76,68,450,5").target
    assert (site.latitude_deg, site.longitude_deg, site.height_m, site.min_elevation_deg) == (76, -68, 450, 5)


def test_an_encoding_can_be_given(read):
    assert (
        read("name,lat,lon\n\u041c\u0438\u043d\u0441\u043a,55.8,37.6".encode("cp1251"), encoding="cp1251")
        .target[0]
        .name
        == "\u041c\u0438\u043d\u0441\u043a"
    )


def test_priorities_and_durations_are_read_and_may_be_blank(read):
    scenario = read("name;lat;lon;Priority;Min duration (s)\na;1,5;2;3;12,5\nb;1;2;;")
    assert [(one.priority, one.min_duration_s) for one in scenario.target] == [(3, 12.5), (1, 1)]


def test_nothing_is_dropped_or_merged_in_silence(read):
    scenario = read(CLEAN + "Oslo,48.2,-97.1\nSource: a gazetteer\nTotal,84.6,-133")
    assert [one.name for one in scenario.target] == ["São Paulo", "Oslo (line 3)", "Oslo (line 4)"]
    assert ["line 5, line 6" in scenario.remarks[0], "named Oslo" in scenario.remarks[1]] == [True, True]


def test_selection_ignores_letter_case_and_faults_in_other_rows(read):
    assert read(CLEAN + "Atlantis,?,?", select=["OSLO", "sa\u0303o paulo"]).target == WANTED[::-1]
    with pytest.raises(InputError, match="has no target 'Sao Paulo'; did you mean 'São Paulo'"):
        read(CLEAN, select="Sao Paulo")
    with pytest.raises(InputError, match="'Oslo' could be any of line 3, line 4"):
        read(CLEAN + "Oslo,48.2,-97.1", select="Oslo")


@pytest.mark.parametrize(
    "start",
    [
        '"2026-03-09T06:00:00Z"',
        "2026-03-09T08:00:00+02:00",
        '"2026-03-09 06:00 UTC"',
        '"2026-03-09 01:00:00 -05:00"',
    ],
)
def test_a_scenario_may_have_any_letter_case_and_time_zone(tmp_path, start):
    text = f'kind = "Constellation"\nstart = {start}\nduration_days = 1\nmetric = "ART"\nearth = "WGS84"\n'
    text += '[phasing]\ntiming = "Flown"\n[targets]\nfile = "cities.csv"\n[[satellite]]\n'
    saved(tmp_path, CLEAN, "cities.csv")
    scenario = jaxreconf.load(saved(tmp_path, text + "".join(f"{k} = {v!r}\n" for k, v in SATELLITE.items())))
    assert scenario == Scenario(
        start=EPOCH, duration_days=1, metric="art", satellite=[SATELLITE], target=WANTED
    )


@pytest.mark.parametrize(
    ("line", "hint"),
    [("a = \u22121", "typographic character"), ('file = "C:\\Users\\a.csv"', "forward slashes")],
)
def test_what_an_editor_does_to_toml_is_named(tmp_path, line, hint):
    with pytest.raises(InputError, match=f"line 2.*{hint}"):
        jaxreconf.load(saved(tmp_path, f'kind = "swarm"\n{line}\n'))
