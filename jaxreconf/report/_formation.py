"""What is said of a formation's plan."""

from decimal import ROUND_UP, Context, Decimal

from ..formation import Drift, Result, Scenario, Verdict
from . import _burns
from ._burns import describe
from ._summary import Listing, Tables, span

TITLE = "Formation reconfiguration"
TABLES: Tables = {"burns.csv": lambda result: _burns.csv_rows(result.spacecraft)}


def model(scenario: Scenario) -> str:
    return _burns.MODELS[scenario.transfer.model]


def scope(scenario: Scenario) -> str:
    return f"{len(scenario.spacecraft)} spacecraft, {span(scenario.duration_s, scenario.orbit.period_s)}"


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    transfer, figures = scenario.transfer, {"Total delta-v": f"{outcome.total_dv_m_s:.6f} m/s"}
    if isinstance(outcome, Result) and outcome.lower_bound_m_s is not None:
        figures["Lower bound"] = _bound(outcome, outcome.lower_bound_m_s)
    if outcome.closest_approach is not None:
        figures["Closest approach"] = describe(outcome.closest_approach, transfer.min_separation_m)
    figures["Closest to chief"] = describe(outcome.closest_to_chief, transfer.chief_keep_out_m)
    if outcome.missed_burn_approach is not None:
        figures["Missed burn"] = _drift(scenario, outcome.missed_burn_approach, transfer.min_separation_m)
    if outcome.missed_burn_to_chief is not None:
        figures["Missed, to chief"] = _drift(
            scenario, outcome.missed_burn_to_chief, transfer.chief_keep_out_m
        )
    figures["Arrival error"] = f"{outcome.position_miss_m:.1e} m, {outcome.velocity_miss_m_s:.1e} m/s"
    if miss := outcome.j2_miss:
        figures["Miss under J2"] = f"{miss.position_m:,.3f} m, {miss.velocity_m_s:.6f} m/s"
    if isinstance(outcome, Result):
        figures["Polish"] = _polish(outcome)
    return figures


def listings(result: Result) -> list[Listing]:
    rows: list[tuple[str, ...]] = [(f.name, f.slot, f"{f.total_dv_m_s:.6f}") for f in result.spacecraft]
    slots = Listing(
        "Slots", "Whose final state each one takes.", ("Spacecraft", "Slot", "Delta-v (m/s)"), rows
    )
    burns = _burns.listing(result.spacecraft)
    return [slots, burns] if result.scenario.transfer.assign_slots else [burns]


def _bound(result: Result, bound_m_s: float) -> str:
    text = f"{bound_m_s:.6f} m/s"
    if not (result.feasible and result.total_dv_m_s < 2 * bound_m_s):
        return text
    # Rounded up, so that the claim is true.
    percent = max(Decimal(100 * (result.total_dv_m_s / bound_m_s - 1)), Decimal("0.0001"))
    return f"{text}; the plan is within {Context(2, ROUND_UP).plus(percent):f}% of the least possible fuel"


def _drift(scenario: Scenario, drift: Drift, limit: float) -> str:
    text = f"{describe(drift, 0)}, if {drift.spacecraft[0]} stops burning at {drift.missed_t_s:.1f} s"
    if not limit:
        return text
    if scenario.drift_s:
        return f"{text} (limit {limit:g} m)"
    is_unsafe = drift.distance_m < limit - 1e-4
    return f"{text} (unsafe: under {limit:g} m; see safe_drift_orbits)" if is_unsafe else text


def _polish(result: Result) -> str:
    before = result.unpolished
    if before is None:
        return "off"
    if [step.stage for step in result.history] == ["bound"]:
        return "not needed, since the plan comes straight from the bound"
    saved = before.total_dv_m_s - result.total_dv_m_s
    if result.feasible and not before.feasible:
        return f"made the plan feasible, and changed delta-v by {-saved:+z.6f} m/s"
    if not result.feasible:
        return "found no feasible plan either"
    if saved < -5e-7:
        return f"spent {-saved:.6f} m/s on having fewer small burns"
    if saved < 5e-7:
        return "found nothing to save"
    return f"saved {saved:.6f} m/s ({100 * saved / before.total_dv_m_s:.2g}%)"
