"""What all multi-objective algorithms share: the expression vector, and survival by front and room."""

import jax
import jax.numpy as jnp
import jax.random as jr
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from .._errors import InputError
from ._algorithm import AbstractAlgorithm, State
from ._dominance import Standing, standing_of
from ._population import Population
from ._problem import measure, score
from ._settings import require_count

# Sorting compares every pair of parents and children at once.
MOST_POPULATION = 5_000

Genes = Float[Array, "genes population"]


class AbstractParetoAlgorithm(AbstractAlgorithm[Standing]):
    """A search for a front. A subclass says only what to `propose`; the best of parents and trials survive.

    A position holds the variables, and then a switch for each of the problem's groups, which is on above
    0.5. Costs are `(objectives, population)`. `state.memory` has each member's `rank`, which is 0 on the
    front, and its `room` there. `state.best` has the best candidate met in each objective.
    """

    def __check_init__(self) -> None:
        require_count("population", self.population, least=4)
        if self.population > MOST_POPULATION:
            raise InputError(
                f"population is {self.population:,}; the limit with several objectives is {MOST_POPULATION:,}"
            )

    @property
    def genes(self) -> int:
        """The length of a position."""
        return self.problem.dimension + self.problem.groups

    def expressed(self, position: Genes) -> Bool[Array, "groups population"]:
        """Which groups take part."""
        return position[self.problem.dimension :][: self.problem.groups] > 0.5

    def decode(self, position: Genes) -> Float[Array, "dimension population"]:
        """In the problem's own units, with each group that is left out at rest."""
        problem = self.problem
        x = problem.decode(position[: problem.dimension])
        if problem.rest is None:
            return x
        taking_part = jnp.repeat(self.expressed(position), problem.dimension // problem.groups, axis=0)
        return jnp.where(taking_part, x, problem.rest[:, None])

    def remember(self, population: Population, key: PRNGKeyArray) -> Standing:
        return standing_of(population)

    def select(self, state: State[Standing], trial: Population) -> tuple[Population, Standing]:
        # Trials come first, so that one replaces its equal, and the search can drift across a plateau.
        pool = jax.tree.map(lambda new, old: jnp.concatenate([new, old], axis=-1), trial, state.population)
        standing = standing_of(pool)
        kept = jnp.argsort(self._precedence(state, pool, standing))[: self.population]
        return pool[kept], Standing(standing.rank[kept], standing.room[kept])

    def _precedence(
        self, state: State[Standing], pool: Population, standing: Standing
    ) -> Int[Array, " pool"]:
        """The lowest survive."""
        return standing.places()

    def _require_suitable(self) -> None:
        if self.problem.objectives == 1:
            raise InputError(
                f"{type(self).__name__} needs several objectives, and the problem has one; "
                "give the problem `objectives`, or choose from ALGORITHMS"
            )

    def _scatter(self, key: PRNGKeyArray) -> Genes:
        return jr.uniform(key, (self.genes, self.population), self.problem.lower.dtype)

    def _evaluate(self, position: Genes) -> Population:
        position = jnp.clip(position, 0, 1)
        return score(position, *measure(self.problem, self.decode(position)))

    def _leader(self, population: Population, among: Array | bool = True) -> Population:
        def lead(cost: Array) -> Population:
            alone = Population(population.position, cost, population.violation)
            return alone[alone.argbest(among)]

        return jax.vmap(lead, out_axes=-1)(population.cost)
