"""A list of targets, from CSV or GeoJSON: which of its points are taken, and under what names."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

from .._errors import InputError, blaming
from ._geojson import from_geojson
from ._names import folded, not_found, some_of
from ._place import Place
from ._point_rows import from_csv
from ._text import parse_json, read_legacy_text

MOST_ROWS = 1_000_000


def read_targets(
    path: Path, select: Sequence[str | int] | None, encoding: str | None, most: int
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each chosen target's table, under its place in the file, and what the user should be told."""
    text, remarks = read_legacy_text(path, encoding)
    found = from_geojson(parse_json(text)) if re.match(r'\s*(\[\s*)?\{\s*["}]', text) else from_csv(text)
    places = list(islice(found, (most if select is None else MOST_ROWS) + 1))
    if len(places) > MOST_ROWS:
        raise InputError(f"has more than {MOST_ROWS:,} rows, which is the limit")
    places = places if select is None else _selected(places, select)
    if len(places) > most:
        raise InputError(f"has more than {most:,} targets, which is the limit; choose some with select")
    if pointless := [place.where for place in places if place.read is None]:
        if select is not None or len(pointless) == len(places):
            raise InputError(f"there is no point in {some_of(pointless)}")
        remarks.append(f"left out, as comments or for want of a point: {some_of(pointless)}")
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
    return [f"several targets are named {some_of(shared)}; all are kept, and told apart"] if shared else []
