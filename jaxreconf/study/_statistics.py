"""From a study's runs to its rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._arrays import Floats
from .._search import settings_of
from ..optimize import front_distance, length_variance, undominated_count
from ._cells import Cell
from ._records import Records, Runs
from ._result import Convergence, Fronts, Outcome, Row, Seconds, Values


def rows_of(cells: Sequence[Cell], records: Records) -> Iterator[Row]:
    for row, cell in enumerate(cells):
        runs, measure = records[row], cell.benchmarks[0].measure
        rivals = [records[k] for k, other in enumerate(cells) if other.scenario == cell.scenario and k != row]
        *unpolished, final = (_outcome(cell, runs, rivals, stage) for stage in range(runs.value.shape[1]))
        yield Row(
            **dict(final),
            scenario=cell.scenario,
            algorithm=cell.algorithm,
            settings={} if cell.specimen is None else settings_of(cell.specimen),
            quantity=measure.quantity,
            goal=measure.goal,
            bound=float(runs.bound.mean()) if np.isfinite(runs.bound).all() else None,
            unpolished=unpolished[0] if unpolished else None,
            convergence=_convergence(cell, runs.curve) if runs.curve.size else None,
            seconds=seconds_of([runs]),
        )


def seconds_of(parts: Sequence[Runs]) -> Seconds:
    totals = np.sum([runs.seconds.sum(axis=0) for runs in parts], axis=0)
    return Seconds(**dict(zip(Seconds.model_fields, totals.tolist(), strict=True)))


def _outcome(cell: Cell, runs: Runs, rivals: Sequence[Runs], stage: int) -> Outcome:
    values = runs.value[:, stage]
    feasible = np.flatnonzero(np.isfinite(values))
    outcome = Outcome(
        values=_values(values),
        feasible_share=len(feasible) / len(values),
        evaluations=runs.evaluations[:, stage].mean(),
    )
    if not len(feasible):
        return outcome
    kept, bound = values[feasible], runs.bound[feasible]
    order = np.argsort(kept if cell.benchmarks[0].measure.goal == "least" else -kept, kind="stable")
    lower, median, upper = np.quantile(kept, [0.25, 0.5, 0.75])
    # Scaled, since a cost as great as 1e200 has no square.
    scale = np.abs(kept).max() or 1
    best_x = runs.x[feasible[order[0]], stage]
    statistics: dict[str, Any] = {
        "best": kept[order[0]],
        "mean": np.clip(scale * np.mean(kept / scale), kept.min(), kept.max()),
        "median": median,
        "std": scale * np.std(kept / scale, ddof=1) if len(kept) > 1 else 0,
        "quartiles": (lower, upper),
        "worst": kept[order[-1]],
        "gap": np.mean(kept / bound) - 1 if (bound > 0).all() else None,
        "best_run": int(feasible[order[0]]),
        "best_x": best_x[np.isfinite(best_x)].tolist(),
        "fronts": _fronts(runs, rivals, stage, cell.benchmarks[0].groups) if runs.front.size else None,
    }
    return outcome.model_copy(update=statistics)


def _fronts(runs: Runs, rivals: Sequence[Runs], stage: int, groups: int) -> Fronts:
    def figures(run: int) -> tuple[float | None, ...]:
        own, *others = (_points(each.front[run, stage]) for each in (runs, *rivals))
        if not len(own):
            return (None,) * 4
        costs = [front[:, :-1] for front in (own, *others) if len(front)]
        evenness = length_variance(own[:, -1], groups) if groups else None
        return len(own), undominated_count(*costs), front_distance(*costs), evenness

    columns = zip(*map(figures, range(len(runs.run))), strict=True)
    return Fronts(**dict(zip(Fronts.model_fields, columns, strict=True)))


def _points(front: Floats) -> Floats:
    return front[np.isfinite(front).any(axis=1)]


def _convergence(cell: Cell, curves: Floats) -> Convergence:
    measure = cell.benchmarks[0].measure
    # With no interpolation, since a run that is not feasible yet stands at infinity.
    quartiles = np.quantile(curves[..., 1], [0.25, 0.5, 0.75], axis=0, method="inverted_cdf")
    lower, median, upper = map(_values, quartiles if measure.sense > 0 else -quartiles[::-1])
    evaluations = curves[..., 0].mean(axis=0).tolist()
    return Convergence(
        quantity=measure.tracked, evaluations=evaluations, lower=lower, median=median, upper=upper
    )


def _values(values: Floats) -> Values:
    return tuple(np.where(np.isfinite(values), values.astype(object), np.array(None)))
