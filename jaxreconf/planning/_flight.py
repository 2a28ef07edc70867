"""Fly plans under a nonlinear model, and linearise it about each spacecraft's own path."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from numpy.polynomial import polynomial

from .._arrays import Floats
from ..dynamics import AbstractDynamics
from ._plan import Plan
from ._problem import Elements, Linearised, Problem, Vehicles, drag_edges_of, linearised
from ._refinement import Iterate, violations_of
from ._table import DEGREE, DERIVATIVE, HERMITE, NODES, cell_at, edges_of, table_of, with_middles
from ._trajectories import Trajectories, constants_at, final_constants, shortfall, trajectories

# Few shapes, so that the flight seldom compiles again.
_PATHS_AT_ONCE, _MATRICES_AT_ONCE, _LEAST_STOPS, _STATES_AT_ONCE = 16, 2, 256, 128


class Flown(NamedTuple):
    """Trajectories, and the problem linearised about them, so that their misses and margins are true."""

    linear: Linearised
    paths: Trajectories

    @property
    def arrives(self) -> bool:
        return not self.paths.miss.any()

    @property
    def misses(self) -> Floats:
        """As `(spacecraft, 6, 1)` constants, however small."""
        return shortfall(self.linear, self.paths.crafts, final_constants(*self))[..., None]

    @property
    def error(self) -> float:
        """About the fuel that it would take to arrive exactly."""
        return float(np.linalg.norm(self.misses, axis=1).sum())

    @property
    def rank(self) -> tuple[float, ...]:
        if not self.arrives:
            return self.error, 0
        return 0, *Iterate(self.paths, self.paths.fuel.sum(), violations_of(*self).sum()).rank


def flown(
    problem: Problem, plan: Plan, about: Linearised | None = None, drag: Floats | None = None
) -> Flown | None:
    """Fly each plan, and each that misses a burn if that counts. It is nothing if a flight fails.

    With a linearisation to keep, only the nonlinear part is found anew, which is several times quicker.
    """
    (size, burns), table = plan.t.shape, about and about.table
    edges, cells = edges_of(problem.model, problem.duration, problem.coast)
    samples, crafts = with_middles(edges), np.arange(size)
    missed = burns if any(limit.drift for limit in problem.limits) else 0
    made = np.r_[burns, :missed]
    states, *matrices = found = _fly(problem, plan, made, drag, edges[: cells + 1], samples, not table)
    if not all(np.isfinite(part).all() for part in found):
        return None

    def quintics(values: Floats) -> Floats:
        """From `(any, samples, 6, ...)` states to each cell's polynomial for the position."""
        thirds = np.stack([values[:, :-2:2], values[:, 1::2], values[:, 2::2]], axis=2)
        slopes = thirds[:, :, :, 3:] * np.diff(edges).reshape(-1, *[1] * (thirds.ndim - 2)) / 2
        return np.einsum("kn,mcn...->mck...", HERMITE, np.concatenate([thirds[:, :, :, :3], slopes], axis=2))

    if table is None:
        weights, motions = polynomial.polyvander(NODES, 5), quintics(own := matrices[0][:, 0])
        positions, rates = (
            np.einsum("nk,mckij->mcnij", w, motions, optimize=True)
            for w in (weights, weights @ DERIVATIVE[:6, :6])
        )
        at_nodes = np.concatenate([positions, rates * (2 / np.diff(edges))[:, None, None, None]], axis=-2)
        table = table_of(edges, cells, at_nodes, own[:, [0, 2 * cells]], size)

    # What is left of a path, less its linear part, has no corner at a burn.
    bare = linearised(problem._replace(final=problem.initial, targets=None), table)
    paths, after = trajectories(bare, crafts, *plan[:2], drag=drag), np.nextafter(samples, np.inf)
    constants = constants_at(bare, paths, crafts[:, None, None], samples, made[:, None], after)
    at_samples = np.concatenate(table.position(crafts[: len(table.ends), None], samples[None]), axis=-2)
    at_samples[:, 2 * cells] = table.ends[:, 1]
    rest = states - (at_samples[:, None] @ constants[..., None])[..., 0]
    offsets = quintics(rest.reshape(-1, len(samples), 6)).reshape(size, len(made), -1, 6, 3)
    offsets = np.pad(offsets, ((0, 1), (0, 0), (0, 0), (0, DEGREE - 5), (0, 0)))
    elements = None
    if (targets := problem.targets) and not np.isnan(targets.elements).all():
        at = np.s_[: 2 * cells + 1 : 2 if (targets.hold_start < np.inf).any() else 2 * cells]
        values, slopes = _mean_elements(problem, samples[at], states[:, 0, at], slopes=not about)
        slopes = about.elements.matrices if about and about.elements else slopes @ at_samples[:, at]
        elements = Elements(samples[at], slopes, values - (slopes @ constants[:, 0, at, :, None])[..., 0])
    linear = linearised(problem, table, offsets, rest[:, 0, 2 * cells], elements)
    return Flown(linear, trajectories(linear, crafts, *plan[:2], drag=drag))


def _mean_elements(problem: Problem, times: Floats, states: Floats, slopes: bool) -> tuple[Floats, Floats]:
    """Of `(spacecraft, times, 6)` states; and their slopes, by differences, so that one program does both."""
    from ..dynamics import relative_elements

    model: Any = problem.model
    assert problem.targets is not None
    steps = np.repeat([1.0, float(model.mean_motion)], 3)
    states = states[..., None, :] + np.r_[np.zeros((1, 6)), np.diag(steps)][: 7 if slopes else 1]
    period, count = problem.targets.orbit.period_s, states[..., 0].size
    blocks = np.arange(count + -count % _STATES_AT_ONCE).clip(max=count - 1).reshape(-1, _STATES_AT_ONCE)
    with jax.enable_x64(True):
        chiefs = np.broadcast_to(np.asarray(model.chief_states(times))[:, None], states.shape).reshape(-1, 6)
        pairs = ((chiefs[block], states.reshape(-1, 6)[block]) for block in blocks)
        found = [relative_elements(*pair, model.forces, mean=True, period=period) for pair in pairs]
    values = np.concatenate(found)[:count].reshape(states.shape)
    return values[..., 0, :], (values[..., 1:, :] - values[..., :1, :]).mT / steps[: 6 * slopes]


def _fly(
    problem: Problem, plan: Plan, made: Any, drag: Floats | None, edges: Floats, samples: Floats, slopes: bool
) -> list[Floats]:
    """The states, and with `slopes` their derivatives, as `(spacecraft, branches, samples, ...)`.

    Each branch has `made` so many burns.
    """
    (size, burns), branches, vehicles = (
        plan.t.shape,
        len(made),
        (problem.vehicles or Vehicles()).each(len(plan.t)),
    )
    durations = plan.sizes / vehicles.acceleration[:, None]
    has_controls = (vehicles.acceleration < np.inf).any() or (vehicles.drag != 1).any()
    # A burn's start and end come before a sample at the same time.
    t = np.c_[plan.t - durations / 2, plan.t + durations / 2] if durations.any() else plan.t
    count, wanted = size * branches, t.shape[1] + len(samples)
    length = _LEAST_STOPS * 4 ** max(math.ceil(math.log(wanted / _LEAST_STOPS, 4)), 0)
    stops = np.pad(np.c_[t, np.tile(samples, (size, 1))], ((0, 0), (0, length - wanted)), "edge")
    stops = stops.repeat(branches, axis=0)
    order = np.arange(count)[:, None], np.argsort(stops, axis=1, kind="stable")
    dv = (plan.dv[:, None] * (np.arange(burns) < made[:, None])[..., None]).reshape(count, burns, 3)
    durations = durations.repeat(branches, axis=0)[..., None]
    impulses = np.pad(dv * (durations == 0), ((0, 0), (0, length - burns), (0, 0)))
    flights = [problem.initial.repeat(branches, axis=0), stops[order], impulses[order]]
    if has_controls:
        thrusts = np.divide(dv, durations, out=np.zeros_like(dv), where=durations > 0)
        # The last burn to have started or ended before a stop tells what acts on the way to it.
        thrusts, places = np.pad(thrusts, ((0, 0), (0, length - burns + 1), (0, 0))), np.arange(length)
        last = np.maximum.accumulate(np.where(order[1] < t.shape[1], places, -1), axis=1)
        last = np.pad(np.where(last < 0, -1, order[1][order[0], last]), ((0, 0), (1, 0)), constant_values=-1)
        low, high = vehicles.drag.repeat(branches, axis=0).T[..., None]
        shares, spans = np.zeros((count, length)), drag_edges_of(edges, vehicles)
        if drag is not None and drag.size:
            shares = drag.repeat(branches, axis=0)[
                order[0], cell_at(spans, np.nextafter(flights[1], -np.inf))
            ]
        factors = (low + high + shares * (high - low)) / 2
        flights.append(np.concatenate([thrusts[order[0], last[:, :-1]], factors[..., None]], axis=-1))
        flights += [(high - low)[:, 0] / 2] * (slopes and len(spans) > 1)
    flight = _trajectories if not slopes else _controlled if has_controls else _linearised
    at_once = _MATRICES_AT_ONCE if slopes else _PATHS_AT_ONCE
    at_once = (
        at_once if problem.is_ideal else min(at_once, 1 if size == 1 else 4) if branches == 1 else at_once
    )
    with jax.enable_x64(True):
        blocks = np.arange(count + -count % at_once).clip(max=count - 1).reshape(-1, at_once)
        found = [flight(problem.model, *(part[block] for part in flights)) for block in blocks]
    places = order[0], np.argsort(order[1], axis=1)[:, t.shape[1] : wanted]
    parts = (np.concatenate(part)[places] for part in zip(*found, strict=True))
    return [part.reshape(size, branches, *part.shape[1:]) for part in parts]


@eqx.filter_jit
@eqx.filter_vmap(in_axes=(None, 0))
def _with_slopes(model: Any, flight: tuple[Any, ...]) -> Any:
    """By the initial state and, if it has a range, by the drag."""
    state, times, impulses, controls, *reach = flight

    def states(own: Any) -> Any:
        steered = controls.at[:, 3].add(own[6] * reach[0]) if reach else controls
        return (model.trajectory(own[:6], times, impulses, steered),) * 2

    return jax.jacfwd(states, has_aux=True)(jnp.pad(state, (0, len(reach))))[::-1]


def _controlled(model: AbstractDynamics, *flights: Any) -> Any:
    return _with_slopes(model, flights)


@eqx.filter_jit
def _linearised(model: AbstractDynamics, *flights: Any) -> Any:
    return jax.vmap(model.linearise)(*flights)


@eqx.filter_jit
def _trajectories(model: AbstractDynamics, *flights: Any) -> Any:
    return (jax.vmap(model.trajectory)(*flights),)
