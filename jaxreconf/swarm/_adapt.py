"""Carry a design for a circular orbit over to an eccentric one, or to J2, where its ellipses deform."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize

from .. import planning
from .._arrays import Floats, Indices
from .._run import Monitor
from ..planning import During, KeepOut, Linearised, MaxRange, Separation, Trajectories
from ._geometry import Orbits, gaps
from ._members import Members

# Shares of the design's margin to aim for, each for so many rounds, until one is nearly met.
_AIMS = ((1, 4), (0.5, 4), (0.2, 4), (0.05, 6), (0, 16))
_CUSHION, _NEAR = 2e-3, 0.1
_STEPS, _SPRING = 60, 0.01


def adapted(
    swarm: Members,
    linear: Linearised,
    paths: Trajectories,
    to_state: Floats,
    design: Orbits,
    polish: bool,
    monitor: Monitor,
) -> tuple[Linearised, Trajectories]:
    """With the new members on these orbits, then moved until the limits hold. The others stay as they are.

    `to_state` gives an orbit's state at time 0.
    """
    new, hold = np.flatnonzero(~swarm.flying), linear.problem.limits[0]
    to_start = np.linalg.solve(linear.table.ends[linear.table.own[new], 0], to_state[None])

    def placed(linear: Linearised, starts: Floats) -> tuple[Linearised, Trajectories]:
        """With no drift. A nonlinear model's part in that is known only once they have flown."""
        for _ in range(2):
            own = planning.arriving(linear, new, *planning.coasting(linear, new).plan[:2], starts)
            linear, flown = planning.reflown(linear, paths.put(own))
            starts = flown.constants[new, 0]
        return linear, flown

    linear = linear._replace(present=np.ones(swarm.size, bool))
    linear, paths = placed(linear, (to_start @ design[new, :, None])[..., 0])
    if not polish:
        return linear, paths
    margin = np.clip(gaps(design, ~swarm.flying).min() - swarm.separation, 0, swarm.high.max())
    cushion, tried = _CUSHION * max(swarm.separation, 0.1 * swarm.high.min()), []
    for done, (share, rounds) in enumerate(_AIMS if monitor.possible else _AIMS[-2:-1]):
        monitor.progress("correct", done / len(_AIMS))
        spacing = swarm.separation + share * margin + cushion
        low, high = swarm.bands(spacing)
        limits = Separation(spacing), KeepOut(low), MaxRange(high)
        aims = [During(limit, hold.start, hold.end) for limit in limits]
        for _ in range(rounds):
            aimed = linear._replace(problem=planning.constrained(linear.problem, aims))
            active = planning.active_set(aimed, paths, new, _NEAR * max(spacing, 0.1 * swarm.high.min()))
            is_pair, own = active.crafts[:, 1] < swarm.size, active.crafts[:, 0]
            least = spacing - active.margin[is_pair].max(initial=-_NEAR * spacing)
            spare = np.where(is_pair, spacing - swarm.separation, (swarm.high - high)[own])
            violation = float(np.max(active.margin - np.maximum(spare - cushion / 20, 0), initial=0))
            tried.append((violation, -least, linear, paths))
            monitor.note("correct", float(least), not violation)
            if not violation and least >= swarm.separation + 0.8 * share * margin:
                return min(tried, key=lambda trial: trial[:2])[2:]
            # A change of orbit is taken without the drift that it would bring.
            steps = to_start - linear.terminal[new] @ to_start
            moves = _relaxed(active, new, steps, swarm.size)
            linear, paths = placed(linear, paths.constants[new, 0] + (steps @ moves[..., None])[..., 0])
            monitor.evaluations += _STEPS
    return min(tried, key=lambda trial: trial[:2])[2:]


def _relaxed(active: planning.ActiveSet, new: Indices, steps: Floats, size: int) -> Orbits:
    """The changes of orbit for the least squared margins above 0. A light spring keeps them small."""
    place = np.full(size + 1, -1)
    place[new] = np.arange(len(new))
    row, side = np.nonzero(place[active.crafts] >= 0)
    owner = place[active.crafts[row, side]]
    entries = np.einsum("rc,rco->ro", active.slopes[row, side], steps[owner]).ravel()
    columns = (5 * owner[:, None] + np.arange(5)).ravel()
    slopes = sparse.csr_array((entries, (row.repeat(5), columns)), shape=(len(active.margin), 5 * len(new)))

    def energy(x: Floats) -> tuple[float, Floats]:
        overlaps = np.maximum(active.margin + slopes @ x, 0)
        return (overlaps @ overlaps + _SPRING * x @ x) / 2, slopes.T @ overlaps + _SPRING * x

    found = minimize(energy, np.zeros(5 * len(new)), jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    return found.x.reshape(-1, 5)
