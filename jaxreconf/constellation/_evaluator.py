"""Sets of candidates on the host: their costs, their limits, and their coverage by the engine."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import moocore
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.tree_util import Partial
from jaxtyping import Array, Float

from .._arrays import Floats, Indices, Mask
from .._run import Monitor
from ..optimize import Problem
from ._engine import Engine
from ._phasing import MoveCost, phasing_model_of
from ._result import normalized
from ._scenario import Scenario, Sensor, Target, element_sets

_HYPERVOLUME_REFERENCE = 1.1
_BATCH, _AXIS = 32, "candidates"
# The search pushes windows to their minimum length. With this to spare, any program will count them.
_SPARE_S = 0.02
_NARROWING_DEG = 0.02
_PHASE_DECIMALS = 3

_Method = Callable[[Engine, Array, Array], Array]


class Candidates(NamedTuple):
    """With the candidates on the first axis. The costs are signed coverage, delta-v and time."""

    phase_deg: Floats
    revolutions: Floats
    cost: Floats

    def where(self, chosen: Mask | Indices) -> Self:
        return type(self)(*(column[chosen] for column in self))

    def joined(self, other: Self) -> Self:
        return type(self)(*map(np.concatenate, zip(self, other, strict=True)))

    def best(self, most: int) -> Self:
        """The front, less the points that add least to its hypervolume. It keeps both of its ends."""
        front = self.where(moocore.is_nondominated(self.cost))
        scaled, kept = normalized(front.cost), np.arange(len(front.cost))
        while len(kept) > most:
            contribution = moocore.hv_contributions(scaled[kept], ref=np.full(3, _HYPERVOLUME_REFERENCE))
            contribution[scaled[kept].argmin(axis=0)] = np.inf
            # Two neighbours each look worthless beside the other, so few may go at once.
            kept = np.delete(kept, np.argsort(contribution)[: 1 + (len(kept) - most) // 50])
        return front.where(kept)


def candidates_of(x: Floats, cost: Floats) -> Candidates:
    """From rows of the variables of `Engine.problem`."""
    return Candidates(x[:, 0::2], x[:, 1::2], cost)


def conservative_engine(scenario: Scenario) -> Engine:
    """The engine only fits SGP4, so its view is narrowed until the windows at its edge are real."""
    if not element_sets(scenario):
        return Engine(scenario)

    def raised(table: Sensor | Target) -> Any:
        mask = table.min_elevation_deg
        return table.model_copy(update={"min_elevation_deg": mask + min(_NARROWING_DEG, (90 - mask) / 10)})

    cone = scenario.sensor.half_angle_deg
    narrower = cone - min(_NARROWING_DEG, cone / 10) if cone < 90 else cone
    sensor = raised(scenario.sensor).model_copy(update={"half_angle_deg": narrower})
    return Engine(
        scenario.model_copy(update={"sensor": sensor, "target": list(map(raised, scenario.target))})
    )


class Evaluator:
    """Evaluates candidates by the engine, in batches of one size. Make it in a float64 scope."""

    def __init__(self, scenario: Scenario, engine: Engine, monitor: Monitor) -> None:
        self.scenario, self.engine, self.monitor = scenario, engine, monitor
        self._strict = eqx.tree_at(lambda e: e._min_duration_s, engine, engine._min_duration_s + _SPARE_S)
        self.phasing = phasing_model_of(scenario)

    def budget(self, arcs: float, least: int, most: int) -> int:
        """How many evaluations solve about so many arcs."""
        return int(np.clip(arcs / self.engine._finder.slots, least, most))

    def within_limits(self, dv_m_s: Floats, time_s: Floats) -> Mask:
        most_dv, most_time = self.scenario.phasing.limits
        return (dv_m_s <= most_dv) & (time_s <= most_time)

    def allows_each(self, moves: MoveCost) -> Mask:
        """Whether each move would keep every limit, if it were the only one."""
        return (moves.perigee_deficit <= 0) & self.within_limits(moves.dv_m_s, moves.time_s)

    def allows(self, moves: MoveCost) -> Mask:
        """Whether each candidate keeps every limit."""
        return (moves.perigee_deficit <= 0).all(axis=1) & self.within_limits(*moves.totals)

    def baseline(self) -> Candidates:
        still = np.zeros((1, len(self.scenario.satellite)))
        return self.score(still, still + self.scenario.phasing.revolutions[0])

    def score(self, phase_deg: Floats, revolutions: Floats, stage: str | None = None) -> Candidates:
        """Those that keep every limit, with their phases rounded to what can be printed."""
        phase_deg = rounded(phase_deg)
        moves = self.phasing.cost(phase_deg, revolutions)
        cost = np.column_stack([np.zeros(len(phase_deg)), *moves.totals])
        found = Candidates(phase_deg, revolutions, cost).where(self.allows(moves))
        if len(found.cost):
            found.cost[:, 0] = self.scenario.sense * self.coverage(found.phase_deg, found.revolutions, stage)
        return found

    def coverage(self, phase_deg: Floats, revolutions: Floats, stage: str | None) -> Floats:
        return self.each(Engine._coverage, phase_deg, revolutions, stage)

    def each(self, method: _Method, phase_deg: Floats, revolutions: Floats, stage: str | None) -> Floats:
        """`method(engine, phase_deg, revolutions)` of each candidate, which counts as an evaluation."""
        count, batches = len(phase_deg), []
        for first in range(0, count, _BATCH):
            if stage:
                self.monitor.progress(stage, first / count)
            rows = np.minimum(np.arange(first, first + _BATCH), count - 1)
            batches.append(jax.device_get(_batch(self._strict, method, phase_deg[rows], revolutions[rows])))
        self.monitor.evaluations += count
        return np.concatenate(batches)[:count]

    def note(self, stage: str, found: Candidates) -> None:
        self.monitor.note(stage, self.scenario.sense * float(found.cost[:, 0].min()), True)


def rounded(phase_deg: Floats) -> Floats:
    return np.clip(phase_deg, -180, 180).round(_PHASE_DECIMALS)


@eqx.filter_jit
def _batch(engine: Engine, method: _Method, phase_deg: Any, revolutions: Any) -> Array:
    return sharded(partial(engine._each, partial(method, engine)), phase_deg, revolutions)


def sharded(function: Callable[..., Array], *batches: Array) -> Array:
    """`function(*batches)`, with the first axis split among the CPU's devices: each keeps one core busy."""
    if (mesh := _mesh()) is None:
        return function(*batches)
    count, rows = len(batches[0]), PartitionSpec(_AXIS)
    filled = (jnp.pad(batch, [(0, -count % mesh.size), (0, 0)], mode="edge") for batch in batches)
    return jax.shard_map(function, mesh=mesh, in_specs=rows, out_specs=rows, check_vma=False)(*filled)[:count]


def with_sharded_objective(problem: Problem) -> Problem:
    """The problem must be vectorized. The rest of an algorithm's step runs whole on every device."""
    return eqx.tree_at(lambda p: p.objective, problem, Partial(_sharded_costs, problem.objective))


def _sharded_costs(objective: Callable[[Array], Array], x: Float[Array, "dimension population"]) -> Array:
    if (mesh := _mesh()) is None:
        return objective(x)
    whole = NamedSharding(mesh, PartitionSpec())
    cost = sharded(lambda rows: objective(rows.T).T, lax.with_sharding_constraint(x, whole).T)
    return lax.with_sharding_constraint(cost.T, whole)


def _mesh() -> Mesh | None:
    devices = jax.local_devices()
    return Mesh(devices, _AXIS) if len(devices) > 1 and jax.default_backend() == "cpu" else None
