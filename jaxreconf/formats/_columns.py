"""What the headings of a target list mean."""

import re
import unicodedata
from collections.abc import Sequence

from .._errors import InputError

_AXES = {
    "latitude": "lat latitude latitud latitudine breite breitengrad",
    "longitude": "lon long lng longitude longitud longitudine lange laenge langengrad",
}
_NAMES = "name target site station place city location label title nom nombre nome ort id"
_UNITS = "deg degree degrees dd decimal dec dms in grad n s e w north south east west wgs wgs84 84 geodetic"
_OWNERS = "target site station place city location gps geo center centre"
_SECONDS = {"s", "sec", "secs", "seconds", "in"}


def columns_of(headings: Sequence[str], axes: bool = True) -> dict[str, int]:
    """Where `name`, `latitude`, `longitude`, `priority` and `min_duration_s` are, of those that are there."""
    words = [_words(heading) for heading in headings]
    found = {axis: _axis_columns(words, axis) for axis in _AXES if axes}
    if axes and not any(found.values()):  # as a GIS writes points
        found = {
            axis: [k for k, w in enumerate(words) if w == [key]]
            for axis, key in zip(_AXES, "yx", strict=True)
        }
    found["priority"] = [k for k, own in enumerate(words) if own[:1] in (["priority"], ["prio"])]
    found["min_duration_s"] = [k for k, own in enumerate(words) if _is_duration(own, headings[k])]
    for key, columns in found.items():
        if len(columns) > 1:
            raise InputError(f"both {headings[columns[0]]!r} and {headings[columns[1]]!r} could be the {key}")
    names = [[word] for word in _NAMES.split()]
    names[1:1] = [[*word, "name"] for word in names[1:]]
    found["name"] = [words.index(name) for name in names if name in words]
    return {key: columns[0] for key, columns in found.items() if columns}


def is_header(cells: Sequence[str]) -> bool:
    words = [_words(cell) for cell in cells]
    return all(_axis_columns(words, axis) for axis in _AXES) or (["x"] in words and ["y"] in words)


def side_of(heading: str) -> str:
    """`S` or `W` if the heading counts that way, as `Longitude (deg W)` does."""
    initials = {
        word[0] for word in _words(heading) if word in ("n", "s", "e", "w", "north", "south", "east", "west")
    }
    return initials.pop().upper() if len(initials) == 1 else ""


def _axis_columns(words: list[list[str]], axis: str) -> list[int]:
    names, spare = set(_AXES[axis].split()), {*_UNITS.split(), *_OWNERS.split()}
    return [k for k, own in enumerate(words) if len(rest := set(own) - spare) == 1 and rest <= names]


def _is_duration(words: list[str], heading: str) -> bool:
    if words[:1] not in (["min"], ["minimum"]) or words[1:2] not in (["duration"], ["dur"]):
        return False
    if not set(words[2:]) <= _SECONDS:
        raise InputError(f"the column {heading!r} must be in seconds, and be named min_duration_s")
    return True


def _words(heading: str) -> list[str]:
    plain = "".join(char for char in unicodedata.normalize("NFD", heading) if not unicodedata.combining(char))
    return re.findall(r"[^\W_º]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain).casefold())
