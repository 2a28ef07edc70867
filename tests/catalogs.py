"""Invented satellites, and their files as the sgp4 package and the standard write them."""

import csv
import io
import json
import math
from datetime import UTC, datetime, timedelta
from functools import cache

import numpy as np
from sgp4 import exporter
from sgp4.api import WGS72, Satrec
from skyfield.api import EarthSatellite, load

from jaxreconf import constellation, formation

EPOCH = datetime(2026, 3, 9, 6, tzinfo=UTC)
# Number, revolutions a day, eccentricity, inclination, node, perigee, anomaly, drag, and days after EPOCH.
ORBITS = {
    "IMAGER A": (90001, 14.57, 0.00012, 98.2, 140.0, 95.0, 265.0, 9e-5, -0.25),
    "CUBE 1": (90002, 15.55, 0.0009, 51.6, 20.0, 200.0, 10.0, 6e-4, -0.5),
    "LEAD": (90003, 15.19, 0.0002, 97.4468, 95.386, 86.53, 273.6, -5e-5, 0),
    "TRAIL": (90004, 15.19, 0.00017, 97.4466, 95.384, 88.6, 271.5265, 5e-5, 1e-6),
    "LOOPER": (90005, 1.22, 0.8, 59.6, 104.0, 203.0, 76.0, 1e-3, -1),
    "FAR OUT": (270006, 0.283, 0.838, 71.0, 350.0, 166.0, 64.0, 0, 0),
    "NAVIGATOR": (90007, 2.0056, 0.004, 55.0, 30.0, 40.0, 50.0, 0, 0),
    "PARKED": (90008, 1.0027, 0.0002, 0.02, 80.0, 10.0, 100.0, 0, 0),
}
PLACES = {"Suva": (-18.13, 178.44), "Tromsø": (69.65, 18.96), "Lima": (-12.05, -77.05), "Pune": (18.5, 73.85)}
TARGETS = [{"name": n, "latitude_deg": lat, "longitude_deg": lon} for n, (lat, lon) in PLACES.items()]


def lines_of(name, orbit=None):
    number, motion, e, *angles, drag, days = orbit or ORBITS[name]
    tilt, node, perigee, anomaly = map(math.radians, angles)
    model, epoch = Satrec(), (EPOCH - datetime(1949, 12, 31, tzinfo=UTC)) / timedelta(days=1) + days
    model.sgp4init(
        WGS72, "i", number, epoch, drag, 0, 0, e, perigee, tilt, anomaly, motion * math.tau / 1440, node
    )
    model.intldesg, model.classification = f"25{number % 1000:03}A", "U"
    return exporter.export_tle(model)


def tle(*names):
    return "".join("{}\n{}\n{}\n".format(name, *lines_of(name)) for name in names or ORBITS)


def omm(form, *names):
    records = [exporter.export_omm(Satrec.twoline2rv(*lines_of(name)), name) for name in names or ORBITS]
    if form == "json":
        return json.dumps(records)
    if form == "strings":
        return json.dumps([{key: value and str(value) for key, value in one.items()} for one in records])
    if form == "csv":
        writer = csv.DictWriter(text := io.StringIO(), list(records[0]))
        writer.writeheader()
        writer.writerows(records)
        return text.getvalue()
    records = [
        {k: "" if v is None else v for k, v in one.items() if k != "CCSDS_OMM_VERS"} for one in records
    ]
    if form == "kvn":
        return "".join(
            "CCSDS_OMM_VERS = 2.0\n" + "".join(f"{k} = {v}\n" for k, v in one.items()) for one in records
        )
    bodies = ("".join(f"<{key}>{value}</{key}>\n" for key, value in one.items()) for one in records)
    return (
        "<?xml version='1.0'?><ndm>"
        + "".join(f"<omm><body>{body}</body></omm>" for body in bodies)
        + "</ndm>"
    )


def opm(state_m, epoch="2026-03-09T06:00:00", more="", **metadata):
    keys = {"OBJECT_NAME": "PROBE", "CENTER_NAME": "EARTH", "REF_FRAME": "TEME", "TIME_SYSTEM": "UTC"}
    state = dict(zip(("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"), np.divide(state_m, 1e3), strict=True))
    values = {"CCSDS_OPM_VERS": "2.0"} | keys | metadata | {"EPOCH": epoch} | state
    return "".join(f"{key} = {value}\n" for key, value in values.items()) + more


def oem(times_s, states_m):
    head = "CCSDS_OEM_VERS = 2.0\nMETA_START\nOBJECT_NAME = PROBE\nCENTER_NAME = Earth\nREF_FRAME = GCRF\n"
    rows = (
        f"{EPOCH + timedelta(seconds=float(t_s)):%Y-%jT%H:%M:%S.%f} {' '.join(map(str, state / 1e3))}\n"
        for t_s, state in zip(times_s, states_m, strict=True)
    )
    return head + "TIME_SYSTEM = UTC\nMETA_STOP\n" + "".join(rows)


@cache
def timescale():
    """With UT1 equal to UTC in 2026, as the package has it."""
    return load.timescale(delta_t=69.184)


def in_skyfield(name):
    return EarthSatellite(*lines_of(name), name, timescale())


def saved(folder, content, name="file"):
    (path := folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def constellation_of(folder, content, select=None, **changes):
    values = {"start": EPOCH, "duration_days": 2, "metric": "tct", "target": TARGETS}
    return constellation.Scenario(
        satellites={"file": saved(folder, content), "select": select}, **values | changes
    )


def pair(folder, chief, deputy, model="j2", **orbit):
    """Each is a file's content, or the name of one in `ORBITS`."""
    chief, deputy = (tle(one) if one in ORBITS else one for one in (chief, deputy))
    return formation.Scenario(
        orbit={"file": saved(folder, chief, "chief"), **orbit},
        transfer={"duration_orbits": 1.5, "model": model},
        spacecraft=[{"file": saved(folder, deputy, "deputy"), "final": [0, 500, 0, 0, 0, 0]}],
    )


def targets_of(folder, content, **source):
    satellite = {"name": "a", "semi_major_axis_km": 7000, "inclination_deg": 98}
    targets = {"file": saved(folder, content), **source}
    return constellation.Scenario(
        start=EPOCH, duration_days=1, metric="art", satellite=[satellite], targets=targets
    )
