"""Verification's figures: where a plan arrives, and how near its paths come, even after a missed burn."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._schema import Table
from ..orbits import (
    TIME_TOLERANCE_S,
    Approach,
    Model,
    Track,
    encounters,
    impulses_of,
    path_of,
    sampled,
    screening_times,
)
from ._plan import Flight
from ._scenario import Scenario

DISTANCE_TOLERANCE_M = 1e-4


class Drift(Approach):
    """An approach within `drift_s`, if the first spacecraft makes no burn from `missed_t_s` on."""

    missed_t_s: float
    drift_s: float


class Miss(Table):
    position_m: float
    velocity_m_s: float


class Flying:
    """Flights in the scenario's order, flown under a model until `drift_s` after the transfer."""

    def __init__(self, scenario: Scenario, flights: Sequence[Flight], model: Model, drift_s: float) -> None:
        self.scenario, self.flights, self.model, self.drift_s = scenario, flights, model, drift_s
        end, horizon = scenario.duration_s, scenario.duration_s + drift_s + 2 * TIME_TOLERANCE_S
        self.times = screening_times(scenario.orbit, model, end + drift_s)
        self.chief = sampled(_at_origin, [], self.times, 0, end, whole=True)
        self.tracks = []
        for craft, flight in zip(scenario.spacecraft, flights, strict=True):
            burns = impulses_of(flight.burns)
            path = path_of(scenario.orbit, model, craft.initial, burns, 0, horizon)
            self.tracks.append(sampled(path, burns, self.times, 0, end, whole=True))

    def misses(self) -> Floats:
        """Each one's in position, and each one's in velocity."""
        finals = {craft.name: craft.final for craft in self.scenario.spacecraft}
        # Rounding may have put a last burn just after the end.
        arrival = max([self.scenario.duration_s, *(time for _, _, time in self._burns())])
        arrivals = np.array([track.path(arrival) for track in self.tracks])
        errors = arrivals - [finals[flight.slot] for flight in self.flights]
        return np.linalg.norm(errors.reshape(-1, 2, 3), axis=-1).T

    def approaches(self) -> tuple[list[Approach], list[Approach]]:
        """Of pairs, and to the chief: the nearest first, and then any others that break their limit."""
        crafts = range(len(self.tracks))
        later = [crafts[own + 1 :] for own in crafts]
        apart, from_chief = self._nearest(self.tracks, crafts, later, all_broken=True)
        return [approach for _, approach in apart], [approach for _, approach in from_chief]

    def drifts(self, all_broken: bool) -> tuple[list[Drift], list[Drift]]:
        """Likewise after a missed burn, while the others fly their plans and then coast."""
        burns = self._burns()
        branches, owners = [self._branch(*burn) for burn in burns], [craft for craft, _, _ in burns]
        rivals = [[other for other in range(len(self.tracks)) if other != own] for own in owners]
        apart, from_chief = (
            [Drift(**dict(approach), missed_t_s=own.start_s, drift_s=self.drift_s) for own, approach in found]
            for found in self._nearest(branches, owners, rivals, all_broken)
        )
        return apart, from_chief

    def _burns(self) -> list[tuple[int, int, float]]:
        """Those within the transfer: whose each is, which of theirs, and when."""
        return [
            (craft, burn, time)
            for craft, track in enumerate(self.tracks)
            for burn, (time, _) in enumerate(track.burns)
            if 0 <= time <= self.scenario.duration_s + TIME_TOLERANCE_S
        ]

    def _branch(self, craft: int, burn: int, missed_s: float) -> Track:
        """It is flown from the last sample before the missed burn."""
        track, times = self.tracks[craft], self.times
        sample = int(np.clip(np.searchsorted(times, missed_s) - 1, 0, len(times) - 2))
        state = track.states[sample] if sample else self.scenario.spacecraft[craft].initial
        burns = [(time, dv) for time, dv in track.burns[:burn] if time > times[sample] or not sample]
        end = min(missed_s + self.drift_s, times[-1])
        span = times[sample], times[max(np.searchsorted(times, end), sample + 1)]
        path = path_of(self.scenario.orbit, self.model, state, burns, *span)
        return sampled(path, burns, times, min(missed_s, end), end)

    def _nearest(
        self, tracks: list[Track], owners: Sequence[int], rivals: Sequence[Sequence[int]], all_broken: bool
    ) -> Iterator[list[tuple[Track, Approach]]]:
        """To the rivals, and then to the chief."""
        transfer, names = self.scenario.transfer, [(flight.name,) for flight in self.flights]
        for others, labels, met, limit in (
            (self.tracks, names, rivals, transfer.min_separation_m),
            ([self.chief], [()], [[0]] * len(tracks), transfer.chief_keep_out_m),
        ):
            found = encounters(self.times, tracks, others, met, limit if all_broken else 0)
            yield [
                (tracks[own], Approach(spacecraft=names[owners[own]] + labels[other], distance_m=d, t_s=t))
                for own, other, d, t in found
            ]


def _at_origin(times: ArrayLike) -> Floats:
    return np.zeros((*np.shape(times), 6))
