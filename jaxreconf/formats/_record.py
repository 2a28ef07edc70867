"""The keys and values of one part of a CCSDS message, read with their units and their faults."""

from collections.abc import Collection
from datetime import datetime

from .._errors import InputError, blaming
from ._messages import Entry, day_and_seconds
from ._text import finite


class Record(dict[str, Entry]):
    def add(self, entry: Entry) -> None:
        if entry.value and self.setdefault(entry.key, entry).value != entry.value:
            raise InputError(f"line {entry.line}: {entry.key} is given twice")

    def text(self, key: str, default: str | None = None) -> str:
        if key in self:
            return " ".join(self[key].value.split())
        if default is None:
            raise InputError(f"{key} is missing")
        return default

    def choice(self, key: str, supported: Collection[str], default: str | None = None) -> str:
        if (value := self.text(key, default).upper()) not in supported:
            raise InputError(f"{key} = {value[:40]} is not supported, only {', '.join(supported)}")
        return value

    def number(self, key: str, unit: str | None = None, default: str | None = None) -> float:
        text = self.text(key, default)
        if key in self and unit and self[key].unit.strip().lower() not in ("", unit):
            raise InputError(f"{key} is in {self[key].unit[:20]}, but the standard's unit is {unit}")
        with blaming(key):
            return finite(text)

    def time(self, key: str) -> tuple[datetime, float]:
        text = self.text(key)
        with blaming(key):
            return day_and_seconds(text)
