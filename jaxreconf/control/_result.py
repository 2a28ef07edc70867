"""Gains, the verdict on them, and a solved scenario. Only `verify` may call gains feasible."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Annotated, Literal

import numpy as np
from pydantic import ConfigDict

from .._arrays import Floats
from .._run import Judgement, Run, Step
from .._schema import Number, Table, keyed, numbers
from ..verify import AXES as AXES
from ..verify import (
    Claims,
    IntegrationError,
    false_claims,
    gain_violations,
    lyapunov_inputs,
    simulate_loop,
    tracking_tolerances,
)
from ..verify import Track as Track
from ._scenario import MOST_GAIN, Scenario, loop_of

_PerAxis = Annotated[tuple[Number, ...], numbers("r", "t", "n")]


class Gains(Table):
    """On each RTN axis: in 1/s^2 on the error in position, and in 1/s on that in velocity."""

    model_config = ConfigDict(extra="ignore")

    position: _PerAxis
    velocity: _PerAxis

    @property
    def vector(self) -> tuple[float, ...]:
        return self.position + self.velocity


def gains_of(vector: Sequence[float] | Floats) -> Gains:
    return Gains(position=vector[:3], velocity=vector[3:])


class Plan(Claims):
    """All that verification needs of a result, whoever wrote it: the gains, and any figures it claims."""

    gains: Gains
    cost: Number | None = None
    tracking_integral: Number | None = None
    total_dv_m_s: Number | None = None


class Verdict(Judgement):
    """What flying the gains shows. The figures are `None` if the gains cannot be flown.

    Attributes:
        violations: a sentence for each rule that is broken. With none, the gains are `feasible`.
        cost, tracking_integral, total_dv_m_s: the weighted sum, and its two integrals, in m s and m/s.
        final_error_m: the distance from the reference at the end.
        peak_thrust_m_s2: the most on any axis.
        saturated_share: of the time, with some axis at its limit.
    """

    cost: float | None = None
    tracking_integral: float | None = None
    total_dv_m_s: float | None = None
    final_error_m: float | None = None
    peak_thrust_m_s2: float | None = None
    saturated_share: float | None = None


def verify(scenario: Scenario, plan: Plan) -> Verdict:
    """Fly the plan's gains again, and check their bounds and every figure that it claims."""
    verdict = _flown(scenario, plan.gains)
    if verdict.cost is None:
        return verdict
    found, unpolished = dict(verdict), getattr(plan, "unpolished", None)
    if isinstance(unpolished, Table | Mapping) and (own := dict(unpolished).get("gains")):
        with keyed("unpolished"):
            gains = Plan(gains=own).gains
        found["unpolished"] = {"cost": (verdict if gains == plan.gains else _flown(scenario, gains)).cost}
    return verdict.adding(false_claims(plan, found, tracking_tolerances(loop_of(scenario)), "its gains give"))


def _flown(scenario: Scenario, gains: Gains) -> Verdict:
    loop, violations = loop_of(scenario), tuple(gain_violations(gains.vector, scenario.gains.upper))
    # Gains beyond their bounds have failed already, and their figures are not worth a wait.
    if violations and max(map(abs, gains.vector)) > MOST_GAIN:
        return Verdict(violations=violations)
    try:
        track = simulate_loop(loop, lyapunov_inputs(loop, gains.vector), patient=not violations)
    except IntegrationError as error:
        return Verdict(violations=violations or (f"the gains cannot be flown: {error}",))
    thrust = np.abs(track.thrust_m_s2).max(axis=1)
    saturated = thrust == loop.max_acceleration
    return Verdict(
        violations=violations,
        cost=track.cost,
        tracking_integral=track.tracking_integral,
        total_dv_m_s=track.total_dv_m_s,
        final_error_m=track.error_m[-1],
        peak_thrust_m_s2=thrust.max(),
        saturated_share=min(np.trapezoid(saturated.astype(float), track.t_s) / scenario.duration_s, 1),
    )


class Unpolished(Table):
    """The search's own gains, and their verified cost."""

    gains: Gains
    cost: float | None


class Result(Run):
    """Tuned gains, with the figures that verification found for them, as in `Verdict`.

    Attributes:
        gains: three on `position` in 1/s^2 and three on `velocity` in 1/s, on the RTN axes.
        unpolished: the search's own `gains` and their verified `cost`, or `None` if polish was off.
    """

    kind: Literal["control"] = "control"
    gains: Gains
    cost: float | None
    tracking_integral: float | None
    total_dv_m_s: float | None
    final_error_m: float | None
    peak_thrust_m_s2: float | None
    saturated_share: float | None
    unpolished: Unpolished | None
    scenario: Scenario

    def track(self) -> Track:
        """Fly the gains again by verification's route, and return the trajectory, thrust and delta-v."""
        loop = loop_of(self.scenario)
        return simulate_loop(loop, lyapunov_inputs(loop, self.gains.vector))


@dataclasses.dataclass(frozen=True, eq=False)
class Tuning:
    """What `ClosedLoop.tune` gives: the best `parameters`, their verified `track`, and the `history`."""

    parameters: Floats
    track: Track
    history: tuple[Step, ...] = dataclasses.field(repr=False)
