"""Orbit mean-elements messages, and the records of JSON and CSV files, which hold an OMM's keys or a TLE."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import chain
from typing import Any

from sgp4.alpha5 import from_alpha5

from .._errors import InputError
from ..orbits import ElementSet
from ._ccsds import Entry, Record
from ._csv import CsvTable, Row, find_table
from ._frame_names import frame_named
from ._text import one_line
from ._tle import CATALOG_NUMBER, FaultySet, is_element_line, is_tle, read_tle

_ANGLES = {
    "inclination_deg": "INCLINATION",
    "raan_deg": "RA_OF_ASC_NODE",
    "arg_perigee_deg": "ARG_OF_PERICENTER",
    "mean_anomaly_deg": "MEAN_ANOMALY",
}
_REQUIRED = ("EPOCH", "MEAN_MOTION", "ECCENTRICITY", "BSTAR", *_ANGLES.values())
_THEORIES = ("SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "TLE")
# Without punctuation, and the likeliest first.
_NAME_KEYS = ("OBJECTNAME", "NAME", "SATNAME", "SATELLITENAME", "TLE0", "TLELINE0", "LINE0", "L0", "HEADER")
_NAME_KEYS_TOO = ("SATELLITE", "SAT", "SPACECRAFT", "OBJECT", "TITLE", "NOM", "NOMBRE", "NOME")
_WRAPPER = re.compile(r"(?i)tles?|.*lines?|data|results?|members?|items|records|elements|sat(ellite)?s?|\d+")
_DEEPEST = 20

Sets = Iterator[ElementSet | FaultySet]


def read_omm(entries: list[Entry], place: str) -> ElementSet | FaultySet:
    record = Record()
    try:
        for entry in entries:
            if not entry.key.startswith(("COMMENT", "USER_DEFINED")):
                record.add(entry)
        return _element_set(record)
    except InputError as error:
        return _faulty(f"{place}: {error}", entries)


def _element_set(record: Record) -> ElementSet:
    record.choice("CENTER_NAME", ["EARTH"], "EARTH")
    record.choice("MEAN_ELEMENT_THEORY", _THEORIES, "SGP4")
    if (frame := record.text("REF_FRAME", "TEME")) != "TEME" and frame_named(
        "REF_FRAME", frame
    ).name != "TEME":
        raise InputError(f"REF_FRAME = {frame} is not supported, only TEME")
    record.choice("TIME_SYSTEM", ["UTC"], "UTC")
    if (model := record.text("EPHEMERIS_TYPE", "0")).removesuffix(".0").lstrip("0") in ("4", "6"):
        raise InputError(f"EPHEMERIS_TYPE = {model} (SGP4-XP or SP) is not supported, only SGP4")
    name, number, object_id = _identity(record)
    if number is None and "NORAD_CAT_ID" in record and (text := record.text("NORAD_CAT_ID")) != "UNKNOWN":
        raise InputError(f"NORAD_CAT_ID must be a catalogue number, not {text[:40]!r}")
    return ElementSet(
        name=name,
        catalog_number=number,
        object_id=object_id,
        epoch=_epoch(record),
        mean_motion_rev_day=record.number("MEAN_MOTION", "rev/day"),
        eccentricity=record.number("ECCENTRICITY"),
        bstar=record.number("BSTAR"),
        **{key: record.number(name, "deg") for key, name in _ANGLES.items()},
    )


def _identity(record: Record) -> tuple[str, int | None, str | None]:
    text, object_id = record.text("NORAD_CAT_ID", "").removesuffix(".0"), record.text("OBJECT_ID", "UNKNOWN")
    number = from_alpha5(text) if re.fullmatch(rf"{CATALOG_NUMBER}|\+?\d{{1,18}}", text, re.ASCII) else None
    name = one_line(record.text("OBJECT_NAME", text or object_id))
    return name, number, None if object_id == "UNKNOWN" else object_id


def _epoch(record: Record) -> datetime:
    day, seconds = record.time("EPOCH")
    if record.text("EPOCH").count(":") < 2:
        raise InputError("EPOCH has no seconds, as after a spreadsheet has saved it; download the data again")
    return day.replace(tzinfo=UTC) + timedelta(seconds=seconds)


def _faulty(cause: str, entries: list[Entry]) -> FaultySet:
    record, epoch = Record({entry.key: entry for entry in reversed(entries) if entry.value}), None
    with suppress(InputError):
        epoch = _epoch(record)
    return FaultySet(cause, *_identity(record), epoch)


def sets_in_json(document: Any) -> Sets:
    """Wherever they are nested. A TLE is known by its text, since each service has its own keys for it."""
    found = list(_nested(document, "", "", 0))
    if not found and document:
        raise InputError("is JSON, but holds neither an OMM's keys, such as MEAN_MOTION, nor a TLE's lines")
    yield from found


def _nested(value: Any, place: str, name: str, depth: int) -> Sets:
    """`name` is the nearest that the enclosing records give."""
    if isinstance(value, str):
        yield from _tles([value], place, name)
    elif isinstance(value, list) and depth < _DEEPEST:
        yield from _tles([one for one in value if isinstance(one, str)], place, name)
        records = {
            f"{place}, record {number}".removeprefix(", "): one
            for number, one in enumerate(value, start=1)
            if isinstance(one, dict | list)
        }
        found = {where: list(_nested(one, where, name, depth + 1)) for where, one in records.items()}
        if any(found.values()):
            for where, one in records.items():
                yield from found[where] or [_empty(one if isinstance(one, dict) else {}, where)]
    elif isinstance(value, dict) and depth < _DEEPEST:
        # N2YO gives the name under "info", beside the TLE.
        name = _name_in(value) or _name_in(value.get("info")) or name
        inner = {key: one for key, one in value.items() if isinstance(one, dict | list)}
        whole = {key: one for key, one in value.items() if isinstance(one, str) and "\n" in one.strip()}
        inner |= whole if len(whole) > 1 else {}  # then the keys may be names
        own = list(_record({k: v for k, v in value.items() if k not in inner}, place or "record 1", name))
        yield from own
        for key, one in () if own else inner.items():
            where = f"{place}, {key[:40]!r}".removeprefix(", ")
            is_name = not _WRAPPER.fullmatch(key) and not (isinstance(one, list) and dict in map(type, one))
            yield from _nested(one, where, name or (key if is_name else ""), depth + 1)


def sets_in_csv(text: str) -> Sets | None:
    """Or nothing, if it is no table of OMMs or TLEs."""

    def has_tle(_: list[str], cells: list[str]) -> bool:
        return sum(is_element_line(line) for cell in cells for line in _lines(cell)) > 1

    def heads(headings: list[str], cells: list[str]) -> bool:
        return len(headings) >= len(cells) and has_tle(headings, cells)

    table = find_table(text, lambda cells: "MEAN_MOTION" in map(str.upper, cells), verbatim=True)
    if table := table or find_table(text, bool, heads, verbatim=True):
        return _rows(table) if not has_tle([], table.headings) else _unheaded_rows(table)
    return None


def _rows(table: CsvTable) -> Sets:
    keys = [heading.upper() or str(k) for k, heading in enumerate(table.headings)]
    for row in table.rows:
        place, fields = f"line {row.line}", dict(zip(keys, row.cells, strict=False))
        try:
            table.cells(row)
        except InputError as error:
            yield _empty(fields, place)._replace(cause=f"{place}: {error}")
            continue
        # A spreadsheet may have saved the numbers with decimal commas.
        fields |= {key: fields[key].replace(",", ".") for key in _REQUIRED if key in fields}
        yield from list(_record(fields, place, _name_in(fields))) or [_empty(fields, place)]


def _unheaded_rows(table: CsvTable) -> Sets:
    for row in chain([Row(table.line, table.headings)], table.rows):
        place = f"line {row.line}"
        name = next((cell for cell in row.cells if re.search(r"[^\W\d]", cell) and not is_tle(cell)), "")
        yield from list(_record(dict(enumerate(row.cells)), place, name)) or [_empty({"name": name}, place)]


def _record(fields: Mapping[Any, Any], place: str, name: str) -> Sets:
    """Space-Track gives both forms. The OMM has more digits, but the TLE's text survives a spreadsheet."""
    entries = _entries(fields)
    given = {entry.key: entry.value for entry in entries if entry.value}
    if not all(key in given for key in _REQUIRED) or not re.match(r"\d{4}-.*:.*:", given["EPOCH"]):
        texts = [
            text for text in fields.values() if isinstance(text, str) and is_tle("\n".join(_lines(text)))
        ]
        # Keys may come in any order.
        if sets := list(_tles(sorted(texts) if len(texts) == 2 else texts, place, name)):
            yield from sets
            return
    if any(entry.key == "MEAN_MOTION" for entry in entries):
        named = [Entry(1, "OBJECT_NAME", name)] if "OBJECT_NAME" not in given else []
        yield read_omm(entries + named, place)


def _entries(fields: Mapping[Any, Any]) -> list[Entry]:
    given = ((key, value) for key, value in fields.items() if value is not None)
    return [Entry(1, str(key).strip().upper(), str(value).strip()) for key, value in given]


def _tles(texts: list[str], place: str, name: str) -> Sets:
    for one in read_tle("\n".join(line for text in texts for line in _lines(text)), name):
        if isinstance(one, FaultySet) and place:
            one = one._replace(cause=f"{place}: its TLE's {one.cause}")
        yield one


def _lines(text: str) -> list[str]:
    """Also where the breaks were escaped twice over, or lost."""
    return re.split(r"\r\n?|\n|(?:\\r)?\\n|(?<=\d) +(?=2 [A-Z\d]\d{4} [ \d]{1,3}\.\d{4} )", text)


def _name_in(fields: Any) -> str:
    if not isinstance(fields, dict):
        return ""
    if isinstance(name := fields.get("OBJECT_NAME"), str) and name.strip():
        return name
    texts = {re.sub(r"[\W_]", "", key.upper()): one for key, one in fields.items() if isinstance(one, str)}
    return next((texts[key] for key in (*_NAME_KEYS, *_NAME_KEYS_TOO) if texts.get(key, "").strip()), "")


def _empty(fields: dict[str, Any], place: str) -> FaultySet:
    name = Entry(1, "OBJECT_NAME", _name_in(fields).removeprefix("0 "))
    return _faulty(f"{place}: has neither an OMM's MEAN_MOTION nor a TLE's lines", [name, *_entries(fields)])
