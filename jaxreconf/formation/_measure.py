"""Verification's figures: where a plan arrives, and how near its paths come, even after a missed burn."""

from collections.abc import Sequence

import numpy as np

from .._schema import Table
from ..orbits._checks import TIME_TOLERANCE_S
from ..orbits._chief import Model
from ..orbits._encounters import Track, encounters, sampled, screening_times
from ..orbits._events import Approach
from ..orbits._truth import Floats, path_of
from ._plan import Flight, impulses_of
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
        self.tracks = []
        for craft, burns in zip(scenario.spacecraft, map(impulses_of, flights), strict=True):
            path = path_of(scenario.orbit, model, craft.initial, burns, 0, horizon)
            self.tracks.append(sampled(path, burns, self.times, 0, end, whole=True))
        self.chief = sampled(
            lambda times: np.zeros((*np.shape(times), 6)), [], self.times, 0, end, whole=True
        )

    def misses(self) -> Floats:
        """Each one's in position, and each one's in velocity."""
        end, finals = (
            self.scenario.duration_s,
            {craft.name: craft.final for craft in self.scenario.spacecraft},
        )
        # Rounding may have put a last burn just after the end.
        arrival = max(
            [end, *(t for track in self.tracks for t, _ in track.burns if t <= end + TIME_TOLERANCE_S)]
        )
        errors = [
            track.path(arrival) - finals[f.slot] for track, f in zip(self.tracks, self.flights, strict=True)
        ]
        return np.linalg.norm(np.reshape(errors, (-1, 2, 3)), axis=-1).T

    def approaches(self) -> tuple[list[Approach], list[Approach]]:
        """Of pairs, and to the chief: the nearest first, and then any others that break their limit."""
        count, transfer = len(self.tracks), self.scenario.transfer
        later = [range(own + 1, count) for own in range(count)]
        return (
            [
                self._approach(own, other, *rest)
                for own, other, *rest in encounters(
                    self.times, self.tracks, self.tracks, later, transfer.min_separation_m
                )
            ],
            [
                self._approach(own, None, *rest)
                for own, _, *rest in encounters(
                    self.times, self.tracks, [self.chief], [[0]] * count, transfer.chief_keep_out_m
                )
            ],
        )

    def drifts(self, worst_only: bool = False) -> tuple[list[Drift], list[Drift]]:
        """Likewise after a missed burn, while the others fly their plans and then coast."""
        transfer, end = self.scenario.transfer, self.scenario.duration_s + TIME_TOLERANCE_S
        missed = [
            (own, k)
            for own, track in enumerate(self.tracks)
            for k, (t, _) in enumerate(track.burns)
            if 0 <= t <= end
        ]
        branches = [self._branch(self.tracks[own], burn, own) for own, burn in missed]
        rivals = [[other for other in range(len(self.tracks)) if other != own] for own, _ in missed]

        def found(others: list[Track], rivals: Sequence[Sequence[int]], limit: float) -> list[Drift]:
            return [
                Drift(
                    **dict(
                        self._approach(
                            missed[branch][0], other if others is self.tracks else None, distance, time
                        )
                    ),
                    missed_t_s=branches[branch].start_s,
                    drift_s=self.drift_s,
                )
                for branch, other, distance, time in encounters(
                    self.times, branches, others, rivals, 0 if worst_only else limit
                )
            ]

        return (
            found(self.tracks, rivals, transfer.min_separation_m),
            found([self.chief], [[0]] * len(missed), transfer.chief_keep_out_m),
        )

    def _branch(self, track: Track, burn: int, craft: int) -> Track:
        """It is flown from the last sample before the missed burn."""
        missed_s, times = track.burns[burn][0], self.times
        sample = max(int(np.searchsorted(times, missed_s)) - 1, 0)
        state = track.states[sample] if sample else self.scenario.spacecraft[craft].initial
        burns = [(t, dv) for t, dv in track.burns[:burn] if t > times[sample] or not sample]
        end = min(missed_s + self.drift_s, times[-1])
        path = path_of(
            self.scenario.orbit, self.model, state, burns, times[sample], times[np.searchsorted(times, end)]
        )
        return sampled(path, burns, times, missed_s, end)

    def _approach(self, own: int, other: int | None, distance: float, time: float) -> Approach:
        names = (self.flights[k].name for k in (own, other) if k is not None)
        return Approach(spacecraft=tuple(names), distance_m=distance, t_s=time)
