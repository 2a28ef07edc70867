"""Hand a problem to pymoo or pygmo, which are optional."""

from importlib import import_module
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.typing import ArrayLike

from .._arrays import Floats
from .._errors import InputError
from ._problem import Problem, measure

# For a candidate that gives NaN or infinity. Those would spoil the peers' ranking and arithmetic.
_WORST = 1e100


def to_pymoo(problem: Problem) -> Any:
    """A `pymoo.core.problem.Problem`, which evaluates each population in one compiled call.

    Integer variables are rounded as they are evaluated, and a problem's groups are all expressed.
    """
    host = _OnHost(problem)

    class Adapted(peer("pymoo.core.problem").Problem):  # type: ignore[misc]
        def _evaluate(self, x: Floats, out: dict[str, Floats], *_: Any, **__: Any) -> None:
            out["F"], constraints = np.hsplit(host.values(x), [problem.objectives])
            if host.constraints:
                out["G"] = constraints

    lower, upper = host.get_bounds()
    return Adapted(problem.dimension, problem.objectives, host.constraints, xl=lower, xu=upper)


def to_pygmo(problem: Problem) -> Any:
    """A `pygmo.problem`, with a batch fitness and an exact gradient.

    Integer variables are rounded as they are evaluated, and a problem's groups are all expressed.
    """
    return peer("pygmo").problem(_OnHost(problem))


def peer(module: str) -> Any:
    try:
        return import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise InputError(f"this needs {package}, which `pip install {package}` gives ({error})") from error


class _OnHost:
    """A problem on NumPy arrays, in its own precision, with the methods that pygmo looks for."""

    def __init__(self, problem: Problem) -> None:
        if not isinstance(problem, Problem):
            raise InputError(f"expected a Problem, not {type(problem).__name__}")
        self._problem, self._exact = problem, problem.lower.dtype == np.float64
        with jax.enable_x64(self._exact):
            self.constraints = len(eqx.filter_eval_shape(measure, problem, problem.lower)[1])

    def __deepcopy__(self, _: Any) -> "_OnHost":
        # pygmo copies at every turn, and a copy of a function would compile anew.
        return self

    def values(self, x: ArrayLike) -> Floats:
        """For each candidate, a row of its costs and then its constraints."""
        values = self._call(_values, np.reshape(x, (-1, self._problem.dimension)).T).T
        return np.where(np.isfinite(values).all(axis=1, keepdims=True), values, _WORST)

    def fitness(self, x: Floats) -> Floats:
        return self.values(x).ravel()

    def batch_fitness(self, x: Floats) -> Floats:
        return self.values(x).ravel()

    def gradient(self, x: Floats) -> Floats:
        return self._call(_jacobian, x).ravel()

    def get_bounds(self) -> tuple[Floats, Floats]:
        return np.array(self._problem.lower, float), np.array(self._problem.upper, float)

    def get_nobj(self) -> int:
        return self._problem.objectives

    def get_nic(self) -> int:
        return self.constraints

    def _call(self, function: Any, x: ArrayLike) -> Floats:
        with jax.enable_x64(self._exact):
            return np.array(function(self._problem, np.asarray(x, self._problem.lower.dtype)), float)


@eqx.filter_jit
def _values(problem: Problem, x: Array) -> Array:
    if any(problem.integer):
        x = jnp.where(np.array(problem.integer)[:, None], jnp.round(x), x)
    cost, constraints = measure(problem, x)
    return jnp.vstack([cost, constraints])


@eqx.filter_jit
def _jacobian(problem: Problem, x: Array) -> Array:
    return jax.jacobian(lambda x: _values(problem, x[:, None])[:, 0])(x)
