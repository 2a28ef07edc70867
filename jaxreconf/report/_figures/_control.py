"""A closed-loop flight's figures."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np

from ...control import AXES, Result, Track
from ._figure import COLOURS, Drawing, ReportFigure, Style, convergence, plain_log_scale
from ._trajectories import MARKS, marker_entries, projections

# Below a millionth of its peak, an error shows only the solver's rounding.
_DECADES_SHOWN = 6
_FLOWN: Style = {"color": COLOURS[0], "linewidth": 1.3}
_WANTED: Style = {"color": COLOURS[1], "linewidth": 1.1, "linestyle": (0, (4, 4))}


def drawings(result: Result | Track) -> dict[str, Drawing]:
    if isinstance(result, Track):
        return _of_flight(lambda: result, None)
    limit = result.scenario.follower.max_acceleration_m_s2
    found = {} if result.cost is None else _of_flight(cache(result.track), limit)
    return found | {"convergence": convergence(result, result.cost, "cost")}


def _of_flight(track: Callable[[], Track], limit: float | None) -> dict[str, Drawing]:
    return {
        "trajectory": Drawing(
            "Flown and wanted trajectory",
            "In the chief's RTN frame, in true proportion.",
            partial(_trajectory, track),
        ),
        "effort": Drawing(
            "Error, delta-v and thrust", "From the verified flight.", partial(_effort, track, limit)
        ),
    }


def _trajectory(fly: Callable[[], Track], figure: ReportFigure) -> None:
    track, ends = fly(), {name: MARKS[name] for name in ("start", "end")}
    for axes, view in projections(figure, np.stack([track.position_m, track.wanted_m])):
        flown = track.position_m[:, view]
        axes.plot(*flown.T, **_FLOWN)
        axes.plot(*track.wanted_m[:, view].T, **_WANTED)
        for place, mark in zip(([0], [-1]), ends.values(), strict=True):
            axes.plot(*flown[place].T, color=COLOURS[0], linestyle="", **mark)
    figure.add_legend([("flown", _FLOWN), ("wanted", _WANTED), *marker_entries(ends, "chief")])


def _effort(fly: Callable[[], Track], limit: float | None, figure: ReportFigure) -> None:
    track, (error, fuel, thrust) = fly(), figure.stack(3, 1.7, sharex=True)
    error.plot(track.t_s, track.error_m, color=COLOURS[0])
    error.set_ylabel("error (m)")
    if (peak := track.error_m.max()) > 0:
        plain_log_scale(error, "y")
        # Two powers of ten at least, so that the scale can be read from their labels.
        error.set_ylim(np.clip(track.error_m.min() / 2, peak / 10**_DECADES_SHOWN, peak / 50), 2 * peak)
    fuel.plot(track.t_s, track.dv_m_s, color=COLOURS[0])
    fuel.set(ylabel="delta-v spent (m/s)", ylim=(0, None))
    for axis, values, colour in zip(AXES, track.thrust_m_s2.T, COLOURS, strict=False):
        thrust.plot(track.t_s, values, color=colour, linewidth=1.1, label=axis)
    # A limit far beyond the thrust would flatten the curves.
    if limit and limit < 3 * np.abs(track.thrust_m_s2).max():
        thrust.hlines([-limit, limit], 0, track.t_s[-1], "k", "dashed", linewidth=0.8, label="limit")
    thrust.set(xlabel="time (s)", ylabel="thrust (m/s²)")
    thrust.margins(x=0.01)
    figure.align_ylabels()
    figure.panel_legend(thrust)
