"""What is said of a formation's plan, and of any burns and close approaches."""

from collections.abc import Iterable
from decimal import ROUND_UP, Context, Decimal

from ..formation import Drift, Result, Scenario, Verdict
from ..verify import Approach, FormationFlight, SwarmFlight
from ._page import Listing, Rows, Tables, View, counting, shortened, span

Flight = FormationFlight | SwarmFlight

MODELS = {
    "cw": "Clohessy-Wiltshire: linear motion about a circular orbit, with impulsive burns",
    "eccentric": "Linear motion about a Keplerian ellipse, with impulsive burns",
    "j2": "Nonlinear gravity with J2, with impulsive burns",
}
_MOST_BURNS_LISTED = 100


def _model(scenario: Scenario) -> str:
    return MODELS[scenario.transfer.model]


def _scope(scenario: Scenario) -> str:
    return f"{len(scenario.spacecraft)} spacecraft, {span(scenario.duration_s, scenario.orbit.period_s)}"


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    transfer, figures = scenario.transfer, {"Total delta-v": f"{outcome.total_dv_m_s:.6f} m/s"}
    if isinstance(outcome, Result) and outcome.lower_bound_m_s is not None:
        figures["Lower bound"] = _bound(outcome, outcome.lower_bound_m_s)
    if outcome.closest_approach is not None:
        figures["Closest approach"] = describe(outcome.closest_approach, transfer.min_separation_m)
    figures["Closest to chief"] = describe(outcome.closest_to_chief, transfer.chief_keep_out_m)
    if drift := outcome.missed_burn_approach:
        figures["Missed burn"] = _drift(scenario, drift, transfer.min_separation_m)
    if drift := outcome.missed_burn_to_chief:
        figures["Missed, to chief"] = _drift(scenario, drift, transfer.chief_keep_out_m)
    if coast := outcome.coast:
        after = f"within {counting(round(coast.duration_s / scenario.orbit.period_s, 3), 'orbit')} of arrival"
        if coast.closest_approach:
            figures["Coast after"] = f"{describe(coast.closest_approach, 0)}, {after}"
        figures["Coast, to chief"] = f"{describe(coast.closest_to_chief, 0)}, {after}"
    if outcome.farthest_m is not None:
        figures["Farthest"] = f"{outcome.farthest_m:,.3f} m from the chief"
    figures["Arrival error"] = f"{outcome.position_miss_m:.1e} m, {outcome.velocity_miss_m_s:.1e} m/s"
    if miss := outcome.j2_miss:
        figures["Miss under J2"] = f"{miss.position_m:,.3f} m, {miss.velocity_m_s:.6f} m/s"
    if isinstance(outcome, Result):
        figures["Polish"] = _polish(outcome)
    return figures


def _listings(result: Result) -> list[Listing]:
    rows: list[tuple[str, ...]] = [(f.name, f.slot, f"{f.total_dv_m_s:.6f}") for f in result.spacecraft]
    headings = "Spacecraft", "Slot", "Delta-v (m/s)"
    slots = Listing("Slots", "Whose final state each one takes.", headings, rows)
    burns = burn_listing(result.spacecraft)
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


def burn_listing(flights: Iterable[Flight]) -> Listing:
    rows: list[tuple[str, ...]] = []
    for flight in flights:
        rows += [
            (flight.name, f"{burn.t_s:.3f}", *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)))
            for burn in flight.burns
        ] or [(flight.name, "no burn", "", "", "", "")]
    return Listing(
        "Burns",
        "In m/s, on the chief's radial, along-track and normal (RTN) axes. burns.csv has them in full.",
        ("Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)"),
        shortened(rows, _MOST_BURNS_LISTED),
    )


def burn_rows(flights: Iterable[Flight]) -> Rows:
    yield ["spacecraft", "burn", "t_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "dv_m_s"]
    for flight in flights:
        for number, burn in enumerate(flight.burns, start=1):
            yield [flight.name, number, burn.t_s, *burn.dv_m_s, burn.size_m_s]


def describe(approach: Approach, limit: float) -> str:
    text = f"{approach.distance_m:.3f} m, {' and '.join(approach.spacecraft)} at {approach.t_s:.1f} s"
    return f"{text} (limit {limit:g} m)" if limit else text


_TABLES: Tables = {"burns.csv": lambda result: burn_rows(result.spacecraft)}
VIEW = View("Formation reconfiguration", _model, _scope, key_figures, _listings, _TABLES)
