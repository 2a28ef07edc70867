"""What is said of a result, the same in the terminal and in the report."""

from ..formation._result import Result
from ..formation._scenario import Scenario
from ..formation._verify import Approach, Verdict

BURN_HEADINGS = ("Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)")


def title(scenario: Scenario) -> str:
    return scenario.name or "Formation reconfiguration"


def setting(result: Result) -> str:
    scenario = result.scenario
    orbits = f"{scenario.duration_s / scenario.orbit.period_s:.4g}"
    return (
        f"{len(scenario.spacecraft)} spacecraft, {scenario.duration_s:.1f} s "
        f"({orbits} orbit{'s' * (orbits != '1')}); algorithm {result.algorithm}, seed {result.seed}"
    )


def headline(outcome: Result | Verdict) -> str:
    if outcome.feasible:
        return "Verified feasible"
    return (
        "No feasible plan found; this is the best attempt" if isinstance(outcome, Result) else "Not feasible"
    )


def burn_rows(result: Result) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for flight in result.spacecraft:
        rows += [
            (flight.name, f"{burn.t_s:.3f}", *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)))
            for burn in flight.burns
        ] or [(flight.name, "no burn", "", "", "", "")]
    return rows


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    figures = {"Total delta-v": f"{outcome.total_dv_m_s:.6f} m/s"}
    if outcome.closest_approach is not None:
        figures["Closest approach"] = _approach(outcome.closest_approach, scenario.transfer.min_separation_m)
    figures["Closest to chief"] = _approach(outcome.closest_to_chief, scenario.transfer.chief_keep_out_m)
    figures["Arrival error"] = f"{outcome.position_miss_m:.1e} m, {outcome.velocity_miss_m_s:.1e} m/s"
    if isinstance(outcome, Result):
        figures["Polish"] = _polish(outcome)
    return figures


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
