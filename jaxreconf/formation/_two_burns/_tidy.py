"""From the search's arrays to flights that an operator would accept: in order, and without dust."""

from collections.abc import Iterator

import numpy as np

from ...orbits import state_units
from ...verify import Burn, Impulses, fly, transition_matrix
from .._flown import Schedule, burns_of
from .._scenario import Scenario, Spacecraft
from ._fleet import Burns

_ARRIVED_M = 1e-5


def tidy(scenario: Scenario, burns: Burns, stray_m: float) -> Schedule:
    """Drop each burn that can go at no cost in fuel, if the path strays no further than this."""
    return tuple(
        _flight(scenario, craft, own, stray_m)
        for craft, own in zip(scenario.spacecraft, np.moveaxis(burns, -1, 0), strict=True)
    )


def _flight(scenario: Scenario, craft: Spacecraft, burns: Burns, stray_m: float) -> tuple[Burn, ...]:
    n, end = scenario.orbit.mean_motion_rad_s, scenario.duration_s
    planned = sorted((_within(float(angle) / n, end), [n * part for part in dv]) for angle, *dv in burns)
    times = np.r_[np.linspace(0, end, 65), [time for time, _ in planned]]
    path = fly(scenario.orbit, "cw", craft.initial, [planned], times)[0, :, :3]

    def will_do(simpler: Impulses) -> bool:
        miss = (fly(scenario.orbit, "cw", craft.initial, [simpler], end)[0] - craft.final) / state_units(n)
        stray = fly(scenario.orbit, "cw", craft.initial, [simpler], times)[0, :, :3] - path
        cheap = _fuel(simpler) <= _fuel(planned) * (1 + 1e-9) + n * 1e-9
        return bool(cheap and np.abs(miss).max() <= _ARRIVED_M and np.abs(stray).max() <= stray_m)

    chosen: Impulses = next(filter(will_do, _simpler(scenario, craft, planned)), planned)
    return burns_of(chosen)


def _simpler(scenario: Scenario, craft: Spacecraft, planned: Impulses) -> Iterator[Impulses]:
    """No burn at all; then one burn, near a planned one, where the first orbit meets the last."""
    n, end = scenario.orbit.mean_motion_rad_s, scenario.duration_s
    yield []
    for time, _ in sorted(planned, key=lambda burn: -_fuel([burn])):
        for _ in range(6):
            gap = transition_matrix(time - end, n) @ craft.final - transition_matrix(time, n) @ craft.initial
            position, velocity, at = gap[:3], gap[3:], time
            time = _within(time - float(position @ velocity / (velocity @ velocity + 1e-300)), end)
        yield [(at, velocity.tolist())]


def _within(time: float, end: float) -> float:
    return float(np.clip(round(time, 10), 0, end))


def _fuel(impulses: Impulses) -> float:
    return sum(float(np.linalg.norm(dv)) for _, dv in impulses)
