"""Whatever is done to a file, it ends in a result or in an input error."""

import contextlib
import json
import os
import warnings

import numpy as np
import pytest
from catalogs import oem, omm, opm, saved, tle
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxreconf
from jaxreconf import InputError, ScenarioWarning

STATE = np.array([7e6, 0, 0, 0, 5e3, 5.6e3])
BURN = "MAN_EPOCH_IGNITION = 2026-03-09T05:59:30\nMAN_REF_FRAME = TNW\n"
BURN += "MAN_DV_1 = 0.001\nMAN_DV_2 = 0\nMAN_DV_3 = 0"
CONSTELLATION = """kind = "constellation"
start = 2026-03-09T06:00:00Z
duration_days = 0.1
metric = "art"
[satellites]
file = "satellites"
select = ["LEAD", 90005]
[targets]
file = "targets"
"""
FORMATION = """kind = "formation"
[orbit]
file = "satellites"
object = "LEAD"
epoch = 2026-03-09T06:00:00Z
[transfer]
duration_orbits = 1
[[spacecraft]]
name = "a"
file = "deputy"
final = [0, 1, 0, 0, 0, 0]
"""
TARGETS = 'Title\nname;LAT (deg);lon;priority\n"Oslo";59,9 N;10°45\';2\nLima;-12.05;283;1\n'
GEOJSON = '{"type": "FeatureCollection", "features": [{"type": "Feature", "properties": {"name": "a", '
GEOJSON += '"priority": 2}, "geometry": {"type": "MultiPoint", "coordinates": [[1.5, 2], [3, 4]]}}]}'
KML = '<kml><Placemark><ExtendedData><Data name="mask"><value>5</value></Data></ExtendedData><Point>'
KML += "<coordinates>1.5,2,30</coordinates></Point></Placemark></kml>"
PARTS = "Nom;Latitude;;;Longitude;;;Alt\n;deg;min;;deg;min;;ft\na;12;45;S;77;30,5;O;1 200\nb;1;2;N;3;4;E;"
POINTS = 'wkt,coordinates,elev\nPOINT Z (1.5 2 9),"2 N, 1 30 E",9\n"MULTIPOINT (1 2, 3 4)",,5°\n,"1, 2"'
SAMPLES = {
    "constellation": (CONSTELLATION, "scenario", CONSTELLATION),
    "formation": (FORMATION, "scenario", FORMATION),
    "tle": (CONSTELLATION, "satellites", tle("LEAD", "LOOPER")),
    "unchecked tle": (
        CONSTELLATION,
        "satellites",
        "\n".join(line[:68] for line in tle("LEAD", "LOOPER").split("\n")),
    ),
    **{
        form: (CONSTELLATION, "satellites", omm(form, "LEAD", "LOOPER"))
        for form in ("json", "csv", "kvn", "xml")
    },
    "opm": (FORMATION, "deputy", opm(STATE, "2026-03-09T05:59:00", BURN)),
    "oem": (FORMATION, "deputy", oem([-30, 30], [STATE, STATE])),
    "targets": (CONSTELLATION, "targets", TARGETS),
    "geojson": (CONSTELLATION, "targets", GEOJSON),
    "kml": (CONSTELLATION, "targets", KML),
    "parts": (CONSTELLATION, "targets", PARTS),
    "points": (CONSTELLATION, "targets", POINTS),
    "wrapped": (
        CONSTELLATION,
        "satellites",
        json.dumps({"a": [{"tle": tle(n)} for n in ("LEAD", "LOOPER")]}),
    ),
}
PIECES = [
    *"0919-+.,;:=\"'[]{}<>\n\t \\eE#\0²٣é",
    "",
    "nan",
    "inf",
    "1e999",
    "e300",
    "null",
    "true",
    "[]",
    "9" * 30,
]
EDITS = st.tuples(st.integers(0, 10**6), st.sampled_from([0, 0, 1, 1, 2, 5, 12, 70]), st.sampled_from(PIECES))


@pytest.mark.parametrize("sample", SAMPLES)
@settings(
    max_examples=int(os.environ.get("MANGLED_EXAMPLES", 100)),
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(edits=st.lists(EDITS, max_size=2))
def test_a_mangled_file_gives_a_result_or_an_input_error(tmp_path, sample, edits):
    scenario, name, text = SAMPLES[sample]
    for place, length, piece in edits:
        text = text[: place % len(text)] + piece + text[place % len(text) + length :]
    files = {
        "scenario": scenario,
        "satellites": tle("LEAD", "LOOPER"),
        "targets": TARGETS,
        "deputy": opm(STATE),
    }
    for file, content in (files | {name: text}).items():
        saved(tmp_path, content, file)
    with warnings.catch_warnings(), contextlib.suppress(*[InputError] * bool(edits)):
        warnings.simplefilter("ignore", ScenarioWarning)
        loaded = jaxreconf.load(tmp_path / "scenario")
        if loaded.kind == "constellation" and loaded.duration_days < 1:
            assert np.isfinite(jaxreconf.access(loaded).baseline)
        assert type(loaded).model_validate_json(loaded.model_dump_json()) == loaded
