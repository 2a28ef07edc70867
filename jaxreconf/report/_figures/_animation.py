"""A formation's transfer, or a swarm's moves and hold, in motion."""

import base64
import os
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
import numpy as np
from matplotlib.animation import FuncAnimation
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ... import formation, swarm
from ..._arrays import Floats
from ..._errors import InputError
from . import _formation, _swarm
from ._figure import COLOURS, STYLE, ReportFigure, Style, thinning
from ._trajectories import FROM_ABOVE, IN_PLANE, MARKS, palette_of, projections

_FRAME_MS = 70
_MOST_FRAMES = 2_000
# As shares of the flight: how long a trail lasts, and how long the picture rests on arrival.
_TRAIL, _PAUSE = 0.12, 0.12
_FRAMES_PER_BURN = 2
_MOST_ORBITS = 2
_BURN: Style = {"marker": "o", "markerfacecolor": "none", "markeredgecolor": COLOURS[1], "linestyle": ""}


class Animation(FuncAnimation):
    """A Matplotlib animation that plays in a notebook, and writes a GIF with no other program."""

    def save(self, filename: Any, writer: Any = None, *args: Any, **kwargs: Any) -> None:
        if writer is None and os.fspath(filename).lower().endswith(".gif"):
            writer = "pillow"
        super().save(filename, writer, *args, **kwargs)

    def _repr_html_(self) -> str:
        with tempfile.TemporaryDirectory() as folder:
            self.save(path := Path(folder) / "animation.gif")
            gif = base64.b64encode(path.read_bytes()).decode()
        return f'<img alt="The spacecraft in motion" src="data:image/gif;base64,{gif}">'


def animation_of(result: formation.Result | swarm.Result, frames: int) -> Animation:
    if not isinstance(frames, int | np.integer) or not 2 <= frames <= _MOST_FRAMES:
        raise InputError(f"frames must be a whole number from 2 to {_MOST_FRAMES:,}, not {frames!r}")
    if result.kind == "formation":
        arrival_s, fine, origin = result.scenario.duration_s, _formation.times_of(result), "chief"
        palette = palette_of(result.spacecraft)
        moments = np.minimum(np.linspace(0, (1 + _PAUSE) * arrival_s, frames), arrival_s)
    else:
        arrival_s, origin, palette = result.transfer_s, "client", _swarm.palette_by_role(result)
        period_s = result.scenario.orbit.period_s
        # Frames that are orbits apart would show no motion.
        start_s = (
            max(arrival_s - _MOST_ORBITS * period_s, 0) if result.scenario.swarm.station_keeping_days else 0
        )
        fine = _swarm.times_of(result, arrival_s + period_s, start_s)
        moments = np.linspace(start_s, fine[-1], frames)
    flights, times = result.spacecraft, np.union1d(fine, moments)
    paths, goals = result.states(times)[..., :3], result.states(arrival_s)[:, :3]
    movers = np.array([bool(flight.burns) for flight in flights])

    with matplotlib.rc_context(STYLE):
        figure = ReportFigure()
        panels = [
            _Panel.on(axes, palette.colours, paths[..., view], goals[movers][:, view])
            for axes, view in projections(figure, paths, (IN_PLANE, FROM_ABOVE))
        ]
        marks = {"burn": {**_BURN, "markersize": 9}, "goal": MARKS["end"]} if movers.any() else {}
        palette.add_legend(figure, marks, origin)
        clock = figure.add_title(_caption(result, moments[0]))
        # Laid out once, or the panels would shift as the caption changes.
        figure.draw_without_rendering()
        figure.set_layout_engine("none")

    def show(now: float) -> list[Any]:
        trail = slice(*np.searchsorted(times, [now - _TRAIL * np.ptp(times), now], side="right"))
        since = now - _FRAMES_PER_BURN * (moments[1] - moments[0])
        burning = [any(since < burn.end_s and burn.t_s <= now for burn in f.burns) for f in flights]
        for panel in panels:
            panel.show(trail, burning)
        clock.set_text(_caption(result, now))
        return []

    return Animation(figure, show, moments, interval=_FRAME_MS)


class _Panel(NamedTuple):
    paths: Floats
    trails: LineCollection
    bodies: Any
    flashes: Any

    @classmethod
    def on(cls, axes: Axes, colours: list[Any], paths: Floats, goals: Floats) -> "_Panel":
        size = 6 * thinning(len(paths)) ** 0.5
        axes.plot(*goals.T, color="0.6", linestyle="", **{**MARKS["end"], "markersize": 1.3 * size})
        axes.add_collection(trails := LineCollection([], colors=colours, linewidth=size / 6, alpha=0.6))
        nowhere = np.zeros(len(paths))
        bodies = axes.scatter(nowhere, nowhere, size**2, colours, linewidths=0, zorder=3)
        (flashes,) = axes.plot([], [], markersize=2.2 * size, zorder=4, **_BURN)
        return cls(paths, trails, bodies, flashes)

    def show(self, trail: slice, burning: list[bool]) -> None:
        here = self.paths[:, trail.stop - 1]
        self.trails.set_segments(list(self.paths[:, trail]))
        self.bodies.set_offsets(here)
        self.flashes.set_data(*here[burning].T)


def _caption(result: formation.Result | swarm.Result, now: float) -> str:
    begun = [burn for flight in result.spacecraft for burn in flight.burns if burn.t_s <= now]
    spent = sum(b.size_m_s * (1 if b.end_s <= now else (now - b.t_s) / b.duration_s) for b in begun)
    text = f"{now:,.0f} s, {spent:.3f} m/s spent" if result.total_dv_m_s else f"{now:,.0f} s"
    return text if result.feasible else f"Not feasible: {text}"
