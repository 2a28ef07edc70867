"""What is said of a constellation's front, and of a list of access windows."""

from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

from ..constellation import Access, Move, Point, Result, Scenario, Verdict, Window
from ..orbits import ElementSet
from ._page import Listing, Rows, Tables, View, counting, shortened

_MOST_MOVES = 12
_MOST_WINDOWS = 2_000


class Metric(NamedTuple):
    label: str
    unit: str
    meaning: str


METRICS = {
    "art": Metric("ART (s)", " s", "average revisit time (ART); less is better"),
    "tct": Metric("TCT (s)", " s", "total coverage time (TCT); more is better"),
    "csts": Metric("CSTS", "", "priority-weighted schedule score (CSTS); more is better"),
}


def _model(scenario: Scenario) -> str:
    secular = "Mean elements under secular J2"
    forms = ("SGP4" if isinstance(one, ElementSet) else secular for one in scenario.satellite)
    return "; ".join([*sorted(set(forms)), "two-burn phasing orbits"])


def _scope(scenario: Scenario) -> str:
    counts = f"{counting(len(scenario.satellite), 'satellite')}, {counting(len(scenario.target), 'target')}"
    return f"{counts}, {counting(scenario.duration_days, 'day')} from {scenario.start:%Y-%m-%d %H:%M} UTC"


def _amount(scenario: Scenario, coverage: float) -> str:
    return f"{coverage:,.2f}{METRICS[scenario.metric].unit}"


def _utc(time: datetime) -> str:
    return time.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _window_rows(windows: Iterable[Window]) -> Rows:
    yield ["satellite", "target", "start_s", "end_s", "duration_s", "start_utc", "end_utc", "counted"]
    for one in windows:
        times = one.start_s, one.end_s, one.end_s - one.start_s, _utc(one.start_utc), _utc(one.end_utc)
        yield [one.satellite, one.target, *times, str(one.counted).lower()]


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    figures = {"Metric": METRICS[scenario.metric].meaning, "Baseline": _amount(scenario, outcome.baseline)}
    if outcome.front:
        best = min(outcome.front, key=lambda point: scenario.sense * point.coverage)
        figures["Best coverage"] = f"{_amount(scenario, best.coverage)}, for {best.total_dv_m_s:,.3f} m/s"
        figures["Front"] = counting(len(outcome.front), "point")
    return figures


def _listings(result: Result) -> list[Listing]:
    choices = result.choices()
    still = Point(coverage=result.baseline, total_dv_m_s=0, maneuver_time_s=0, moves=())
    rows = [_choice(result, name, point) for name, point in ({"baseline": still} | choices).items()]
    metric = METRICS[result.scenario.metric].label
    columns = ("Choice", "Point", metric, "Change", "Delta-v (m/s)", "Time (h)", "Moved")
    caption = "Delta-v and time are sums over the satellites that move. front.csv has every point."
    return [Listing("Choices", caption, columns, rows), *map(_moves, choices, choices.values())]


def _choice(result: Result, name: str, point: Point) -> tuple[str, ...]:
    change, baseline = point.coverage - result.baseline, abs(result.baseline)
    return (
        name,
        str(result.front.index(point)) if point in result.front else "",
        f"{point.coverage:,.2f}",
        f"{change / baseline:+.1%}" if change and baseline else "",
        f"{point.total_dv_m_s:,.3f}",
        f"{point.maneuver_time_s / 3600:,.2f}",
        str(len(point.moves)),
    )


def _moves(name: str, point: Point) -> Listing:
    def row(move: Move) -> tuple[str, ...]:
        burns = (text for burn in move.burns for text in (f"{burn.dv_m_s:+.3f}", f"{burn.t_s:.1f}"))
        return move.satellite, f"{move.phase_deg:+.3f}", str(move.revolutions), *burns

    heading = name.capitalize()
    columns = (heading, "Ahead (deg)", "Revs", "Burn 1 (m/s)", "at (s)", "Burn 2 (m/s)", "at (s)")
    caption = "Burns are along the velocity, and timed from the start. moves.csv has every point's, with UTC."
    return Listing(heading, caption, columns, shortened(list(map(row, point.moves)), _MOST_MOVES))


def _front_rows(result: Result) -> Rows:
    choices = result.choices()
    yield ["point", "coverage", "total_dv_m_s", "maneuver_time_s", "satellites_moved", "choice"]
    for index, point in enumerate(result.front):
        names = "; ".join(name for name, chosen in choices.items() if chosen is point)
        yield [index, point.coverage, point.total_dv_m_s, point.maneuver_time_s, len(point.moves), names]


def _move_rows(result: Result) -> Rows:
    keys = ("satellite", "phase_deg", "revolutions", "dv_m_s", "time_s", "perigee_altitude_km")
    yield ["point", *keys, *(f"burn{n}_{key}" for n in (1, 2) for key in ("t_s", "utc", "dv_m_s"))]
    for index, point in enumerate(result.front):
        for move in point.moves:
            burns: list[str | float] = []
            for burn in move.burns:
                burns += [burn.t_s, _utc(burn.utc) if burn.utc else "", burn.dv_m_s]
            yield [index, *(getattr(move, key) for key in keys), *burns]


def _access_figures(scenario: Scenario, access: Access) -> dict[str, str]:
    counted = [window for window in access.windows if window.counted]
    return {
        "Metric": METRICS[scenario.metric].meaning,
        "Baseline": _amount(scenario, access.baseline),
        "Windows that count": f"{len(counted):,} of {len(access.windows):,}",
        "Targets served": f"{len({window.target for window in counted}):,} of {len(scenario.target):,}",
    }


def _window_listings(access: Access) -> list[Listing]:
    least_s = {target.name: target.min_duration_s for target in access.scenario.target}
    rows: list[tuple[str, ...]] = []
    for window in access.windows:
        length_s, start = window.end_s - window.start_s, f"{window.start_utc:%Y-%m-%d %H:%M:%S}"
        fault = "too short" if length_s < least_s[window.target] else "not booked"
        counts = "yes" if window.counted else fault
        rows.append((window.satellite, window.target, start, f"{length_s:.1f}", counts))
    columns = ("Satellite", "Target", "Start (UTC)", "Length (s)", "Counts")
    caption = "With no move. windows.csv has every window, to the millisecond."
    return [Listing("Windows", caption, columns, shortened(rows, _MOST_WINDOWS))] if rows else []


_TABLES: Tables = {
    "front.csv": _front_rows,
    "moves.csv": _move_rows,
    "windows.csv": lambda result: _window_rows(result.windows()),
    "best-windows.csv": lambda result: _window_rows(result.windows(result.choices().get("best coverage"))),
}
_ACCESS_TABLES: Tables = {"windows.csv": lambda access: _window_rows(access.windows)}
VIEW = View("Constellation re-phasing", _model, _scope, key_figures, _listings, _TABLES)
ACCESS_VIEW = View("Access windows", _model, _scope, _access_figures, _window_listings, _ACCESS_TABLES)
