"""The two-burn problem as a pytree: differentiated in its own numbers, stacked and mapped."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from reference import scenario_of

import jaxreconf
from jaxreconf.formation import two_burn_problem
from jaxreconf.optimize import PSO, minimize
from jaxreconf.orbits import Orbit
from jaxreconf.verify import fly

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

ENDS = reference.random_states(np.random.default_rng(4), 2, 2)
SHARES = np.array([0.1, 0.77, 0.93, 0.31])
LIMITS = {
    "cw": {"chief_keep_out_m": 60},
    "eccentric": {
        "orbit": Orbit(semi_major_axis_km=9000, eccentricity=0.2, true_anomaly_deg=70),
        "safe_drift_orbits": 0.4,
        "max_burn_m_s": 0.5,
        "min_burn_gap_s": 300,
    },
}


def scenario_for(model, orbits):
    return scenario_of(*ENDS, orbits, model=model, min_separation_m=100, **LIMITS[model])


@jax.jit
def values(problem, shares=SHARES):
    """The cost, and then the constraints."""
    times = shares * problem.upper
    return jnp.r_[problem.objective(times), problem.constraints(times).ravel()]


@pytest.mark.parametrize("model", LIMITS)
def test_the_gradient_in_every_leaf_matches_central_differences(model):
    problem, rng = two_burn_problem(scenario_for(model, 1.3)), np.random.default_rng(0)
    weights = rng.uniform(0.5, 1, values(problem).shape)
    gradient = jax.jit(jax.grad(lambda own: weights @ values(own)))(problem)
    (leaves, tree), felt = jax.tree.flatten(jax.device_get(problem)), set()
    for k, (path, slope) in enumerate(jax.tree.leaves_with_path(jax.device_get(gradient))):
        step = 1e-6 * np.nan_to_num(leaves[k], posinf=0) * rng.uniform(0.5, 1, slope.shape)
        ahead, behind = (
            weights @ np.array(values(tree.unflatten([*leaves[:k], leaves[k] + own, *leaves[k + 1 :]])))
            for own in (step, -step)
        )
        assert np.sum(slope * step) == pytest.approx((ahead - behind) / 2, rel=1e-4, abs=1e-12), path
        if slope.any():
            felt.add(path[-1].name)
    assert felt >= {"initial", "final", "duration", "semi_major_axis", "distance"}
    assert model == "cw" or felt >= {"eccentricity", "true_anomaly", "max_burn", "min_gap"}


def of_two_durations(model):
    """The problems, and their stack."""
    problems = [two_burn_problem(scenario_for(model, orbits)) for orbits in (1.3, 3.6)]
    return problems, jax.tree.map(lambda *leaves: jnp.stack(leaves), *problems)


@pytest.mark.parametrize("model", LIMITS)
def test_a_stack_of_two_durations_gives_what_each_gives_alone_and_lowers_for_cuda(model):
    (problems, both), mapped = of_two_durations(model), jax.jit(jax.vmap(values))
    np.testing.assert_allclose(mapped(both), [*map(values, problems)], rtol=1e-9, atol=1e-9)
    assert "callback" not in mapped.trace(both).lower(lowering_platforms=("cuda",)).as_text()


def test_a_stack_of_two_durations_is_searched_as_each_is_alone():
    @jax.jit
    def searched(problem):
        solution = minimize(PSO(problem, population=8, generations=3), seed=0)
        return jnp.r_[solution.cost, solution.violation, solution.x]

    problems, both = of_two_durations("cw")
    np.testing.assert_allclose(jax.vmap(searched)(both), [*map(searched, problems)], rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("orbits", [3.6, 11.2])
@pytest.mark.parametrize("model", LIMITS)
def test_the_margins_of_several_orbits_are_the_verifiers(model, orbits):
    scenario = scenario_for(model, orbits)
    problem, end = two_burn_problem(scenario), scenario.duration_s
    for shares in np.sort(np.random.default_rng(0).random((3, 2, 2))):
        flights = [
            {"name": craft.name, "burns": two_burns(scenario, craft, own * end)}
            for craft, own in zip(scenario.spacecraft, shares, strict=True)
        ]
        verdict, found = jaxreconf.verify(scenario, {"spacecraft": flights}), values(problem, shares.ravel())
        cost, margins = found[0], 100 * np.array(found[1:])
        if model == "cw":
            pair, *to_chief = margins.reshape(-1, 3).max(axis=0)
            ours, theirs = (
                [100 - pair, 60 - max(to_chief)],
                [verdict.closest_approach, verdict.closest_to_chief],
            )
        else:
            ours = [100 - margins[:8].max(), 100 - margins[8:-6].max()]
            theirs = [verdict.closest_approach, verdict.missed_burn_approach]
        assert verdict.position_miss_m < 1e-3
        assert cost == pytest.approx(verdict.total_dv_m_s, rel=1e-6)
        # A search's limit holds its cushion, of about a millimetre.
        assert ours == pytest.approx([approach.distance_m for approach in theirs], abs=2e-3)


def two_burns(scenario, craft, times):
    """By the verifier's own flights, which are linear in the burns."""
    end, model = scenario.duration_s, scenario.transfer.model
    plans = [[], *([(t, dv)] for t in times for dv in np.eye(3))]
    starts = np.array([craft.initial, *np.zeros((6, 6))])
    coasted, *effects = fly(scenario.orbit, model, starts, plans, [end])[:, 0]
    burns = np.linalg.solve(np.transpose(effects), craft.final - coasted).reshape(2, 3)
    return [{"t_s": t, "dv_m_s": dv} for t, dv in zip(times, burns, strict=True)]
