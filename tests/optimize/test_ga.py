"""The GA's operators, against Python's own 16-bit floats and strings of bits."""

import struct

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pytest

from jaxreconf import InputError
from jaxreconf.optimize import GA, Problem, _ga, minimize

pytestmark = pytest.mark.usefixtures("x64")


def bits(chromosome):
    return "".join(f"{gene:016b}" for gene in np.asarray(chromosome))


def bowl(**settings):
    return GA(Problem(lambda x: jnp.sum((x - 0.3) ** 2), [-1.0] * 6, 1.0), **settings)


def test_six_variables_make_96_bits_of_half_floats():
    values = np.array([-1, -0.3, 0, 1e-6, 0.1, 1])
    chromosome = _ga.encode(jnp.asarray((values[:, None] + 1) / 2))[:, 0]
    assert bits(chromosome) == f"{int.from_bytes(struct.pack('>6e', *values)):096b}"


def test_crossover_cuts_the_whole_string_at_any_bit():
    first, second = np.random.default_rng(0).integers(2**16, size=(2, 6, 97), dtype=np.uint16)
    children = np.asarray(_ga.cross(first, second, jnp.arange(97)))
    for cut in range(97):
        assert bits(children[:, cut]) == bits(first[:, cut])[:cut] + bits(second[:, cut])[cut:]


def test_every_bit_flips_at_the_given_rate():
    flipped = np.asarray(_ga.flip(jnp.zeros((2, 20_000), jnp.uint16), 0.05, jr.key(0)))
    np.testing.assert_allclose((flipped[..., None] >> np.arange(16) & 1).mean(axis=1), 0.05, atol=0.006)


def test_roulette_follows_fitness():
    drawn = _ga.roulette(jnp.array([1, 0.5, 0, 0.5]), jr.key(0), (20_000,))
    np.testing.assert_allclose(np.bincount(drawn) / 20_000, [0.5, 0.25, 0, 0.25], atol=0.01)


def test_the_better_half_survives_and_only_children_are_evaluated():
    algorithm = bowl(population=21)
    before = jax.jit(algorithm.init)(jr.key(0))
    after, info = jax.jit(algorithm.step)(before, jr.key(1))
    np.testing.assert_array_equal(after.population.cost[:11], np.sort(before.population.cost)[:11])
    assert (after.population.cost.size, info.evaluations) == (21, 31)


def test_all_candidates_are_finite_half_floats_however_many_bits_flip():
    solution = minimize(bowl(mutation=100, generations=3))
    genes = 2 * np.asarray(solution.state.population.position) - 1
    np.testing.assert_array_equal(genes, genes.astype(np.float16))
    assert np.abs(genes).max() == 1
    assert solution.state.non_finite == 0


def test_bounds_beyond_the_range_and_the_precision_of_a_half_float_are_searched():
    lower, upper = np.array([1e6, 0]), np.array([1e6 + 1, 1e-9])
    problem = Problem(lambda x: jnp.sum(((x - lower) / (upper - lower) - 0.7) ** 2), lower, upper)
    assert minimize(GA(problem, generations=30)).cost < 1e-4


def test_a_negative_mutation_is_refused():
    with pytest.raises(InputError, match="mutation must lie between 0 and 200"):
        bowl(mutation=-1)
