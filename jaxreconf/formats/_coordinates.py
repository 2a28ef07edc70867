"""Latitudes and longitudes as people write them, and the headings of their columns."""

import re
import unicodedata
from collections.abc import Sequence
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from .._errors import InputError
from ._text import untypeset

SIDES = {"latitude": ("N", "S"), "longitude": ("E", "W")}
_WORDS = re.compile(r"\b(N)ORTH\b|\b(S)OUTH\b|\b(E)AST\b|\b(W)EST\b|DEG(?:REES?)?\.?")
_MARKS = re.compile("[°º˚'\"\u2019\u201d\u2032\u2033:]")
# As in 33d30m15s and 33-30-15. An S is for seconds only after an M.
_LETTERS = re.compile(r"(\d+)D ?(?:([\d.]+)M ?(?:([\d.]+)S)?)?|(\d+)-(\d\d)-(\d\d)")
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?) ?(?P<sign>[-+]?) ?"
    r"(?P<parts>\d*\.\d+E[-+]?\d\d?|\d+E[-+]\d\d?|(?:\d+ ){0,2}(?:\d+\.?\d*|\.\d+))"
    r" ?(?P<after>[NSEW]?)",
    re.ASCII,
)


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


_AXES = {
    "latitude": _set("lat latitude latitud latitudine breite breitengrad"),
    "longitude": _set("lon long lng longitude longitud longitudine lange laenge langengrad"),
}
_EITHER_AXIS = _AXES["latitude"] | _AXES["longitude"]
_NAMED = ("target", "site", "station", "place", "city", "location", "label", "title")
_NAMES = (
    ["name"],
    *([word, "name"] for word in _NAMED),
    *([word] for word in (*_NAMED, "nom", "nombre", "nome", "ort", "id")),
)
_SIDES = _set("n s e w north south east west")
_UNITS = _set("d deg degree degrees dd decimal dec dms in grad wgs wgs84 geodetic") | _SIDES
_SPARE = _UNITS | _set("to is pos positive neg negative gps geo center centre point") | set(_NAMED)
_NOT_GEODETIC = _set("rad radian radians geocentric magnetic geomagnetic mag") | _EITHER_AXIS
_HEMISPHERES = _SIDES | _set("ns ew hem hemi hemisphere")
_SIXTIETHS = _set("m min mins minute minutes sec secs second seconds")
_SECONDS = _set("s sec secs seconds in")
# A minus beside a digit belongs to a range, and one inside a word is a hyphen.
_SIGN = re.compile(
    r"(?P<plus>\+(?![/\d-])|\bpos)|\bneg|(?<![\w+/])-(?!\d)(?! )|(?<=[a-z])-(?![\w ])|/-(?=[a-z])"
)
_OPPOSITE = dict(zip("NSEW", "SNWE", strict=True))


class SignConvention(NamedTuple):
    """The side on which a column counts up, if its heading tells, and whether it also tells of signs."""

    side: str = ""
    is_signed: bool = False


def columns_of(headings: Sequence[str], axes: bool = True) -> dict[str, int]:
    """Where `name`, `latitude`, `longitude`, `priority` and `min_duration_s` are, of those that are there."""
    words = [_words_of(heading) for heading in headings]
    if axes:
        _require_whole_angles(headings, words)
    found = _point_columns(words) if axes else {}
    found["priority"] = [k for k, own in enumerate(words) if own[:1] in (["priority"], ["prio"])]
    found["min_duration_s"] = [k for k, own in enumerate(words) if _is_duration(own, headings[k])]
    for key, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"both {headings[columns[0]]!r} and {headings[columns[1]]!r} could be the {key}")
    found["name"] = [words.index(name) for name in _NAMES if name in words]
    return {key: columns[0] for key, columns in found.items() if columns}


def is_header(cells: Sequence[str]) -> bool:
    return all(_point_columns([_words_of(cell) for cell in cells]).values())


def is_of_units(text: str) -> bool:
    return set(_words_of(text)) <= _UNITS - {"s", "south", "w", "west"}


def is_of_hemispheres(heading: str) -> bool:
    """Such as `N/S`, `Hemisphere` or `lat_dir`."""
    words = set(_words_of(heading))
    allowed = _HEMISPHERES | {"dir", "direction", "ref"} if words & _EITHER_AXIS else _HEMISPHERES
    return words - _EITHER_AXIS - {"gps"} <= allowed


def sign_convention_of(heading: str) -> SignConvention:
    """From such as `Longitude (deg W)`, `Lat (+N, -S)` or `Lon, west negative`."""
    sides = [word[0].upper() for word in _words_of(heading) if word in _SIDES]
    if sides and (sign := _SIGN.search(heading.casefold().replace("\u2212", "-"))):
        return SignConvention(sides[0] if sign["plus"] else _OPPOSITE[sides[0]], is_signed=True)
    return SignConvention(sides[0]) if len(set(sides)) == 1 else SignConvention()


def _words_of(heading: str) -> list[str]:
    plain = "".join(char for char in unicodedata.normalize("NFD", heading) if not unicodedata.combining(char))
    return re.findall(r"[^\W_º]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())


def _point_columns(words: list[list[str]]) -> dict[str, list[int]]:
    cores = [[word for word in own if word not in _SPARE and not word.isdigit()] for own in words]
    found = {axis: _axis_columns(cores, names) for axis, names in _AXES.items()}
    if any(found.values()):
        return found
    as_in_a_gis = {"latitude": ["y"], "longitude": ["x"]}
    return {axis: [k for k, core in enumerate(cores) if core == key] for axis, key in as_in_a_gis.items()}


def _axis_columns(cores: list[list[str]], names: frozenset[str]) -> list[int]:
    """Those that say only the axis or, failing these, also whose it is, as `gs_lat` does."""
    plain = [k for k, core in enumerate(cores) if core and set(core) <= names]
    pairs = ((k, core) for k, core in enumerate(cores) if len(core) == 2)
    return plain or [k for k, core in pairs if core[0] not in _NOT_GEODETIC and core[1] in names]


def _require_whole_angles(headings: Sequence[str], words: list[list[str]]) -> None:
    if any("max" in own for own in words):  # then `lat_min` is an edge of a box
        return
    for heading, (before, own) in zip(headings[1:], pairwise(words), strict=True):
        rest = set(own) - _EITHER_AXIS
        if rest and rest <= _SIXTIETHS and _EITHER_AXIS.intersection(before + own):
            raise InputError(
                f"the column {heading!r} may hold part of an angle; write it in one cell, as 33 30 15 S"
            )


def _is_duration(words: list[str], heading: str) -> bool:
    if words[:1] not in (["min"], ["minimum"]) or words[1:2] not in (["duration"], ["dur"]):
        return False
    if not set(words[2:]) <= _SECONDS:
        raise InputError(f"the column {heading!r} must be in seconds, and be named min_duration_s")
    return True


def degrees(text: str, axis: str, convention: SignConvention, beside: str = "") -> float:
    """Decimal, or with minutes and seconds. Longitudes come out within 180 degrees of Greenwich.

    Args:
        beside: the hemisphere that a column of its own gives.
    """
    plain = _WORDS.sub(lambda word: word[0][0] if word.lastindex else " ", untypeset(text[:60]).upper())
    plain = _LETTERS.sub(lambda angle: " ".join(filter(None, angle.groups())), plain.replace(",", "."))
    match = _ANGLE.fullmatch(" ".join(_MARKS.sub(" ", plain).split()))
    if not match or len(text) > 60 or (match["before"] and match["after"]):
        example = f"-33.5 or 33.5 {SIDES[axis][1]}"
        raise InputError(f"the {axis} must be in degrees, such as {example}, not {text[:40]!r}")
    own, parts = match["before"] or match["after"], list(map(Decimal, match["parts"].split()))
    has_minus, (_, negative) = match["sign"] == "-", SIDES[axis]
    if own and own not in SIDES[axis]:
        raise InputError(f"the {axis} is {text!r}; are latitude and longitude swapped?")
    if own and has_minus:
        raise InputError(f"the {axis} {text!r} has both a minus and a hemisphere; keep one")
    if beside and (own or has_minus) and beside != (own or negative):
        raise InputError(f"the {axis} is {text!r}, but another column says {beside}")
    if has_minus and convention == SignConvention(negative, is_signed=False):
        raise InputError(
            f"the {axis} {text!r} has a minus, and its heading says {negative}; "
            f"write '{negative} positive' or '{negative} negative' there"
        )
    if any(part >= 60 for part in parts[1:]):
        raise InputError(f"the {axis} {text!r} has 60 or more minutes or seconds")
    value = sum((part / 60**place for place, part in enumerate(parts)), Decimal())
    # With no hemisphere, a heading that counts up to the south or the west turns the sign.
    hemisphere = own or beside
    is_negative = hemisphere == negative if hemisphere else has_minus != (convention.side == negative)
    return within_range(-value if is_negative else value, axis)


def within_range(value: Decimal, axis: str) -> float:
    if axis == "latitude" and abs(value) > 90:
        swapped = "; are latitude and longitude swapped?" if abs(value) <= 360 else ""
        raise InputError(f"the latitude is {float(value):g}, not between -90 and 90{swapped}")
    if abs(value) > 360:
        raise InputError(f"the longitude is {float(value):g}, not between -360 and 360")
    # In decimal, so that 350.1 gives just what -9.9 does.
    return float(value - Decimal(360).copy_sign(value) if abs(value) > 180 else value)
