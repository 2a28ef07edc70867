"""From a group's transfer to its plans: assign the slots, plan each alone, and resolve the conflicts."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Indices, Mask
from .._errors import InputError
from .._run import Monitor
from ..dynamics import AbstractDynamics, AbstractLinearDynamics
from ._plan import Plan, Status
from ._problem import (
    Linearised,
    Problem,
    Thruster,
    Trajectories,
    arriving,
    initial_states,
    linearised,
    merged,
    stacked,
)
from ._single import DRAWS, Optima, alone, optima_of

if TYPE_CHECKING:
    from ._constraints import Constraint

RESTARTS = 40
# Near enough to choose slots by, and quicker than exact. The pairings that are chosen are solved again.
_ROUGH, _ROUNDS = 1e-4, 8
_MOST_PLANNED = 120


class Refined(NamedTuple):
    """What `refine` finds, in NumPy's arrays.

    Attributes:
        plan: each spacecraft's burns.
        total_dv: of all the spacecraft, in m/s.
        violation: the most by which a margin passes 0, in m.
        status: a `Status`.
    """

    plan: Plan
    total_dv: float
    violation: float
    status: Status


def refine(
    model: AbstractDynamics,
    initial: ArrayLike,
    final: ArrayLike,
    duration: float,
    constraints: Sequence["Constraint"] = (),
    *,
    plan: Plan | None = None,
    thruster: Thruster = Thruster(),  # noqa: B008
    seed: int = 0,
) -> Refined:
    """Minimise the fuel of one transfer or several, under any model and constraints.

    It chooses the burns, their times and their number by sequential convex programming, on the host and in
    float64. A nonlinear model is linearised about each spacecraft's own path, within a trust region. The
    result is the best that was met, and a local optimum at best: no constraint need be convex.

    Args:
        model: any model of relative motion.
        initial, final: one spacecraft's states at time 0 and at the end, or `(spacecraft, 6)` of each.
        duration: in seconds.
        constraints: any `AbstractConstraint`, or one within `During` or `MissedBurn`.
        plan: burns to start from. Without them, it starts from each one's least fuel, and from random plans.
        thruster: limits on the burns.
        seed: of those random starts.

    Returns:
        The plan, with a leading axis if the states have one; its fuel, its violation and a status.

    Raises:
        InputError: if an argument has the wrong shape or kind, or is not finite.

    Source:
        Malyuta et al. (2022), "Convex optimization for trajectory generation", for the method.

    Example:
        >>> from jaxreconf import dynamics, planning
        >>> model, behind = dynamics.ClohessyWiltshire(7e6), np.array([0, -300, 0, 0, 0, 0])
        >>> found = refine(model, behind, -behind, 6000.0, [planning.KeepOut(200.0)])
        >>> found.status.name, found.violation
        ('SUCCESS', 0.0)
    """
    import jax

    from ._refinement import Refinement, active_set, violations_of

    rng, monitor = np.random.default_rng(seed), Monitor(None, possible=True)
    with jax.enable_x64(True):
        model = jax.tree.map(
            lambda leaf: (
                leaf * np.float64(1) if isinstance(leaf, jax.Array) and leaf.dtype.kind == "f" else leaf
            ),
            model,
        )
        linear = linearise(problem := _checked(model, initial, final, duration, constraints, thruster))
        if plan is None:
            *_, (linear, paths) = resolved(
                *independent(linear, None, DRAWS, rng, monitor), RESTARTS, rng, monitor
            )
        else:
            linear, paths = held(
                linear,
                arriving(linear, np.arange(linear.size), *merged(linear, *_burns(plan, problem))),
                rng,
                monitor,
            )
        refinement = Refinement(linear, paths, paths.crafts, monitor)
        if plan is not None or violations_of(linear, paths).any():
            paths = refinement.descend(level=1e-6).restore().best.paths
            linear, paths = held(linear, paths, rng, monitor, optimise=True)
        violation = active_set(linear, paths, paths.crafts, 0).violations.max(initial=0)
    is_sound = not (
        violation or paths.infeasibility.any() or paths.used.sum(axis=1).max() > linear.thruster.max_burns
    )
    status = Status.SUCCESS if is_sound else Status.SOLVER_FAILED if refinement.failed else Status.INFEASIBLE
    t, dv = (part if np.ndim(initial) > 1 else part[0] for part in stacked([paths]).plan[:2])
    return Refined(Plan(t, dv, 0 * t), float(paths.fuel.sum()), float(violation), status)


def _checked(
    model: Any, initial: ArrayLike, final: ArrayLike, duration: float, constraints: Any, thruster: Thruster
) -> Problem:
    from ._active import constrained
    from ._constraints import AbstractConstraint, AbstractDistance, During, MissedBurn

    starts, ends, coast = *(np.atleast_2d(np.asarray(states, float)) for states in (initial, final)), 0.0
    if not isinstance(model, AbstractDynamics):
        raise InputError(f"model: must be an AbstractDynamics, not {type(model).__name__}")
    if starts.shape != ends.shape or starts.shape[1:] != (6,) or not len(starts):
        raise InputError(
            f"initial and final must both be (6,) or (spacecraft, 6), not {np.shape(initial)} and {np.shape(final)}"
        )
    if not (np.isfinite([starts, ends]).all() and 0 < duration < np.inf and 0 < model.mean_motion < np.inf):
        raise InputError("the states must be finite, and the duration and the model's mean motion above 0")
    if not (
        thruster.max_burns >= 1
        and thruster.max_burn > 0
        and thruster.min_gap >= 0
        and np.min(thruster.max_dv) >= 0
    ):
        raise InputError(f"thruster: must allow a burn, and have no negative limit, not {thruster}")
    for number, given in enumerate(
        constraints := tuple(constraints) if isinstance(constraints, Sequence) else (constraints,)
    ):
        own = given.constraint if isinstance(given, During | MissedBurn) else given
        if not isinstance(own, AbstractConstraint):
            raise InputError(
                f"constraints[{number}]: must be an AbstractConstraint, not {type(own).__name__}"
            )
        if isinstance(own, AbstractDistance):
            if (
                np.shape(own.distance) not in ((), (len(starts),) * (1 + own.pairwise))
                or not np.min(own.distance) >= 0
            ):
                raise InputError(
                    f"constraints[{number}]: the distance must be at least 0, and one or one for each"
                )
        elif np.shape(own.margin(np.float64(0), starts[0])):
            raise InputError(f"constraints[{number}]: its margin must be one number")
        if isinstance(given, During) and not 0 <= given.start < given.end < np.inf:
            raise InputError(f"constraints[{number}]: the window must run forward from time 0 or later")
        if isinstance(given, MissedBurn) and not 0 < given.duration < np.inf:
            raise InputError(f"constraints[{number}]: the duration must be above 0")
        coast = max(
            coast,
            given.end - duration
            if isinstance(given, During)
            else getattr(given, "duration", 0) * (given is not own),
        )
    return constrained(Problem(model, starts, ends, float(duration), (), thruster, float(coast)), constraints)


def _burns(plan: Plan, problem: Problem) -> tuple[Floats, Floats]:
    t, dv = np.atleast_2d(np.asarray(plan.t, float)), np.asarray(plan.dv, float)
    if (
        len(t) != len(problem.initial)
        or dv.size != 3 * t.size
        or not (t.size and np.isfinite(t).all() and np.isfinite(dv).all())
    ):
        raise InputError(
            f"plan: must have finite times and burns for each of {len(problem.initial)} spacecraft"
        )
    return t.clip(0, problem.duration), dv.reshape(*t.shape, 3)


def linearise(problem: Problem, about_chief: bool = False) -> Linearised:
    """A nonlinear model is linearised about each one's coast or, if that cannot be flown, about the chief."""
    if isinstance(problem.model, AbstractLinearDynamics):
        return linearised(problem)
    from ._nonlinear import flown  # JAX is slow to import

    size = len(problem.initial)
    none = Plan(np.full((size, 1), problem.duration), np.zeros((size, 1, 3)))
    if not about_chief and (found := flown(problem, none)):
        return found.linear
    if not (
        found := flown(
            Problem(problem.model, *np.zeros((2, 1, 6)), problem.duration, coast=problem.coast),
            Plan(none.t[:1], none.dv[:1]),
        )
    ):
        raise InputError("the chief's own flight cannot be integrated under this model")
    table = found.linear.table._replace(own=np.zeros(size + 1, int))
    return linearised(problem, table, np.zeros((size + 1, *np.shape(found.linear.offsets)[1:])))


def reflown(linear: Linearised, paths: Trajectories) -> tuple[Linearised, Trajectories]:
    """With the same table, but with what a nonlinear model adds to these very paths."""
    if linear.is_exact:
        return linear, paths
    from ._nonlinear import flown

    return flown(
        linear.problem._replace(initial=initial_states(linear, paths)), paths.plan, linear.table
    ) or (linear, paths)


def optima(linear: Linearised) -> Optima:
    return optima_of(linear, np.arange(linear.size), linear.goal)


def independent(
    linear: Linearised, known: Optima | None, draws: int, rng: np.random.Generator, monitor: Monitor
) -> tuple[Linearised, Trajectories, Floats]:
    """Each one's best plan as if it were alone, the problem linearised about those, and their duals."""
    known = known or optima(linear)
    paths = alone(linear, known, draws, rng, monitor)
    monitor.evaluations += 1
    if linear.is_exact:
        return linear, paths, known.dual
    from ._nonlinear import continued, corrected, flown, optimised

    def planned(about: Linearised) -> Trajectories:
        return alone(about, optima(about), draws, rng, monitor)

    free = linear.problem._replace(limits=())
    tried = [corrected(linear._replace(problem=free), paths, monitor)]
    if not (tried[0] and tried[0].arrives):
        tried += continued(free, planned(linearise(free, about_chief=True)).plan, monitor)
    if not (best := min(filter(None, tried), key=lambda found: found.rank, default=None)):
        return linear, paths, known.dual
    if best.arrives and (again := corrected(best.linear, planned(best.linear), monitor)):
        best = optimised(min(again, best, key=lambda found: found.rank), rng, monitor)
    linear, paths = (flown(linear.problem, best.paths.plan) or best) if linear.problem.limits else best
    return linear, paths, optima(linear).dual


def resolved(
    linear: Linearised,
    cheapest: Trajectories,
    duals: Floats,
    restarts: int,
    rng: np.random.Generator,
    monitor: Monitor,
) -> Iterator[tuple[Linearised, Trajectories]]:
    """A first plan that keeps the constraints as nearly as may be, and then one that is refined."""
    from ._conflicts import Search  # SciPy is slow to import, and most plans never need it

    search = Search(linear, cheapest, duals, rng, monitor)
    paths = search.cleared(cheapest)
    yield held(linear, paths, rng, monitor)
    if paths is not cheapest:
        # The last descents should see the linearisation about their own paths.
        linear, paths = held(linear, search.improved(paths, restarts), rng, monitor)
        yield held(linear, search._replace(linear=linear).finished(paths), rng, monitor, optimise=True)


def held(
    linear: Linearised,
    paths: Trajectories,
    rng: np.random.Generator,
    monitor: Monitor,
    optimise: bool = False,
    movable: Any = True,
) -> tuple[Linearised, Trajectories]:
    """Under a nonlinear model, corrected until they arrive and keep their limits in their own flight."""
    if linear.is_exact:
        return linear, paths
    from ._nonlinear import optimised, restored

    if not (found := restored(linear, paths, rng, monitor, movable)):
        return linear, paths
    return optimised(found, rng, monitor, movable) if optimise else found


def cheapest_slots(
    linear: Linearised, barred: Mask, rng: np.random.Generator, monitor: Monitor
) -> tuple[Indices, float]:
    """Each spacecraft's slot, which is `barred` only if it must be; and a bound on every assignment's fuel."""
    from scipy.optimize import linear_sum_assignment

    monitor.progress("assign", 0)
    assert linear.problem.final is not None
    size, (everyone, _) = linear.size, np.indices((linear.size,) * 2)
    goals = linear.goals(everyone, linear.problem.final)

    def exact(crafts: Indices, slots: Indices) -> Floats:
        return optima_of(linear, crafts, goals[crafts, slots]).bound

    def planned(crafts: Indices, slots: Indices) -> Floats:
        pairs = linear.alone(crafts)._replace(goal=goals[crafts, slots])
        paths = alone(pairs, optima(pairs), DRAWS // 2, rng, monitor)
        return paths.fuel + 1e3 * paths.infeasibility

    def assigned(
        floors: Floats, priced: Callable[[Indices, Indices], Floats], most: int
    ) -> tuple[Indices, Floats]:
        """Assign by the floors, and raise those chosen to their prices, until the choice stands or `most` are."""
        floors, known, tried = floors.copy(), np.zeros(floors.shape, bool), []
        while True:
            crafts, slots = linear_sum_assignment(floors)
            new = crafts[~known[crafts, slots]]
            if known.sum() + len(new) > most:
                break
            tried.append(slots)
            if not len(new):
                break
            floors[new, slots[new]] = np.maximum(floors[new, slots[new]], priced(new, slots[new]))
            known[new, slots[new]] = True
        return min(tried, key=lambda slots: floors[crafts, slots].sum()), floors

    rough = optima_of(linear, everyone.ravel(), goals.reshape(-1, 6), _ROUGH).bound.reshape(size, size)
    monitor.evaluations += size
    slots, bounds = assigned(rough, exact, _ROUNDS * size)
    least = float(bounds[linear_sum_assignment(bounds)].sum())
    if barred.any():
        slots, bounds = assigned(bounds + barred * (1 + bounds.sum()), exact, _ROUNDS * size)
    # Six burns reach any bound, but limits on the burns may make another assignment the cheapest.
    if linear.is_limited and 2 * size <= _MOST_PLANNED:
        slots = assigned(bounds, planned, _MOST_PLANNED)[0]
    return slots, least
