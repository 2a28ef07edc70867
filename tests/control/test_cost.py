import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from loops import CALM, CIRCULAR, ECCENTRIC, TABLE_2, WIDE, inertial_cost, on_the_reference, scenario_with
from scipy.optimize import approx_fprime

from jaxreconf.control import ClosedLoop
from jaxreconf.optimize import MBBO, minimize

pytestmark = pytest.mark.usefixtures("x64")

PAPER = scenario_with()
SATURATED = scenario_with(follower={"max_acceleration_m_s2": 3e-3})


def cost(scenario, gains, tolerance=1e-7, **options):
    return ClosedLoop(scenario, **options).problem(tolerance).objective(jnp.asarray(gains)).item()


@eqx.filter_jit
def gradient(problem, gains):
    return jax.grad(problem.objective)(gains)


def test_the_papers_gains_cost_what_is_known():
    fuel_alone = scenario_with(cost={"tracking_weight": 0, "fuel_weight": 1})
    assert round(cost(fuel_alone, TABLE_2, 1e-10), 4) == 3.2594
    assert round(cost(PAPER, TABLE_2, 1e-10)) == 438_844


def test_a_critically_damped_error_has_its_closed_form():
    # From an offset d at rest, the error is d (1 + w t) exp(-w t), whose integral is 2 d / w.
    scenario = on_the_reference(scenario_with(disturbance=CALM, cost={"fuel_weight": 0}))
    initial = np.add(scenario.follower.initial, [30, 0, 40, 0, 0, 0])
    scenario = scenario.model_copy(update={"follower": {"initial": initial, "duration_orbits": 1}})
    w = 0.01
    assert cost(scenario, np.repeat([w**2, 2 * w], 3), 1e-9) == pytest.approx(2 * 50 / w, rel=1e-7)


def random_case(seed):
    rng = np.random.default_rng(seed)
    e = rng.choice([0, rng.uniform(0, 0.8)])
    orbit = {
        "semi_major_axis_km": 7000 / (1 - e),
        "eccentricity": e,
        "true_anomaly_deg": rng.uniform(-360, 360),
    }
    follower = {
        "initial": rng.normal(size=6) * np.repeat([10 ** rng.uniform(1, 4), 0.3], 3),
        "duration_orbits": rng.uniform(0.2, 2.5),
        "max_acceleration_m_s2": rng.uniform(5e-3, 2e-2) if seed % 2 else None,
    }
    reference = dict(zip(("sin_m", "cos_m"), 500 * rng.normal(size=(2, 3)), strict=True))
    scenario = scenario_with(orbit=orbit, follower=follower, reference=reference, gains=WIDE)
    return scenario, np.array(scenario.gains.upper) * 10 ** rng.uniform(-3, -1, 6)


@pytest.mark.parametrize("seed", range(8))
def test_search_and_verification_match_two_spacecraft_flown_inertially(seed):
    scenario, gains = random_case(seed)
    expected = inertial_cost(scenario, gains)
    assert cost(scenario, gains) == pytest.approx(expected, rel=1e-4)
    assert cost(scenario, gains, 1e-11) == pytest.approx(expected, rel=1e-6)
    assert ClosedLoop(scenario).fly(gains).cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("shares", [[1, 1], [1, 0], [0, 1], [0, 0]], ids=str)
def test_every_corner_of_wide_bounds_is_resolved(shares):
    scenario = scenario_with(gains=WIDE, orbit={"eccentricity": 0.7})
    gains = np.repeat(shares, 3) * scenario.gains.upper
    assert cost(scenario, gains) == pytest.approx(ClosedLoop(scenario).fly(gains).cost, rel=1e-3)


@pytest.mark.parametrize(
    "scenario",
    [PAPER, SATURATED, scenario_with(orbit=ECCENTRIC), on_the_reference(PAPER)],
    ids=["paper", "saturated", "eccentric", "on the reference"],
)
def test_the_gradient_matches_finite_differences_of_verification(scenario):
    loop = ClosedLoop(scenario)

    def slopes(step):
        return approx_fprime(np.zeros(6), lambda shares: loop.fly(TABLE_2 * (1 + shares)).cost, step)

    central = (slopes(1e-3) + slopes(-1e-3)) / 2
    # The tolerances that the docs advise. A thrust limit's kinks need shorter steps.
    tolerance, error = (1e-13, 5e-4) if scenario is SATURATED else (1e-11, 1e-3)
    found = gradient(loop.problem(tolerance), jnp.asarray(TABLE_2)) * TABLE_2
    np.testing.assert_allclose(found, central, atol=error * np.abs(central).max())


@pytest.mark.parametrize("gains", [TABLE_2, np.zeros(6)], ids=["tuned", "zero"])
@pytest.mark.parametrize("radius", [0, 1000])
def test_the_gradient_is_zero_for_a_follower_that_never_leaves_the_reference(gains, radius):
    reference = {"sin_m": [radius / 2, 0, 0], "cos_m": [0, radius, 0]}
    scenario = on_the_reference(scenario_with(orbit=CIRCULAR, disturbance=CALM, reference=reference))
    found = gradient(ClosedLoop(scenario).problem(), jnp.asarray(gains))
    np.testing.assert_allclose(found * TABLE_2, 0, atol=1e-6)


def test_a_failed_solve_counts_as_worst_and_spoils_no_other():
    batch = jnp.array([TABLE_2, np.full(6, np.nan), np.full(6, -1.0), np.full(6, 1e3)])
    costs = jax.jit(jax.vmap(ClosedLoop(PAPER).problem().objective))(batch)
    np.testing.assert_allclose(costs, [438_843.7, np.inf, np.inf, np.inf], rtol=1e-4)
    assert cost(PAPER, TABLE_2, max_steps=10) == np.inf


def test_float32_is_good_enough_to_search_in():
    with jax.enable_x64(False):
        found = ClosedLoop(PAPER).problem().objective(jnp.asarray(TABLE_2))
        assert found.dtype == "float32"
        assert found.item() == pytest.approx(438_843.7, rel=1e-3)


def test_a_new_scenario_or_tolerance_compiles_nothing():
    traces = []

    @jax.jit
    def evaluate(problem):
        traces.append(None)
        return problem.objective(jnp.asarray(TABLE_2))

    others = SATURATED, scenario_with(orbit=ECCENTRIC, gains=WIDE, follower={"duration_orbits": 2})
    costs = {evaluate(ClosedLoop(scenario).problem()).item() for scenario in (PAPER, *others)}
    costs.add(evaluate(ClosedLoop(PAPER).problem(1e-4)).item())
    assert (len(costs), len(traces)) == (4, 1)


def test_a_whole_search_lowers_for_a_gpu_with_no_host_callback():
    run = jax.jit(lambda algorithm: minimize(algorithm).cost)
    text = run.trace(MBBO(ClosedLoop(PAPER).problem())).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in text
    assert "callback" not in text
