"""Changing a swarm that is flying."""

import json

import numpy as np
import pytest
from reference import PERIOD, N, at_rest, circling, least_length
from swarms import assert_sound, movers, path_of, role, swarm_of

import jaxreconf
from jaxreconf import InputError, ScenarioWarning


@pytest.fixture(scope="module")
def ten():
    return jaxreconf.solve("swarm-10")


def paper(count=10, low=500, **rules):
    return swarm_of(1000, role("member", low, 10_000, count), **rules)


@pytest.mark.parametrize("algorithm", ["auto", "ga"])
def test_a_growing_keep_out_moves_only_those_inside_it_and_none_comes_nearer(ten, algorithm):
    result = jaxreconf.solve(paper(low=6000), start_from=ten, algorithm=algorithm)
    assert_sound(result)
    assert movers(result) == [member.name for member in ten.members if member.nearest_m < 6000] != []
    for flight, before in zip(result.spacecraft, ten.members, strict=True):
        nearest = least_length(path_of(flight.initial, flight.burns), result.transfer_s)
        assert nearest >= min(before.nearest_m, 6000) - 1e-3
    assert jaxreconf.verify(paper(low=6000), result, start_from=ten).feasible


def test_removing_members_moves_nobody_and_says_who_left(ten):
    with pytest.warns(ScenarioWarning, match="member-9, member-10: not in this scenario"):
        result = jaxreconf.solve(paper(8), start_from=ten)
    assert (result.feasible, result.transfer_s, len(result.warnings)) == (True, 0, 1)
    assert [flight.state for flight in result.spacecraft] == [flight.state for flight in ten.spacecraft[:8]]


def test_a_start_with_no_name_in_common_is_refused(ten):
    with pytest.raises(InputError, match="has no member of this scenario"):
        jaxreconf.solve(swarm_of(100, role("other", 500, 1000)), start_from=ten)
    with pytest.raises(InputError, match="only a swarm can start from a result"):
        jaxreconf.solve("pentagon", start_from=ten)


def test_a_smaller_normal_swing_costs_its_closed_form():
    result = jaxreconf.solve(swarm_of(0, role("a", 0, 600, initial=[0, 0, 1000, 0, 0, 0])))
    assert_sound(result)
    assert result.total_dv_m_s == pytest.approx(400 * N, rel=1e-3)


def test_a_drift_is_stopped_for_its_closed_form():
    result = jaxreconf.solve(swarm_of(0, role("a", 100, 5000, initial=[0, 2000, 0, 0, 0.01, 0])))
    assert_sound(result)
    assert result.total_dv_m_s == pytest.approx(0.01, rel=1e-4)


@pytest.mark.parametrize("orbits", [1, 5])
def test_a_shift_along_the_track_costs_no_more_than_a_drift_for_the_time_allowed(orbits):
    # The normal swing keeps the member clear of the client while the drift first carries it backwards.
    swinging = role("a", 900, 2000, initial=[0, 300, 1000, 0, 0, 0])
    result = jaxreconf.solve(swarm_of(0, swinging, transfer_orbits=orbits))
    assert_sound(result)
    assert result.transfer_s <= orbits * PERIOD * (1 + 1e-12)
    assert result.total_dv_m_s <= 1.001 * 2 * 600 / (3 * orbits * PERIOD)


def test_a_mover_goes_round_those_in_its_way():
    others = (role(name, 100, 2000, initial=at_rest(y)) for name, y in (("b", 600), ("c", 900)))
    result = jaxreconf.solve(swarm_of(250, role("a", 1200, 2000, initial=at_rest(300)), *others))
    assert_sound(result)
    assert movers(result) == ["a"]


@pytest.mark.parametrize("pinned", "ab")
def test_one_of_a_pair_in_conflict_moves_and_never_one_without_fuel(pinned):
    states = {"a": at_rest(800), "b": [0, 850, 500, 0, 0, 0]}
    roles = (role(k, 300, 2000, initial=states[k], max_dv_m_s=0 if k == pinned else None) for k in "ab")
    result = jaxreconf.solve(swarm_of(200, *roles))
    assert_sound(result)
    assert movers(result) == [name for name in "ab" if name != pinned]


def test_a_pair_shares_the_work_that_neither_can_afford():
    roles = role("a", 300, 2000, initial=at_rest(800)), role("b", 300, 2000, initial=[0, 850, 500, 0, 0, 0])
    most = 0.7 * jaxreconf.solve(swarm_of(200, *roles)).total_dv_m_s
    result = jaxreconf.solve(swarm_of(200, *roles, max_dv_m_s=most))
    assert_sound(result)
    assert movers(result) == ["a", "b"]
    assert max(flight.total_dv_m_s for flight in result.spacecraft) <= most


def test_too_little_fuel_is_never_overspent_and_is_named_as_the_reason():
    scenario = swarm_of(0, role("a", 0, 600, initial=[0, 0, 1000, 0, 0, 0], max_dv_m_s=100 * N))
    with pytest.warns(ScenarioWarning, match="a: max_dv_m_s is used up"):
        result = jaxreconf.solve(scenario)
    assert result.total_dv_m_s <= 100 * N
    assert "more than max_range_m = 600" in result.violations[0]


def test_some_of_a_full_ring_make_room_for_a_new_member():
    ring = (role(f"m{k}", 990, 1010, initial=circling(1000, 2 * np.pi * k / 5)) for k in range(5))
    result = jaxreconf.solve(swarm_of(900, *ring, role("new", 990, 1010)))
    assert_sound(result)
    assert 0 < len(movers(result)) < 5
    assert np.isnan(result.states(0)[5]).all()
    np.testing.assert_allclose(result.states(result.transfer_s), [f.state for f in result.spacecraft])


def test_the_cheap_shape_is_found_whatever_the_seed():
    """Widening a circle from 1 to 3 km costs over 1.5 m/s. A drift along the track costs under half of it."""
    scenario = swarm_of(0, role("a", 3000, 6000, initial=circling(1000, 1)))
    assert all(jaxreconf.solve(scenario, seed=seed).total_dv_m_s < 0.6 for seed in range(3))


@pytest.mark.parametrize("seed", range(3))
def test_random_drifting_members_are_brought_within_their_limits(seed):
    rng = np.random.default_rng(seed)
    states = [circling(1500, 2 * k) + rng.normal(size=6) * np.repeat([30, 30 * N], 3) for k in range(3)]
    lows = rng.uniform(500, 2000, 3)
    roles = (
        role(name, low, 1.6 * low, initial=at) for name, low, at in zip("abc", lows, states, strict=True)
    )
    assert_sound(jaxreconf.solve(swarm_of(400, *roles), seed=seed))


def test_a_drifting_member_keeps_out_if_it_would_have_by_coasting():
    result = jaxreconf.solve(swarm_of(0, role("a", 500, 1000, initial=[0, 800, 0, 0.22, -0.15, 0])))
    assert_sound(result)
    (flight,) = result.spacecraft
    assert least_length(path_of(flight.initial, flight.burns), result.transfer_s) >= 500 - 1e-3


@pytest.mark.parametrize("along", [20_000, -50_000])
def test_a_member_that_starts_on_its_bound_comes_in_from_afar(along):
    assert_sound(jaxreconf.solve(swarm_of(10, role("a", 500, 2000, initial=at_rest(along)))))


def test_a_movers_slack_grows_with_the_range():
    result = jaxreconf.solve(swarm_of(0, role("a", 50_000, 60_000, initial=circling(45_000, 0))))
    assert 50_000.05 < result.members[0].nearest_m < 50_001


def test_a_trim_does_not_delay_the_hold():
    result = jaxreconf.solve(swarm_of(0, role("a", 500, 2000, initial=np.round(circling(1000, 1), 3))))
    assert_sound(result)
    assert [burn.t_s for burn in result.spacecraft[0].burns] == [0]


def test_only_those_at_fault_are_told_what_hems_them_in():
    pinned = {"max_dv_m_s": 0, "initial": circling(1000, 0)}
    roles = role("a", 1100, 1100, **pinned), role("b", 3000, 3000, **pinned | {"initial": circling(3000, 0)})
    with pytest.warns(ScenarioWarning):
        result = jaxreconf.solve(swarm_of(100, *roles))
    assert [warning[:14] for warning in result.warnings] == ["a: max_dv_m_s ", "a: the ranges "]


def test_a_start_from_another_orbit_is_remarked_on():
    before = jaxreconf.solve(swarm_of(0, role("a", 500, 2000, initial=at_rest(900))))
    higher = before.scenario.model_copy(update={"orbit": {"altitude_km": 900}})
    for earlier in (before, json.loads(before.to_json())):
        with pytest.warns(ScenarioWarning, match="of another orbit"):
            jaxreconf.solve(higher, start_from=earlier)


def test_a_count_never_drops_the_member_whose_name_it_changes():
    before = {"spacecraft": [{"name": "a", "state": at_rest(900)}, {"name": "b", "state": at_rest(-900)}]}
    with pytest.raises(InputError, match="'a' would be lost"):
        jaxreconf.solve(swarm_of(100, role("a", 500, 2000, 2), role("b", 500, 2000)), start_from=before)
