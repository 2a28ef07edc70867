"""A list of targets, from CSV or GeoJSON: which of its points are taken, and under what names."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, blaming
from . import _coordinates
from ._coordinates import SIDES, columns_of, degrees, sign_convention_of, within_range
from ._csv import CsvTable, Row, find_table
from ._files import parse_json
from ._text import finite, folded, not_found, read_legacy_text, some_of

MOST_ROWS = 1_000_000
_OPTIONAL = ("priority", "min_duration_s")
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average)s?:?", re.IGNORECASE)
_COMMENTED_OUT = re.compile(r"#(?!\d)")
_HEMISPHERE = re.compile(r"[nsew]|(north|south|east|west)(ern)?", re.IGNORECASE)
_IN_DEGREES = re.compile(r"CRS:?84|EPSG:+(4326|4979|4269|4258)$", re.IGNORECASE)


class TargetEntry(NamedTuple):
    """`read` gives a `[[target]]` table's numbers. It waits, so that a fault in a row not chosen is none."""

    where: str
    name: str
    read: Callable[[], dict[str, float]] | None


def read_targets(
    path: Path, select: Sequence[str | int] | None, encoding: str | None, most: int
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each chosen target's table, under its place in the file, and what the user should be told."""
    text, remarks = read_legacy_text(path, encoding)
    found = _from_geojson(parse_json(text)) if re.match(r'\s*(\[\s*)?\{\s*["}]', text) else _from_csv(text)
    entries = list(islice(found, (most if select is None else MOST_ROWS) + 1))
    if len(entries) > MOST_ROWS:
        raise InputError(f"has more than {MOST_ROWS:,} rows, which is the limit")
    entries = entries if select is None else _selected(entries, select)
    if len(entries) > most:
        raise InputError(f"has more than {most:,} targets, which is the limit; choose some with select")
    if pointless := [entry.where for entry in entries if entry.read is None]:
        if select is not None or len(pointless) == len(entries):
            raise InputError(f"there is no point in {some_of(pointless)}")
        remarks.append(f"left out, as comments or for want of a point: {some_of(pointless)}")
    tables = {}
    for number, entry in enumerate(entries, start=1):
        if entry.read:
            with blaming(entry.where):
                tables[entry.where] = {"name": entry.name or f"target-{number}", **entry.read()}
    if not tables:
        raise InputError("holds no targets")
    return tables, remarks + _tell_apart(tables)


def _selected(entries: list[TargetEntry], select: Sequence[str | int]) -> list[TargetEntry]:
    named: dict[str, list[TargetEntry]] = {}
    for entry in entries:
        named.setdefault(folded(entry.name), []).append(entry)
    for wanted in select:
        if not (found := named.get(folded(str(wanted)))):
            raise not_found(wanted, "target", [entry.name for entry in entries if entry.name] or ["no names"])
        if len(found) > 1:
            raise InputError(f"{wanted!r} could be any of {some_of([p.where for p in found])}; rename one")
    return [named[key][0] for key in dict.fromkeys(folded(str(wanted)) for wanted in select)]


def _tell_apart(tables: dict[str, dict[str, Any]]) -> list[str]:
    """Add its place to each name that is shared."""
    counts = Counter(table["name"] for table in tables.values())
    for where, table in tables.items():
        if counts[table["name"]] > 1:
            table["name"] += f" ({where})"
    shared = [name for name, count in counts.items() if count > 1]
    return [f"several targets are named {some_of(shared)}; all are kept, and told apart"] if shared else []


def _from_csv(text: str) -> Iterator[TargetEntry]:
    if not (table := find_table(text, _coordinates.is_header)):
        first = text.lstrip().partition("\n")[0][:60]
        raise InputError(
            f"has no header that names a latitude and a longitude in degrees, such as name,lat,lon; "
            f"it begins {first!r}"
        )
    columns = columns_of(table.headings)
    for index, row in enumerate(table.rows):
        cells = dict(enumerate(row.cells))
        point = " ".join(cells.get(columns[axis], "") for axis in SIDES).strip()
        if index == 0 and point and _coordinates.is_of_units(point):
            continue  # a row of units under the header
        if "name" not in columns:  # then it is the first other column that holds words
            spare = (k for k in cells if k not in columns.values())
            worded = (k for k in spare if re.search(r"[^\W\d]{2}", cells[k]))
            columns["name"] = next(worded, -1)
        name = cells.get(columns["name"], "")
        is_target = point and not _SUMMARY.fullmatch(name) and not _COMMENTED_OUT.match(row.cells[0])
        read = partial(_row_values, table, columns, row) if is_target else None
        yield TargetEntry(f"line {row.line}", name, read)


def _row_values(table: CsvTable, columns: dict[str, int], row: Row) -> dict[str, float]:
    cells, values = table.cells(row), {}
    if table.delimiter == "," and _is_split(cells, columns):
        raise InputError(
            "may have decimal commas without quotes; save it with semicolons or decimal points, "
            "and write whole degrees as 78.0"
        )
    for axis in SIDES:
        column, beside = columns[axis], _hemisphere(table.headings, cells, columns, axis)
        convention = sign_convention_of(table.headings[column])
        values[f"{axis}_deg"] = degrees(cells[column], axis, convention, beside)
    point = cells[columns["latitude"]] + cells[columns["longitude"]]
    for key in _OPTIONAL:
        if key in columns and (text := cells[columns[key]]):
            with blaming(key):
                values[key] = _amount(text, point)
    return values


def _hemisphere(headings: list[str], cells: list[str], columns: dict[str, int], axis: str) -> str:
    """From a column that is headed as such, or from a lone letter just after the angle."""
    for k, cell in enumerate(cells):
        if _HEMISPHERE.fullmatch(cell) and (side := cell[0].upper()) in SIDES[axis]:
            follows = k == columns[axis] + 1 and len(cell) == 1
            if k not in columns.values() and (follows or _coordinates.is_of_hemispheres(headings[k])):
                return side
    return ""


def _is_split(cells: list[str], columns: dict[str, int]) -> bool:
    """Whether four cells could be two angles, which have spilt into columns that nothing else checks."""
    first, last = sorted((columns["latitude"], columns["longitude"]))
    unread = last == first + 1 < len(cells) - 2 and {first + 2, first + 3}.isdisjoint(columns.values())
    halves = re.fullmatch(r"-?\d+,\d+,-?(\d{1,3}),\d+", ",".join(cells[first : first + 4]))
    return unread and halves is not None and int(halves[1]) <= 360


def _amount(text: str, point: str) -> float:
    """The row's coordinates show which mark is the decimal one."""
    if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text)) and grouped[1] not in point:
        raise InputError(f"{text!r} may have decimals or a mark between thousands; write it without the mark")
    return finite(text.replace(",", "."))


def _from_geojson(document: Any) -> Iterator[TargetEntry]:
    if isinstance(document, dict) and document.get("crs"):
        system = _inner(_inner(document, "crs"), "properties").get("name")
        if not _IN_DEGREES.search(str(system)):
            raise InputError(f"crs: {system!r} is not supported; save the points in WGS 84 degrees")
    features = document.get("features", [document]) if isinstance(document, dict) else document
    if not isinstance(features, list) or not all(isinstance(one, dict) and "type" in one for one in features):
        raise InputError("is JSON, but not GeoJSON: expected a FeatureCollection of points")
    for number, feature in enumerate(features, start=1):
        where, properties = f"feature {number}", _inner(feature, "properties")
        geometry = _inner(feature, "geometry") if "geometry" in feature else feature
        given = {key: value for key, value in properties.items() if value not in (None, "")}
        with blaming(where):
            columns = columns_of(list(given), axes=False)
        named = {key: list(given.values())[column] for key, column in columns.items()}
        name = " ".join(str(named.pop("name", feature.get("id") or "")).split())
        points = geometry.get("coordinates")
        if geometry.get("type") == "MultiPoint" and isinstance(points, list) and len(points) > 1:
            for k, point in enumerate(points, start=1):
                read = partial(_point, point, named)
                yield TargetEntry(f"{where}, point {k}", name and f"{name}-{k}", read)
        elif geometry.get("type") in ("Point", "MultiPoint") and points:
            point = points[0] if geometry["type"] == "MultiPoint" and isinstance(points, list) else points
            yield TargetEntry(where, name, partial(_point, point, named))
        else:
            yield TargetEntry(f"{where} ({str(geometry.get('type', 'no geometry'))[:20]})", name, None)


def _inner(table: dict[str, Any], key: str) -> dict[str, Any]:
    return table[key] if isinstance(table.get(key), dict) else {}


def _point(coordinates: Any, optional: dict[str, Any]) -> dict[str, float]:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise InputError("the coordinates must be [longitude, latitude]")
    return optional | {
        f"{axis}_deg": within_range(Decimal(repr(finite(str(value)))), axis)
        for axis, value in zip(("longitude", "latitude"), coordinates, strict=False)
    }
