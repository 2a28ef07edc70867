"""Wording that a front and a list of windows share."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import NamedTuple

from ..constellation import Scenario, Window
from ..orbits import ElementSet
from ._summary import counting


class Metric(NamedTuple):
    label: str
    unit: str
    meaning: str


METRICS = {
    "art": Metric("ART (s)", " s", "average revisit time (ART); less is better"),
    "tct": Metric("TCT (s)", " s", "total coverage time (TCT); more is better"),
    "csts": Metric("CSTS", "", "priority-weighted schedule score (CSTS); more is better"),
}


def model(scenario: Scenario) -> str:
    forms = (
        "SGP4" if isinstance(one, ElementSet) else "Mean elements under secular J2"
        for one in scenario.satellite
    )
    return "; ".join([*sorted(set(forms)), "two-burn phasing orbits"])


def scope(scenario: Scenario) -> str:
    counts = f"{counting(len(scenario.satellite), 'satellite')}, {counting(len(scenario.target), 'target')}"
    return f"{counts}, {counting(scenario.duration_days, 'day')} from {scenario.start:%Y-%m-%d %H:%M} UTC"


def amount(scenario: Scenario, coverage: float) -> str:
    return f"{coverage:,.2f}{METRICS[scenario.metric].unit}"


def utc(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def window_rows(windows: Iterable[Window]) -> Iterator[Sequence[str | float]]:
    yield ["satellite", "target", "start_s", "end_s", "duration_s", "start_utc", "end_utc", "counted"]
    for one in windows:
        times = one.start_s, one.end_s, one.end_s - one.start_s, utc(one.start_utc), utc(one.end_utc)
        yield [one.satellite, one.target, *times, str(one.counted).lower()]
