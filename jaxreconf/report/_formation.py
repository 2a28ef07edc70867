"""What is said of a formation's plan."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..formation._result import Result
from ..formation._scenario import Scenario
from ..formation._verify import Approach, Verdict
from ._summary import Listing, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Formation reconfiguration"
MODEL = "Clohessy-Wiltshire: linear motion about a circular orbit, with impulsive burns"
CSV_NAME = "burns.csv"


def scope(scenario: Scenario) -> str:
    return f"{len(scenario.spacecraft)} spacecraft, {span(scenario.duration_s, scenario.orbit.period_s)}"


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    figures = {"Total delta-v": f"{outcome.total_dv_m_s:.6f} m/s"}
    if outcome.closest_approach is not None:
        figures["Closest approach"] = _approach(outcome.closest_approach, scenario.transfer.min_separation_m)
    figures["Closest to chief"] = _approach(outcome.closest_to_chief, scenario.transfer.chief_keep_out_m)
    figures["Arrival error"] = f"{outcome.position_miss_m:.1e} m, {outcome.velocity_miss_m_s:.1e} m/s"
    if isinstance(outcome, Result):
        figures["Polish"] = _polish(outcome)
    return figures


def listing(result: Result) -> Listing:
    rows: list[tuple[str, ...]] = []
    for flight in result.spacecraft:
        rows += [
            (flight.name, f"{burn.t_s:.3f}", *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)))
            for burn in flight.burns
        ] or [(flight.name, "no burn", "", "", "", "")]
    return Listing(
        "Burns",
        "In m/s, on the chief's radial, along-track and normal (RTN) axes.",
        ("Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)"),
        rows,
    )


def csv_rows(result: Result) -> Iterator[Sequence[str | float]]:
    yield ["spacecraft", "burn", "t_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "dv_m_s"]
    for flight in result.spacecraft:
        for number, burn in enumerate(flight.burns, start=1):
            yield [flight.name, number, burn.t_s, *burn.dv_m_s, burn.size_m_s]


def figures(result: Result) -> dict[str, "Figure"]:
    from . import _formation_figures as draw
    from ._drawing import convergence

    return {
        "Trajectories": draw.trajectories(result),
        "Separation over time": draw.separation(result),
        "Convergence": convergence(result, result.total_dv_m_s, "total delta-v (m/s)"),
    }


def _approach(approach: Approach, limit: float) -> str:
    text = f"{approach.distance_m:.3f} m, {' and '.join(approach.spacecraft)} at {approach.t_s:.1f} s"
    return f"{text} (limit {limit:g} m)" if limit else text


def _polish(result: Result) -> str:
    before = result.unpolished
    if before is None:
        return "off"
    saved = before.total_dv_m_s - result.total_dv_m_s
    if result.feasible and not before.feasible:
        return f"made the plan feasible, and changed delta-v by {-saved:+z.6f} m/s"
    if not result.feasible:
        return "found no feasible plan either"
    if saved < 5e-7:
        return "found nothing to save"
    return f"saved {saved:.6f} m/s ({100 * saved / before.total_dv_m_s:.2g}%)"
