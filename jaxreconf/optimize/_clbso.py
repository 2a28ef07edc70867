"""Closed-loop brain storm optimisation (Sun, Duan and Shi 2013)."""

from typing import Literal, get_args

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray, ScalarLike

from .._errors import InputError, suggest
from . import _random
from ._algorithm import State
from ._brainstorm import AbstractBrainStorm, Clusters, roulette_pair
from ._problem import Problem
from ._settings import rate, size

Strategy = Literal["db", "rs", "rgc"]
Factor = Literal["uniform", "normal"]


class CLBSO(AbstractBrainStorm):
    """BSO whose step is a difference between individuals, so that it shrinks as they converge (Eq. 16):

        y = x + (a - b) r

    `strategy` picks `a` and `b`: the best individual and `x` itself (`"db"`), two different individuals
    (`"rs"`), or two different cluster centres (`"rgc"`). The paper leaves the law of `r` open; `factor`
    draws it, in each dimension, from the uniform or the standard normal. The rest is as in `BSO`.
    """

    problem: Problem
    population: int = size(40)
    generations: int = size(100)
    strategy: Strategy = eqx.field(default="db", static=True)
    factor: Factor = eqx.field(default="uniform", static=True)
    clusters: int = size(5)
    p_disrupt: ScalarLike = rate(0.2)
    p_one_cluster: ScalarLike = rate(0.8)
    p_one_centre: ScalarLike = rate(0.4)
    p_two_centres: ScalarLike = rate(0.5)

    def __check_init__(self) -> None:
        for name, value, kind in (("strategy", self.strategy, Strategy), ("factor", self.factor, Factor)):
            if value not in get_args(kind):
                raise InputError(f"unknown {name} {value!r}; {suggest(str(value), get_args(kind))}")

    def _create(self, state: State[None], clusters: Clusters, ideas: Array, key: PRNGKeyArray) -> Array:
        pair_key, factor_key = _random.split(key, 2)
        draws = _random.uniform(pair_key, (2, self.population), ideas.dtype)
        sample = _random.uniform if self.factor == "uniform" else _random.normal
        factor = sample(factor_key, ideas.shape, ideas.dtype)
        return ideas + self._difference(state, clusters, ideas, draws) * factor

    def _difference(
        self, state: State[None], clusters: Clusters, ideas: Array, draws: Float[Array, "2 population"]
    ) -> Array:
        match self.strategy:
            case "db":
                return state.best.position[:, None] - ideas
            case "rs":
                a = (draws[0] * self.population).astype(int)
                b = (a + 1 + (draws[1] * (self.population - 1)).astype(int)) % self.population
                return state.population.position[:, a] - state.population.position[:, b]
            case "rgc":
                a, b = roulette_pair(jnp.sign(clusters.sizes), draws)
                return clusters.centres[:, a] - clusters.centres[:, b]
