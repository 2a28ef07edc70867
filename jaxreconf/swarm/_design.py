"""Orbits for new members, with as much margin as there is room for. All others stay where they are.

A descent alone stalls long before it finds the density of a regular pattern, so it starts from some.
Orbits whose normal swing is a fixed multiple of their in-plane one turn together, as one body:

    disc      circles in one plane. Each stays at one range, so any band holds them.
    columns   the normal swing equals the radial one, a quarter of an orbit later. Two such orbits of
              different swing then keep their distance across the track, whatever their offsets along it.
              So each point of a plane lattice carries a whole column of members.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from .._arrays import Floats, Mask
from .._run import Monitor
from ._geometry import DRAWS, Orbits, circles, confined, distances, farthest, gaps, nearest, vacancies
from ._members import Members
from ._relax import SOFTNESS, Placed, fits, place, served, spread

_BRIEF = np.geomspace(0.02, 1e-4, 5)
# Budgets are counts, never times, so that a seed gives the same plan on any machine.
_MOST_SEATED = 40
_MEMBER_ROUNDS, _MOST_ROUNDS = 1200, 4
_FEW = 50
_MEMBER_RESEATS, _MOST_RESEATS = 3000, 30

# The least ratio of greatest to least range that a column about the client needs.
_WIDE = np.sqrt(5)
_BISECTIONS = 9
_MOST_SLOTS_EACH = 12

_Lattice = Callable[[float, float, Floats], Orbits]


def design(
    swarm: Members, orbits: Orbits, free: Mask, polish: bool, rng: Generator, monitor: Monitor
) -> Placed:
    """The best of several starts."""
    rounds = int(np.clip(_MEMBER_ROUNDS // swarm.size, 1, _MOST_ROUNDS))
    best = Placed(orbits, -np.inf)
    for done in range(rounds):
        # More rounds gain little margin, so a large swarm has them only while it does not fit.
        if done and (not monitor.possible or (fits(swarm, best) and done * swarm.size > _FEW)):
            break
        for start in _starts(swarm, orbits, free, rng, monitor):
            monitor.progress("layout", done / rounds)
            monitor.evaluations += 1
            placed = spread(swarm, start, free, SOFTNESS, monitor) if polish else place(swarm, start, free)
            if placed.spacing > best.spacing:
                _note(swarm, best := placed, "layout", monitor)
    return _finish(swarm, best, free, rng, monitor) if polish else best


def polished(swarm: Members, orbits: Orbits, free: Mask, rng: Generator, monitor: Monitor) -> Placed:
    """Another search's orbits, spread out."""
    monitor.progress("polish", 0)
    placed = spread(swarm, orbits, free, SOFTNESS, monitor)
    _note(swarm, placed, "polish", monitor)
    return _finish(swarm, placed, free, rng, monitor)


def _finish(swarm: Members, placed: Placed, free: Mask, rng: Generator, monitor: Monitor) -> Placed:
    """Make the members fit if they do not yet, and serve the roles' costs if they do."""
    reseats = min(_MEMBER_RESEATS // swarm.size, _MOST_RESEATS) if monitor.possible else 0
    for done in range(reseats):
        if fits(swarm, placed):
            break
        monitor.progress("avoid", done / reseats)
        crowding = np.exp(-gaps(placed.orbits, free) / (0.1 * swarm.separation)).sum(axis=1) * free
        member = int(np.argmax(crowding * rng.uniform(0.5, 1, swarm.size)))
        start = _seat(swarm, placed.orbits, member, np.arange(swarm.size) != member, rng, monitor)
        if (trial := spread(swarm, start, free, _BRIEF, monitor)).spacing > placed.spacing:
            _note(swarm, placed := trial, "avoid", monitor)
    if swarm.costs and fits(swarm, placed):
        _note(swarm, placed := served(swarm, placed, free, rng, monitor), "refine", monitor)
    return placed


def _note(swarm: Members, placed: Placed, stage: str, monitor: Monitor) -> None:
    monitor.note(stage, float(placed.spacing), fits(swarm, placed))


def _starts(swarm: Members, orbits: Orbits, free: Mask, rng: Generator, monitor: Monitor) -> Iterator[Orbits]:
    yield from layouts(swarm, orbits, free, rng)
    if free.sum() <= _MOST_SEATED and not free.all():
        # One by one, the narrowest ranges first. This finds the gaps among members that are flying.
        present = ~free
        for member in np.flatnonzero(free)[np.argsort((swarm.high - swarm.low)[free], kind="stable")]:
            orbits = _seat(swarm, orbits, member, present, rng, monitor)
            present[member] = True
        yield orbits


def _seat(
    swarm: Members, orbits: Orbits, member: int, others: Mask, rng: Generator, monitor: Monitor
) -> Orbits:
    """With one member moved to the emptiest orbit that is found."""
    low, high, seated = swarm.low[member], swarm.high[member], orbits.copy()
    seated[member] = vacancies(
        orbits[member], low, high, lambda drawn: -distances(drawn, orbits[others]).min(1, initial=1e30), rng
    )[0]
    monitor.evaluations += DRAWS / swarm.size
    return seated


def layouts(swarm: Members, orbits: Orbits, free: Mask, rng: Generator) -> Iterator[Orbits]:
    """Copies of `orbits` with the `free` members laid out in each way that there is."""
    on_rings = np.where(free[:, None], _rings(swarm, free, rng), orbits)
    yield on_rings
    wide = free & (swarm.high >= _WIDE * swarm.low)
    for lattice, among in ((_columns, wide), (_disc, free)):
        if among.any():
            yield _on_lattice(swarm, on_rings, among, lattice, rng)


def _rings(swarm: Members, free: Mask, rng: Generator) -> Orbits:
    """Each band's members on as many rings of the disc as spaces them best."""
    orbits = np.zeros((swarm.size, 5))
    for low, high in np.unique(np.c_[swarm.low, swarm.high][free], axis=0):
        members = np.flatnonzero(free & (swarm.low == low) & (swarm.high == high))
        most = int(len(members) ** 0.5) + 1
        options = (_ringed(low, high, len(members), rings) for rings in range(1, most + 1))
        _, radii, counts = max(options, key=lambda option: option[0])
        phases = [2 * np.pi * (np.arange(count) / count + rng.random()) for count in counts]
        orbits[members] = circles(np.repeat(radii, counts), np.concatenate(phases))
    return orbits


def _ringed(low: float, high: float, count: int, rings: int) -> tuple[float, Floats, np.ndarray]:
    """The spacing, and the radius and count of each ring."""
    radii = np.linspace(high, low, rings)
    # How far apart each ring's members would be, with one more on it, and another, and so on.
    chords = 2 * radii[:, None] * np.sin(np.pi / np.maximum(np.arange(1, count + 1), 2))
    chords[:, 0] = np.inf
    taken = np.argsort(-chords, axis=None, kind="stable")[:count]
    counts = np.bincount(taken // count, minlength=rings)
    spacing = min(chords.flat[taken[-1]], (high - low) / (rings - 1) if rings > 1 else np.inf)
    return spacing, radii[counts > 0], counts[counts > 0]


def _on_lattice(swarm: Members, orbits: Orbits, free: Mask, lattice: _Lattice, rng: Generator) -> Orbits:
    """At the widest spacing that gives each free member a slot, within its ranges and clear of the others."""
    reach, count, offset = swarm.high[free].max(), int(free.sum()), rng.random(3)
    # The finest lattice that is worth its slots, by the disc's area or the columns' volume.
    slots = _MOST_SLOTS_EACH * count + 100
    fine = reach * ((3.6 / slots) ** (1 / 2) if lattice is _disc else (0.5 / slots) ** (1 / 3))
    coarse, best = reach, None
    for _ in range(_BISECTIONS):
        spacing = np.sqrt(fine * coarse)
        taken, excess = _assign(swarm, orbits, free, lattice(reach, spacing, offset), spacing)
        # A slot a little out of bounds will be pressed in.
        if excess <= 0.1 * spacing:
            fine, best = spacing, taken
        else:
            coarse = spacing
    laid = orbits.copy()
    laid[free] = confined(taken if best is None else best, swarm.low[free], swarm.high[free])
    return laid


def _assign(
    swarm: Members, orbits: Orbits, free: Mask, slots: Orbits, spacing: float
) -> tuple[Orbits, float]:
    """A slot for each free member, and how far the worst of them is out of bounds."""
    low, high = (bound[free, None] for bound in swarm.bands(spacing))
    far = farthest(slots)
    slots, far = slots[far <= high.max() + spacing / 2], far[far <= high.max() + spacing / 2]
    if len(slots) < len(low):
        return orbits[free], np.inf
    crowding = spacing - distances(slots, orbits[~free]).min(axis=1, initial=np.inf)
    excess = np.maximum(np.maximum(low - nearest(slots), far - high), crowding)
    members, taken = linear_sum_assignment(np.exp(np.clip(4 * excess / spacing, -20, 20)))
    return slots[taken], excess[members, taken].max()


def _hexagons(reach: float, spacing: float, offset: Floats) -> np.ndarray:
    steps = np.arange(-np.ceil(1.2 * reach / spacing) - 2, 1.2 * reach / spacing + 2)
    points = spacing * ((steps[:, None] + offset[0]) + (steps + offset[1]) * np.exp(1j * np.pi / 3))
    return points[np.abs(points) <= reach + spacing / 2]


def _disc(reach: float, spacing: float, offset: Floats) -> Orbits:
    points = _hexagons(reach, spacing, offset)
    return circles(np.abs(points), np.angle(points))


def _columns(reach: float, spacing: float, offset: Floats) -> Orbits:
    columns = [np.zeros((0, 5))]
    for swing in _hexagons(reach / _WIDE, spacing, offset):
        # Each column is centred, and as long as its greatest range allows.
        half = np.sqrt(max(reach**2 - abs(swing) ** 2, 0)) - 2 * abs(swing)
        count = max(int(2 * half / spacing), 0) + 1
        along = spacing * (np.arange(count) - (count - 1) / 2)
        columns.append(np.c_[along, np.tile([swing.real, swing.imag, -swing.imag, swing.real], (count, 1))])
    return np.concatenate(columns)
