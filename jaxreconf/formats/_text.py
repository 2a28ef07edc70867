"""Text as people save and type it: encodings, numbers and names."""

import codecs
import difflib
import io
import json
import math
import re
import unicodedata
from collections.abc import Sequence
from importlib.resources.abc import Traversable
from typing import Any
from xml.parsers import expat

from .._errors import InputError

_MOST_BYTES = 64 * 2**20
_ZIP = b"PK\3\4"
_NOT_TEXT = {
    _ZIP: "is a workbook or a zip archive; save the sheet as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "is a workbook; save the sheet as CSV",
    b"\x1f\x8b": "is compressed; unpack it",
}
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
# A Western word has few accents in a row, and no sign inside it. Other scripts, read as Western, do.
_NOT_WESTERN = re.compile(
    r"[\xc0-\xff]{4}|\ufffd|[A-Za-z][\xa1-\xac\xaf\xb1-\xb3\xb5\xb6\xb8\xb9\xbc-\xbf][a-z]"
)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_NOT_BLANK = re.compile(r"\S")
_MOST_NAMED = 5
_MOST_COMPARED = 50_000
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-")
    | dict.fromkeys("\t\xa0\u2007\u2009\u202f\u3000", " ")
    | {chr(0xFEE0 + code): chr(code) for code in range(0x21, 0x7F)}  # the full-width forms
)


def read_text(file: Traversable, most_bytes: int = _MOST_BYTES) -> str:
    data = _not_packed(_read_bytes(file, most_bytes))
    return _decoded(data, _unicode_form(data) or "utf-8", "save the file as UTF-8")


def read_legacy_text(file: Traversable, encoding: str | None) -> tuple[str, list[str]]:
    """If it is not Unicode and no encoding is given, it may be taken for Windows-1252, with a remark."""
    return _legacy_text(_not_packed(_read_bytes(file, _MOST_BYTES)), encoding)


def read_archived(file: Traversable, ending: str, encoding: str | None, remarks: list[str]) -> dict[str, str]:
    """The text of each member with that ending, if it is a zip archive. They share one file's limit."""
    if not (data := _read_bytes(file, _MOST_BYTES)).startswith(_ZIP):
        return {}
    import zipfile
    import zlib

    members, room = {}, _MOST_BYTES
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            for member in archive.infolist():
                if not member.filename.lower().endswith(ending) or member.filename.startswith("__MACOSX"):
                    continue
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    return {}  # the other methods unpack without a bound
                with archive.open(member) as stream:
                    members[member.filename] = stream.read(room + 1)
                if (room := room - len(members[member.filename])) < 0:
                    break
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError):
        return {}
    if room < 0:
        raise InputError(f"unpacks to more than the limit of {_MOST_BYTES // 2**20} MB")
    texts = {name: _legacy_text(content, encoding) for name, content in members.items()}
    remarks += [remark for _, own in texts.values() for remark in own]
    return {name: text for name, (text, _) in texts.items()}


def _legacy_text(data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    advice = 'save it as UTF-8, or give its encoding, such as "cp1251"'
    try:
        return _decoded(data, _unicode_form(data) or encoding or "utf-8", advice), []
    except InputError:
        # An editor that saves XML as UTF-8 leaves its declaration as it was, so that comes second.
        declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([-\w]+)""", data)
        if declared and not encoding:
            return _decoded(data, declared[1].decode(), advice), []
        western = data.decode("cp1252", errors="replace")
        if encoding or _unicode_form(data) or _NOT_WESTERN.search(western) or _partly_utf8(data):
            raise
    text = _decoded(data, "cp1252", advice)
    word = re.search(r"\w{0,20}[^\W\x00-\x7f\xba]\w{0,20}", text)
    return text, [f"was read as Windows-1252; if {word[0]!r} is wrong, {advice}"] if word else []


def _read_bytes(file: Traversable, most: int) -> bytes:
    try:
        with file.open("rb") as stream:
            data = stream.read(most + 1)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(data) > most:
        raise InputError(f"is larger than the limit of {most // 2**20} MB")
    return data


def _not_packed(data: bytes) -> bytes:
    for signature, cause in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(cause)
    return data


def _unicode_form(data: bytes) -> str | None:
    """By its byte-order mark, or by the zero bytes that UTF-16 gives to plain letters."""
    if marked := next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None):
        return marked
    even, odd = (data[first:200:2].count(0) > len(data[:200]) / 4 for first in (0, 1))
    if even == odd:
        return None
    return "utf-16-be" if even else "utf-16-le"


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


def untypeset(text: str) -> str:
    """With the keyboard's digits, minus and space in place of a typesetter's."""
    return text.replace("\t", " ") if text.isascii() else text.translate(_TYPOGRAPHY)


def one_line(text: str) -> str:
    """With single spaces, and no control characters."""
    return " ".join(_CONTROL.sub(" ", text).split())


def is_json(text: str) -> bool:
    """An array or an object, as against a table whose first cell is in brackets."""
    return re.match(r'\s*(\[\s*[][{"]|\{\s*["}\'])', text) is not None


def json_documents(text: str) -> Any:
    """The one document, or a list of those that follow each other, as in JSON Lines or files joined."""
    documents, end, decoder = [], 0, json.JSONDecoder()
    try:
        while start := _NOT_BLANK.search(text, end):
            document, end = decoder.raw_decode(text, start.start())
            documents.append(document)
    except (ValueError, RecursionError) as error:
        raise InputError(f"is not valid JSON: {error}") from None
    return documents[0] if len(documents) == 1 else documents


def parse_xml(parser: expat.XMLParserType, text: str) -> None:
    """Without a DOCTYPE, there are no entities to expand or to fetch."""

    def refuse(*_: object) -> None:
        raise InputError("has a DOCTYPE, which neither a CCSDS message nor KML needs; remove it")

    parser.StartDoctypeDeclHandler = refuse
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"is not valid XML: {error}") from None


def finite(text: str) -> float:
    try:
        value = float(text if text.isascii() else untypeset(text))
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise InputError(f"must be a number, not {text[:40]!r}")
    return value


def folded(name: str) -> str:
    """The same for any letter case, spacing, and way of composing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def not_found(wanted: object, noun: str, names: Sequence[str]) -> InputError:
    known, key = {folded(name): name for name in names}, folded(str(wanted))
    near = [name for name in known if name.startswith(key)]
    near = near or difflib.get_close_matches(key, list(known)[:_MOST_COMPARED], n=1)
    hint = f"did you mean {known[near[0]]!r}?" if near else f"it has {some_of(list(known.values()))}"
    return InputError(f"has no {noun} {wanted!r}; {hint}")


def some_of(names: Sequence[str]) -> str:
    listed, others = ", ".join(names[:_MOST_NAMED]), len(names) - _MOST_NAMED
    return f"{listed} and {others:,} more" if others > 0 else listed
