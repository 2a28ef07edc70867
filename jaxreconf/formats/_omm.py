"""Orbit mean-elements messages, in KVN and XML, and as CelesTrak's and Space-Track's JSON and CSV."""

from collections.abc import Iterator
from datetime import UTC, timedelta
from typing import Any

from .._errors import InputError, blaming
from ..orbits import ElementSet
from ._ccsds import Entry, Record
from ._csv import CsvTable

_ANGLES = {
    "inclination_deg": "INCLINATION",
    "raan_deg": "RA_OF_ASC_NODE",
    "arg_perigee_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
}


def read_omm(entries: list[Entry]) -> ElementSet:
    record = Record()
    for entry in entries:
        if not entry.key.startswith(("COMMENT", "USER_DEFINED")):
            record.add(entry)
    record.choice("CENTER_NAME", ["EARTH"], "EARTH")
    record.choice("MEAN_ELEMENT_THEORY", ["SGP4", "SGP/SGP4", "TLE"], "SGP4")
    record.choice("REF_FRAME", ["TEME"], "TEME")
    record.choice("TIME_SYSTEM", ["UTC"], "UTC")
    if (model := record.text("EPHEMERIS_TYPE", "0")) in ("4", "6"):
        raise InputError(f"EPHEMERIS_TYPE = {model} (SGP4-XP or SP) is not supported, only SGP4")
    number, (day, seconds) = record.text("NORAD_CAT_ID", ""), record.time("EPOCH")
    if record.text("EPOCH").count(":") < 2:
        raise InputError("EPOCH has no seconds, as after a spreadsheet has saved it; download the data again")
    object_id = record.text("OBJECT_ID", "UNKNOWN")
    values: dict[str, Any] = {key: record.number(name, "deg") for key, name in _ANGLES.items()}
    return ElementSet(
        name=record.text("OBJECT_NAME", number or object_id),
        object_id=None if object_id == "UNKNOWN" else object_id,
        epoch=day.replace(tzinfo=UTC) + timedelta(seconds=seconds),
        mean_motion_rev_day=record.number("MEAN_MOTION", "rev/day"),
        eccentricity=record.number("ECCENTRICITY"),
        bstar=record.number("BSTAR"),
        **values | {"catalog_number": number or None},
    )


def omms_in_json(document: Any) -> Iterator[ElementSet]:
    for number, fields in enumerate(document if isinstance(document, list) else [document], start=1):
        with blaming(f"record {number}"):
            if not isinstance(fields, dict) or "MEAN_MOTION" not in map(str.upper, fields):
                raise InputError("is not an OMM, since it has no MEAN_MOTION")
            given = ((key, value) for key, value in fields.items() if value is not None)
            yield read_omm([Entry(1, key.upper(), str(value).strip()) for key, value in given])


def omms_in_table(table: CsvTable) -> Iterator[ElementSet]:
    keys = [heading.upper() for heading in table.headings]
    for row in table.rows:
        with blaming(f"line {row.line}"):
            # A spreadsheet may have saved the numbers with decimal commas.
            keyed = zip(keys, table.cells(row), strict=True)
            cells = (cell if key == "OBJECT_NAME" else cell.replace(",", ".") for key, cell in keyed)
            yield read_omm([Entry(row.line, *pair) for pair in zip(keys, cells, strict=True) if pair[0]])
