"""What is said of a formation's plan."""

from typing import TYPE_CHECKING

from ..formation._result import Result
from ..formation._scenario import Scenario
from ..formation._verify import Verdict
from . import _burns
from ._burns import describe
from ._summary import Listing, Tables, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Formation reconfiguration"
MODEL = _burns.MODEL
TABLES: Tables = {"burns.csv": lambda result: _burns.csv_rows(result.spacecraft)}


def scope(scenario: Scenario) -> str:
    return f"{len(scenario.spacecraft)} spacecraft, {span(scenario.duration_s, scenario.orbit.period_s)}"


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    figures = {"Total delta-v": f"{outcome.total_dv_m_s:.6f} m/s"}
    if outcome.closest_approach is not None:
        figures["Closest approach"] = describe(outcome.closest_approach, scenario.transfer.min_separation_m)
    figures["Closest to chief"] = describe(outcome.closest_to_chief, scenario.transfer.chief_keep_out_m)
    figures["Arrival error"] = f"{outcome.position_miss_m:.1e} m, {outcome.velocity_miss_m_s:.1e} m/s"
    if isinstance(outcome, Result):
        figures["Polish"] = _polish(outcome)
    return figures


def listings(result: Result) -> list[Listing]:
    return [_burns.listing(result.spacecraft)]


def figures(result: Result) -> dict[str, "Figure"]:
    from . import _formation_figures as draw
    from ._drawing import convergence

    return {
        "Trajectories": draw.trajectories(result),
        "Separation over time": draw.separation(result),
        "Convergence": convergence(result, result.total_dv_m_s, "total delta-v (m/s)"),
    }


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
