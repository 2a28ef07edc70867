"""The base of every scenario and result table: immutable, finite, and plain-spoken about faults."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from ._errors import InputError, suggest

_MOST_FAULTS_SHOWN = 8
# These are `omitted` only where a key of format 2 stands in for them.
_OF_FORMAT_1 = {"initial", "final"}
_Fault = tuple[str, str]


class _TableError(InputError):
    """Faults by key, kept apart so that an enclosing table can put its own key in front."""

    def __init__(self, faults: list[_Fault]) -> None:
        super().__init__(faults)
        self.faults = faults

    def __str__(self) -> str:
        lines = [f"{key}: {cause}" if key else cause for key, cause in self.faults[:_MOST_FAULTS_SHOWN]]
        if hidden := len(self.faults) - len(lines):
            lines.append(f"and {hidden} more")
        return "\n".join(lines)


class Table(pydantic.BaseModel):
    """Building one from bad values raises `InputError`, with each key at fault and the cause."""

    model_config = pydantic.ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    def __init__(self, /, **values: Any) -> None:
        try:
            super().__init__(**values)
        except pydantic.ValidationError as error:
            raise _TableError(list(_faults(error, type(self)))) from None

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """A copy with some values changed. Unlike pydantic's own, it is checked."""
        return type(self)(**{**dict(self), **(update or {})})

    @property
    def needs_format_2(self) -> bool:
        """Whether it, or a table in it, gives a key that is otherwise `omitted`."""
        for key, field in type(self).model_fields.items():
            value = getattr(self, key)
            if field.exclude_if and not field.exclude_if(value) and key not in _OF_FORMAT_1:
                return True
            inner = value if isinstance(value, tuple) else (value,)
            if inner and isinstance(inner[0], Table) and any(table.needs_format_2 for table in inner):
                return True
        return False


@contextmanager
def keyed(key: str) -> Iterator[None]:
    """Blame an input error on this key, or on the keys inside it."""
    try:
        yield
    except _TableError as error:
        raise _TableError(
            [(".".join(filter(None, (key, inner))), why) for inner, why in error.faults]
        ) from None
    except InputError as error:
        raise _TableError([(key, line) for line in str(error).split("\n")]) from None


def _faults(error: pydantic.ValidationError, table: type[Table]) -> Iterator[_Fault]:
    for fault in error.errors():
        key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in fault["loc"])[1:]
        cause = fault.get("ctx", {}).get("error")
        if isinstance(cause, _TableError):
            yield from ((".".join(filter(None, (key, inner))), why) for inner, why in cause.faults)
        elif isinstance(cause, ValueError):
            yield key, str(cause)
        elif fault["type"] == "extra_forbidden":
            yield key, f"unknown key; {suggest(key, table.model_fields)}"
        elif fault["type"] == "missing":
            yield key, "is missing"
        else:
            wanted = _WANTED.get(fault["type"], fault["msg"].replace("Input should", "must"))
            yield key, f"{wanted}, not {_brief(fault['input'])}"


_WANTED = {
    "model_type": "must be a table",
    "tuple_type": "must be a list",
    "float_parsing": "must be a number",
    "too_short": "must list at least one",
}


def _brief(value: object) -> str:
    text = "a table" if isinstance(value, Mapping) else repr(value)
    return text if len(text) <= 40 else f"{text[:37]}..."


def _from_array(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _number(value: Any) -> Any:
    value = _from_array(value)
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


def numbers(*names: str) -> BeforeValidator:
    """For a list or array with one entry for each of these names."""

    def check(value: Any) -> Any:
        value = _from_array(value)
        if not isinstance(value, list | tuple) or len(value) != len(names):
            given = len(value) if isinstance(value, list | tuple) else _brief(value)
            raise ValueError(f"must be {len(names)} numbers [{', '.join(names)}], not {given}")
        return value

    return BeforeValidator(check)


def number_or(kind: Any, *names: str) -> BeforeValidator:
    """For one number of this kind, or one for each of these names. A union would tell each fault twice."""

    def check(value: Any) -> Any:
        value = _from_array(value)
        is_list = isinstance(value, list | tuple)
        if is_list and len(value) != len(names):
            raise ValueError(f"must be one number, or {len(names)} [{', '.join(names)}], not {len(value)}")
        adapter = pydantic.TypeAdapter(kind, config=pydantic.ConfigDict(allow_inf_nan=False))
        try:
            return tuple(map(adapter.validate_python, value)) if is_list else adapter.validate_python(value)
        except pydantic.ValidationError as error:
            raise ValueError(next(_faults(error, Table))[1]) from None

    return BeforeValidator(check)


def omitted(default: Any) -> Any:
    """A key's default, at which it is not written. So what uses no key of format 2 stays in format 1."""
    return Field(default, exclude_if=lambda value: value == default)


def _one_line(text: str) -> str:
    if not text.strip():
        raise ValueError("must not be blank")
    if any(unicodedata.category(char) in ("Cc", "Cs") or char in "\ufffe\uffff" for char in text):
        raise ValueError(f"must be one line without control characters, not {_brief(text)}")
    return text


def in_lower_case(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


AnyCase = BeforeValidator(in_lower_case)
Number = Annotated[float, BeforeValidator(_number)]
Whole = Annotated[int, BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Distance = Annotated[NonNegative, Field(le=1e9)]
Name = Annotated[str, AfterValidator(_one_line)]
Bounded = Annotated[Number, Field(ge=-1e9, le=1e9)]
State = Annotated[tuple[Bounded, ...], numbers("x", "y", "z", "vx", "vy", "vz")]


def exactly_one(table: Table, *keys: str) -> None:
    given = [key for key in keys if getattr(table, key) is not None]
    if len(given) != 1:
        raise ValueError(f"give {' or '.join(keys)}" + (", not both" if given else ""))


def require_unique(names: Iterable[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise ValueError(f"duplicate name {name!r}, used {count} times")


def require_scenario(given: object, wanted: type[Table]) -> None:
    """For a function that serves one kind of job."""
    if not isinstance(given, wanted):
        kind, name = wanted.model_fields["kind"].default, type(given).__name__
        found = f"a {given.kind} {name.lower()}" if hasattr(given, "kind") else name
        raise InputError(f"expected a {kind} scenario, such as `load` gives, not {found}")


def without(values: Any, *keys: str) -> Any:
    """A table's values, less those of these keys that are `None`, and so ask for nothing."""
    if not isinstance(values, Mapping):
        return values
    return {key: value for key, value in values.items() if key not in keys or value is not None}
