"""A constellation scenario as validated input, with the satellites and targets that its files hold."""

from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from .._errors import InputError, blaming
from .._schema import AnyCase, Name, NonNegative, Positive, Table, keyed, require_unique, without
from ..formats import Catalog, Several, Values, read_targets, reading, some_of, with_remarks
from ..orbits import DAY_S, SGP4, Epoch, require_known_year
from ..orbits import ElementSet as ElementSet
from ..verify import AnySatellite
from ..verify import Phasing as Phasing
from ..verify import Satellite as Satellite
from ..verify import Sensor as Sensor
from ..verify import Target as Target

MOST_SATELLITES, MOST_TARGETS, MOST_DAYS, MOST_PAIR_DAYS = 1_000, 10_000, 366, 1_000_000
_MOST_REMARKS = 10

Days = Annotated[Positive, Field(le=MOST_DAYS)]


class _Span(Table):
    """What must be known of a scenario before its files are read."""

    start: Epoch
    duration_days: Days


class Scenario(Table):
    """Satellites that may each move along their own orbit, to cover some targets better.

    Args:
        start, duration_days: the span, from a date and time in UTC.
        metric: `"art"`, average revisit time; `"tct"`, total coverage time; or `"csts"`, a schedule's score.
        earth: the shape on which the targets lie.
        miss_penalty: what `"csts"` loses for each target with no window.
        satellite: each a `Satellite` or an `ElementSet`. `satellites={"file": ...}` adds those of a file.
        target: each a `Target`. `targets={"file": ...}` adds those of a file.
        sensor, phasing: what every satellite sees, and which moves are allowed.
        remarks: what reading those files warned of.

    Source:
        Chen et al. (2014): Eqs. 4 to 6 for the metrics, and 7 to 12 for the moves.
    """

    kind: Annotated[Literal["constellation"], AnyCase] = "constellation"
    name: Name | None = None
    start: Epoch
    duration_days: Days
    metric: Annotated[Literal["art", "tct", "csts"], AnyCase]
    earth: Annotated[Literal["wgs84", "sphere"], AnyCase] = "wgs84"
    miss_penalty: Annotated[NonNegative, Field(le=1e12)] = 100.0
    sensor: Sensor = Sensor()
    phasing: Phasing = Phasing()
    satellite: tuple[AnySatellite, ...]
    target: tuple[Target, ...]
    remarks: tuple[str, ...] = ()

    @property
    def duration_s(self) -> float:
        """The length of the span."""
        return self.duration_days * DAY_S

    @property
    def sense(self) -> int:
        """The sign that makes coverage a cost: a revisit time should fall, and the others rise."""
        return 1 if self.metric == "art" else -1

    @model_validator(mode="before")
    @classmethod
    def _files_read(cls, values: Any) -> Any:
        values = without(values, "satellites", "targets")
        if not isinstance(values, Mapping) or values.keys().isdisjoint({"satellites", "targets"}):
            return values
        return _with_files_read(dict(values))

    @field_validator("satellite", "target")
    @classmethod
    def _distinct(cls, listed: Sequence[AnySatellite | Target]) -> Sequence[AnySatellite | Target]:
        if not listed:
            raise ValueError("must list at least one")
        if len(listed) > (most := MOST_TARGETS if isinstance(listed[0], Target) else MOST_SATELLITES):
            raise ValueError(f"lists {len(listed):,}; the limit is {most:,}")
        require_unique(one.name for one in listed)
        return listed

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        require_known_year("start", self.start)
        if self.duration_s < 1:
            raise ValueError(f"duration_days comes to {self.duration_s:g} s; the least is 1 s")
        if (size := len(self.satellite) * len(self.target) * self.duration_days) > MOST_PAIR_DAYS:
            raise ValueError(f"satellites x targets x days is {size:,.0f}; the limit is {MOST_PAIR_DAYS:,}")
        for elements in element_sets(self):
            _require_flying(elements, self.start, self.duration_s)
        return self


def element_sets(scenario: Scenario) -> list[ElementSet]:
    return [one for one in scenario.satellite if isinstance(one, ElementSet)]


@lru_cache(maxsize=MOST_SATELLITES)
def _require_flying(elements: ElementSet, start: datetime, span_s: float) -> None:
    """Kept, since reading a file asks first, and then each copy of the scenario."""
    SGP4(elements, start).require_flying(span_s)


def _with_files_read(values: Values) -> Values:
    """`[satellites]` and `[targets]` become the tables that their files hold, after any written out."""
    values, remarks = dict(values), []
    span = _Span(**{key: values[key] for key in _Span.model_fields if key in values})
    for key, list_key, read in (("satellites", "satellite", _satellites), ("targets", "target", _targets)):
        if (table := values.pop(key, None)) is None:
            continue
        with keyed(key):
            if not isinstance(table, Mapping):
                raise InputError(f"must be a table with a file; for a list, write [[{list_key}]]")
            source = Several(**table)
        with reading(key, source.file) as path:
            found, own = read(path, source, span)
        remarks += [f"{path.name}: {remark}" for remark in own]
        written: Any = values.get(list_key, ())
        values[list_key] = [*written, *found] if isinstance(written, list | tuple) else written
    return with_remarks(values, remarks)


def _satellites(path: Path, source: Several, span: _Span) -> tuple[list[Any], list[str]]:
    catalog, span_s = Catalog(path, source.encoding), span.duration_days * DAY_S
    bodies = catalog.bodies if source.select is None else map(catalog.pick, source.select)
    chosen = {body.label: body for body in bodies}
    if len(chosen) > MOST_SATELLITES:
        raise InputError(
            f"has {len(chosen):,} satellites, and the limit is {MOST_SATELLITES:,}; choose some with select"
        )
    uses, flying, lost = Counter(body.name for body in chosen.values()), list[ElementSet](), list[str]()
    remarks, faults = list(catalog.remarks), list[InputError]()
    for label, body in chosen.items():
        name = label if uses[body.name] > 1 else body.name
        try:
            elements = body.element_set(span.start)
        except InputError as error:
            if source.select or len(chosen) == 1 or not body.faults:
                raise
            if any(fault.is_damaged for fault in body.faults):
                raise InputError(f"{error}; mend it, or choose others with select") from None
            faults.append(error)
            remarks += [f"{name} is left out: {error}".replace("\n", "; ")]
            continue
        if elements is None:
            raise InputError(
                "is an OPM or an OEM, but a constellation needs a TLE's or an OMM's mean elements"
            )
        remarks += body.passed_over
        try:
            _require_flying(elements := elements.model_copy(update={"name": name}), span.start, span_s)
            flying.append(elements)
        except InputError as error:
            faults.append(error)
            lost.append(name)
    if faults and (source.select or not flying):
        raise faults[0]
    if len(remarks) > _MOST_REMARKS:
        remarks[_MOST_REMARKS:] = [f"and so for {len(remarks) - _MOST_REMARKS:,} more element sets"]
    if lost:
        remarks.append(f"left out, since SGP4 cannot fly them to the end of the span: {some_of(lost)}")
    renamed = [f"{b.name} (also {some_of(b.former_names)})" for b in chosen.values() if b.former_names]
    if renamed and len(chosen) != len(source.select or ()):
        remarks.append(f"taken for one satellite under several names: {some_of(renamed)}")
    numbers = Counter[int | None](one.catalog_number for one in flying if one.catalog_number is not None)
    if sharing := [one.name for one in flying if numbers[one.catalog_number] > 1]:
        remarks.append(f"taken for different satellites, though they share a number: {some_of(sharing)}")
    return flying, remarks


def _targets(path: Path, source: Several, _: _Span) -> tuple[list[Any], list[str]]:
    tables, remarks = read_targets(path, source.select, source.encoding, MOST_TARGETS)
    targets = []
    for where, table in tables.items():
        with blaming(where):
            targets.append(Target(**table))
    return targets, remarks
