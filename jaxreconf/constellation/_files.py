"""`[satellites]` and `[targets]`, as the `[[satellite]]` and `[[target]]` tables that their files hold."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import InputError, blaming
from .._schema import keyed
from ..formats import Catalog, Several, Values, read_targets, reading, some_of, with_remarks
from ..orbits import DAY_S, SGP4, ElementSet
from ._scenario import MOST_SATELLITES, MOST_TARGETS, Span, Target


def with_files_read(values: Values) -> Values:
    """What the files hold comes after any tables that are written out."""
    values, remarks = dict(values), []
    span = Span(**{key: values[key] for key in Span.model_fields if key in values})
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


def _satellites(path: Path, source: Several, span: Span) -> tuple[list[Any], list[str]]:
    catalog = Catalog(path, source.encoding)
    bodies = catalog.bodies if source.select is None else map(catalog.pick, source.select)
    chosen = {body.label: body for body in bodies}
    if len(chosen) > MOST_SATELLITES:
        raise InputError(
            f"has {len(chosen):,} satellites, and the limit is {MOST_SATELLITES:,}; choose some with select"
        )
    uses, flying, lost = Counter(body.name for body in chosen.values()), list[ElementSet](), {}
    for label, body in chosen.items():
        if (elements := body.element_set(span.start)) is None:
            raise InputError(
                "is an OPM or an OEM, but a constellation needs a TLE's or an OMM's mean elements"
            )
        elements = elements.model_copy(update={"name": label if uses[body.name] > 1 else body.name})
        try:
            SGP4(elements, span.start).require_flying(span.duration_days * DAY_S)
            flying.append(elements)
        except InputError as error:
            lost[elements.name] = error
    if lost and (source.select or not flying):
        raise next(iter(lost.values()))
    remarks = list(catalog.remarks)
    if lost:
        remarks.append(f"left out, since SGP4 cannot fly them to the end of the span: {some_of(list(lost))}")
    numbers = Counter[int | None](one.catalog_number for one in flying if one.catalog_number is not None)
    if sharing := [one.name for one in flying if numbers[one.catalog_number] > 1]:
        remarks.append(f"taken for different satellites, though they share a number: {some_of(sharing)}")
    return flying, remarks


def _targets(path: Path, source: Several, _: Span) -> tuple[list[Any], list[str]]:
    tables, remarks = read_targets(path, source.select, source.encoding, MOST_TARGETS)
    targets = []
    for where, table in tables.items():
        with blaming(where):
            targets.append(Target(**table))
    return targets, remarks
