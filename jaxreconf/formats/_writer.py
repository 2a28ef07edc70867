"""Write orbit parameter and ephemeris messages (CCSDS 502.0-B) in KVN, and their tables of drag areas."""

import math
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from .._arrays import Floats
from ..orbits import OF_DATE, from_utc, utc_labels
from ._ccsds import STATE_KEYS
from ._files import replace

INTERPOLATION_DEGREE = 7
AREAS_ENDING = "drag.csv"
_LONGEST_VALUE = 200
_STANDARD_GRAVITY = 9.80665
_PLACEHOLDER_KG, _PLACEHOLDER_ISP_S = 1.0, 220.0
_SIGNATURE = "COMMENT Written by jaxreconf as "


class Metadata(NamedTuple):
    """Whose message it is, and who sends it. Times are in seconds from `epoch`."""

    name: str
    object_id: str | None
    frame: str
    epoch: datetime
    originator: str
    notes: Sequence[str]


class Maneuver(NamedTuple):
    """On the spacecraft's own `RTN` or `TNW` axes: an impulse, or a constant acceleration from `t_s` on."""

    t_s: float
    axes: str
    dv_m_s: Iterable[float]
    duration_s: float = 0.0


class Properties(NamedTuple):
    """What is known of a spacecraft. Each of its `(t_s, area_m2)` drag areas holds until the next."""

    mass_kg: float | None = None
    isp_s: float | None = None
    areas: Sequence[tuple[float, float]] = ()
    drag_coefficient: float | None = None


def as_opm(
    metadata: Metadata, t_s: float, state: Floats, burns: Sequence[Maneuver], properties: Properties
) -> str:
    """Each burn spends mass by the rocket equation. The standard wants that, so placeholders fill any gap."""
    epoch, *ignitions = utc_labels(from_utc(metadata.epoch), [t_s, *(burn.t_s for burn in burns)])
    lines = [*_header("OPM", "3.0", metadata), *_metadata_lines(metadata), "", f"EPOCH = {epoch}"]
    for key, text in zip(STATE_KEYS, _in_km(state), strict=True):
        lines.append(f"{key} = {text} [{'km/s' if key.endswith('DOT') else 'km'}]")
    mass, isp = properties.mass_kg or _PLACEHOLDER_KG, properties.isp_s or _PLACEHOLDER_ISP_S
    if burns or properties.mass_kg or properties.areas:
        lines += ["", *_comments(_property_notes(metadata, properties, isp if burns else None))]
        lines.append(f"MASS = {mass:#.12g} [kg]")
    for _, area_m2 in properties.areas[:1]:
        lines += [f"DRAG_AREA = {area_m2:#.12g} [m**2]", f"DRAG_COEFF = {properties.drag_coefficient:#.12g}"]
    for ignition, (_, axes, dv_m_s, duration_s) in zip(ignitions, burns, strict=True):
        change = mass * math.expm1(-math.hypot(*dv_m_s) / (_STANDARD_GRAVITY * isp))
        mass += change
        lines += ["", f"MAN_EPOCH_IGNITION = {ignition}", f"MAN_DURATION = {duration_s:.6f} [s]"]
        lines += [f"MAN_DELTA_MASS = {change:.11e} [kg]", f"MAN_REF_FRAME = {axes}"]
        lines += [f"MAN_DV_{axis} = {dv / 1e3:z.14f} [km/s]" for axis, dv in enumerate(dv_m_s, start=1)]
    return "\n".join(lines) + "\n"


def _property_notes(metadata: Metadata, properties: Properties, isp_s: float | None) -> Iterator[str]:
    if not properties.mass_kg:
        yield "The mass is a placeholder, which the standard asks for"
    if isp_s:
        yield f"Burns spend mass at {'an' if properties.isp_s else 'a placeholder'} Isp of {isp_s:.9g} s"
    if changes := _dated(metadata, properties.areas)[1:]:
        yield "The plan steers by drag. The standard has no key for these changes, which must be flown too:"
        yield from (f"From {date} the drag area is {area_m2:.12g} m**2" for date, _, area_m2 in changes)


def as_area_table(metadata: Metadata, areas: Sequence[tuple[float, float]]) -> str:
    """The drag areas that an OPM can give only as comments, as CSV."""
    rows = (f"{date}Z,{t_s:.6f},{area_m2:.12g}\n" for date, t_s, area_m2 in _dated(metadata, areas))
    return "".join(["utc,t_s,area_m2\n", *rows])


def _dated(metadata: Metadata, areas: Sequence[tuple[float, float]]) -> list[tuple[str, float, float]]:
    dates = utc_labels(from_utc(metadata.epoch), [t_s for t_s, _ in areas]) if areas else []
    return [(date, *area) for date, area in zip(dates, areas, strict=True)]


def as_oem(metadata: Metadata, arcs: Iterable[tuple[Floats, Floats]]) -> str:
    """Each arc's times and states make a segment, so that no reader interpolates across a jump.

    An arc must have more states than `INTERPOLATION_DEGREE`.
    """
    lines = list(_header("OEM", "2.0", metadata))
    for times, states in arcs:
        labels = utc_labels(from_utc(metadata.epoch), times)
        lines += ["META_START", *_metadata_lines(metadata)]
        lines += [f"START_TIME = {labels[0]}", f"STOP_TIME = {labels[-1]}"]
        lines += ["INTERPOLATION = LAGRANGE", f"INTERPOLATION_DEGREE = {INTERPOLATION_DEGREE}"]
        rows = (" ".join([label, *_in_km(state)]) for label, state in zip(labels, states, strict=True))
        lines += ["META_STOP", "", *rows, ""]
    return "\n".join(lines)


def write_message(path: Path, text: str) -> None:
    """Signed with the file's name, so that a copy which its owner has renamed is not taken for ours."""
    first, rest = text.split("\n", 1)
    replace(path, text if path.name.endswith(AREAS_ENDING) else f"{first}\n{_signature(path)}\n{rest}")


def messages_in(folder: Path, ours: bool = True) -> list[Path]:
    """The OPM and OEM files there that this package wrote, with their drag areas; or else the others."""
    heads = {path: _head(path) for path in sorted(folder.glob("*.o[pe]m")) if path.is_file()}
    found = [path for path, head in heads.items() if "CCSDS_O" in head and _is_ours(path, head) == ours]
    tables = (path.with_suffix(f".{AREAS_ENDING}") for path in found if ours and path.suffix == ".opm")
    return [*found, *filter(Path.is_file, tables)]


def _signature(path: Path) -> str:
    return f"{_SIGNATURE}{_ascii(path.name)[-_LONGEST_VALUE:]}"


def _head(path: Path) -> str:
    try:
        with path.open(encoding="ascii", errors="replace") as stream:
            return stream.read(2048)
    except OSError:
        return ""


def _is_ours(path: Path, head: str) -> bool:
    # Files from before they were signed are known by their originator.
    return (_signature(path) if _SIGNATURE in head else "ORIGINATOR = JAXRECONF") in head.split("\n")


def _header(kind: str, version: str, metadata: Metadata) -> Iterator[str]:
    yield f"CCSDS_{kind}_VERS = {version}"
    yield from _comments(metadata.notes)
    yield f"CREATION_DATE = {datetime.now(UTC):%Y-%m-%dT%H:%M:%S}"
    yield from (f"ORIGINATOR = {_ascii(metadata.originator)[:_LONGEST_VALUE]}", "")


def _comments(notes: Iterable[str]) -> Iterator[str]:
    return (f"COMMENT {line}" for note in notes for line in textwrap.wrap(_ascii(note), 100))


def _metadata_lines(metadata: Metadata) -> Iterator[str]:
    yield f"OBJECT_NAME = {_ascii(metadata.name)[:_LONGEST_VALUE]}"
    yield f"OBJECT_ID = {_ascii(metadata.object_id or 'UNKNOWN')[:_LONGEST_VALUE]}"
    yield from ("CENTER_NAME = EARTH", f"REF_FRAME = {metadata.frame}")
    if metadata.frame in OF_DATE:
        yield f"REF_FRAME_EPOCH = {utc_labels(from_utc(metadata.epoch), [0])[0]}"
    yield "TIME_SYSTEM = UTC"


def _in_km(state: Floats) -> list[str]:
    """Within the standard's 16 digits, as far out as the Moon."""
    values = (state / 1e3).tolist()
    return [f"{value:z.9f}" for value in values[:3]] + [f"{value:z.13f}" for value in values[3:]]


def _ascii(text: str) -> str:
    """The standard allows no other characters, and square brackets would be read as a unit."""
    plain = "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))
    escaped = plain.encode("ascii", "backslashreplace").decode()
    return " ".join(escaped.translate(str.maketrans("[]", "()")).split()) or "UNKNOWN"
