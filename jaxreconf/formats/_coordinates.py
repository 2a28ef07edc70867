"""Latitudes and longitudes as people write them."""

import re
from decimal import Decimal

from .._errors import InputError
from ._columns import Sense
from ._text import typed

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


def degrees(text: str, axis: str, sense: Sense, beside: str = "") -> float:
    """Decimal, or with minutes and seconds. Longitudes come out within 180 degrees of Greenwich.

    Args:
        beside: the hemisphere that a column of its own gives.
    """
    plain = _WORDS.sub(lambda word: word[0][0] if word.lastindex else " ", typed(text[:60]).upper())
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
    if has_minus and sense == Sense(negative, is_signed=False):
        raise InputError(
            f"the {axis} {text!r} has a minus, and its heading says {negative}; "
            f"write '{negative} positive' or '{negative} negative' there"
        )
    if any(part >= 60 for part in parts[1:]):
        raise InputError(f"the {axis} {text!r} has 60 or more minutes or seconds")
    value = sum((part / 60**place for place, part in enumerate(parts)), Decimal())
    # With no hemisphere, a heading that counts up to the south or the west turns the sign.
    hemisphere = own or beside
    is_negative = hemisphere == negative if hemisphere else has_minus != (sense.side == negative)
    return within_range(-value if is_negative else value, axis)


def within_range(value: Decimal, axis: str) -> float:
    if axis == "latitude" and abs(value) > 90:
        swapped = "; are latitude and longitude swapped?" if abs(value) <= 360 else ""
        raise InputError(f"the latitude is {float(value):g}, not between -90 and 90{swapped}")
    if abs(value) > 360:
        raise InputError(f"the longitude is {float(value):g}, not between -360 and 360")
    # In decimal, so that 350.1 gives just what -9.9 does.
    return float(value - Decimal(360).copy_sign(value) if abs(value) > 180 else value)
