"""An entry of a target list, before its numbers are read."""

from collections.abc import Callable
from typing import NamedTuple


class Place(NamedTuple):
    """`read` gives a `[[target]]` table's numbers. It waits, so that a fault in a row not chosen is none."""

    where: str
    name: str
    read: Callable[[], dict[str, float]] | None
