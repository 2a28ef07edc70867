"""A scenario's loop with your own law, reference or disturbance in it."""

import dataclasses
import math
import warnings
from numbers import Real

import jax
import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError, ScenarioWarning
from .._run import Monitor, Progress, Request, Step
from .._schema import require_scenario
from ..optimize import Problem
from ._custom import custom_task
from ._model import Disturbance, Law, Reference
from ._plan import Gains
from ._problem import SEARCH_TOLERANCE
from ._scenario import Scenario
from ._steering import steering_of
from ._track import FlightError, Track, fly
from ._tune import tune
from ._verify import disagreement

# Users' functions may hold a pulse that the search steps over. Verification should then disagree with it.
_WATCHFUL_STEPS_AN_ORBIT = 2000


@dataclasses.dataclass(frozen=True, eq=False)
class Tuning:
    """The best parameters found, their verified flight, and the search's history."""

    parameters: Floats
    track: Track
    history: tuple[Step, ...] = dataclasses.field(repr=False)


class ClosedLoop:
    """A control scenario, in which JAX functions of your own may replace the law, reference or disturbance.

    Each function gives three RTN components in SI units, and is told the whole vector of parameters.

    Args:
        scenario: a control scenario, which gives all that is not replaced.
        law: `law(signals, parameters)` is the thrust, in m/s^2, before the scenario's limit. It must be
            continuous: write `tanh(s / width)` for `sign(s)`. By default it is the Lyapunov law, whose
            gains are the first six parameters.
        reference: `reference(time, parameters)` is the wanted position. Its velocity, which must be
            continuous, and its acceleration come from automatic differentiation.
        disturbance: `disturbance(time, state, parameters)` is an acceleration that the law is not told of.
        bounds: the parameters' `(lower, upper)`. By default, those of the scenario's six gains. `auto`
            samples a parameter of your own on a log scale if its lower bound is positive.
        max_steps: a flight that takes the search more steps than this counts as the worst. By default,
            it follows the duration and the gains' bounds.
        briefest_event_s: the length of the shortest pulse in your functions. No step is longer, so that
            none passes over it. By default, the search may step over 1/32 of an orbit, and `fly` 1/2000.
    """

    def __init__(
        self,
        scenario: Scenario,
        *,
        law: Law | None = None,
        reference: Reference | None = None,
        disturbance: Disturbance | None = None,
        bounds: tuple[ArrayLike, ArrayLike] | None = None,
        max_steps: int | None = None,
        briefest_event_s: float | None = None,
    ) -> None:
        require_scenario(scenario, Scenario)
        functions = {"law": law, "reference": reference, "disturbance": disturbance}
        own = {name: function for name, function in functions.items() if function is not None}
        self._scenario, self._task = scenario, custom_task(scenario, own, bounds, max_steps, briefest_event_s)
        watchful = scenario.orbit.period_s / _WATCHFUL_STEPS_AN_ORBIT if own else math.inf
        self._longest_step_s = min(watchful, briefest_event_s or math.inf)

    def problem(self, tolerance: float = SEARCH_TOLERANCE) -> Problem:
        """The cost as a problem for any algorithm, differentiable in the parameters.

        `tolerance` is the error allowed in each step. The dtype is JAX's default at the call. Gradients
        are rougher than costs: for three digits, use float64 and 1e-11, or 1e-13 under a thrust limit.
        Second derivatives are wrong, since they miss the kinks in the thrust's size.

        Example:
            >>> import jax.numpy as jnp
            >>> import jaxreconf
            >>> problem = ClosedLoop(jaxreconf.load("gains")).problem()
            >>> table_2 = jnp.array([1.842e-5, 1.995e-5, 1.640e-5, 1.114e-2, 9.282e-3, 6.042e-3])
            >>> round(problem.objective(table_2).item(), -3)
            439000.0
        """
        if not (isinstance(tolerance, Real) and 0 < tolerance < 1):
            raise InputError(f"tolerance must lie between 0 and 1, not {tolerance!r}")
        return self._task.problem(tolerance, unrolled=True)

    def fly(self, parameters: ArrayLike | Gains) -> Track:
        """Fly the loop in float64, by verification's route.

        `parameters` is a vector, or a result's `gains`. They may lie beyond their bounds.
        """
        # A copy, because JAX remembers the dtype that it gave an array, even after the float64 scope.
        vector = np.array(parameters.vector if isinstance(parameters, Gains) else parameters, float)
        self._task.scale.require_shape(vector)
        with jax.enable_x64(True):
            try:
                return fly(self._scenario, steering_of(self._task.model, vector), self._longest_step_s)
            except FlightError as error:
                raise InputError(f"the parameters {vector} cannot be flown: {error}") from None

    def tune(
        self,
        *,
        algorithm: str = "auto",
        population: int | None = None,
        generations: int | None = None,
        seed: int = 0,
        polish: bool = True,
        progress: Progress | None = None,
    ) -> Tuning:
        """Search, polish and fly, in float64. The arguments are those of `jaxreconf.solve`."""
        request = Request(
            algorithm=algorithm, population=population, generations=generations, seed=seed, polish=polish
        )
        monitor = Monitor(progress, possible=True)
        with jax.enable_x64(True):
            found = tune(self._task, request, monitor)
        best = found.polished or found.unpolished
        if math.isinf(best.cost):
            raise InputError(
                "every flight failed: it was not finite, or took more than "
                f"max_steps = {self._task.steps:,}, as a law that jumps does"
            )
        monitor.progress("verify", 0)
        track = self.fly(best.parameters)
        if gap := disagreement(self._scenario, best.cost, track.cost):
            cause = (
                "the reference or its velocity jumps, a pulse is shorter than briefest_event_s allows for, "
                "or the flight is sensitive to the least change"
            )
            warnings.warn(f"{gap}; {cause}", ScenarioWarning, stacklevel=2)
        return Tuning(best.parameters, track, tuple(monitor.history))
