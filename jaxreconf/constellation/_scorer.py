"""Score candidates from the host: their price, the limits, and their coverage by the engine."""

from collections.abc import Callable
from functools import partial
from typing import Any

import equinox as eqx
import jax
import numpy as np

from .._arrays import Floats, Mask
from .._run import Monitor
from ._candidates import Candidates
from ._cores import shared
from ._engine import Engine
from ._phasing import Price, tariff_of
from ._scenario import Scenario, element_sets

_BATCH = 32
# The search pushes windows to their minimum length. With this to spare, any program will count them.
_SPARE_S = 0.02
_NARROWING_DEG = 0.02
_PHASE_DECIMALS = 3


def wary_engine(scenario: Scenario) -> Engine:
    """The engine only fits SGP4, so its view is narrowed until the windows at its edge are real."""
    if not element_sets(scenario):
        return Engine(scenario)
    cone, mask = scenario.sensor.half_angle_deg, scenario.sensor.min_elevation_deg
    narrower = {
        "half_angle_deg": cone - min(_NARROWING_DEG, cone / 10) if cone < 90 else cone,
        "min_elevation_deg": mask + min(_NARROWING_DEG, (90 - mask) / 10),
    }
    return Engine(scenario.model_copy(update={"sensor": scenario.sensor.model_copy(update=narrower)}))


class Scorer:
    """The engine, in batches of one size. Make it in a float64 scope."""

    def __init__(self, scenario: Scenario, engine: Engine, monitor: Monitor) -> None:
        self.scenario, self.monitor = scenario, monitor
        self._engine = eqx.tree_at(lambda engine: engine._least_s, engine, engine._least_s + _SPARE_S)
        self._tariff = tariff_of(scenario)

    def budget(self, arcs: float, least: int, most: int) -> int:
        """How many evaluations solve about so many arcs."""
        return int(np.clip(arcs / self._engine._finder.slots, least, most))

    def price(self, phase_deg: Floats, revolutions: Floats) -> Price:
        return self._tariff.price(phase_deg, revolutions)

    def within_limits(self, dv_m_s: Floats, time_s: Floats) -> Mask:
        most_dv, most_time = self.scenario.phasing.limits
        return (dv_m_s <= most_dv) & (time_s <= most_time)

    def allows_each(self, price: Price) -> Mask:
        """Whether each move would keep every limit, if it were the only one."""
        return (price.dip <= 0) & self.within_limits(price.dv_m_s, price.time_s)

    def allows(self, phase_deg: Floats, revolutions: Floats) -> Mask:
        """Whether each candidate keeps every limit."""
        price = self.price(phase_deg, revolutions)
        affordable = self.within_limits(price.dv_m_s.sum(axis=1), price.time_s.sum(axis=1))
        return (price.dip <= 0).all(axis=1) & affordable

    def baseline(self) -> Candidates:
        still = np.zeros((1, len(self.scenario.satellite)))
        return self.score(still, still + self.scenario.phasing.revolutions[0])

    def score(self, phase_deg: Floats, revolutions: Floats, stage: str | None = None) -> Candidates:
        """Those that keep every limit, with their phases rounded to what can be printed."""
        phase_deg = rounded(phase_deg)
        price = self.price(phase_deg, revolutions)
        dv_m_s, time_s = price.dv_m_s.sum(axis=1), price.time_s.sum(axis=1)
        allowed = self.allows(phase_deg, revolutions)
        found = Candidates(phase_deg, revolutions, np.c_[0 * dv_m_s, dv_m_s, time_s]).where(allowed)
        if allowed.any():
            found.cost[:, 0] = self.scenario.sense * self.coverage(found.phase_deg, found.revolutions, stage)
        return found

    def coverage(self, phase_deg: Floats, revolutions: Floats, stage: str | None) -> Floats:
        return self.each(Engine._coverage, phase_deg, revolutions, stage)

    def each(
        self, method: Callable[..., Any], phase_deg: Floats, revolutions: Floats, stage: str | None
    ) -> Floats:
        """`method(engine, phase_deg, revolutions)` of each candidate, which counts as an evaluation."""
        count, batches = len(phase_deg), []
        for first in range(0, count, _BATCH):
            if stage:
                self.monitor.progress(stage, first / count)
            rows = np.minimum(np.arange(first, first + _BATCH), count - 1)
            batches.append(jax.device_get(_batch(self._engine, method, phase_deg[rows], revolutions[rows])))
        self.monitor.evaluations += count
        return np.concatenate(batches)[:count]

    def note(self, stage: str, found: Candidates) -> None:
        self.monitor.note(stage, self.scenario.sense * float(found.cost[:, 0].min()), True)


def rounded(phase_deg: Floats) -> Floats:
    return np.clip(phase_deg, -180, 180).round(_PHASE_DECIMALS)


@eqx.filter_jit
def _batch(engine: Engine, method: Callable[..., Any], phase_deg: Any, revolutions: Any) -> jax.Array:
    return shared(partial(engine._each, partial(method, engine)), phase_deg, revolutions)
