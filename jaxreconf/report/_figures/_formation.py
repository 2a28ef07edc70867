"""A formation's figures."""

from functools import partial

import numpy as np

from ..._arrays import Floats
from ...formation import Drift, Flight, Result, states
from ...verify import chief_of
from . import _trajectories
from ._figure import COLOURS, MOST_COLOURS, Drawing, ReportFigure, convergence, label_rows, thinning
from ._trajectories import FROM_ABOVE, IN_PLANE, MARKS, draw_trajectories, palette_of, projections

_MOST_PAIRS_DRAWN = 45
_RESOLUTION = 0.005
_BETWEEN, _TO_CHIEF = "distance between spacecraft (m)", "distance to the chief (m)"


def drawings(result: Result) -> dict[str, Drawing]:
    found = {
        "trajectories": Drawing(
            "Trajectories", "In the chief's RTN frame, in true proportion.", partial(_projected, result)
        ),
        "separation": Drawing(
            "Separation over time",
            "A grey line is one pair or spacecraft, and blue is their least. The dot is the closest of all.",
            partial(_separation, result),
        ),
    }
    if len(result.spacecraft) > MOST_COLOURS:
        caption = "Where the transfer leaves each spacecraft, which so many paths hide."
        found["arrival"] = Drawing("On arrival", caption, partial(_arrival, result))
    if result.total_dv_m_s:
        caption = "A dot's area shows its delta-v. Burns too close to tell apart make one dot."
        found["burns"] = Drawing("Burns over time", caption, partial(_burns, result))
    if _drifts(result):
        caption = "The missed burns that lead nearest to another spacecraft, and to the chief."
        found["missed-burn"] = Drawing("After the worst missed burn", caption, partial(_missed_burn, result))
    if len(result.history) > 1:
        found["convergence"] = convergence(result, result.total_dv_m_s, "total delta-v (m/s)")
    return found


def times_of(result: Result) -> Floats:
    """Close enough for smooth paths, and with each burn and closest approach among them."""
    scenario, end = result.scenario, result.scenario.duration_s
    per_orbit = min(60, 4000 * scenario.orbit.period_s / end)
    samples = chief_of(scenario.orbit, scenario.transfer.model, end).sample_times(0, end, per_orbit, 300)
    moments = [burn.t_s for flight in result.spacecraft for burn in flight.burns]
    moments += [closest.t_s for closest in (result.closest_approach, result.closest_to_chief) if closest]
    return np.unique(np.r_[samples, moments])


def _projected(result: Result, figure: ReportFigure) -> None:
    times = times_of(result)
    paths = result.states(times)[..., :3]
    for axes, view in projections(figure, paths):
        draw_trajectories(axes, result.spacecraft, times, paths[..., view])
    marks = {name: mark for name, mark in MARKS.items() if name != "burn" or result.total_dv_m_s}
    palette_of(result.spacecraft).add_legend(figure, marks, "chief")


def _arrival(result: Result, figure: ReportFigure) -> None:
    places, palette = result.states(result.scenario.duration_s)[:, :3], palette_of(result.spacecraft)
    for axes, view in projections(figure, places, (IN_PLANE, FROM_ABOVE)):
        across, up = places[:, view].T
        axes.scatter(across, up, s=14, c=palette.colours, linewidths=0, zorder=3)
    palette.add_legend(figure, {}, "chief")


def _separation(result: Result, figure: ReportFigure) -> None:
    times, transfer = times_of(result), result.scenario.transfer
    paths = result.states(times)[..., :3]
    panels = [(_TO_CHIEF, np.linalg.norm(paths, axis=-1), result.closest_to_chief, transfer.chief_keep_out_m)]
    if result.closest_approach is not None:
        apart = np.vstack([np.linalg.norm(paths[:k] - paths[k], axis=-1) for k in range(1, len(paths))])
        panels.insert(0, (_BETWEEN, apart, result.closest_approach, transfer.min_separation_m))
    for axes, (label, distances, closest, limit) in zip(figure.stack(len(panels), 2.4), panels, strict=True):
        nearest = distances[np.argsort(distances.min(axis=1))[:_MOST_PAIRS_DRAWN]]
        axes.plot(times, nearest.T, color="0.8", linewidth=0.5)
        axes.plot(times, least := distances.min(axis=0), color=COLOURS[0], label="nearest")
        # Pairs that end far apart would otherwise flatten the curve that matters.
        axes.set_ylim(0, max(min(nearest.max(), 3 * least.max()), limit) or 1)
        _trajectories.finish_distances(figure, axes, label, [closest], limit)


def _burns(result: Result, figure: ReportFigure) -> None:
    flights, end = result.spacecraft, result.scenario.duration_s
    (axes,) = figure.stack(1, np.clip(0.9 + 0.2 * len(flights), 1.4, 4.5))
    dots = [(k, *dot) for k, flight in enumerate(flights) for dot in _dots(flight, _RESOLUTION * end)]
    row, time, size = np.array(dots).T
    width = 12 * thinning(len(flights)) ** 0.7
    area = np.maximum(width**2 * size / size.max(), 2)
    axes.scatter(time, row, area, COLOURS[0], linewidths=0, alpha=0.85, zorder=3)
    label_rows(figure, axes, [flight.name for flight in flights])
    axes.set(xlabel="time (s)", xlim=(-0.03 * end, 1.03 * end))
    dot = {"color": COLOURS[0], "marker": "o", "linestyle": "", "markeredgewidth": 0}
    figure.add_legend([(f"{size.max() / k**2:.3g} m/s", dot | {"markersize": width / k}) for k in (1, 2, 4)])


def _dots(flight: Flight, within_s: float) -> list[tuple[float, float]]:
    """Each burn's time and size, with the sizes of any that follow so soon that they would hide it."""
    dots: list[tuple[float, float]] = []
    for burn in sorted(flight.burns, key=lambda burn: burn.t_s):
        time, size = dots.pop() if dots and burn.t_s - dots[-1][0] < within_s else (burn.t_s, 0)
        dots.append((time, size + burn.size_m_s))
    return dots


def _missed_burn(result: Result, figure: ReportFigure) -> None:
    panels = _drifts(result)
    for axes, (drift, limit) in zip(figure.stack(len(panels), 2.4), panels, strict=True):
        times = np.unique(np.r_[drift.missed_t_s + np.linspace(0, drift.drift_s, 1000), drift.t_s])
        planned, drifting = (_distances(result, drift, times, stop) for stop in (np.inf, drift.missed_t_s))
        axes.plot(times, planned, color="0.6", label="as planned")
        cause = f"if {figure.short(drift.spacecraft[0])} stops burning at {drift.missed_t_s:.0f} s"
        axes.plot(times, drifting, color=COLOURS[0], label=figure.wrapped(cause))
        quantity = _BETWEEN if drift.spacecraft[1:] else _TO_CHIEF
        _trajectories.finish_distances(figure, axes, quantity, [drift], limit)


def _drifts(result: Result) -> list[tuple[Drift, float]]:
    transfer = result.scenario.transfer
    worst = (result.missed_burn_approach, result.missed_burn_to_chief)
    limits = (transfer.min_separation_m, transfer.chief_keep_out_m)
    return [(drift, limit) for drift, limit in zip(worst, limits, strict=True) if drift]


def _distances(result: Result, drift: Drift, times: Floats, stop_s: float) -> Floats:
    """Between the drift's two bodies, if the first makes no burn from `stop_s` on."""
    flights, names = list(result.spacecraft), [flight.name for flight in result.spacecraft]
    own, *other = map(names.index, drift.spacecraft)
    made = [burn for burn in flights[own].burns if burn.t_s < stop_s]
    flights[own] = flights[own].model_copy(update={"burns": made})
    paths = states(result.scenario, flights, times)[..., :3]
    return np.linalg.norm(paths[own] - paths[other].sum(axis=0), axis=-1)
