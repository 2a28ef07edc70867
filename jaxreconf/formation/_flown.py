"""What a planner hands over: plans that verification has judged."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import islice
from typing import NamedTuple

from .._run import Settings
from ..verify import Burn, check_formation
from ._result import Flight, Plan, Verdict
from ._scenario import Scenario

_MOST_VERIFIED = 3


class Flown(NamedTuple):
    flights: tuple[Flight, ...]
    verdict: Verdict


Schedule = tuple[tuple[Burn, ...], ...]
"""Each spacecraft's burns."""

Judge = Callable[[Schedule], Flown]


class Planned(NamedTuple):
    """The settings used, the search's own plan, and the plan to give."""

    settings: Settings
    unpolished: Flown
    chosen: Flown


def judge_of(scenario: Scenario, slots: list[int]) -> Judge:
    names = [craft.name for craft in scenario.spacecraft]

    @cache
    def flown(schedule: Schedule) -> Flown:
        rows = zip(names, slots, schedule, strict=True)
        flights = tuple(Flight(name=name, slot=names[slot], burns=burns) for name, slot, burns in rows)
        return Flown(flights, check_formation(scenario, Plan(spacecraft=flights)))

    return flown


def burns_of(impulses: Iterable[tuple[float, Sequence[float]]]) -> tuple[Burn, ...]:
    # Adding zero turns -0.0 into 0.0.
    return tuple(Burn(t_s=time + 0.0, dv_m_s=tuple(part + 0.0 for part in dv)) for time, dv in impulses)


def choose(unpolished: Flown, polished: Iterable[Flown]) -> Flown:
    """The first of a few polished plans that is feasible, unless polish made things worse."""
    tried = []
    for flown in islice(polished, _MOST_VERIFIED):
        tried.append(flown)
        if flown.verdict.feasible:
            dearer = flown.verdict.total_dv_m_s > unpolished.verdict.total_dv_m_s * (1 + 1e-9)
            return unpolished if dearer and unpolished.verdict.feasible else flown
    return unpolished if unpolished.verdict.feasible or not tried else tried[0]
