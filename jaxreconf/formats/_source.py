"""A scenario's reference to a file. Its values take its place, so that a result needs no other file."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from .._errors import blaming
from .._schema import Name, Table, keyed

Values = dict[str, Any]


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _label(value: Any) -> Any:
    """A name, or a catalogue number."""
    return str(value) if hasattr(value, "__index__") and not isinstance(value, bool) else value


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


File = Annotated[Name, BeforeValidator(_path)]
Label = Annotated[Name, BeforeValidator(_label)]


class One(Table):
    """`object` may be left out if the file holds no other."""

    file: File
    object: Label | None = None
    encoding: Name | None = None


class Several(Table):
    """All that the file holds, unless `select` lists some."""

    file: File
    select: Annotated[tuple[Label, ...], Field(min_length=1), BeforeValidator(_listed)] | None = None
    encoding: Name | None = None


def names_a_file(table: Any) -> bool:
    return isinstance(table, Mapping) and any(table.get(key) is not None for key in ("file", "object"))


def anchored(values: Values, folder: Path) -> Values:
    """A scenario file's tables, with their paths taken from its folder."""

    def anchor(table: Any) -> Any:
        if isinstance(table, list):
            return [anchor(row) if isinstance(row, dict) else row for row in table]
        if not isinstance(table, dict) or not isinstance(name := table.get("file"), str) or not name.strip():
            return table
        # A scenario that was written on Windows must work elsewhere.
        return table | {"file": str(folder / os.path.expanduser(name.replace("\\", "/")))}  # noqa: PTH111

    return {key: anchor(table) for key, table in values.items()}


@contextmanager
def reading(key: str, file: str) -> Iterator[Path]:
    """Blame any fault on this key and its file."""
    with keyed(key), blaming(file):
        yield Path(file)


def with_remarks(values: Values, remarks: list[str]) -> Values:
    if not isinstance(earlier := values.get("remarks", ()), tuple | list):
        return values  # for validation to refuse
    return values | {"remarks": [*earlier, *dict.fromkeys(remarks)]}


def with_real_states(values: Any, rules: str | None = None) -> Any:
    """For a scenario with an `[orbit]`. Most name no file, and need not wait for what reads one."""
    if not isinstance(values, Mapping):
        return values
    crafts = values.get("spacecraft")
    crafts = crafts if isinstance(crafts, list | tuple) else ()
    if not any(map(names_a_file, [values.get("orbit"), values.get("follower"), *crafts])):
        return values
    from ._neighbours import with_states

    return with_states(dict(values), rules)
