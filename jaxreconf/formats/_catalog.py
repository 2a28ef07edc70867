"""The spacecraft in a file of any supported form, and how a scenario picks among them."""

import html
import math
import re
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from sgp4.alpha5 import from_alpha5

from .._errors import InputError, blaming
from ..orbits import ElementSet
from ._ccsds import Entry, from_kvn, from_xml, sections
from ._omm import read_omm, sets_in_csv, sets_in_json
from ._opm_oem import SEGMENT_START, Segment, read_oem, read_opm
from ._text import folded, is_json, json_documents, not_found, one_line, read_legacy_text, some_of
from ._tle import CATALOG_NUMBER, FaultySet, is_tle, read_tle

_VERSION = re.compile(r"CCSDS_(\w+)_VERS")
_SAME_PLACE_DEG = 1
# One satellite's sets are an orbit or more apart, unless one is issued again.
_SAME_EPOCH = timedelta(minutes=30)
_PLACEHOLDER_NUMBERS = (0, 99999)
_PLACEHOLDER_NAME = re.compile(r"tba\b.*|(.* )?object [a-z]{1,3}|unknown|\d+")
_LOW_ORBIT_REV_DAY, _MOST_TILTED_DEG, _MOST_PRECESSION_DEG_DAY = 11, 2, 10

Part = ElementSet | FaultySet | Segment


class CatalogObject(NamedTuple):
    """All that a file holds of one spacecraft, under its latest name: its element sets, or its segments."""

    name: str
    number: int | None
    object_id: str | None
    parts: list[Part]

    @property
    def label(self) -> str:
        """Which tells it from others of its name."""
        return f"{self.name} ({self.object_id if self.number is None else self.number})"

    @property
    def former_names(self) -> list[str]:
        own = (folded(self.name), str(self.number))
        return list(dict.fromkeys(part.name for part in self.parts if folded(part.name) not in own))

    @property
    def faults(self) -> list[FaultySet]:
        return [part for part in self.parts if isinstance(part, FaultySet)]

    @property
    def passed_over(self) -> list[str]:
        """To warn of, when another of its sets is taken."""
        return [f"a set of {self.name} is passed over: {one_line(fault.cause)}" for fault in self.faults]

    def element_set(self, near: datetime | None) -> ElementSet | None:
        """The one nearest to that time, or the latest. If that may be a faulty one, its fault is raised."""
        sets = sorted((part for part in self.parts if isinstance(part, ElementSet)), key=lambda s: s.epoch)
        if any(map(_conflict, sets, sets[1:])):
            raise InputError(
                f"has two different orbits for {self.label} at one epoch; give each its own name or number"
            )
        time = near or datetime.max.replace(tzinfo=UTC)
        best = min(reversed(sets), key=lambda s: abs(s.epoch - time), default=None)
        for fault in self.faults:
            if not best or not fault.epoch or abs(fault.epoch - time) < abs(best.epoch - time):
                raise InputError(fault.cause)
        return best


class Catalog:
    """A faulty element set is kept as such, and counts only against its own spacecraft."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        text, self.remarks = read_legacy_text(path, encoding)
        self.bodies = _bodies(list(_parts(text)))
        if not self.bodies:
            raise InputError("holds no spacecraft")
        self._index: dict[str, list[CatalogObject]] = {}
        former: dict[str, list[CatalogObject]] = {}
        for body in self.bodies:
            names = (body.label, body.object_id, body.number, body.name)
            for name in {folded(str(name)) for name in names if name is not None}:
                self._index.setdefault(name, []).append(body)
            for name in set(map(folded, body.former_names)) if len(body.parts) > 1 else ():
                former.setdefault(name, []).append(body)
        # Names get swapped as a launch's objects are identified, so the present holder comes first.
        self._index = former | self._index

    def pick(self, wanted: str | int | None) -> CatalogObject:
        """By any of its names in any letter case, by catalogue number, or by international designator."""
        found = self.bodies if wanted is None else self._matches(str(wanted).strip())
        if len(found) == 1:
            return found[0]
        if not found:
            error = not_found(wanted, "spacecraft", [body.name for body in self.bodies])
            fault = next((fault for body in self.bodies for fault in body.faults), None)
            raise InputError(f"{error}\nor it may be the one at {fault.cause}") if fault else error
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


def _bodies(parts: list[Part]) -> list[CatalogObject]:
    """In the file's order."""
    numbers = [None if isinstance(part, Segment) else part.catalog_number for part in parts]
    owners = [part.object_id if n is None else n for part, n in zip(parts, numbers, strict=True)]
    histories: dict[object, list[ElementSet]] = {}
    for part, owner in zip(parts, owners, strict=True):
        if isinstance(part, ElementSet) and owner not in (None, *_PLACEHOLDER_NUMBERS):
            histories.setdefault(owner, []).append(part)
    renamed = {owner: sets for owner, sets in histories.items() if len(sets) > 1 and _is_renamed(sets)}
    bodies: dict[object, CatalogObject] = {}
    for part, number, owner in zip(parts, numbers, owners, strict=True):
        key = "" if owner in renamed else folded(part.name), owner
        if key not in bodies:
            name, object_id = (
                _latest_names(renamed[owner]) if owner in renamed else (part.name, part.object_id)
            )
            bodies[key] = CatalogObject(name, number, object_id, [])
        bodies[key].parts.append(part)
    return list(bodies.values())


def _is_renamed(sets: list[ElementSet]) -> bool:
    """Whether sets with one number are one satellite's under several names, and not made by hand."""
    names, designators = {folded(s.name) for s in sets}, {s.object_id for s in sets} - {None}
    proper = [name for name in names if not _PLACEHOLDER_NAME.fullmatch(name)]
    if len(names) == 1 or len(designators) > 1 or (not designators and len(proper) > 1):
        return False
    return not any(
        folded(one.name) != folded(other.name) and _are_of_two(one, other)
        for one, other in pairwise(sorted(sets, key=lambda s: s.epoch))
    )


def _are_of_two(earlier: ElementSet, later: ElementSet) -> bool:
    if later.epoch - earlier.epoch < _SAME_EPOCH:
        ignored = {"name", "object_id", "bstar", "epoch"}
        is_later = later.epoch - earlier.epoch > timedelta(milliseconds=1)
        return is_later or earlier.model_dump(exclude=ignored) != later.model_dump(exclude=ignored)
    is_low = min(earlier.mean_motion_rev_day, later.mean_motion_rev_day) > _LOW_ORBIT_REV_DAY
    tilt, turn = (
        abs(math.remainder(getattr(later, key) - getattr(earlier, key), 360))
        for key in ("inclination_deg", "raan_deg")
    )
    days = (later.epoch - earlier.epoch) / timedelta(days=1)
    # Near the equator, a node may be anywhere.
    swing = (turn - _MOST_PRECESSION_DEG_DAY * days) * math.sin(math.radians(later.inclination_deg))
    return is_low and max(tilt, swing) > _MOST_TILTED_DEG


def _latest_names(sets: list[ElementSet]) -> tuple[str, str | None]:
    latest = max(reversed(sets), key=lambda s: (not _PLACEHOLDER_NAME.fullmatch(folded(s.name)), s.epoch))
    return latest.name, next((s.object_id for s in sets if s.object_id), None)


def _conflict(one: ElementSet, other: ElementSet) -> bool:
    """A set may be issued again for the same epoch, but then it hardly differs."""
    first, second = (
        (s.inclination_deg, s.raan_deg, s.arg_perigee_deg + s.mean_anomaly_deg) for s in (one, other)
    )
    apart_deg = max(abs(math.remainder(a - b, 360)) for a, b in zip(first, second, strict=True))
    return one.epoch == other.epoch and apart_deg > _SAME_PLACE_DEG


def _parts(text: str) -> Iterator[Part]:
    """The content tells the form, since the files' endings follow no rule."""
    if re.match(r"\s*<(!doctype html|html|pre)", text, re.IGNORECASE):
        if not is_tle(text := html.unescape(re.sub(r"<[^<>\n]*>", "", text))):
            raise InputError("is a web page, not an orbit file; download the data again")
        return read_tle(text)
    if text.lstrip()[0] == "<":
        return _messages(from_xml(text))
    if is_json(text):
        return sets_in_json(json_documents(text))
    if re.search(r"^[ \t]*CCSDS_\w+_VERS\s*=", text, re.IGNORECASE | re.MULTILINE):
        return _messages(list(from_kvn(text)))
    if sets := sets_in_csv(text):
        return sets
    if is_tle(text):
        return read_tle(text)
    raise InputError(f"is not a TLE, OMM, OPM or OEM; it begins {text.lstrip()[:40]!r}")


def _messages(entries: list[Entry]) -> Iterator[Part]:
    for message in sections(entries, _VERSION):
        kind = message[0].key.split("_")[1]
        place = f"the {kind} at line {message[0].line}"
        if kind == "OMM":
            yield from (read_omm(one, place) for one in sections(message, SEGMENT_START) or [message])
            continue
        with blaming(place):
            if kind == "OEM":
                yield from read_oem(message)
            elif kind == "OPM":
                yield read_opm(message)
            else:
                raise InputError("is not supported, only OMM, OPM and OEM")
