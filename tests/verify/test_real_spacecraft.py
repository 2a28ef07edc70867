"""Each limit of a real spacecraft passes a plan just inside it, and fails one just outside."""

import numpy as np
import pytest
from real_plans import AIR, EQUINOX, burn, scenario_of, told, verdict_of
from reference import PERIOD, N, at_rest, circling, fly, least_length, random_states
from scipy.optimize import minimize_scalar
from scipy.spatial.transform import Rotation

from jaxreconf import InputError
from jaxreconf.formation import Flight
from jaxreconf.orbits import Orbit
from jaxreconf.verify import (
    KeepOutZone,
    chief_of,
    eclipses,
    end_states_of,
    formation_elements,
    keep_out_margin,
)
from jaxreconf.verify._closest_approach import _bounds_in_plane, sag_of, sampled


@pytest.mark.parametrize(
    ("craft", "transfer", "good", "bad", "words"),
    [
        (
            {"mass_kg": 10, "thrust_n": 0.001},
            {},
            [burn(5, duration_s=100)],
            [burn(5, duration_s=99.999)],
            "needs 100 s",
        ),
        (
            {"mass_kg": 10, "thrust_n": 1e3},
            {},
            [burn(5, duration_s=0.001)],
            [burn(5)],
            "in 0 s at 5.0 s, but thrust_n",
        ),
        ({}, {}, [burn(50), burn(0, duration_s=50)], [burn(49), burn(0, duration_s=50)], "overlap by 1 s"),
        (
            {},
            {"min_burn_gap_s": 9},
            [burn(0, duration_s=50), burn(59)],
            [burn(0, duration_s=50), burn(58)],
            "8 s apart",
        ),
        (
            {},
            {},
            [burn(PERIOD - 9, duration_s=9)],
            [burn(PERIOD - 9, duration_s=9.01)],
            "outside the transfer",
        ),
        ({"burn_axes": "tn"}, {}, [burn(0, (0, 1, 1))], [burn(0, (1e-8, 1, 1))], "1e-08 m/s along r"),
        ({"min_burn_m_s": 0.01}, {}, [burn(0)], [burn(0), burn(9, (0.0099, 0, 0))], "less than min_burn_m_s"),
        (
            {"max_dv_m_s": 0.02},
            {},
            [burn(0), burn(9)],
            [burn(0), burn(9, (0.0101, 0, 0))],
            "spends 0.0201 m/s",
        ),
        ({"max_dv_m_s": 0}, {}, [], [burn(0)], "max_dv_m_s = 0"),
        (
            {},
            {"no_burn_s": [[10, 20]]},
            [burn(0, duration_s=10), burn(20)],
            [burn(19.99)],
            "during no_burn_s = [10, 20]",
        ),
        (
            {},
            {"no_burn_s": [[10, 20]]},
            [burn(21, duration_s=99)],
            [burn(5, duration_s=99)],
            "5.0 to 104.0 s, during",
        ),
        (
            {},
            {"no_burn_in_eclipse": True},
            [burn(0, duration_s=1760)],
            [burn(0, duration_s=1770)],
            "during the eclipse",
        ),
    ],
)
def test_limits_on_burns(craft, transfer, good, bad, words):
    scenario = scenario_of(craft, **transfer)
    assert told(scenario, {"burns": good}) == ""
    (violation,) = verdict_of(scenario, {"burns": bad}).violations
    assert words in violation


def test_eclipses_at_an_equinox_have_their_closed_form():
    half = np.arcsin(6378.137 / 6878.137) / N
    wanted = np.add.outer([PERIOD / 2, 3 * PERIOD / 2], [-half, half])
    found = eclipses(Orbit(altitude_km=500, epoch=EQUINOX), "cw", 2 * PERIOD)
    # The Sun moves on by a second's worth in each half orbit.
    np.testing.assert_allclose(found, wanted, atol=2.5)
    dawn_to_dusk = Orbit(altitude_km=500, epoch=EQUINOX, inclination_deg=97, raan_deg=90)
    assert eclipses(dawn_to_dusk, "j2", PERIOD).shape == (0, 2)
    with pytest.raises(InputError, match=r"need an orbit\.epoch"):
        eclipses(Orbit(altitude_km=500), "cw", PERIOD)


def test_an_eclipse_of_seconds_is_found():
    # The Sun is this far from the orbit's plane as the chief grazes the shadow.
    beta = np.degrees(np.arcsin(6378.137 / 6878.137))
    lengths = [
        np.diff(
            eclipses(
                Orbit(altitude_km=500, epoch=EQUINOX, inclination_deg=90, raan_deg=beta + more), "cw", PERIOD
            )
        ).sum()
        for more in np.linspace(0, 0.06, 61)
    ]
    # The square of its length falls steadily, so the last that is found is the last that there is.
    *_, before, last = squares = np.trim_zeros(np.square(lengths), "b")
    assert len(squares) < len(lengths)
    assert 0 < last < before - last < 20**2


@pytest.mark.parametrize("t_s", [0, PERIOD])
def test_an_eclipse_that_the_transfer_cuts_has_no_edge_there(t_s):
    night = {"orbit": {"altitude_km": 500, "epoch": EQUINOX, "true_anomaly_deg": 180}}
    assert "during the eclipse" in told(
        scenario_of({}, tables=night, no_burn_in_eclipse=True), {"burns": [burn(t_s)]}
    )


@pytest.mark.parametrize(
    ("area", "chosen", "words"),
    [
        ([0.03, 0.2], [(0, 0.03), (99, 0.2)], None),
        ([0.03, 0.2], [], "must start at 0 s"),
        ([0.03, 0.2], [(1, 0.1)], "must start at 0 s"),
        ([0.03, 0.2], [(0, 0.1), (9, 0.1), (9, 0.2)], "not in order"),
        ([0.03, 0.2], [(0, 0.1), (9, 0.201)], "0.201 m2 at 9.0 s, but drag_area_m2 = [0.03, 0.2]"),
        ([0.03, 0.2], [(0, 0.1), (9000, 0.2)], "after the transfer's end"),
        (0.1, [(0, 0.2)], "but drag_area_m2 = 0.1"),
    ],
)
def test_drag_areas(area, chosen, words):
    scenario = scenario_of({"mass_kg": 5, "drag_area_m2": area}, tables=AIR, model="j2")
    found = told(scenario, {"drag_areas": [{"t_s": t_s, "area_m2": own} for t_s, own in chosen]})
    assert words in found if words else found == ""


def test_the_last_drag_area_holds_through_a_missed_burn_and_the_coast():
    craft = {"mass_kg": 5, "drag_area_m2": [0.03, 0.2]}
    scenario = scenario_of(
        craft, tables=AIR, model="j2", chief_keep_out_m=800, safe_drift_orbits=2, duration_orbits=0.2
    )

    def verdict(area):
        areas = [{"t_s": 0, "area_m2": 0.1}, {"t_s": 10, "area_m2": area}]
        return verdict_of(scenario, {"burns": [burn(5, (0, 1e-6, 0), 20)], "drag_areas": areas})

    assert (verdict(0.1).violations, verdict(0.1).notes) == ((), ())
    # With less drag than the chief it stays higher, and falls back toward it.
    assert "if a misses its burn at 5.0 s, it comes within" in verdict(0.03).violations[0]
    assert (
        verdict(0.03).coast.closest_to_chief.distance_m
        < 100
        < 900
        < verdict(0.1).coast.closest_to_chief.distance_m
    )


@pytest.mark.parametrize(("model", "tolerance"), [("cw", 0.003), ("j2", 0.3)])
def test_elements_at_both_ends(model, tolerance):
    elements, orbit = np.array([0, 900, 50, 0, 0, 70]), {"orbit": AIR["orbit"]}

    def ending(final, **more):
        return scenario_of(
            {"initial_roe_m": elements, "final_roe_m": final} | more, tables=orbit, model=model
        )

    reached, dey = (
        formation_elements(ending(elements), [Flight(name="a", burns=())], Orbit(**AIR["orbit"]).period_s)[0],
        np.eye(6)[3],
    )
    assert told(ending(reached + 0.9 * tolerance * dey)) == ""
    assert told(ending(reached + tolerance * dey)) == f"a misses its final elements by {tolerance} m in dey"
    assert told(ending(reached + 5 * dey, final_within=5 * dey)) == ""
    assert "1 m in dey beyond final_within" in told(ending(reached + 6 * dey, final_within=5 * dey))
    loose = ending(reached, final_within=[99] * 6)
    start = end_states_of(loose)[0, 0]
    assert told(loose, {"initial": start + at_rest(0.9 * tolerance)}) == ""
    assert "initial state of a misses its initial_roe_m" in told(
        loose, {"initial": start + at_rest(tolerance)}
    )


def test_a_slot_brings_its_box_and_is_the_centre_of_a_hold():
    hold = {"within_roe_m": [1, 20, 1, 1, 1, 1]}
    crafts = (
        {"final_roe_m": at_rest(-990), "final_within": at_rest(10), "hold": hold},
        {"initial": at_rest(-1000), "final_roe_m": at_rest(1000)},
    )
    assert told(scenario_of(*crafts, assign_slots=True), {"slot": "b"}, {"slot": "a"}) == ""
    assert "a is 1970 m outside its hold on dlambda" in told(scenario_of(*crafts, assign_slots=True))
    assert "b misses its final state by 1 m and 0 m/s beyond" in told(
        scenario_of(
            {"final": at_rest(-989), "final_within": at_rest(10)},
            {"initial": at_rest(-1000)},
            assign_slots=True,
        ),
        {"slot": "b"},
        {"slot": "a"},
    )


def test_a_hold_sees_a_turn_inside_an_arc_and_both_sides_of_an_impulse():
    def held(burns, dlambda, from_s=0):
        hold = {"from_s": from_s, "within_roe_m": [999, dlambda, 999, 999, 1, 1]}
        craft = {"initial_roe_m": [0] * 6, "final_roe_m": [0] * 6, "final_within": [9999] * 6, "hold": hold}
        return told(scenario_of(craft), {"burns": burns})

    # dlambda = -3 v t + 1.5 a t^2 turns at t = v / a, where it is -1.5 v^2 / a.
    arc = [burn(0), burn(0, (0, -0.01 * 4000 / 2345, 0), 4000), burn(4000, (0, 0.01 * (4000 / 2345 - 1), 0))]
    assert held(arc, 1.5 * 0.01 * 2345) == ""
    assert "0.01 m outside its hold on dlambda at 234" in held(arc, 1.5 * 0.01 * 2345 - 0.01)
    # A radial impulse moves dlambda at once, by -2 v / n.
    back = [burn(0), burn(1000, (-15 * N, -0.01, 0))]
    assert held(back, 30) == held(back, 0, from_s=1000) == ""
    assert "0.01 m outside its hold on dlambda at 1000.0 s" in held(back, 29.99)
    assert "2 m outside" in held([burn(PERIOD, (N, 0, 0))], 0)


def test_a_hold_under_j2_and_drag_sees_the_turn_of_the_mean_elements():
    def scenario(dlambda):
        hold = {"within_roe_m": [99, dlambda, 99, 99, 99, 99]}
        ends = {
            "initial_roe_m": [20, 0, 0, 300, 0, 400],
            "final_roe_m": [0, 0, 0, 300, 0, 400],
            "final_within": [999] * 6,
        }
        return scenario_of(
            ends | {"mass_kg": 5, "drag_area_m2": 0.12, "hold": hold},
            tables=AIR,
            model="j2",
            duration_orbits=4,
        )

    times = np.linspace(0, scenario(0).duration_s, 200)
    strays = np.abs(formation_elements(scenario(0), [Flight(name="a", burns=())], times)[0, :, 1])
    assert 20 < strays.argmax() < 180
    assert told(scenario(strays.max() - 0.2)) == ""
    assert "outside its hold on dlambda" in told(scenario(strays.max() - 0.3))


def test_waypoints_and_corridors_hold_at_every_instant():
    # On this circle about the chief, the distance from a point 40 m ahead is greatest half an orbit on.
    def dwelling(**keys):
        return told(
            scenario_of(
                {"initial": circling(100, 0), "waypoint": {"t_s": 0, "position_m": [0, 40, 0]} | keys}
            )
        )

    assert dwelling(within_m=60) == dwelling(within_m=139.996, until_s=4000) == ""
    assert dwelling(within_m=139.994, until_s=4000).startswith(
        "a is 0.006 m outside its waypoint[0] at 2838."
    )

    def swinging(swing_m, from_s=0):
        corridor = {"from_s": from_s, "axis": [0, 2, 0], "half_angle_deg": 30}
        return told(scenario_of({"initial": [0, 1000, 0, 0, 0, swing_m * N], "corridor": corridor}))

    widest = 1000 * np.tan(np.pi / 6)
    assert swinging(widest) == swinging(1.1 * widest, from_s=0.9 * PERIOD) == ""
    assert "m outside its corridor" in swinging(widest + 0.007)


def test_a_corridor_lifts_the_keep_out_for_its_own_spacecraft_from_its_start():
    closing, corridor = {"initial": [10, 200, 0, 0, -15 * N, 0]}, {"axis": [0, 1, 0], "half_angle_deg": 30}
    enters_s = (200 - np.sqrt(150**2 - 10**2)) / (15 * N)
    assert (
        told(scenario_of(closing | {"corridor": corridor | {"from_s": enters_s}}, chief_keep_out_m=150)) == ""
    )
    late = scenario_of(closing | {"corridor": corridor | {"from_s": enters_s + 1}}, chief_keep_out_m=150)
    assert told(late).startswith("a goes 0.016")
    both = scenario_of(closing | {"corridor": corridor | {"from_s": 0}}, closing, chief_keep_out_m=150)
    assert told(both).startswith("b goes 43.")


def reference_margin(zone, t, position):
    turn = Rotation.from_rotvec(np.multiply.outer(t, zone["chief_spin_deg_s"]), degrees=True)
    axes = zone["chief_keep_out_m"] + np.multiply.outer(t, zone["chief_keep_out_growth_m_s"])
    return (np.linalg.norm(turn.apply(position, inverse=True) / axes, axis=-1) - 1) * axes.min(axis=-1)


def random_zone(rng, spin_deg_s):
    return {
        "chief_keep_out_m": rng.uniform(50, 400, 3),
        "chief_keep_out_growth_m_s": rng.uniform(0, 0.02, 3),
        "chief_spin_deg_s": rng.normal(size=3) * spin_deg_s,
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_keep_outs_margin_turns_and_grows_and_under_rn_is_the_least_along_the_track(seed):
    rng = np.random.default_rng(seed)
    zone, t, position = random_zone(rng, 1), rng.uniform(0, 5000), rng.normal(size=3) * 300
    assert keep_out_margin(KeepOutZone(**zone), t, position) == pytest.approx(
        reference_margin(zone, t, position)
    )
    least = minimize_scalar(lambda y: reference_margin(zone, t, position + y * np.eye(3)[1])).fun
    assert keep_out_margin(KeepOutZone(**zone), t, position, "rn") == pytest.approx(least)
    assert keep_out_margin(KeepOutZone(), [0, 1], position).tolist() == [np.inf] * 2


@pytest.mark.parametrize(("seed", "spin_deg_s"), [(0, 0), (1, 0.1), (2, 3), (3, 3)])
def test_the_deepest_point_in_a_turning_keep_out_is_found(seed, spin_deg_s):
    rng = np.random.default_rng(seed)
    zone, start, times = random_zone(rng, spin_deg_s), circling(150, seed), np.linspace(0, PERIOD, 20_000)

    def margin(t):
        return reference_margin(zone, t, np.moveaxis(circling(150, seed + N * t)[:3], 0, -1))

    dips = times[1:-1][np.argsort(margin(times[1:-1]))[:20]]
    least = min(
        margin(0), margin(PERIOD), *(minimize_scalar(margin, bounds=(t - 0.3, t + 0.3)).fun for t in dips)
    )
    violation = verdict_of(scenario_of({"initial": start}, **zone)).violations[-1]
    assert float(violation.split()[2]) == pytest.approx(-least, abs=1e-3)


def test_a_growing_keep_out_counts_after_a_missed_burn_and_warns_of_the_coast():
    def verdict(**more):
        zone = {"chief_keep_out_m": [50, 100, 50], "chief_keep_out_growth_m_s": [0, 600 / PERIOD, 0]}
        return verdict_of(scenario_of({}, **zone, **more), {"burns": [burn(0.9 * PERIOD, (0, 0, 1e-6))]})

    assert verdict(safe_drift_orbits=0.59).feasible
    assert "if a misses its burn at 5109.3 s, it goes" in verdict(safe_drift_orbits=0.61).violations[0]
    assert "final orbit of a enters the keep-out: it drifts 42.5 m into it, 10.0 orbits" in verdict().notes[0]


@pytest.mark.parametrize("seed", range(3))
def test_distances_in_the_radial_normal_plane(seed):
    rng = np.random.default_rng(seed)
    starts, burns = (
        np.add(random_states(rng, 2), [at_rest(3000), at_rest(-20_000)]),
        [(2000, rng.normal(size=3) / 5)],
    )
    paths = [lambda t, k=k: fly(starts[k], burns[:k], t)[..., ::2][..., :2] for k in range(2)]
    apart, near = (
        least_length(lambda t: paths[0](t) - paths[1](t), PERIOD),
        min(least_length(path, PERIOD) for path in paths),
    )

    def verdict(more):
        limits = {"min_separation_m": apart + more, "chief_keep_out_m": near + more, "separation_plane": "rn"}
        return verdict_of(
            scenario_of(*({"initial": own} for own in starts), **limits), {}, {"burns": [burn(*burns[0])]}
        )

    assert verdict(0).feasible
    assert (verdict(0).closest_approach.distance_m, verdict(0).closest_to_chief.distance_m) == pytest.approx(
        (apart, near)
    )
    assert sum("comes within" in one and "radial-normal" in one for one in verdict(0.001).violations) == 2


@pytest.mark.parametrize(("model", "e"), [("cw", 0), ("eccentric", 0.7), ("j2", 0.2)])
def test_the_screens_bounds_hold_in_that_plane(model, e):
    chief = chief_of(
        Orbit(semi_major_axis_km=6900 / (1 - e), eccentricity=e, inclination_deg=50), model, 9000
    )
    times, rng = chief.sample_times(0, 9000, chief.samples_per_orbit), np.random.default_rng(0)
    for own in chief.fly(random_states(rng, 6) * [1, 30, 1, 30, 1, 1], [[(777, rng.normal(size=3), 50)]] * 6):
        floors, ceilings = _bounds_in_plane(*sampled(own, times, "rn"), sag_of(chief, times), "rn")
        least = np.linalg.norm(own.states(np.linspace(times[:-1], times[1:], 200))[..., [0, 2]], axis=-1).min(
            axis=0
        )
        assert np.all((floors <= least) & (least <= ceilings))


def test_a_plan_that_escapes_is_told_so_in_finite_numbers():
    craft = {"initial_roe_m": at_rest(900), "final_roe_m": at_rest(900), "hold": {"within_roe_m": [9] * 6}}
    scenario = scenario_of(craft, tables={"orbit": AIR["orbit"]}, model="j2", duration_orbits=0.2)
    verdict = verdict_of(scenario, {"burns": [burn(9, (0, 9000, 0))]})
    assert "misses its final elements" in verdict.violations[0]
    assert 1e6 < verdict.position_miss_m < np.inf
