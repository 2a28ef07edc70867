"""A strategy of evosax (Lange 2023) as one of our algorithms."""

import dataclasses
from collections.abc import Mapping
from functools import cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Float, PRNGKeyArray

from .._errors import InputError, suggest
from ._algorithm import AbstractAlgorithm, Proposal, State
from ._peers import peer
from ._population import Population
from ._problem import Problem
from ._settings import size

# Most strategies begin with a deviation of 1, and so see the box as this wide.
_WIDTH = 4
_WORST_VIOLATION = 1e6


class Asked(eqx.Module):
    """The strategy's state, its last candidates as it gave them, and the first population's range of cost."""

    state: Any
    candidates: Float[Array, "population dimension"]
    key: PRNGKeyArray
    ceiling: Float[Array, ""]
    spread: Float[Array, ""]


class Evosax(AbstractAlgorithm[Asked]):
    """evosax knows neither bounds nor constraints, so it is told one fitness that stands for all three.

    An infeasible candidate counts as worse than any of the first population, by its violation. One
    outside the box is scored on the surface, and pays for the square of its distance.

    Args:
        problem, population, generations: as for any algorithm.
        strategy: a name in `evosax.algorithms`.
        params: changes to the strategy's `default_params`. It sees each variable as going from -2 to 2.
    """

    problem: Problem
    strategy: str = eqx.field(default="CMA_ES", static=True)
    population: int = size(32)
    generations: int = size(100)
    params: Mapping[str, Any] = eqx.field(default_factory=dict, converter=dict)

    def __check_init__(self) -> None:
        self._parts()  # refuses a bad strategy or parameter now

    def remember(self, population: Population, key: PRNGKeyArray) -> Asked:
        finite = jnp.isfinite(population.cost)
        cost = jnp.where(finite, population.cost, jnp.where(finite.any(), population.cost.min(), 0))
        spread = jnp.where(jnp.ptp(cost) > 0, jnp.ptp(cost), 1)
        asked = Asked(None, _WIDTH * (population.position.T - 0.5), key, cost.max() + spread, spread)
        if self.strategy in peer("evosax.algorithms.population_based").population_based_algorithms:
            state = self._call("init", key, asked.candidates, _fitness(asked, population))
        else:
            state = self._call("init", key, asked.candidates[population.argbest()])
        return dataclasses.replace(asked, state=state)

    def propose(self, state: State[Asked], key: PRNGKeyArray) -> Proposal:
        memory, (ask_key, tell_key) = state.memory, jr.split(key)
        candidates, inner = self._call("ask", ask_key, memory.state)
        asked = dataclasses.replace(memory, state=inner, candidates=candidates, key=tell_key)
        return Proposal(candidates.T / _WIDTH + 0.5, memory=asked)

    def select(self, state: State[Asked], trial: Population) -> tuple[Population, Asked]:
        asked = state.memory
        inner, _ = self._call("tell", asked.key, asked.candidates, _fitness(asked, trial), asked.state)
        return trial, dataclasses.replace(asked, state=inner)

    def _call(self, method: str, *arguments: Any) -> Any:
        strategy, params = self._parts()
        with jax.numpy_rank_promotion("allow"):  # evosax relies on it
            answer = getattr(strategy, method)(*arguments, params)
        # Some begin in float32 and drift into float64, which a scan cannot carry.
        floats, others = eqx.partition(answer, eqx.is_inexact_array)
        return eqx.combine(jax.tree.map(lambda leaf: leaf.astype(self.problem.lower.dtype), floats), others)

    def _parts(self) -> tuple[Any, Any]:
        dtypes = self.problem.lower.dtype, jnp.result_type(float)
        strategy, params = _built(self.strategy, self.population, self.problem.dimension, *dtypes)
        for name in self.params:
            if name not in vars(params):
                raise InputError(f"{self.strategy} has no parameter {name!r}; {suggest(name, vars(params))}")
        return strategy, params.replace(**self.params)


@cache
def _built(name: str, population: int, dimension: int, dtype: Any, _default_dtype: Any) -> tuple[Any, Any]:
    """Kept, since evosax compiles anew for each instance. Its own arrays take JAX's default precision."""
    known = peer("evosax.algorithms").algorithms
    if name not in known:
        raise InputError(f"evosax has no strategy {name!r}; choose from {', '.join(known)}")
    with jax.ensure_compile_time_eval(), jax.numpy_rank_promotion("allow"):
        try:
            strategy = known[name](population_size=population, solution=jnp.zeros(dimension, dtype))
            return strategy, strategy.default_params
        except (AssertionError, TypeError, ValueError) as error:
            raise InputError(f"evosax cannot build {name} from a population and a size: {error}") from error


def _fitness(asked: Asked, trial: Population) -> Float[Array, " population"]:
    outside = jnp.sum(jnp.maximum(jnp.abs(asked.candidates) / _WIDTH - 0.5, 0) ** 2, axis=1)
    penalised = asked.ceiling + asked.spread * jnp.minimum(trial.violation, _WORST_VIOLATION)
    inside = jnp.where(trial.violation == 0, jnp.minimum(trial.cost, asked.ceiling), penalised)
    return inside + asked.spread * outside
