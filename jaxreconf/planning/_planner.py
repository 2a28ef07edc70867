"""From a group's transfer to its plans: assign the slots, plan each alone, and resolve the conflicts."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Mask
from .._errors import InputError
from .._run import Monitor
from ..dynamics import AbstractDynamics, AbstractLinearDynamics
from ._arrival import arriving, merged
from ._plan import Plan, Status
from ._problem import Linearised, Problem, Thruster, linearised
from ._single import DRAWS, Optima, Pairings, alone, optima_of
from ._trajectories import Trajectories, initial_states, stacked

if TYPE_CHECKING:
    from ._constraints import Constraint

RESTARTS = 40


class Refined(NamedTuple):
    """What `refine` finds, in NumPy's arrays.

    Attributes:
        plan: each spacecraft's burns.
        total_dv: of all the spacecraft, in m/s.
        violation: the most by which a margin passes 0, in m. A miss or a thruster's limit is no margin.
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

    def in_float64(leaf: Any) -> Any:
        return leaf.astype(float) if isinstance(leaf, jax.Array) and leaf.dtype.kind == "f" else leaf

    _require("seed", lambda: np.random.default_rng(seed), "a whole number of at least 0")
    rng, monitor = np.random.default_rng(seed), Monitor(None, possible=True)
    with jax.enable_x64(True):
        problem = _checked(jax.tree.map(in_float64, model), initial, final, duration, constraints, thruster)
        linear = linearise(problem)
        if plan is None:
            cheapest = independent(linear, None, DRAWS, rng, monitor)
            *_, (linear, paths) = resolved(*cheapest, RESTARTS, rng, monitor)
        else:
            linear, paths = held(linear, _started(linear, plan), rng, monitor)
        refinement = Refinement(linear, paths, paths.crafts, monitor)
        if plan is not None or violations_of(linear, paths).any():
            paths = refinement.descend(level=1e-6).restore().best.paths
            linear, paths = held(linear, paths, rng, monitor, optimise=True)
        violation = active_set(linear, paths, paths.crafts, 0).violations.max(initial=0)
    status = Status.SUCCESS
    if violation or paths.infeasibility.any() or paths.used.sum(axis=1).max() > linear.thruster.max_burns:
        status = Status.SOLVER_FAILED if refinement.failed else Status.INFEASIBLE
    t, dv = (part if np.ndim(initial) > 1 else part[0] for part in stacked([paths]).plan[:2])
    return Refined(Plan(t, dv, 0 * t), float(paths.fuel.sum()), float(violation), status)


def _checked(model: Any, initial: Any, final: Any, duration: Any, constraints: Any, thruster: Any) -> Problem:
    from ._active import constrained
    from ._constraints import AbstractConstraint, AbstractDistance, During, MissedBurn

    _require("model", lambda: isinstance(model, AbstractDynamics), "an AbstractDynamics")
    _require("model", lambda: 0 < model.mean_motion < np.inf, "of an orbit whose mean motion is above 0")
    for name, own in {"initial": initial, "final": final}.items():
        _require(name, lambda own=own: np.size(own) and np.isfinite(own).all(), "finite numbers")
    shape, wanted = np.shape(initial), "both (6,), or both (spacecraft, 6)"
    _require("initial and final", lambda: shape == np.shape(final) and shape in ((6,), (shape[0], 6)), wanted)
    _require("duration", lambda: 0 < duration < np.inf, "a number above 0")
    starts, ends = (np.array(states, float, ndmin=2) for states in (initial, final))
    size = len(starts)
    _require("thruster", lambda: thruster.max_burns >= 1 and thruster.max_burn > 0, "one that allows a burn")
    limits = "free of negative limits, with one budget or one for each"
    _require("thruster", lambda: min(thruster.min_gap, *np.broadcast_to(thruster.max_dv, size)) >= 0, limits)

    def check(name: str, given: Any) -> float:
        """Gives how long after the transfer it looks."""
        timed: Any = given
        own: Any = given.constraint if isinstance(given, During | MissedBurn) else given
        _require(name, lambda: isinstance(own, AbstractConstraint), "an AbstractConstraint")
        if isinstance(own, AbstractDistance):
            shapes, wanted = ((), (size,) * (1 + own.pairwise)), "one distance of at least 0, or one for each"
            _require(name, lambda: np.shape(own.distance) in shapes and np.min(own.distance) >= 0, wanted)
        elif np.shape(own.margin(0.0, starts[0])):
            raise InputError(f"{name}: must be one whose margin is one number")
        if isinstance(given, During):
            _require(name, lambda: 0 <= timed.start < timed.end < np.inf, "in a window that runs on from 0")
            return float(timed.end - duration)
        if isinstance(given, MissedBurn):
            _require(name, lambda: 0 < timed.duration < np.inf, "for a duration above 0")
        return float(timed.duration) if given is not own else 0

    constraints = constraints if isinstance(constraints, Sequence) else [constraints]
    coast = max([0.0, *(check(f"constraints[{k}]", given) for k, given in enumerate(constraints))])
    return constrained(Problem(model, starts, ends, float(duration), (), thruster, coast), constraints)


def _require(name: str, holds: Callable[..., Any], wanted: str) -> None:
    with suppress(AttributeError, IndexError, TypeError, ValueError):
        if holds():
            return
    raise InputError(f"{name}: must be {wanted}")


def _started(linear: Linearised, plan: Any) -> Trajectories:
    wanted = f"a Plan with finite times and burns for each of {linear.size} spacecraft"
    _require("plan", lambda: np.size(plan.t) and len(np.atleast_2d(plan.t)) == linear.size, wanted)
    _require("plan", lambda: np.shape(plan.dv) == (*np.shape(plan.t), 3), wanted)
    _require("plan", lambda: np.isfinite(plan.t).all() and np.isfinite(plan.dv).all(), wanted)
    t, dv = np.array(plan.t, float, ndmin=2).clip(0, linear.duration), np.array(plan.dv, float, ndmin=3)
    return arriving(linear, np.arange(linear.size), *merged(linear, t, dv))


def linearise(problem: Problem, about_chief: bool = False) -> Linearised:
    """A nonlinear model is linearised about each one's coast or, if that cannot be flown, about the chief."""
    if isinstance(problem.model, AbstractLinearDynamics):
        return linearised(problem)
    from ._flight import flown  # JAX is slow to import

    size = len(problem.initial)
    none = Plan(np.full((size, 1), problem.duration), np.zeros((size, 1, 3)))
    if not about_chief and (found := flown(problem, none, problem.secular and linearised(problem))):
        return found.linear
    chief = Problem(problem.model, np.zeros((1, 6)), np.zeros((1, 6)), problem.duration, coast=problem.coast)
    if not (found := flown(chief, Plan(none.t[:1], none.dv[:1]))):
        raise InputError("the chief's own flight cannot be integrated under this model")
    table = found.linear.table._replace(own=np.zeros(size + 1, int))
    return linearised(problem, table, np.zeros((size + 1, 1, *table.positions.shape[1:-1])))


def reflown(linear: Linearised, paths: Trajectories) -> tuple[Linearised, Trajectories]:
    """With the same table, but with what a nonlinear model adds to these very paths."""
    if linear.is_exact:
        return linear, paths
    from ._flight import flown

    problem = linear.problem._replace(initial=initial_states(linear, paths))
    return flown(problem, paths.plan, linear, paths.drag) or (linear, paths)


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
    from ._flight import flown
    from ._nonlinear import continued, corrected, optimised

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


def scheduled(
    linear: Linearised, rng: np.random.Generator, monitor: Monitor
) -> tuple[Linearised, Trajectories, Mask]:
    """`independent`, for real spacecraft: each keeps its waypoints, its corridor and its hold.

    With the plans come those for whom none was found.
    """
    from ._refinement import violations_of
    from ._schedule import convex, each_alone, with_grid

    problem, own = (linear := with_grid(linear)).problem, convex(linear)
    if not linear.is_exact:
        from ._flight import flown

        rough = each_alone(own, rng, monitor, rough=True)
        own, _ = flown(own.problem, rough.plan, problem.secular and own, rough.drag) or (own, rough)
    own, paths = held(own, each_alone(own, rng, monitor), rng, monitor)
    fails, linear = violations_of(own, paths) > 0, own._replace(problem=problem)
    return *(
        reflown(linear, paths) if any(limit.drift for limit in problem.limits) else (linear, paths)
    ), fails


def resolved(
    linear: Linearised,
    cheapest: Trajectories,
    duals: Floats | None,
    restarts: int,
    rng: np.random.Generator,
    monitor: Monitor,
    pairings: Pairings | None = None,
    even: bool = False,
) -> Iterator[tuple[Linearised, Trajectories]]:
    """A first plan that keeps the constraints as nearly as may be, and then one that is refined.

    If the fuel is to be `even`, the most that any one spends is then made least.
    """
    from ._conflicts import Search  # SciPy is slow to import, and most plans never need it
    from ._schedule import evened

    search = Search(linear, cheapest, duals, rng, monitor)
    paths = search.cleared(cheapest)
    yield held(linear, paths, rng, monitor)
    if paths is not cheapest:
        paths = search.improved(paths, restarts)
        # Not sooner, or a poor exchange would win by the descent that follows it.
        search, paths = search.reassigned(paths, pairings, restarts // 2) if pairings else (search, paths)
        # The last descents should see the linearisation about their own paths.
        linear, paths = held(search.linear, paths, rng, monitor)
        paths = search._replace(linear=linear).finished(paths)
        if even:
            linear, paths = evened(linear, paths, cheapest.fuel.max(), monitor)
        yield held(linear, paths, rng, monitor, optimise=True)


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
