"""Plans under constraints and models, ours and a user's own, each flown again by the tests' own dynamics."""

from functools import partial
from types import SimpleNamespace

import clarabel
import inertial
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from own_models import Exponential
from reference import PERIOD, N, at_rest, least_length

from jaxreconf import InputError
from jaxreconf.dynamics import AbstractForce, ClohessyWiltshire, Nonlinear
from jaxreconf.orbits import Orbit
from jaxreconf.planning import (
    AbstractConstraint,
    Corridor,
    During,
    EllipsoidalKeepOut,
    KeepOut,
    MaxRange,
    MissedBurn,
    Plan,
    Separation,
    Status,
    Thruster,
    Vehicles,
    Waypoint,
    refine,
)

pytestmark = pytest.mark.usefixtures("quick_compilation")

CW = ClohessyWiltshire(6878137.0)
BEHIND, AHEAD = np.array([at_rest(-300), at_rest(300)], float)
TIMES = np.linspace(0, PERIOD, 1000)


class Floor(AbstractConstraint):
    depth: float

    def margin(self, t, state):
        return -state[0] - self.depth


class ApproachCone(AbstractConstraint):
    """About the along-track axis, behind the chief."""

    slope: float

    def margin(self, t, state):
        return jnp.sqrt(state[0] ** 2 + state[2] ** 2 + 1e-6) + self.slope * state[1]


class SpeedLimit(AbstractConstraint):
    speed: float

    def margin(self, t, state):
        return (jnp.sqrt(jnp.sum(state[3:] ** 2) + 1e-12) - self.speed) / N


class Tether(AbstractConstraint):
    length: float
    pairwise = True

    def margin(self, t, state):
        return jnp.linalg.norm(state[:3]) - self.length


class Oblateness(AbstractForce):
    def acceleration(self, t, state):
        square = jnp.sum(state[:3] ** 2)
        size = 1.5 * inertial.J2 * inertial.MU * inertial.RADIUS**2 / square**2.5
        return size * state[:3] * (5 * state[2] ** 2 / square - jnp.array([1, 1, 3]))


def burns_of(plan):
    each = zip(np.atleast_2d(plan.t), plan.dv.reshape(-1, *plan.dv.shape[-2:]), strict=True)
    return [[(t, dv) for t, dv in zip(*own, strict=True) if dv.any()] for own in each]


def flights_of(found, initial, final, duration=PERIOD):
    """From times to states, for each spacecraft of a plan that must be sound."""
    assert (found.status, found.violation) == (Status.SUCCESS, 0)
    assert found.total_dv == pytest.approx(np.linalg.norm(found.plan.dv, axis=-1).sum())
    assert 0 <= found.plan.t.min() <= found.plan.t.max() <= duration
    each = zip(np.atleast_2d(initial), burns_of(found.plan), strict=True)
    flights = [partial(reference.fly, start, burns) for start, burns in each]
    assert_arrives([flight(duration) for flight in flights], final)
    return flights


def assert_arrives(states, final):
    misses = np.linalg.norm((np.array(states) - final).reshape(-1, 2, 3), axis=-1)
    assert np.all(misses < [1e-3, 1e-6])


def nearest(flight, duration=PERIOD):
    return least_length(lambda t: flight(t)[..., :3], duration)


def descended(constraints, initial=BEHIND, final=AHEAD, model=CW, **more):
    """From the least fuel alone, which is far quicker than from random plans too."""
    return refine(
        model, initial, final, PERIOD, constraints, plan=refine(CW, initial, final, PERIOD).plan, **more
    )


def free_and_limited(constraint, initial=BEHIND, final=AHEAD):
    """The flights without the constraint, and with it."""
    plans = refine(CW, initial, final, PERIOD), descended([constraint], initial, final)
    return [flights_of(found, initial, final) for found in plans]


def test_a_keep_out_is_skirted_for_no_more_than_two_burns_spend():
    found = refine(CW, BEHIND, AHEAD, PERIOD, [KeepOut(200.0)])
    assert 200 - 1e-4 <= nearest(*flights_of(found, BEHIND, AHEAD)) < 200.1
    assert found.total_dv < 0.3153
    assert found.plan.dv.shape == (len(found.plan.t), 3)


def test_two_that_swap_places_keep_their_separation():
    ends = np.array([BEHIND, AHEAD])
    free, apart = (
        nearest(lambda t, a=a, b=b: a(t) - b(t))
        for a, b in free_and_limited(Separation(400.0), ends, ends[::-1])
    )
    assert free < 400 - 1e-4 <= apart < 400.1


def test_a_greatest_range_holds():
    flights = free_and_limited(MaxRange(305.0))
    free, held = (np.linalg.norm(flight(TIMES)[:, :3], axis=1).max() for (flight,) in flights)
    assert 304.9 < held <= 305 + 1e-4 < free - 1


def test_a_limit_in_a_window_holds_there_alone():
    # Both ends of the transfer are inside this sphere.
    flights = free_and_limited(During(KeepOut(350.0), 0.4 * PERIOD, 0.6 * PERIOD))
    free, held = (nearest(lambda t, own=own: own(0.4 * PERIOD + t), 0.2 * PERIOD) for (own,) in flights)
    assert free < 350 - 1e-4 <= held < 350.1


def test_a_missed_burn_leaves_a_safe_drift():
    initial, final = np.array([at_rest(-300), at_rest(-150)], float)

    def least_after_a_miss(constraints):
        found = descended(constraints, initial, final)
        flights_of(found, initial, final)
        (burns,) = burns_of(found.plan)
        return min(
            nearest(lambda t, k=k, missed=missed: reference.fly(initial, burns[:k], missed + t))
            for k, (missed, _) in enumerate(burns)
        )

    # The cheapest plan, if it never brakes, carries on through the chief's place.
    limit = KeepOut(90.0)
    free, safe = (least_after_a_miss(own) for own in ([], [limit, MissedBurn(limit, PERIOD)]))
    assert free < 90 - 1e-4 <= safe < 90.1


@pytest.mark.parametrize(
    ("constraint", "final", "measure", "limit"),
    [
        (Floor(60.0), AHEAD, lambda x: -x[:, 0], 60),
        (ApproachCone(0.2), at_rest(-30), lambda x: np.hypot(x[:, 0], x[:, 2]) + 0.2 * x[:, 1], 0),
        (SpeedLimit(0.15), AHEAD, lambda x: np.linalg.norm(x[:, 3:], axis=1) / N, 0.15 / N),
    ],
    ids=["floor", "cone", "speed"],
)
def test_a_users_own_constraint_holds_and_binds(constraint, final, measure, limit):
    free, held = (measure(flight(TIMES)).max() for (flight,) in free_and_limited(constraint, BEHIND, final))
    assert limit - 0.1 < held <= limit + 1e-4 < free - 1


def test_a_users_own_pairwise_constraint_holds_and_binds():
    ends = np.array([BEHIND, AHEAD])
    flights = free_and_limited(Tether(610.0), ends, ends[::-1])
    free, held = (np.linalg.norm((a(TIMES) - b(TIMES))[:, :3], axis=1).max() for a, b in flights)
    assert 609.9 < held <= 610 + 1e-4 < free - 1


def test_a_users_own_linear_model_plans_as_ours_does():
    own, ours = (descended([Floor(60.0)], model=model) for model in (Exponential(N), CW))
    (flight,) = flights_of(own, BEHIND, AHEAD)
    assert flight(TIMES)[:, 0].min() >= -60 - 1e-4
    assert own.total_dv == pytest.approx(ours.total_dv, rel=1e-3)


def test_a_plan_holds_under_a_users_own_force(x64):
    orbit, initial, final = Orbit(altitude_km=500, inclination_deg=60), 10 * BEHIND, 10 * AHEAD
    model = Nonlinear(inertial.chief_state(orbit), (Oblateness(),))
    found = descended([KeepOut(1500.0)], initial, final, model)
    flight = inertial.flight(orbit, "j2", initial, *burns_of(found.plan), PERIOD)
    assert found.status == Status.SUCCESS
    assert_arrives(flight(PERIOD), final)
    assert 1500 - 1e-3 <= nearest(lambda t: flight(t)[0]) < 1501


@pytest.mark.parametrize("side", [1, -1])
def test_a_starting_plan_chooses_the_way_round(side):
    # With two burns the cheapest ways leave the plane, and each mirrors the other.
    start = Plan(np.array([0, PERIOD]), np.outer([1, -1], [0.15, -0.035, 0.1 * side]))
    found = refine(CW, BEHIND, AHEAD, PERIOD, [KeepOut(200.0)], plan=start, thruster=Thruster(max_burns=2))
    (flight,) = flights_of(found, BEHIND, AHEAD)
    assert nearest(flight) >= 200 - 1e-4
    assert side * found.plan.dv[0, 2] > 0.01
    assert found.total_dv < 0.3153


def test_a_thrusters_limits_hold():
    thruster = Thruster(max_burns=5, max_burn=0.03, min_gap=200)
    found = refine(CW, BEHIND, AHEAD, PERIOD, thruster=thruster)
    flights_of(found, BEHIND, AHEAD)
    times, burns = zip(*burns_of(found.plan)[0], strict=True)
    assert len(burns) <= 5
    assert np.linalg.norm(burns, axis=1).max() <= 0.03 < refine(CW, BEHIND, AHEAD, PERIOD).plan.sizes.max()
    assert np.diff(times).min() >= 200 - 1e-6


def test_one_on_a_budget_leaves_the_detour_to_the_other():
    ends, budget = np.array([BEHIND, AHEAD]), 1.05 * refine(CW, BEHIND, AHEAD, PERIOD).total_dv
    for poor in (0, 1):
        thruster = Thruster(max_dv=np.where(np.arange(2) == poor, budget, np.inf))
        found = descended([Separation(400.0)], ends, ends[::-1], thruster=thruster)
        a, b = flights_of(found, ends, ends[::-1])
        assert nearest(lambda t, a=a, b=b: a(t) - b(t)) >= 400 - 1e-4
        assert found.plan.total_dv[poor] <= budget < found.plan.total_dv[1 - poor]


def test_a_budget_below_the_least_fuel_is_infeasible():
    assert refine(CW, BEHIND, AHEAD, PERIOD, thruster=Thruster(max_dv=0.05)).status == Status.INFEASIBLE


def test_an_impossible_constraint_is_infeasible_and_the_attempt_still_arrives():
    found = descended([KeepOut(350.0)])
    flight = partial(reference.fly, BEHIND, *burns_of(found.plan))
    assert found.status == Status.INFEASIBLE
    assert found.violation == pytest.approx(350 - nearest(flight), abs=1e-3)
    assert_arrives([flight(PERIOD)], AHEAD)


@pytest.mark.parametrize("status", ["NumericalError", "MaxIterations", "PrimalInfeasible"])
def test_a_cone_solver_that_reports_failure_is_never_believed(monkeypatch, status):
    true_solver, start = clarabel.DefaultSolver, refine(CW, BEHIND, AHEAD, PERIOD)

    def failing(*program):
        # The numbers are right, so only the status can keep them from being used.
        found = true_solver(*program).solve()
        failure = SimpleNamespace(status=getattr(clarabel.SolverStatus, status), x=found.x, z=found.z)
        return SimpleNamespace(solve=lambda: failure)

    monkeypatch.setattr(clarabel, "DefaultSolver", failing)
    found = refine(CW, BEHIND, AHEAD, PERIOD, [KeepOut(200.0)], plan=start.plan)
    assert found.status == Status.SOLVER_FAILED
    assert found.violation == pytest.approx(200 - nearest(*flights_of(start, BEHIND, AHEAD)), abs=1e-3)
    np.testing.assert_allclose(found.plan.dv, start.plan.dv, atol=1e-9)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("model", "cw"),
        ("model", ClohessyWiltshire(np.nan)),
        ("initial", np.zeros(5)),
        ("initial", np.full(6, np.nan)),
        ("initial", "behind"),
        ("final", np.zeros((2, 6))),
        ("final", np.full(6, np.inf)),
        ("duration", 0),
        ("duration", np.inf),
        ("duration", None),
        ("constraints", [200.0]),
        ("constraints", [KeepOut]),
        ("constraints", [KeepOut(-1.0)]),
        ("constraints", [KeepOut(np.nan)]),
        ("constraints", [KeepOut(np.ones(3))]),
        ("constraints", [Floor(np.ones(2))]),
        ("constraints", [During(KeepOut(1.0), 20, 10)]),
        ("constraints", [MissedBurn(KeepOut(1.0), 0)]),
        ("constraints", [MissedBurn(During(KeepOut(1.0), 20, 10), 10)]),
        ("thruster", Thruster(max_burns=0)),
        ("thruster", Thruster(max_burn=0)),
        ("thruster", Thruster(min_gap=-1)),
        ("thruster", Thruster(max_dv=-1)),
        ("thruster", Thruster(max_dv=np.ones(3))),
        ("thruster", 0.1),
        ("plan", Plan(np.zeros(2), np.zeros((3, 3)))),
        ("plan", Plan(np.full(2, np.nan), np.zeros((2, 3)))),
        ("plan", np.zeros((2, 3))),
        ("seed", -1),
    ],
)
def test_a_bad_argument_is_named(name, value):
    arguments = {"model": CW, "initial": BEHIND, "final": AHEAD, "duration": PERIOD}
    with pytest.raises(InputError, match=name):
        refine(**arguments | {name: value})


def test_a_vehicle_thrusts_in_its_windows_and_passes_a_waypoint():
    point, windows = During(Waypoint([-80, 0, 0], 1.0), 2500, 2500, [1]), [[0, 2000], [3000, PERIOD]]
    vehicles = Vehicles(acceleration=2e-4, axes=(True, True, False))
    found = refine(CW, BEHIND, AHEAD, PERIOD, [point], vehicles=vehicles, windows=windows)
    assert found.status == Status.SUCCESS
    (t, dv, duration), nodes = found.plan, (np.arange(400) + 0.5) / 400
    assert duration == pytest.approx(found.plan.sizes / 2e-4)
    assert ((t + duration <= 2000 + 1e-6) | (t >= 3000 - 1e-6)).all()
    pieces = np.c_[(t[:, None] + duration[:, None] * nodes).ravel(), dv.repeat(400, axis=0) / 400]
    there, last = (
        reference.transition(end) @ BEHIND
        + np.einsum("kij,kj->i", reference.transition(end - own[:, 0])[..., 3:], own[:, 1:])
        for end, own in ((end, pieces[pieces[:, 0] <= end]) for end in (2500, PERIOD))
    )
    assert 0.99 < np.linalg.norm(there[:3] - [-80, 0, 0]) < 1.001
    assert last == pytest.approx(AHEAD, abs=1e-3)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"windows": [[300, 100]]}, "windows: must be"),
        ({"constraints": [Waypoint([1, 2], 1)]}, "position must be 3 numbers"),
        ({"constraints": [Waypoint([1, 2, np.nan], 1)]}, "position must be"),
        ({"constraints": [Corridor([0, 1, 0], 15)]}, "half_angle must be a number, from 0 to 1.57"),
        ({"constraints": [Corridor([0, 0, 0], 1)]}, "has a length"),
        ({"constraints": [EllipsoidalKeepOut([1, 0, 1])]}, "semi_axes must be"),
        ({"constraints": [KeepOut(1.0, scale=(1, 0.5))]}, "scale must be"),
        ({"constraints": [During(KeepOut(1.0), 0, 1, [2])]}, "for a mask"),
        ({"vehicles": Vehicles(drag=(2, 2))}, "for drag"),
        ({"windows": [0, 100]}, "windows: must be"),
        ({"vehicles": Vehicles(acceleration=0.0)}, "able to thrust"),
        ({"vehicles": Vehicles(axes="tn")}, "mask of axes"),
        ({"vehicles": Vehicles(min_burn=[1, 2])}, "for all or for each"),
        ({"vehicles": Vehicles(drag=(1, 2))}, "one drag each"),
    ],
)
def test_a_bad_vehicle_or_window_is_named(more, words):
    with pytest.raises(InputError, match=words):
        refine(CW, BEHIND, AHEAD, PERIOD, **more)


def test_a_start_that_the_vehicle_cannot_fly_is_set_aside():
    found = descended([], vehicles=Vehicles(min_burn=0.2))
    flights_of(found, BEHIND, AHEAD)
    assert found.plan.sizes.min() >= 0.2
