"""Latitudes and longitudes as people write them."""

import re
from decimal import Decimal

from .._errors import InputError
from ._text import typed

_SIDES = {"latitude": "NS", "longitude": "EW"}
_WORDS = re.compile(r"\b(N)ORTH\b|\b(S)OUTH\b|\b(E)AST\b|\b(W)EST\b|DEG(?:REES?)?\.?")
_MARKS = re.compile("[°º˚'\"\u2019\u201d\u2032\u2033:]")
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?) ?(?P<sign>[-+]?) ?"
    r"(?P<parts>\d*\.\d+E[-+]?\d\d?|\d+E[-+]\d\d?|(?:\d+ ){0,2}(?:\d+\.?\d*|\.\d+))"
    r" ?(?P<after>[NSEW]?)",
    re.ASCII,
)


def degrees(text: str, axis: str, side: str = "") -> float:
    """Decimal, or with minutes and seconds. Longitudes come out within 180 degrees of Greenwich.

    Args:
        side: the hemisphere that a heading, or a column of its own, gives.
    """
    plain = _WORDS.sub(lambda word: word[0][0] if word.lastindex else " ", typed(text[:60]).upper())
    match = _ANGLE.fullmatch(" ".join(_MARKS.sub(" ", plain).replace(",", ".").split()))
    if not match or len(text) > 60 or (match["before"] and match["after"]):
        example = f"-33.5 or 33.5 {_SIDES[axis][1]}"
        raise InputError(f"the {axis} must be in degrees, such as {example}, not {text[:40]!r}")
    own, parts = match["before"] or match["after"], list(map(Decimal, match["parts"].split()))
    if own and own not in _SIDES[axis]:
        raise InputError(f"the {axis} is {text!r}; are latitude and longitude swapped?")
    if own and match["sign"] == "-":
        raise InputError(f"the {axis} {text!r} has both a minus and a hemisphere; keep one")
    if any(part >= 60 for part in parts[1:]):
        raise InputError(f"the {axis} {text!r} has 60 or more minutes or seconds")
    value = sum((part / 60**place for place, part in enumerate(parts)), Decimal())
    return within_range(-value if (match["sign"] == "-") != ((own or side) in ("S", "W")) else value, axis)


def within_range(value: Decimal, axis: str) -> float:
    if axis == "latitude" and abs(value) > 90:
        swapped = "; are latitude and longitude swapped?" * (abs(value) <= 360)
        raise InputError(f"the latitude is {float(value):g}, not between -90 and 90{swapped}")
    if abs(value) > 360:
        raise InputError(f"the longitude is {float(value):g}, not between -360 and 360")
    # In decimal, so that 350.1 gives just what -9.9 does.
    return float(value - Decimal(360).copy_sign(value) if abs(value) > 180 else value)
