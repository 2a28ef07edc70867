"""Wording that all kinds of result share."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from .._run import Judgement, Run
from ..constellation import Access

MOST_VIOLATIONS_SHOWN = 12

Rows = Iterable[Sequence[str | float | None]]
Tables = Mapping[str, Callable[[Any], Rows]]
"""The name of each CSV file, and what makes its rows from a result."""
Messages = Iterator[tuple[str, dict[str, str]]]
"""Each spacecraft's name, and the texts of its CCSDS files by their endings."""


class Listing(NamedTuple):
    """A plan as a table of text. The first column names a row, and the others hold figures."""

    heading: str
    caption: str
    columns: tuple[str, ...]
    rows: list[tuple[str, ...]]


class Gist(NamedTuple):
    """What a reader needs first."""

    feasible: bool
    headline: str
    violations: tuple[str, ...]
    key_figures: dict[str, str]


class Page(NamedTuple):
    """The words of a report. `method` says how the result was made."""

    title: str
    setting: str
    gist: Gist
    warnings: tuple[str, ...]
    listings: list[Listing]
    method: dict[str, str]
    is_study: bool = False


def headline(outcome: Run | Judgement) -> str:
    if isinstance(outcome, Access):
        return counting(len(outcome.windows), "window")
    if outcome.feasible:
        return "Verified feasible"
    return "No feasible plan found; this is the best attempt" if isinstance(outcome, Run) else "Not feasible"


def listed(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())


def span(duration_s: float, period_s: float) -> str:
    orbits = float(f"{duration_s / period_s:.4g}")
    return f"{duration_s:.1f} s ({counting(orbits, 'orbit')})"


def counting(count: float, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,.10g} {noun}s"


def shortened(rows: list[tuple[str, ...]], most: int) -> list[tuple[str, ...]]:
    if len(rows) <= most:
        return rows
    return [*rows[: most - 1], (f"and {len(rows) - most + 1:,} more", *[""] * (len(rows[0]) - 1))]
