"""Text, TOML and JSON files, with faults told by file and line."""

import codecs
import json
import re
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
    (codecs.BOM_UTF8, "utf-8"),
)
_NOT_TEXT = {
    b"PK\3\4": "is a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the sheet as CSV",
    b"\x1f\x8b": "is compressed; unpack it",
}
# A Western word has few accents in a row, and no sign inside it. Other scripts, read as Western, do.
_NOT_WESTERN = re.compile(
    r"[\xc0-\xff]{4}|\ufffd|[A-Za-z][\xa1-\xac\xaf\xb1-\xb3\xb5\xb6\xb8\xb9\xbc-\xbf][a-z]"
)
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\t\xa0\u2007\u2009\u202f", " ")
)


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Put the source's name before each line of an input error."""
    try:
        yield
    except InputError as error:
        raise InputError("\n".join(f"{source}: {line}" for line in str(error).split("\n"))) from None


def typed(text: str) -> str:
    """With the keyboard's minus and space in place of a typesetter's."""
    return text.translate(_TYPOGRAPHY)


def read_text(file: Traversable, most_bytes: int = _MOST_BYTES) -> str:
    data = _read_bytes(file, most_bytes)
    return _decoded(data, _unicode_form(data) or "utf-8", "save the file as UTF-8")


def read_legacy_text(file: Traversable, encoding: str | None) -> tuple[str, list[str]]:
    """Which may be in a Windows code page, and what the user should then be told."""
    data, advice = _read_bytes(file, _MOST_BYTES), 'save it as UTF-8, or give its encoding, such as "cp1251"'
    try:
        return _decoded(data, _unicode_form(data) or encoding or "utf-8", advice), []
    except InputError:
        western = data.decode("cp1252", errors="replace")
        if encoding or _unicode_form(data) or _NOT_WESTERN.search(western) or _partly_utf8(data):
            raise
    text = _decoded(data, "cp1252", advice)
    word = re.search(r"\w{0,20}[^\W\x00-\x7f\xba]\w{0,20}", text)
    return text, [f"was read as Windows-1252; if {word[0]!r} is wrong, {advice}"] if word else []


def read_toml(file: Traversable) -> dict[str, Any]:
    text = read_text(file)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid TOML: {error}{_toml_hint(text, str(error))}") from None


def read_json(file: Traversable) -> dict[str, Any]:
    document = parse_json(read_text(file, _MOST_JSON_BYTES))
    if not isinstance(document, dict):
        raise InputError("must hold one JSON object")
    return document


def parse_json(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None


def of_known_format(values: dict[str, Any]) -> dict[str, Any]:
    if values.get("format", FORMAT) != FORMAT:
        raise InputError(f"format: this version of jaxreconf reads format {FORMAT}, not {values['format']!r}")
    return values


def _read_bytes(file: Traversable, most: int) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > most:
        raise InputError(f"is larger than the limit of {most // 2**20} MB")
    for signature, cause in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(cause)
    return data


def _unicode_form(data: bytes) -> str | None:
    """By its byte-order mark, or by the zero bytes that UTF-16 gives to plain letters."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None):
        return marked
    even, odd = (data[first:200:2].count(0) > len(data[:200]) / 4 for first in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"


def _partly_utf8(data: bytes) -> bool:
    return re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}", data) is not None


def _decoded(data: bytes, encoding: str, advice: str) -> str:
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not {encoding.upper()} text; {advice}") from None
    except (LookupError, ValueError):
        raise InputError(f"cannot be read as {encoding!r}, which is no encoding of text") from None
    if "\0" in text:
        raise InputError("is not UTF-8 text, since it holds zero bytes; save the file as UTF-8")
    # Files that were joined each bring their own mark, and DOS ends one with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text.strip():
        raise InputError("is empty")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _toml_hint(text: str, error: str) -> str:
    """For what a word processor or Windows does to the line at fault."""
    place = re.search(r"line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1 if place else -1].partition("#")[0]
    if odd := re.search("[\xa0\u2013\u2212\u2018\u2019\u201c\u201d]", line):
        return f"; it has the typographic character {odd[0]!r}, where TOML needs the keyboard's"
    return "; write a path with forward slashes" if re.match(r'\s*file\s*=\s*".*\\', line) else ""
