"""The spacecraft in a file of any supported form, and how a scenario picks among them."""

import math
import re
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from .._errors import InputError, blaming
from ..orbits import ElementSet
from ._ccsds import Entry, from_kvn, from_xml, sections
from ._csv import find_table
from ._files import parse_json
from ._omm import omms_in_json, omms_in_table, read_omm
from ._opm_oem import Segment, read_oem, read_opm
from ._text import folded, not_found, read_legacy_text, some_of
from ._tle import CATALOG_NUMBER, is_tle, read_tle

_VERSION = re.compile(r"CCSDS_(\w+)_VERS")
_SAME_PLACE_DEG = 1


class CatalogObject(NamedTuple):
    """All that a file holds of one spacecraft: its element sets, or its segments."""

    name: str
    number: int | None
    object_id: str | None
    parts: list[ElementSet | Segment]

    @property
    def label(self) -> str:
        """Which tells it from others of its name."""
        return f"{self.name} ({self.object_id if self.number is None else self.number})"

    def element_set(self, near: datetime | None) -> ElementSet | None:
        """The one nearest to that time, or the latest."""
        sets = sorted((part for part in self.parts if isinstance(part, ElementSet)), key=lambda s: s.epoch)
        if any(map(_conflict, sets, sets[1:])):
            raise InputError(
                f"has two different orbits for {self.label} at one epoch; give each its own name or number"
            )
        return min(reversed(sets), key=lambda s: abs(s.epoch - (near or sets[-1].epoch)), default=None)


class Catalog:
    def __init__(self, path: Path, encoding: str | None) -> None:
        text, self.remarks = read_legacy_text(path, encoding)
        bodies: dict[object, CatalogObject] = {}
        for part in _parts(text):
            number = part.catalog_number if isinstance(part, ElementSet) else None
            # Sets that are made by hand often share a number, so their names must agree too.
            key = folded(part.name), part.object_id if number is None else number
            bodies.setdefault(key, CatalogObject(part.name, number, part.object_id, [])).parts.append(part)
        if not bodies:
            raise InputError("holds no spacecraft")
        self.bodies = list(bodies.values())
        self._index: dict[str, list[CatalogObject]] = {}
        for body in self.bodies:
            names = (body.label, body.object_id, body.number, body.name)
            for name in {folded(str(name)) for name in names if name is not None}:
                self._index.setdefault(name, []).append(body)

    def pick(self, wanted: str | int | None) -> CatalogObject:
        """By name in any letter case, by catalogue number, or by international designator."""
        found = self.bodies if wanted is None else self._matches(str(wanted).strip())
        if len(found) == 1:
            return found[0]
        if not found:
            raise not_found(wanted, "spacecraft", [body.name for body in self.bodies])
        listed = some_of([body.label for body in found])
        if wanted is None:
            raise InputError(f"holds {len(found):,} spacecraft, so object must name one: {listed}")
        if len({folded(body.name) for body in found}) > 1:
            raise InputError(f"{len(found):,} spacecraft share {wanted!r}, so give a name: {listed}")
        raise InputError(f"{len(found):,} spacecraft are named {wanted!r}, so give a number: {listed}")

    def has(self, name: str) -> bool:
        return bool(self._matches(name))

    def _matches(self, wanted: str) -> Sequence[CatalogObject]:
        if folded(wanted) not in self._index and re.fullmatch(rf"{CATALOG_NUMBER}|\d{{6,9}}", wanted.upper()):
            wanted = str(from_alpha5(wanted.upper()))
        return self._index.get(folded(wanted), [])


def _conflict(one: ElementSet, other: ElementSet) -> bool:
    """A set may be issued again for the same epoch, but then it hardly differs."""
    first, second = (
        (s.inclination_deg, s.raan_deg, s.arg_perigee_deg + s.mean_anomaly_deg) for s in (one, other)
    )
    apart_deg = max(abs(math.remainder(a - b, 360)) for a, b in zip(first, second, strict=True))
    return one.epoch == other.epoch and apart_deg > _SAME_PLACE_DEG


def _parts(text: str) -> Iterator[ElementSet | Segment]:
    """The content tells the form, since the files' endings follow no rule."""
    first = text.lstrip()[0]
    if first == "<":
        if re.match(r"\s*<(!doctype )?html", text, re.IGNORECASE):
            raise InputError("is a web page, not an orbit file; download the data again")
        return _messages(from_xml(text))
    if re.match(r"\s*(\[\s*[]{]|\{)", text):
        return omms_in_json(parse_json(text))
    if re.search(r"^[ \t]*CCSDS_\w+_VERS\s*=", text, re.IGNORECASE | re.MULTILINE):
        return _messages(list(from_kvn(text)))
    if table := find_table(text, lambda cells: "MEAN_MOTION" in map(str.upper, cells)):
        return omms_in_table(table)
    if is_tle(text):
        return read_tle(text)
    raise InputError(f"is not a TLE, OMM, OPM or OEM; it begins {text.lstrip()[:40]!r}")


def _messages(entries: list[Entry]) -> Iterator[ElementSet | Segment]:
    for message in sections(entries, _VERSION):
        kind = message[0].key.split("_")[1]
        with blaming(f"the {kind} at line {message[0].line}"):
            if kind == "OEM":
                yield from read_oem(message)
            elif kind == "OMM":
                yield read_omm(message)
            elif kind == "OPM":
                yield read_opm(message)
            else:
                raise InputError("is not supported, only OMM, OPM and OEM")
