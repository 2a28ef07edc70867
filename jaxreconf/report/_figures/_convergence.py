"""A search's history."""

from functools import partial

import numpy as np

from ..._run import Run
from ._scales import widen
from ._sheet import Drawing, Sheet
from ._style import COLOURS


def convergence(result: Run, verified: float | None, quantity: str) -> Drawing:
    caption = "The search's own figure, stage by stage."
    return Drawing("Convergence", caption, partial(_draw, result, verified, quantity))


def _draw(result: Run, verified: float | None, quantity: str, sheet: Sheet) -> None:
    (axes,) = sheet.stack(1, 2.4)
    steps = [step for step in result.history if step.cost is not None]
    points = np.array([(step.evaluations, step.cost) for step in steps]).reshape(-1, 2)
    axes.step(*points.T, where="post", color="0.75")
    labels = np.array([f"{s.stage}, limits ignored" if s.feasible is None else s.stage for s in steps])
    for colour, label in zip(COLOURS, dict.fromkeys(labels), strict=False):
        axes.plot(*points[labels == label].T, "o", color=colour, markersize=3.5, label=label)
    if broken := [k for k, step in enumerate(steps) if step.feasible is False]:
        axes.plot(*points[broken].T, "kx", markersize=6, label="breaks a limit")
    if verified is not None:
        verdict = "verified plan" if result.feasible else "best attempt"
        axes.axhline(verified, color="k", linestyle=":", label=verdict)
    axes.set(xlabel="evaluations", ylabel=quantity, xlim=(0, 1.04 * axes.get_xlim()[1]))
    widen(axes, "y", 1e-3)
    sheet.key_to(axes)
