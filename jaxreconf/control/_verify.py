"""Fly tuned gains again. Nothing else may call them feasible."""

import math
from collections.abc import Iterator

import numpy as np

from .._run import Judgement
from ._plan import Gains, Plan
from ._scenario import Scenario
from ._track import FlightError, Track, fly, paper_steering, weighted

AXES = ("radial", "along-track", "normal")
_BOUND_TOLERANCE = 1e-12
_CLAIM_TOLERANCE, _MISLEADING_GAP = 1e-5, 1e-2
# What a micrometre's error, and a rounding of gravity, would add up to in a second.
_NOISE_M, _NOISE_M_S2 = 1e-6, 1e-14


class Verdict(Judgement):
    """What flying the gains shows. The figures are `None` if the flight cannot be integrated.

    Attributes:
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
    violations = tuple(_broken_bounds(scenario, plan.gains))
    try:
        track = fly(scenario, paper_steering(scenario, plan.gains.vector))
    except FlightError as error:
        return Verdict(violations=(*violations, f"the gains cannot be flown: {error}"))
    thrust = np.abs(track.thrust_m_s2).max(axis=1)
    saturated = thrust == scenario.follower.max_acceleration_m_s2
    return Verdict(
        violations=(*violations, *_false_claims(scenario, plan, track)),
        cost=track.cost,
        tracking_integral=track.tracking_integral,
        total_dv_m_s=track.total_dv_m_s,
        final_error_m=track.error_m[-1],
        peak_thrust_m_s2=thrust.max(),
        saturated_share=min(np.trapezoid(saturated.astype(float), track.t_s) / scenario.duration_s, 1),
    )


def disagreement(scenario: Scenario, searched: float, flown: float) -> str | None:
    """A sentence, if the search's figure is so far from the verified one that it was misled."""
    if math.isclose(searched, flown, rel_tol=_MISLEADING_GAP, abs_tol=_noise(scenario)["cost"]):
        return None
    return f"the search's cost is {searched:.7g}, but verification gives {flown:.7g}"


def _noise(scenario: Scenario) -> dict[str, float]:
    """How far from zero each figure may be, and still mean nothing."""
    tracking, fuel = _NOISE_M * scenario.duration_s, _NOISE_M_S2 * scenario.duration_s
    return {"cost": weighted(scenario, tracking, fuel), "tracking_integral": tracking, "total_dv_m_s": fuel}


def _broken_bounds(scenario: Scenario, gains: Gains) -> Iterator[str]:
    for kind in ("position", "velocity"):
        limit = getattr(scenario.gains, f"max_{kind}")
        for axis, gain in zip(AXES, getattr(gains, kind), strict=True):
            if not 0 <= gain <= limit * (1 + _BOUND_TOLERANCE):
                yield f"the {axis} {kind} gain is {gain:.12g}, not between 0 and max_{kind} = {limit:.12g}"


def _false_claims(scenario: Scenario, plan: Plan, track: Track) -> Iterator[str]:
    for key, floor in _noise(scenario).items():
        claimed, flown = getattr(plan, key), getattr(track, key)
        if claimed is not None and not math.isclose(claimed, flown, rel_tol=_CLAIM_TOLERANCE, abs_tol=floor):
            yield f"the result claims {key} = {claimed:.9g}, but its gains give {flown:.9g}"
