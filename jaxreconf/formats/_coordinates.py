"""Latitudes and longitudes as people write them, each in its own cell or both in one."""

import math
import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from .._errors import InputError
from ._headings import AXIS_OF, SIDES, Notation, term_of, unaccented, words_of
from ._text import untypeset

_LONGEST = 60
_SPELT = {"deg": "°", "min": "'", "sec": '"'} | {side: side for side in AXIS_OF}
_RARE_SIDES = {"L": "E", "V": "W", "Z": "S"}
_MARKS = str.maketrans("º˚\u2019\u2032\u00b4\u201d\u2033,", "°°'''\"\".")
# As in 33d30m15s and 33-30-15. An S is for seconds only after an M of its own letter case.
_LETTERS = re.compile(
    r"(\d+)[dD](?![eE][gG]) ?(?:([\d.]+)(?:m ?(?:([\d.]+)s)?|M ?(?:([\d.]+)[sS])?))?|(\d+)-(\d\d)-(\d\d)"
)
_GERMAN = re.compile(r"(?i)(?<![a-z])([nsoew])\. ?(?:br?|l)\b\.?")  # as in "n. Br." and "w. L."
_ANGLE = re.compile(
    r"(?P<before>[NSEWOLVZ]?) ?(?P<sign>[-+]?) ?"
    r"(?P<parts>\d*\.\d+E[-+]?\d\d?|\d+E[-+]\d\d?|(?:\d+ ){0,2}(?:\d+\.?\d*|\.\d+))"
    r" ?(?:(?P<after>[NSEWOLVZ])\.?)?",
    re.ASCII,
)
# Minutes with no degrees, seconds with no minutes, and an o in place of the sign for degrees.
_MISMARKED = re.compile(r"""[^\d'"]*[\d.]+ ?['"]\D*|\D*\d+ ?° ?[\d.]+ ?(?:"|'')\D*|.*\do""")
_UNIT_OF_PART = re.compile(r"""(?<=\d) ?(?:['"\u2019\u201d\u2032\u2033]+|(?i:min|se[ckg])\w*\.?|[ms]\b)""")
_DEGREES_IN = {"rad": Decimal(180 / math.pi), "gon": Decimal("0.9")}
_PACKED_DIGITS = {"latitude": {4: "ddmm", 6: "ddmmss"}, "longitude": {5: "ddmm", 7: "ddmmss"}}


class Angle(NamedTuple):
    """As it is written. Its `axis` is blank unless a side or a label tells."""

    parts: tuple[str, ...]
    sign: str
    side: str
    axis: str


_ZERO = Angle(("0",), "", "", "")


class Reading(NamedTuple):
    """In degrees, with the worth of its last digit."""

    value: float
    step: float


def angle_of(text: str) -> Angle | None:
    if len(text) > _LONGEST:
        return None
    plain = _GERMAN.sub(lambda side: side[1].upper().replace("O", "E"), unaccented(untypeset(text)))
    plain = _LETTERS.sub(lambda angle: " ".join(filter(None, angle.groups())) + " ", plain.translate(_MARKS))
    plain = re.sub(r"""(?<=\d)([°'"])(\.\d+)""", r"\2\1", plain)  # astronomers write 48°.1
    axes = set[str]()

    def spelt(word: re.Match[str]) -> str:
        if (term := term_of(word[1].lower())) in SIDES:
            axes.add(term)
            return " "
        return _SPELT.get(term, word[0])

    plain = re.sub(r"([A-Za-z]{2,})\.?(?: ?=)?", spelt, plain)
    match = _ANGLE.fullmatch(" ".join(re.sub("[°'\":]", " ", plain).upper().split()))
    if not match or (match["before"] and match["after"]) or _MISMARKED.fullmatch(plain):
        return None
    if side := match["before"] or match["after"] or "":
        axes.add(AXIS_OF[side := _RARE_SIDES.get(side, side)])
    if len(axes) > 1:
        return None
    return Angle(tuple(match["parts"].split()), match["sign"], side, axes.pop() if axes else "")


@lru_cache(maxsize=1024)
def sides_in(cell: str) -> tuple[str, ...]:
    """Those of a cell that holds nothing else, such as `S`, `Ouest`, `SW` or `-`."""
    if sign := re.fullmatch(r"'?([-+])1?", untypeset(cell)):
        return (sign[1],)
    words = [
        term_of(word)
        for word in words_of(re.sub(r"(?i)^(n|s|north|south)(?=(e|w|east|west)$)", r"\1 ", cell))
    ]
    spelt = {"positive": "+", "negative": "-", "v": "W", "z": "S"}
    sides = tuple(spelt.get(word, word) for word in words if word != "hemisphere")
    # Not N/S, nor "n/a".
    is_one_each = len({AXIS_OF.get(side) for side in sides}) == len(sides)
    return sides if is_one_each and all(side in (*AXIS_OF, "+", "-") for side in sides) else ()


def joined(cells: list[str], axis: str) -> str:
    """Degrees, minutes and seconds from their own cells. With no degrees, the minutes may have the sign."""
    while len(cells) > 1 and not cells[-1]:
        cells = cells[:-1]
    if len(cells) == 1:
        return cells[0]
    # Each may have its own unit, and the side may stand with any.
    angles = [
        angle_of(_UNIT_OF_PART.sub(" ", cell) if k else cell) if cell else _ZERO
        for k, cell in enumerate(cells)
    ]
    parts = [angle for angle in angles if angle and len(angle.parts) == 1]
    numbers, signs = [Decimal(part.parts[0]) for part in parts], [part.sign for part in parts]
    is_whole = all(number == number.to_integral_value() for number in numbers[:-1])
    is_signed_late = "-" in signs and any(numbers[: signs.index("-")])
    if not cells[0] or len(parts) < len(cells) or not is_whole or is_signed_late:
        raise InputError(f"the {axis} is in the cells {cells}, which are not degrees, minutes and seconds")
    written = [*(str(int(number)) for number in numbers[:-1]), f"{numbers[-1]:f}"]
    return "-" * ("-" in signs) + " ".join([*written, *{part.side for part in parts}]).strip()


def degrees(text: str, axis: str, notation: Notation, beside: str = "") -> Reading:
    """Longitudes come out within 180 degrees of Greenwich.

    Args:
        beside: the side or the sign that a column of its own gives.
    """
    negative = SIDES[axis][1]
    if not (angle := angle_of(text)):
        raise InputError(
            f"the {axis} must be in degrees, such as -33.5 or 33.5 {negative}, not {text[:40]!r}"
        )
    if angle.axis not in ("", axis):
        raise InputError(f"the {axis} is {text!r}; are latitude and longitude swapped?")
    if "O" in (angle.side, beside) and not notation.o_means:
        raise InputError("the side O may be west (oeste, ouest, ovest) or east (Ost); write W or E")
    own, beside = (notation.o_means if side == "O" else side for side in (angle.side, beside))
    sign, beside = (beside, "") if beside in ("+", "-") else (angle.sign, beside)
    if angle.sign not in ("", sign) or (beside and (own or sign == "-") and beside != (own or negative)):
        raise InputError(f"the {axis} is {text!r}, but another column says {beside or sign}")
    has_minus = sign == "-"
    if own and has_minus and (angle.sign or own != negative):
        raise InputError(f"the {axis} {text!r} has both a minus and a hemisphere; keep one")
    if has_minus and notation.side == negative and not notation.is_signed:
        raise InputError(
            f"the {axis} {text!r} has a minus, and its heading says {negative}; "
            f"write '{negative} positive' or '{negative} negative' there"
        )
    # With no hemisphere, a heading that counts up to the south or the west turns the sign.
    hemisphere = own or beside
    is_negative = hemisphere == negative if hemisphere else has_minus != (notation.side == negative)
    parts = _parts(angle, text, axis, notation.unit, bool(hemisphere))
    if any(part >= 60 for part in parts[1:]):
        raise InputError(f"the {axis} {text!r} has 60 or more minutes or seconds")
    scale = _DEGREES_IN.get(notation.unit, 1)
    value = scale * sum((part / 60**place for place, part in enumerate(parts)), Decimal())
    step = float(scale) * 10.0 ** int(parts[-1].as_tuple().exponent) / 60 ** (len(parts) - 1)
    return Reading(within_range(-value if is_negative else value, axis), step)


def _parts(angle: Angle, text: str, axis: str, unit: str, has_side: bool) -> list[Decimal]:
    """NMEA and aviation run them together, as in 4807.038 N and 0113100E."""
    first, whole = Decimal(angle.parts[0]), angle.parts[0].partition(".")[0]
    if unit in _DEGREES_IN and (len(angle.parts) > 1 or "°" in text):
        raise InputError(f"the {axis} {text!r} is in degrees, but its heading says {unit}")
    if len(angle.parts) > 1 or unit in _DEGREES_IN:
        return list(map(Decimal, angle.parts))
    if first >= 10**8:
        return [first]
    if unit == "dms" or (has_side and not unit):
        unit = _PACKED_DIGITS[axis].get(len(whole), unit)
    if unit == "ddmm":
        return list(divmod(first, 100))
    if unit == "ddmmss":
        return [first // 10_000, *divmod(first % 10_000, 100)]
    if unit == "dms" and first % 1:
        raise InputError(
            f"the {axis} {text!r} is one number, but its heading tells of minutes; "
            "write it as 33 30 15, or head it as decimal degrees"
        )
    if len(whole) > 3 and whole.isdigit() and first <= 360:
        raise InputError(f"the {axis} {text!r} may be degrees and minutes run together; if so, head it ddmm")
    return [first]


def within_range(value: Decimal, axis: str) -> float:
    if axis == "latitude" and abs(value) > 90:
        swapped = "; are latitude and longitude swapped?" if abs(value) <= 360 else ""
        raise InputError(f"the latitude is {float(value):g}, not between -90 and 90{swapped}")
    if abs(value) > 360:
        raise InputError(f"the longitude is {float(value):g}, not between -360 and 360")
    # In decimal, so that 350.1 gives just what -9.9 does.
    return float(value - Decimal(360).copy_sign(value) if abs(value) > 180 else value)


def halves(text: str) -> list[str] | None:
    """The two angles in one cell, and any height after them, if there is just one way to split it."""
    if len(text := untypeset(text).strip("()[]{} ")) > 2 * _LONGEST:
        return None
    if triple := re.fullmatch(r"([-+]?\d+\.\d+)([,; ]) ?([-+]?\d+\.\d+)\2 ?([-+]?[\d.]+)", text):
        return list(triple.group(1, 3, 4))
    for gap, is_plain in ((r" ?[;/|] ?| ?, ", True), (r",| |(?<=[NS])(?=\d)|(?<=\d)(?=[-+])", False)):
        splits = ([text[: at.start()], text[at.end() :]] for at in re.finditer(gap, text))
        angles = ((pair, angle_of(pair[0]), angle_of(pair[1])) for pair in splits)
        found = [
            pair for pair, one, other in angles if one and other and (is_plain or _alike(pair, one, other))
        ]
        if found:
            return found[0] if len(found) == 1 else None
    return None


def _alike(texts: list[str], one: Angle, other: Angle) -> bool:
    """Whether two halves are written in one way, so that the gap between them is no part of either."""
    if one.axis or other.axis:
        leads = {text.lstrip()[0].isalpha() for text in texts}
        return {one.axis, other.axis} == SIDES.keys() and len(leads) == 1
    return len(one.parts) == len(other.parts) and ("°" in texts[0]) == ("°" in texts[1])
