"""A closed-loop flight's figures."""

import numpy as np
from matplotlib.figure import Figure

from ..control._track import Track
from ..control._verify import AXES
from ._drawing import BESIDE, COLOURS, MARKS, projections

# Below a millionth of its peak, an error shows only the solver's rounding.
_DECADES_SHOWN = 6


def trajectory(track: Track) -> Figure:
    figure = Figure(figsize=(9, 7.5))
    for axes, (flown, wanted) in projections(figure, np.stack([track.position_m, track.wanted_m])):
        axes.plot(*flown.T, color=COLOURS[0], linewidth=1.3, label="flown")
        axes.plot(*wanted.T, color=COLOURS[1], linewidth=1.1, linestyle=(0, (4, 4)), label="wanted")
        for name, place in (("start", [0]), ("end", [-1])):
            axes.plot(*flown[place].T, color=COLOURS[0], linestyle="", label=name, **MARKS[name])
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right upper")
    return figure


def over_time(track: Track, max_acceleration_m_s2: float | None) -> Figure:
    figure = Figure(figsize=(9, 6.5))
    error, fuel, thrust = figure.subplots(3, sharex=True)
    error.plot(track.t_s, track.error_m, color=COLOURS[0])
    error.set_ylabel("error (m)")
    if (peak := track.error_m.max()) > 0:
        error.set_yscale("log")
        # Two powers of ten at least, so that the scale can be read from their labels.
        error.set_ylim(np.clip(track.error_m.min() / 2, peak / 10**_DECADES_SHOWN, peak / 50), 2 * peak)
        # Matplotlib's own labels are in the math markup that the report turns off.
        error.yaxis.set_major_formatter("{x:g}")
        error.yaxis.set_minor_formatter("")
    fuel.plot(track.t_s, track.dv_m_s, color=COLOURS[0])
    fuel.set(ylabel="delta-v spent (m/s)", ylim=(0, None))
    for axis, values, colour in zip(AXES, track.thrust_m_s2.T, COLOURS, strict=False):
        thrust.plot(track.t_s, values, color=colour, linewidth=1.1, label=axis)
    # A limit far beyond the thrust would flatten the curves.
    if max_acceleration_m_s2 and max_acceleration_m_s2 < 3 * np.abs(track.thrust_m_s2).max():
        limits = [-max_acceleration_m_s2, max_acceleration_m_s2]
        thrust.hlines(limits, 0, track.t_s[-1], color="k", linestyle="--", linewidth=0.8, label="limit")
    thrust.set(xlabel="time (s)", ylabel="thrust (m/s²)")
    thrust.margins(x=0.01)
    thrust.legend(**BESIDE)
    return figure
