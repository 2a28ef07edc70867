"""Points on Earth, from CSV or GeoJSON."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError
from ._columns import columns_of, is_header, side_of
from ._coordinates import degrees, within_range
from ._names import folded, not_found, some_of
from ._record import finite
from ._sheet import Row, Sheet, find_sheet
from ._text import blaming, parse_json, read_legacy_text

MOST_ROWS = 1_000_000
_OPTIONAL = ("priority", "min_duration_s")
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average)s?:?", re.IGNORECASE)
_IN_DEGREES = re.compile(r"CRS:?84|EPSG:+(4326|4979|4269|4258)$", re.IGNORECASE)


class Place(NamedTuple):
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
    places = list(islice(found, MOST_ROWS + 1))
    if len(places) > MOST_ROWS:
        raise InputError(f"has more than {MOST_ROWS:,} rows, which is the limit")
    places = places if select is None else _selected(places, select)
    if len(places) > most:
        raise InputError(f"has {len(places):,} targets, and the limit is {most:,}; choose some with select")
    if pointless := [place.where for place in places if place.read is None]:
        if select is not None or len(pointless) == len(places):
            raise InputError(f"there is no point in {some_of(pointless)}")
        remarks.append(f"left out, for want of a point: {some_of(pointless)}")
    tables = {}
    for number, place in enumerate(places, start=1):
        if place.read:
            with blaming(place.where):
                tables[place.where] = {"name": place.name or f"target-{number}", **place.read()}
    if not tables:
        raise InputError("holds no targets")
    return tables, remarks + _tell_apart(tables)


def _selected(places: list[Place], select: Sequence[str | int]) -> list[Place]:
    named: dict[str, list[Place]] = {}
    for place in places:
        named.setdefault(folded(place.name), []).append(place)
    for wanted in select:
        if not (found := named.get(folded(str(wanted)))):
            raise not_found(wanted, "target", [place.name for place in places if place.name] or ["no names"])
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
    return [f"several targets are named {some_of(shared)}; all are kept, and told apart"] * bool(shared)


def _from_csv(text: str) -> Iterator[Place]:
    if not (sheet := find_sheet(text, is_header)):
        first = text.lstrip().partition("\n")[0][:60]
        raise InputError(
            f"has no header that names a latitude and a longitude in degrees, such as name,lat,lon; "
            f"it begins {first!r}"
        )
    columns = columns_of(sheet.headings)
    if not {"latitude", "longitude"} <= columns.keys():
        raise InputError("has a header that mixes x or y with latitude or longitude")
    for row in sheet.rows:
        cells = dict(enumerate(row.cells))
        if "name" not in columns:  # then it is the first other column that holds words
            worded = (
                k for k, cell in cells.items() if k not in columns.values() and re.search(r"[^\W\d]{2}", cell)
            )
            columns["name"] = next(worded, -1)
        has_point = cells.get(columns["latitude"]) or cells.get(columns["longitude"])
        name = cells.get(columns["name"], "")
        is_place = has_point and not _SUMMARY.fullmatch(name)
        yield Place(f"line {row.line}", name, partial(_row, sheet, columns, row) if is_place else None)


def _row(sheet: Sheet, columns: dict[str, int], row: Row) -> dict[str, float]:
    cells, values = [*sheet.cells(row), ""], {}
    first, last = sorted((columns["latitude"], columns["longitude"]))
    if sheet.delimiter == "," and last == first + 1 and _is_split(cells[first : first + 4], columns, first):
        raise InputError("may have decimal commas without quotes; save it with semicolons or decimal points")
    for axis, sides in (("latitude", ("N", "S")), ("longitude", ("E", "W"))):
        column = columns[axis]
        beside = cells[column + 1].upper() if column + 1 not in columns.values() else ""
        text = cells[column] + f" {beside}" * (beside in sides)
        values[f"{axis}_deg"] = degrees(text, axis, side_of(sheet.headings[column]))
    point = cells[columns["latitude"]] + cells[columns["longitude"]]
    for key in _OPTIONAL:
        if text := cells[columns.get(key, -1)]:
            with blaming(key):
                values[key] = _amount(text, point)
    return values


def _is_split(cells: list[str], columns: dict[str, int], first: int) -> bool:
    """Whether these four could be two numbers, which have spilt into columns that nothing else checks."""
    unread = {first + 2, first + 3}.isdisjoint(columns.values())
    return unread and bool(re.fullmatch(r"-?\d+,\d+,-?\d+,\d+", ",".join(cells)))


def _amount(text: str, point: str) -> float:
    """The row's coordinates show which mark is the decimal one."""
    if (grouped := re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}", text)) and grouped[1] not in point:
        raise InputError(f"{text!r} may have decimals or a mark between thousands; write it without the mark")
    return finite(text.replace(",", "."))


def _from_geojson(document: Any) -> Iterator[Place]:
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
                yield Place(f"{where}, point {k}", name and f"{name}-{k}", partial(_point, point, named))
        elif geometry.get("type") in ("Point", "MultiPoint") and points:
            point = points[0] if geometry["type"] == "MultiPoint" and isinstance(points, list) else points
            yield Place(where, name, partial(_point, point, named))
        else:
            yield Place(f"{where} ({str(geometry.get('type', 'no geometry'))[:20]})", name, None)


def _inner(table: dict[str, Any], key: str) -> dict[str, Any]:
    return table[key] if isinstance(table.get(key), dict) else {}


def _point(coordinates: Any, optional: dict[str, Any]) -> dict[str, float]:
    if not isinstance(coordinates, list) or len(coordinates) < 2:
        raise InputError("the coordinates must be [longitude, latitude]")
    return optional | {
        f"{axis}_deg": within_range(Decimal(repr(finite(str(value)))), axis)
        for axis, value in zip(("longitude", "latitude"), coordinates, strict=False)
    }
