"""What is said of a list of windows."""

from ..constellation import Access, Scenario
from . import _coverage
from ._coverage import METRICS, amount, window_rows
from ._summary import Listing, Tables, shortened

TITLE = "Access windows"
model, scope = _coverage.model, _coverage.scope
TABLES: Tables = {"windows.csv": lambda access: window_rows(access.windows)}
_MOST_LISTED = 2_000


def key_figures(scenario: Scenario, access: Access) -> dict[str, str]:
    counted = [window for window in access.windows if window.counted]
    return {
        "Metric": METRICS[scenario.metric].meaning,
        "Baseline": amount(scenario, access.baseline),
        "Windows that count": f"{len(counted):,} of {len(access.windows):,}",
        "Targets served": f"{len({window.target for window in counted}):,} of {len(scenario.target):,}",
    }


def listings(access: Access) -> list[Listing]:
    least_s = {target.name: target.min_duration_s for target in access.scenario.target}
    rows: list[tuple[str, ...]] = []
    for window in access.windows:
        length_s, start = window.end_s - window.start_s, f"{window.start_utc:%Y-%m-%d %H:%M:%S}"
        fault = "too short" if length_s < least_s[window.target] else "not booked"
        rows.append(
            (window.satellite, window.target, start, f"{length_s:.1f}", "yes" if window.counted else fault)
        )
    columns = ("Satellite", "Target", "Start (UTC)", "Length (s)", "Counts")
    caption = "With no move. windows.csv has every window, to the millisecond."
    return [Listing("Windows", caption, columns, shortened(rows, _MOST_LISTED))] if rows else []
