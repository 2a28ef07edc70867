"""What is said of tuned gains, and of a loop of the user's own."""

import numpy as np

from .._run import versions
from ..control import AXES, Result, Scenario, Track, Tuning, Verdict
from ._page import Listing, Page, Rows, Summary, Tables, View, counting, listed, span


def _model(_: Scenario) -> str:
    return "Nonlinear point-mass gravity about a Keplerian chief, with continuous thrust under a Lyapunov law"


def _scope(scenario: Scenario) -> str:
    duration = span(scenario.duration_s, scenario.orbit.period_s)
    return f"{duration} at eccentricity {scenario.orbit.eccentricity:g}"


def key_figures(scenario: Scenario, outcome: Result | Verdict) -> dict[str, str]:
    if outcome.cost is None:
        return {}
    thrust = f"{outcome.peak_thrust_m_s2:.3g} m/s^2 on one axis"
    if limit := scenario.follower.max_acceleration_m_s2:
        thrust += f" (limit {limit:g}, reached for {outcome.saturated_share:.1%} of the time)"
    figures = _costs(outcome) | {"Final error": f"{outcome.final_error_m:.3f} m", "Peak thrust": thrust}
    return figures | {"Polish": _polish(outcome)} if isinstance(outcome, Result) else figures


def _costs(outcome: Result | Verdict | Track) -> dict[str, str]:
    return {
        "Cost": _figure(outcome.cost),
        "Tracking integral": f"{_figure(outcome.tracking_integral)} m s",
        "Total delta-v": f"{outcome.total_dv_m_s:z.6f} m/s",
    }


def tuning_page(tuning: Tuning) -> Page:
    track = tuning.track
    rows: list[tuple[str, ...]] = [(str(k), f"{value:.6e}") for k, value in enumerate(tuning.parameters)]
    figures = _costs(track) | {"Final error": f"{track.error_m[-1]:.3f} m"}
    caption = "By their index. parameters.csv has them in full."
    return Page(
        title="Closed-loop tuning",
        setting=f"{counting(len(rows), 'parameter')}, flown for {track.t_s[-1]:.1f} s",
        summary=Summary(True, "Verified flight", (), figures),
        warnings=(),
        listings=[Listing("Parameters", caption, ("Parameter", "Value"), rows)],
        method={"Evaluations": f"{tuning.history[-1].evaluations:,}", "Versions": listed(versions())},
    )


def _listings(result: Result) -> list[Listing]:
    bounded = zip(result.gains.vector, result.scenario.gains.upper, strict=True)
    cells = [f"{gain:.6e}{' (max)' if gain == most else ''}" for gain, most in bounded]
    gains = Listing(
        "Gains",
        "On the chief's RTN axes. Where a gain is at its max, a wider bound may lower the cost.",
        ("Axis", "Position (1/s^2)", "Velocity (1/s)"),
        list(zip(AXES, cells[:3], cells[3:], strict=True)),
    )
    return [gains]


def _track_rows(t: Track | None) -> Rows:
    vectors = ("position_{}_m", "wanted_{}_m", "thrust_{}_m_s2")
    yield ["t_s", *(name.format(axis) for name in vectors for axis in "rtn"), "error_m", "dv_m_s"]
    if t is not None:
        yield from np.c_[t.t_s, t.position_m, t.wanted_m, t.thrust_m_s2, t.error_m, t.dv_m_s].tolist()


def _figure(value: float | None) -> str:
    return f"{value:z,.7g}"


def _polish(result: Result) -> str:
    if result.unpolished is None:
        return "off"
    before, after = result.unpolished.cost, result.cost
    if before is None or after is None:
        return "found gains that can be flown"
    saved = before - after
    if saved <= 1e-7 * before:
        return "found nothing to save"
    return f"saved {saved:,.{max(0, 2 - int(np.log10(saved)))}f} ({100 * saved / before:.2g}%)"


_TABLES: Tables = {"track.csv": lambda result: _track_rows(None if result.cost is None else result.track())}
TUNING_TABLES: Tables = {
    "parameters.csv": lambda tuning: [("parameter", "value"), *enumerate(tuning.parameters.tolist())],
    "track.csv": lambda tuning: _track_rows(tuning.track),
}
VIEW = View("Gain tuning", _model, _scope, key_figures, _listings, _TABLES)
