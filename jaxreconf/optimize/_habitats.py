"""What the biogeography-based algorithms share. The equations' numbers are Chen, Zhang and Shao's."""

import abc
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import xlogy
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray, ScalarLike

from . import _random
from ._algorithm import AbstractAlgorithm, Proposal, State
from ._population import Population
from ._problem import Problem
from ._settings import rate, require_rate, size


class AbstractHabitats(AbstractAlgorithm[None]):
    """Migration, mutation and elitism. A subclass says what a habitat makes of its immigrants."""

    problem: Problem
    population: int = size(30)
    generations: int = size(25)
    immigration: ScalarLike = rate(1)
    emigration: ScalarLike = rate(1)
    mutation: ScalarLike = rate(0.01)

    def __check_init__(self) -> None:
        for name in ("immigration", "emigration", "mutation"):
            require_rate(name, getattr(self, name))

    @abc.abstractmethod
    def _settle(
        self,
        residents: Float[Array, "dimension population"],
        immigrants: Float[Array, "dimension population"],
        arrives: Bool[Array, "dimension population"],
        best: Float[Array, " dimension"],
    ) -> Float[Array, "dimension population"]:
        """The habitats after migration. Each variable has an immigrant, which may or may not arrive."""

    def remember(self, population: Population, key: PRNGKeyArray) -> None:
        return None

    def propose(self, state: State[None], key: PRNGKeyArray) -> Proposal:
        # Worst first, so that a habitat's place is its rank less one.
        x = state.population.position[:, state.population.order()[::-1]]
        arrival, source, disaster, fresh = _random.uniform(key, (4, *x.shape), x.dtype)
        immigrants = jnp.take_along_axis(x, roulette_by_rank(source, self.population), axis=1)
        x = self._settle(x, immigrants, arrival < self._immigration_rates()[None], state.best.position)
        return Proposal(jnp.where(disaster < self._mutation_rates()[None], fresh, x))

    def select(self, state: State[None], trial: Population) -> tuple[Population, None]:
        # Step 4: the best so far, if no habitat holds it, replaces the worst.
        elite = state.best.better(trial.best())
        held = jnp.all(trial.position == elite.position[:, None], axis=0).any()
        worst = trial.order()[-1]
        kept = jax.tree.map(partial(jnp.where, held), trial[worst], elite)
        return jax.tree.map(lambda leaf, own: leaf.at[..., worst].set(own), trial, kept), None

    def _immigration_rates(self) -> Float[Array, " population"]:
        """Eq. 11, from the worst habitat to the best."""
        return (1 - jnp.arange(1, self.population + 1) / self.population) * self.immigration

    def _mutation_rates(self) -> Float[Array, " population"]:
        """Eq. 13. Under Eq. 11's rates the species count settles to a binomial distribution."""
        ranks = np.arange(1.0, self.population + 1)
        log_ways = np.cumsum(np.log((self.population + 1 - ranks) / ranks))
        log_odds = xlogy(ranks, self.immigration) + xlogy(self.population - ranks, self.emigration) + log_ways
        # With no immigration, no count but zero is possible.
        share = jnp.nan_to_num(jnp.exp(log_odds - log_odds.max()))
        return (1 - share) * self.mutation


def roulette_by_rank(uniform: Float[Array, "*shape"], count: int) -> Int[Array, "*shape"]:
    """Place `k` with a chance in proportion to `k + 1`, by inverting the triangular numbers."""
    place = (jnp.sqrt(1 + 4.0 * count * (count + 1) * uniform) - 1) / 2
    return jnp.minimum(place.astype(jnp.int32), count - 1)
