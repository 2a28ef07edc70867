"""Text, TOML and JSON files, with faults told by file and line."""

import codecs
import json
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources.abc import Traversable
from typing import Any

from .._errors import InputError
from .._run import FORMAT

_MOST_BYTES = 64 * 2**20
_MOST_JSON_BYTES = 512 * 2**20  # room for the largest study
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the source's name before each line of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in str(error).split("\n"))) from None


def read_text(file: Traversable, most_bytes: int = _MOST_BYTES) -> str:
    try:
        with file.open("rb") as stream:
            data = stream.read(most_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(data) > most_bytes:
        raise InputError(f"is larger than the limit of {most_bytes // 2**20} MB")
    encoding = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("is not UTF-8 text, since it holds zero bytes; save the file as UTF-8")
    if not text.strip():
        raise InputError("is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_toml(file: Traversable) -> dict[str, Any]:
    text = read_text(file)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}") from None


def read_json(file: Traversable) -> dict[str, Any]:
    text = read_text(file, _MOST_JSON_BYTES)
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise InputError("must hold one JSON object")
    return document


def of_known_format(values: dict[str, Any]) -> dict[str, Any]:
    if values.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this version of jaxreconf reads format {FORMAT}, not {values['format']!r}")
    return values
