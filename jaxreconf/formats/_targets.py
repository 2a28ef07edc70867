"""A list of targets, from CSV, GeoJSON, KML or WKT: which of its points are taken, and under what names."""

import gc
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from .._errors import InputError, blaming
from ._attributes import TargetEntry
from ._geometry import from_geojson, from_kml, from_wkt, is_wkt
from ._target_table import from_csv
from ._text import folded, is_json, json_documents, not_found, read_archived, read_legacy_text, some_of

MOST_ROWS = 1_000_000


class _Notes:
    """Each warning once, with the places that it holds for."""

    def __init__(self) -> None:
        self._places: dict[str, list[str]] = {}
        self._refuted: set[str] = set()

    def add(self, where: str, remark: str, holds: bool = True) -> None:
        self._places.setdefault(remark, []).append(where)
        if not holds:
            self._refuted.add(remark)

    @property
    def remarks(self) -> list[str]:
        return [
            f"{remark} ({some_of(places)})"
            for remark, places in self._places.items()
            if remark not in self._refuted
        ]


@contextmanager
def _without_collection() -> Iterator[None]:
    """Rows hold no cycles, and looking for some among a million takes longer than reading them."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@_without_collection()
def read_targets(
    path: Path, select: Sequence[str | int] | None, encoding: str | None, most: int
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each chosen target's table, under its place in the file, and what the user should be told."""
    remarks, enough = list[str](), (most if select is None else MOST_ROWS) + 1
    entries = list(islice(_entries(path, encoding, enough, remarks), enough))
    if len(entries) > MOST_ROWS:
        raise InputError(f"has more than {MOST_ROWS:,} rows, which is the limit")
    entries = entries if select is None else _selected(entries, select)
    if len(entries) > most:
        raise InputError(f"has more than {most:,} targets, which is the limit; choose some with select")
    if pointless := [entry.where for entry in entries if entry.read is None]:
        if select is not None or len(pointless) == len(entries):
            raise InputError(f"there is no point in {some_of(pointless)}")
        remarks.append(f"left out, as comments or for want of a point: {some_of(pointless)}")
    tables, notes = {}, _Notes()
    for number, entry in enumerate(entries, start=1):
        if entry.read:
            with blaming(entry.where):
                values = entry.read(partial(notes.add, entry.where))
            tables[entry.where] = {"name": entry.name or f"target-{number}", **values}
    if not tables:
        raise InputError("holds no targets")
    return tables, remarks + _tell_apart(tables) + notes.remarks


def _entries(path: Path, encoding: str | None, most: int, remarks: list[str]) -> Iterator[TargetEntry]:
    """The content tells the form."""
    if documents := read_archived(path, ".kml", encoding, remarks):
        return from_kml(documents)
    text, own = read_legacy_text(path, encoding)
    remarks += own
    if is_json(text):
        return from_geojson(json_documents(text))
    if re.match(r"\s*<(\?xml|!|(\w+:)?(kml|gpx|html|Document|Folder|Placemark)\b)", text, re.IGNORECASE):
        return from_kml({path.name: text})
    return from_wkt(text) if is_wkt(text.lstrip()) else from_csv(text, most, remarks)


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
