"""What is said of a constellation's front."""

from collections.abc import Iterator, Sequence

from ..constellation import Move, Point, Result, Scenario, Verdict
from . import _coverage
from ._coverage import METRICS, amount, utc, window_rows
from ._summary import Listing, Tables, counting, shortened

TITLE = "Constellation re-phasing"
model, scope = _coverage.model, _coverage.scope
TABLES: Tables = {
    "front.csv": lambda result: _front_rows(result),
    "moves.csv": lambda result: _move_rows(result),
    "windows.csv": lambda result: window_rows(result.windows()),
    "best-windows.csv": lambda result: window_rows(result.windows(result.choices().get("best coverage"))),
}
_MOST_MOVES = 12


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    figures = {"Metric": METRICS[scenario.metric].meaning, "Baseline": amount(scenario, outcome.baseline)}
    if outcome.front:
        best = min(outcome.front, key=lambda point: scenario.sense * point.coverage)
        figures["Best coverage"] = f"{amount(scenario, best.coverage)}, for {best.total_dv_m_s:,.3f} m/s"
    return figures | {"Front": counting(len(outcome.front), "point")}


def listings(result: Result) -> list[Listing]:
    choices = result.choices()
    still = Point(coverage=result.baseline, total_dv_m_s=0, maneuver_time_s=0, moves=())
    rows = [_choice(result, name, point) for name, point in ({"baseline": still} | choices).items()]
    columns = (
        "Choice",
        "Point",
        METRICS[result.scenario.metric].label,
        "Change",
        "Delta-v (m/s)",
        "Time (h)",
    )
    caption = "Delta-v and time are sums over the satellites that move. front.csv has every point."
    return [Listing("Choices", caption, (*columns, "Moved"), rows), *map(_moves, choices, choices.values())]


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


def _front_rows(result: Result) -> Iterator[Sequence[str | float]]:
    choices = result.choices()
    yield ["point", "coverage", "total_dv_m_s", "maneuver_time_s", "satellites_moved", "choice"]
    for index, point in enumerate(result.front):
        names = "; ".join(name for name, chosen in choices.items() if chosen is point)
        yield [index, point.coverage, point.total_dv_m_s, point.maneuver_time_s, len(point.moves), names]


def _move_rows(result: Result) -> Iterator[Sequence[str | float]]:
    keys = ("satellite", "phase_deg", "revolutions", "dv_m_s", "time_s", "perigee_altitude_km")
    yield ["point", *keys, *(f"burn{n}_{key}" for n in (1, 2) for key in ("t_s", "utc", "dv_m_s"))]
    for index, point in enumerate(result.front):
        for move in point.moves:
            burns: list[str | float] = []
            for burn in move.burns:
                burns += [burn.t_s, utc(burn.utc) if burn.utc else "", burn.dv_m_s]
            yield [index, *(getattr(move, key) for key in keys), *burns]
