"""Write a plan as CCSDS files, named after its spacecraft."""

import itertools
import os
import re
import unicodedata
from pathlib import Path

from .._errors import InputError
from .._jobs import Result, Scenario
from ..constellation import Point
from ..formats import make_folder, replace
from ._summary import Messages

FOLDER = "ccsds"
_LONGEST_STEM = 48
_DEVICE = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def write_ccsds(
    result: Result, directory: str | os.PathLike[str], *, point: Point | int | str | None = None
) -> list[Path]:
    """Write an OPM for each spacecraft and, for a formation or a swarm, an OEM. Return their paths.

    Args:
        point: of a constellation's front: the point, its number, `"cheapest"`, `"knee"` or `"best"`.
            By default, the knee.
    """
    messages, paths, taken = _messages(result, point), [], set[str]()
    make_folder(folder := Path(directory))
    for name, texts in messages:
        stem = _free_stem(name, taken)
        for ending, text in texts.items():
            paths.append(folder / f"{stem}.{ending}")
            replace(paths[-1], text)
    return paths


def has_ccsds(scenario: Scenario) -> bool:
    if scenario.kind == "constellation":
        return True
    return scenario.kind != "control" and scenario.orbit.epoch is not None


def _messages(result: Result, point: Point | int | str | None) -> Messages:
    from . import _rephasing, _voyages  # which most results do not need

    if not isinstance(result, Result) or result.kind == "control":
        raise InputError(
            "only the plan of a formation, a swarm or a constellation, as solve gives it, has CCSDS files"
        )
    if result.kind == "constellation":
        return _rephasing.of_point(result, _rephasing.point_of(result, point))
    if point is not None:
        raise InputError(f"only a constellation has points to choose from, and this is a {result.kind}")
    if not has_ccsds(result.scenario):
        raise InputError("CCSDS files need a date, so give the scenario an orbit.epoch")
    return _voyages.of_formation(result) if result.kind == "formation" else _voyages.of_swarm(result)


def _free_stem(name: str, taken: set[str]) -> str:
    """One that is safe on any system, and differs from those taken in more than letter case."""
    words = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", name))[:_LONGEST_STEM].strip("_-")
    plain = f"{words}_" if _DEVICE.fullmatch(words) else words or "spacecraft"
    stems = itertools.chain([plain], (f"{plain}.{number}" for number in itertools.count(2)))
    stem = next(stem for stem in stems if stem.casefold() not in taken)
    taken.add(stem.casefold())
    return stem
