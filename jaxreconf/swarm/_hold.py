"""The hold under the eccentric model or J2. An orbit is still five numbers, since none may drift."""

from typing import NamedTuple

import numpy as np

from .._arrays import Floats, Indices, least_of_each
from ..orbits import Transition, solutions, transition_of
from ._flock import Flock
from ._geometry import Orbits, basis
from ._scenario import Scenario

# For each limit, one row in each part of an orbit and in each half of the hold is enough.
_PARTS = 12
_NEAR = 0.1


class Rows(NamedTuple):
    """Moments at which `sign` times a distance is near `sign` times its `aim`.

    For a range, `second` is the client, who follows the last member. `slope` is by the first's orbit.
    """

    first: Indices
    second: Indices
    sign: Floats
    aim: Floats
    distance: Floats
    offset: Floats
    slope: Floats


class Hold(NamedTuple):
    """A member's constants are `to_constants` of its orbit, plus its `extra`.

    Attributes:
        cells: how many of them the limits hold in.
        drift: from the constants in each cell to how far a member moves along-track, first orbit to last.
        undo: the constants that drift by one metre.
        defects: what nonlinear motion adds to each member's constants in each cell.
    """

    scenario: Scenario
    flock: Flock
    transition: Transition
    cells: int
    to_constants: Floats
    drift: Floats
    undo: Floats
    extra: Floats
    defects: Floats

    @property
    def shrinkage(self) -> float:
        """What gives an orbit about the reach that it has about a circular chief."""
        positions = self.transition.middles[: self.cells, :3] @ self.to_constants
        circular = basis(np.linspace(0, 2 * np.pi, 65))[:, :3, 1:]
        reach, wanted = (np.linalg.norm(part, axis=1).max(axis=0) for part in (positions, circular))
        return float(np.mean(wanted / reach)) if self.scenario.orbit.eccentricity else 1

    def constants(self, orbits: Orbits) -> Floats:
        return (orbits * ~self.flock.flying[:, None]) @ self.to_constants.T + self.extra

    def states(self, orbits: Orbits) -> Floats:
        return self.constants(orbits) @ self.transition.ends[0].T

    def flown(self, orbits: Orbits) -> "Hold":
        """Under J2, with these orbits' defects, and with the drift that those cause undone."""
        if self.scenario.swarm.model != "j2":
            return self
        from ..orbits._oblate import fly  # Diffrax is slow to import

        edges = self.transition.edges
        stops = np.tile((edges[:-1] + edges[1:]) / 2, (len(orbits), 1))
        states = fly(self.scenario.orbit, self.states(orbits), stops, np.zeros((*stops.shape, 3)))
        constants = np.einsum("tcs,mts->mtc", np.linalg.inv(self.transition.middles), states)
        drifts = np.tensordot(constants, self.drift) * ~self.flock.flying
        defects = constants - self.constants(orbits)[:, None]
        return self._replace(extra=self.extra - np.outer(drifts, self.undo), defects=defects)

    def rows(self, orbits: Orbits, spacing: float, low: Floats, high: Floats) -> Rows:
        """Those of the new members' limits that are near, or broken."""
        constants = self.constants(orbits)[:, None] + self.defects[:, : self.cells]
        motions, edges = np.insert(constants, len(orbits), 0, axis=0), self.transition.edges[: self.cells + 1]
        at_edges = np.concatenate([motions, motions[:, -1:]], axis=1)
        positions = np.einsum("tpc,mtc->mtp", self.transition.position(edges), at_edges)
        found, client = [], len(orbits)
        for own in np.flatnonzero(~self.flock.flying).tolist():
            # The client counts twice: for the least range, and for the greatest.
            others = np.r_[np.flatnonzero(self.flock.flying | (np.arange(client) < own)), client, client]
            aims = np.r_[np.full(len(others) - 2, spacing), low[own], high[own]]
            found.append(self._rows_of(own, others, aims, motions, positions))
        return Rows(*map(np.concatenate, zip(*found, strict=True)))

    def _rows_of(self, own: int, others: Indices, aims: Floats, motions: Floats, positions: Floats) -> Rows:
        transition, edges = self.transition, self.transition.edges[: self.cells + 1]
        signs, offsets = np.r_[np.ones(len(others) - 1), -1], positions[others] - positions[own]
        lengths, chords = (np.linalg.norm(part, axis=-1) for part in (offsets, np.diff(offsets, axis=1)))
        floors = signs[:, None] * ((lengths[:, :-1] + lengths[:, 1:]) / 2 - aims[:, None]) - 0.55 * chords
        other, cell = np.nonzero(floors < _NEAR * aims[:, None])

        relative = motions[own, cell] - motions[others[other], cell]
        path = np.einsum("rkpc,rc->rkp", transition.positions[cell], relative)
        angle = transition.nearest(cell, path, edges[cell], edges[cell + 1], signs[other])
        offset = np.einsum("rk,rkp->rp", transition.basis(cell, angle), path)
        distance = np.linalg.norm(offset, axis=1)

        late, part = 2 * edges[cell] > max(edges[-1], 4 * np.pi), edges[cell] * _PARTS // (2 * np.pi) % _PARTS
        kept = least_of_each((2 * other + late) * _PARTS + part, signs[other] * distance)
        limits = (column[other[kept]] for column in (np.full_like(others, own), others, signs, aims))
        slope = transition.position(angle[kept]) @ self.to_constants
        return Rows._make([*limits, distance[kept], offset[kept], slope])


def hold_of(scenario: Scenario, flock: Flock) -> Hold:
    orbit, oblate = scenario.orbit, scenario.swarm.model == "j2"
    # A closed orbit repeats. Under J2, it takes two orbits to tell a drift.
    laps = max(flock.laps, 2) if oblate else 1
    transition = transition_of(orbit, scenario.swarm.model, laps * orbit.period_s)
    edges, keplerian = transition.edges, np.linalg.solve(transition.ends[0], solutions(orbit, np.zeros(())))
    first, last = (np.diff(edges.clip(start, start + 2 * np.pi)) for start in (0, edges[-1] - 2 * np.pi))
    drift = (last - first)[:, None] * transition.middles[:, 1] / (2 * np.pi)
    undo = keplerian[:, 0] / (drift.sum(axis=0) @ keplerian[:, 0]) if oblate else np.zeros(6)
    return Hold(
        scenario,
        flock,
        transition,
        cells=int(np.searchsorted(edges[:-1], 2 * np.pi * flock.laps * (1 - 1e-12))),
        to_constants=keplerian[:, 1:] - np.outer(undo, drift.sum(axis=0) @ keplerian[:, 1:]),
        drift=drift,
        undo=undo,
        extra=flock.home @ keplerian.T,
        defects=np.zeros((flock.size, len(drift), 6)),
    )
