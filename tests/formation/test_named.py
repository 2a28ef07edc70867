"""The papers' problem, and their algorithms on it."""

import dataclasses

import jax
import numpy as np
import pytest
import reference
from reference import assert_sound, at_rest, scenario_of

import jaxreconf
from jaxreconf import InputError
from jaxreconf.formation import two_burn_problem
from jaxreconf.formation._two_burns import Margins, _bodies, column_sums, may_meet
from jaxreconf.optimize import ALGORITHMS
from jaxreconf.orbits._two_burn import singular_gaps

pytestmark = pytest.mark.usefixtures("quick_compilation")


def test_the_problems_cost_and_constraints_are_the_verifiers():
    scenario, n = jaxreconf.load("train-reverse"), reference.N
    candidates = np.random.default_rng(0).uniform(0, scenario.duration_s, (12, 5))
    with jax.enable_x64(True):
        problem = two_burn_problem(scenario)
        costs, shortfalls = jax.device_get(
            jax.jit(lambda x: (problem.objective(x), problem.constraints(x)))(candidates)
        )
    for k, times in enumerate(candidates.T.reshape(5, 6, 2)):
        flights = []
        for craft, own in zip(scenario.spacecraft, times, strict=True):
            dvs = reference.two_burns(craft.initial, craft.final, own, scenario.duration_s, n)
            burns = [{"t_s": t, "dv_m_s": dv} for t, dv in zip(own, dvs, strict=True)]
            flights.append({"name": craft.name, "slot": craft.name, "burns": burns})
        verdict = jaxreconf.verify(scenario, {"spacecraft": flights})
        assert costs[k] == pytest.approx(verdict.total_dv_m_s, rel=1e-9)
        assert 50 * (1 - shortfalls[..., k].max()) == pytest.approx(
            verdict.closest_approach.distance_m, abs=1e-3
        )


def test_runs_that_share_a_queue_of_near_pairs_each_get_their_own_violation():
    line = np.array([at_rest(along) for along in (-80, 50, 110)]) + at_rest(30_000)
    positions = np.random.default_rng(0).random((4, 6, 50))
    with jax.enable_x64(True):
        problem = two_burn_problem(scenario_of(line, line[::-1], min_separation_m=15))
        pooled = jax.jit(jax.vmap(lambda position: problem.evaluate(position).violation))(positions)
        shortfalls = jax.jit(lambda x: problem.constraints(problem.decode(x)))(np.hstack(positions))
    whole = np.maximum(shortfalls, 0).sum((0, 1))
    assert 0.1 < np.mean(whole > 0) < 0.9
    np.testing.assert_allclose(np.ravel(pooled), whole, atol=1e-9)


@pytest.mark.parametrize("share", [0, 0.01, 0.5, 1])
def test_the_queue_takes_each_chosen_entry_once(share):
    values = np.random.default_rng(0).integers(1, 1000, (7, 301)).astype(np.float32)
    mask = np.random.default_rng(1).random(values.shape) < share
    sums = jax.jit(lambda v, m: column_sums(lambda *entry: v[entry], m, 0 * v[0]))(values, mask)
    np.testing.assert_array_equal(sums, (values * mask).sum(axis=0))


@pytest.mark.parametrize("orbits", [0.05, 1, 6.3])
def test_no_pair_that_meets_is_screened_out_even_beside_a_singular_gap(orbits):
    rng = np.random.default_rng(0)
    with jax.enable_x64(True):
        # The screen clears only moves that are small beside the distances.
        initial, moves = reference.random_states(rng, 2, 3)
        final = [reference.fly(state, [], orbits * reference.PERIOD) for state in initial] + moves / 50
        scenario = scenario_of(initial, final, orbits, min_separation_m=1)
        transfers, span = two_burn_problem(scenario).constraints.transfers, 2 * np.pi * orbits
        angles = rng.random((6, 3000)) * span
        gaps = rng.choice(np.r_[0, singular_gaps(span)], (3, 1000))
        angles[1::2, :1000] = np.minimum(angles[0::2, :1000] + gaps + 10 ** rng.uniform(-9, -2, 1000), span)

        @jax.jit
        def shortfalls_and_doubts(limit):
            (separation,), times = transfers.constraints, angles / reference.N
            scaled = dataclasses.replace(separation, distance=separation.distance * limit)
            own = transfers._replace(constraints=(scaled,))
            return Margins(own)(times).max(axis=0), may_meet(own, _bodies(own, times))

        cleared = 0
        for limit in np.geomspace(30, 3000, 12):
            short, doubtful = shortfalls_and_doubts(limit)
            assert np.all(doubtful | (short <= 0))
            cleared += int(np.sum(~doubtful))
    assert cleared > 3000


def test_screening_far_pairs_changes_neither_the_violation_nor_its_gradient():
    def both(problem, position):
        whole = jax.numpy.maximum(problem.constraints(problem.decode(position)), 0).sum((0, 1))
        return problem.evaluate(position).violation, whole

    rng, broken = np.random.default_rng(0), []
    with jax.enable_x64(True):
        for limit in (1, 30, 100, 300, 1000):
            ends = reference.random_states(rng, 2, 3)
            scenario = scenario_of(*ends, 1, min_separation_m=limit, chief_keep_out_m=limit / 2)
            problem, position = two_burn_problem(scenario), rng.random((6, 2000))
            screened, whole = np.array(jax.jit(both)(problem, position))
            np.testing.assert_allclose(screened, whole, atol=1e-9)
            broken.append(np.mean(whole > 0))
        slopes = jax.jit(jax.jacrev(both, 1))(problem, position[:, [whole.argmax()]])
    assert min(broken) < 0.01 < 0.3 < max(broken)
    assert np.any(slopes[0])
    np.testing.assert_allclose(*slopes, rtol=1e-9)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
def test_every_algorithm_moves_one_spacecraft_and_polish_finishes_the_job(algorithm):
    scenario = scenario_of(at_rest(0), [50, 400, 80, 0, -0.1, 0], 0.8)
    result = jaxreconf.solve(scenario, algorithm=algorithm)
    assert_sound(result)
    assert result.total_dv_m_s == pytest.approx(jaxreconf.solve(scenario).total_dv_m_s, rel=1e-8)
    assert result.history[-1].cost == pytest.approx(result.total_dv_m_s, rel=1e-8)


def test_search_and_polish_keep_a_separation_that_binds():
    result = jaxreconf.solve("train-reverse", algorithm="pso", population=30, generations=70)
    assert_sound(result)
    assert result.total_dv_m_s < min(0.303, result.unpolished.total_dv_m_s)

    rough = jaxreconf.solve("train-reverse", algorithm="pso", population=30, generations=70, polish=False)
    assert rough.total_dv_m_s == result.unpolished.total_dv_m_s
    assert rough.evaluations == rough.history[-1].evaluations == 30 * 71
    assert rough.settings == {
        "population": 30,
        "generations": 70,
        "inertia": 0.7298,
        "cognitive": 1.5,
        "social": 1.5,
        "polish": False,
    }


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"algorithm": "psoo"}, "did you mean 'pso'"),
        ({"algorithm": "bso", "population": 3}, "for 5 clusters"),
        ({"population": 1}, "population: must be greater"),
        ({"generations": 0}, "generations: must be greater"),
        ({"seed": -1}, "seed: must be greater"),
    ],
)
def test_bad_settings_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        jaxreconf.solve("train-reverse", **arguments)


def test_a_population_too_large_for_memory_is_refused():
    line = np.array([at_rest(100 * place) for place in range(10)])
    scenario = scenario_of(line, line[::-1], min_separation_m=50)
    with pytest.raises(InputError, match="too much memory"):
        jaxreconf.solve(scenario, algorithm="pso", population=100_000)
