"""Users' own laws, references and disturbances."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from loops import CALM, CIRCULAR, TABLE_2, scenario_with
from pages import figures_in
from reference import fly
from scipy.integrate import quad

from jaxreconf import InputError, ScenarioWarning
from jaxreconf.control import ClosedLoop
from jaxreconf.report import write

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")

PAPER = scenario_with()
AT_THE_CHIEF = {"sin_m": [0, 0, 0], "cos_m": [0, 0, 0]}


def both_costs(loop, parameters):
    return [loop.problem(1e-10).objective(jnp.asarray(parameters)), loop.fly(parameters).cost]


def critically_damped(signals, parameters):
    (rate,) = parameters
    return signals.feedforward - rate**2 * signals.error - 2 * rate * signals.error_rate


def test_with_no_thrust_a_near_follower_drifts_as_hills_equations_say():
    initial = np.array([1, 2, 3, 1e-3, 0, -1e-3])
    scenario = scenario_with(orbit=CIRCULAR, disturbance=CALM, follower={"initial": initial})
    track = ClosedLoop(scenario, law=lambda *_: [0, 0, 0]).fly(TABLE_2)
    np.testing.assert_allclose(track.position_m, fly(initial, [], track.t_s)[:, :3], atol=1e-3)
    assert track.total_dv_m_s == 0


def test_holding_a_point_above_the_chief_costs_its_tidal_force():
    n, height = PAPER.orbit.mean_motion_rad_s, 10
    scenario = scenario_with(orbit=CIRCULAR, disturbance=CALM, follower={"initial": [height, 0, 0, 0, 0, 0]})
    loop = ClosedLoop(scenario, reference=lambda time, parameters: (height, 0, 0))
    expected = scenario.cost.fuel_weight * 3 * n**2 * height * scenario.duration_s
    np.testing.assert_allclose(both_costs(loop, TABLE_2), expected, rtol=1e-5)


def test_a_steady_push_moves_the_follower_as_a_damped_spring():
    scenario = scenario_with(
        reference=AT_THE_CHIEF, follower={"initial": np.zeros(6)}, cost={"fuel_weight": 0}
    )
    push, rate = 1e-4, 3e-3
    loop = ClosedLoop(
        scenario, law=critically_damped, disturbance=lambda *_: [0, push, 0], bounds=([1e-4], [1e-2])
    )
    expected, _ = quad(
        lambda t: push / rate**2 * (1 - (1 + rate * t) * np.exp(-rate * t)), 0, PAPER.duration_s
    )
    np.testing.assert_allclose(both_costs(loop, [rate]), expected, rtol=1e-6)


def test_a_disturbance_is_told_the_state():
    # Drag on the follower's own velocity is more damping, where the reference stands still.
    scenario = scenario_with(reference=AT_THE_CHIEF, disturbance=CALM, cost={"fuel_weight": 0})
    dragged = ClosedLoop(scenario, disturbance=lambda time, state, parameters: -2e-3 * state[3:])
    expected = ClosedLoop(scenario).fly(TABLE_2 + np.repeat([0, 2e-3], 3)).cost
    np.testing.assert_allclose(both_costs(dragged, TABLE_2), expected, rtol=1e-6)


def kicked(start, **options):
    """A follower at rest on its reference, but for 0.2 m/s that it is given over 20 s."""
    scenario = scenario_with(
        reference=AT_THE_CHIEF, follower={"initial": np.zeros(6)}, cost={"fuel_weight": 0}
    )
    return ClosedLoop(
        scenario,
        law=critically_damped,
        disturbance=lambda time, *_: [0, jnp.where((time > start) & (time < start + 20), 1e-2, 0), 0],
        bounds=([1e-2], [2e-2]),
        **options,
    )


@pytest.mark.parametrize("start", [1000, 2500])
def test_no_step_passes_over_the_briefest_event(start):
    # A critically damped error never changes sign, and its integral is the impulse over the stiffness.
    np.testing.assert_allclose(both_costs(kicked(start, briefest_event_s=20), [1e-2]), 0.2 / 1e-4, rtol=1e-5)


def test_a_pulse_that_the_search_steps_over_is_flown_and_gives_a_warning():
    with pytest.warns(ScenarioWarning, match="briefest_event_s"):
        tuning = kicked(2500).tune(population=8, generations=1, polish=False)
    assert tuning.track.cost == pytest.approx(0.2 / tuning.parameters.item() ** 2, rel=1e-5)


def test_bounds_on_the_gains_act_as_a_scenarios_do():
    scenario = scenario_with(gains={"max_position": 1e-2, "max_velocity": 10})
    upper = np.array(scenario.gains.upper)
    own, plain = ClosedLoop(PAPER, bounds=(np.zeros(6), upper)), ClosedLoop(scenario)
    assert own.problem().objective(upper).item() == pytest.approx(plain.fly(upper).cost, rel=1e-3)
    tunings = (loop.tune(population=16, generations=2, polish=False) for loop in (own, plain))
    np.testing.assert_array_equal(*(tuning.parameters for tuning in tunings))


def test_a_parameter_beyond_the_gains_is_tuned_with_them():
    loop = ClosedLoop(
        PAPER,
        disturbance=lambda time, state, parameters: [0, 1e-3 * (parameters[6] - 0.3), 0],
        bounds=([*np.zeros(6), -1], [*PAPER.gains.upper, 1]),
    )
    assert loop.tune(polish=False).parameters[6] == pytest.approx(0.3, abs=0.02)


def test_a_loop_can_be_built_under_jit_and_vmap_with_a_table_in_it():
    def loop(size):
        table = jnp.array([0, 3000, 6000]), size * jnp.array([1, 0, -1])
        return ClosedLoop(PAPER, disturbance=lambda time, *_: [0, jnp.interp(time, *table), 0])

    sizes = jnp.array([0, 1e-4])
    costs = jax.jit(jax.vmap(lambda size: loop(size).problem().objective(TABLE_2)))(sizes)
    np.testing.assert_allclose(costs, [loop(size).fly(TABLE_2).cost for size in sizes], rtol=1e-4)


def test_flying_and_tuning_leave_float32_work_in_float32():
    with jax.enable_x64(False):
        loop, rate = ClosedLoop(PAPER, law=critically_damped, bounds=([1e-4], [1e-1])), np.array([3e-3])
        loop.tune(population=32, generations=1, polish=False)
        flown, problem = loop.fly(rate).cost, loop.problem()
        cost = problem.objective(rate)
        assert cost.dtype == problem.lower.dtype == problem.upper.dtype == jnp.float32
        assert cost.item() == pytest.approx(flown, rel=1e-3)


def test_a_results_gains_can_be_flown(tuned):
    assert ClosedLoop(tuned.scenario).fly(tuned.gains).cost == pytest.approx(tuned.cost, rel=1e-8)


def test_the_gradient_reaches_a_parameter_of_the_reference():
    def reference(time, parameters):
        phase = PAPER.orbit.mean_motion_rad_s * time + parameters[6]
        return jnp.array([500 * jnp.sin(phase), 1000 * jnp.cos(phase), 0])

    loop = ClosedLoop(PAPER, reference=reference, bounds=([*np.zeros(6), -1], [*PAPER.gains.upper, 1]))
    ahead, behind = (loop.fly([*TABLE_2, 0.3 + step]).cost for step in (1e-3, -1e-3))
    slope = jax.grad(loop.problem(1e-11).objective)(jnp.array([*TABLE_2, 0.3]))[6]
    assert slope.item() == pytest.approx((ahead - behind) / 2e-3, rel=1e-3)


def test_tuning_ones_own_law_finds_its_best_parameter_and_can_be_reported(tmp_path):
    loop = ClosedLoop(PAPER, law=critically_damped, bounds=([1e-4], [1e-1]))
    tuning = loop.tune(population=32, generations=2)
    (rate,) = tuning.parameters
    assert tuning.track.cost < min(loop.fly([rate * change]).cost for change in (0.1, 0.99, 1.01, 10))
    assert tuning.history[-1].cost == pytest.approx(tuning.track.cost, rel=1e-6)

    parameters, track, page = write(tuning, tmp_path)
    assert np.loadtxt(parameters, delimiter=",", skiprows=1).tolist() == [0, rate]
    assert np.loadtxt(track, delimiter=",", skiprows=1)[-1, -1] == tuning.track.total_dv_m_s
    assert f"{rate:.6e}" in page.read_text()
    assert len(figures_in(page)) == 2


def test_a_law_that_never_flies_is_named():
    loop = ClosedLoop(PAPER, law=lambda signals, parameters: signals.error * jnp.nan)
    with pytest.raises(InputError, match="every flight failed"):
        loop.tune(population=8, generations=1, polish=False)
    with pytest.raises(InputError, match="cannot be flown: the motion is not finite"):
        loop.fly(TABLE_2)


def test_a_reference_that_jumps_gives_a_warning():
    loop = ClosedLoop(PAPER, reference=lambda time, _: jnp.array([0, jnp.where(time < 2000, 900, 0), 0]))
    with pytest.warns(ScenarioWarning, match="the reference or its velocity jumps"):
        loop.tune(population=8, generations=1, polish=False)


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: ClosedLoop("gains"), "expected a control scenario, such as `load` gives, not str"),
        (lambda: ClosedLoop(PAPER, law=3), "law must be a function, not int"),
        (lambda: ClosedLoop(PAPER, law=lambda *_: 0.0), r"law must give 3 components, not shape \(\)"),
        (lambda: ClosedLoop(PAPER, reference=lambda *_: np.zeros(6)), "reference must give 3 components"),
        (lambda: ClosedLoop(PAPER, bounds=([0], [1])), "first 6 parameters, but the bounds have 1"),
        (lambda: ClosedLoop(PAPER, bounds=3), "bounds must be a pair"),
        (lambda: ClosedLoop(PAPER, bounds=(np.ones(6), np.zeros(6))), "lower"),
        (lambda: ClosedLoop(PAPER, law=lambda *_: None), "law must give 3 components"),
        (
            lambda: ClosedLoop(PAPER, law=lambda s, p: s.error * p[6]),
            "law, given 6 parameters: out-of-bounds",
        ),
        (lambda: ClosedLoop(PAPER, max_steps=0), "max_steps"),
        (lambda: ClosedLoop(PAPER, briefest_event_s=0), "briefest_event_s must be a number of at least"),
        (lambda: ClosedLoop(PAPER).problem("fine"), "tolerance must lie between 0 and 1"),
        (lambda: ClosedLoop(PAPER).problem(0), "tolerance must lie between 0 and 1"),
        (lambda: ClosedLoop(PAPER).problem().objective(jnp.ones(5)), "expected 6 parameters"),
        (lambda: ClosedLoop(PAPER).problem().objective(jnp.ones(7)), "expected 6 parameters"),
        (lambda: ClosedLoop(PAPER).fly([1, 2]), "expected 6 parameters"),
        (lambda: ClosedLoop(PAPER).tune(algorithm="mbbo"), "did you mean 'm-bbo'"),
    ],
)
def test_bad_input_is_named(attempt, cause):
    with pytest.raises(InputError, match=cause):
        attempt()
