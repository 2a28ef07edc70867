"""What verification rules out, be it a scenario or a lower bound, is truly ruled out."""

import numpy as np
import pytest
from real_plans import AIR, burn, scenario_of, told
from reference import PERIOD, N, at_rest, random_states, transition

from jaxreconf.formation import Flight
from jaxreconf.verify import (
    formation_elements,
    formation_impossibilities,
    formation_states,
)


def waypoint(t_s, y, within_m=0, **more):
    return {"t_s": t_s, "position_m": [0, y, 0], "within_m": within_m} | more


def corridor(from_s, y=1):
    return {"corridor": {"from_s": from_s, "axis": [0, y, 0], "half_angle_deg": 30}}


ZONE, APART = {"chief_keep_out_m": [50, 100, 50]}, {"min_separation_m": 100}
BEHIND, NEAR = {"initial": at_rest(-1000)}, {"final": at_rest(20)}
HOLD = {"final_roe_m": at_rest(900), "hold": {"within_roe_m": [50] * 6}}


@pytest.mark.parametrize(
    ("crafts", "transfer", "words", "mended"),
    [
        (
            [{"waypoint": waypoint(9, 60, 19)}],
            ZONE,
            "waypoint[0] of a is 20 m inside",
            {"waypoint": waypoint(9, 60, 41)},
        ),
        ([{"waypoint": waypoint(9, 60)}], ZONE, "lift it with a corridor", corridor(8)),
        (
            [{"waypoint": waypoint(9, 150, until_s=999)}],
            {"chief_keep_out_m": 99, "chief_keep_out_growth_m_s": 0.1},
            "48.9 m inside",
            corridor(99),
        ),
        ([NEAR], ZONE, "final position of a is 40 m inside", {"final_within": at_rest(81)}),
        ([NEAR | corridor(PERIOD)], ZONE, "final position of a is 40 m inside", corridor(PERIOD - 1)),
        (
            [{"final_roe_m": at_rest(20)}],
            ZONE,
            "final position of a is 40 m inside",
            {"final_within": [0, 0, 60, 0, 0, 0]},
        ),
        (
            [{}],
            ZONE | {"separation_plane": "rn"},
            "keep-out in the radial-normal plane",
            {"initial": [0, 0, 51, 0, 0, 0]},
        ),
        (
            [NEAR | corridor(9, -1)],
            {},
            "final position of a is 10 m outside the corridor",
            {"final_within": at_rest(21)},
        ),
        ([corridor(0, -1)], {}, "initial position of a is 500 m outside the corridor", corridor(999, -1)),
        (
            [corridor(99) | {"waypoint": waypoint(9, -8, until_s=99)}],
            {},
            "waypoint[0] of a is 4 m outside",
            corridor(100),
        ),
        (
            [NEAR | corridor(9, -1), BEHIND | {"final": at_rest(9)}],
            {"assign_slots": True},
            "every final position",
            corridor(9),
        ),
        (
            [{"waypoint": [waypoint(0, 990, 9)]}],
            {},
            "and the initial position of a are 10 m apart",
            {"initial": at_rest(999)},
        ),
        (
            [{"waypoint": [waypoint(5, 0, 4, until_s=9), waypoint(9, 9, 4)]}],
            {},
            "both hold at 9 s",
            {"waypoint": [waypoint(5, 0), waypoint(9, 9)]},
        ),
        (
            [{"waypoint": waypoint(9, 0, 9)}, BEHIND | {"waypoint": waypoint(9, 90)}],
            APART,
            "of b are 90 m apart",
            {"waypoint": waypoint(9, 0, 10)},
        ),
        (
            [{"final_roe_m": at_rest(20)}, BEHIND | {"final": at_rest(99)}],
            APART,
            "final positions of a and b",
            {"final_within": at_rest(21)},
        ),
        (
            [HOLD],
            {},
            "a starts 50 m outside its hold on dlambda",
            {"hold": {"from_s": 9, "within_roe_m": [50] * 6}},
        ),
    ],
)
def test_what_is_impossible_is_told_and_what_mends_it_is_believed(crafts, transfer, words, mended):
    (reason,) = formation_impossibilities(scenario_of(*crafts, **transfer))
    assert reason.startswith("no plan can exist: ")
    assert words in reason
    assert list(formation_impossibilities(scenario_of(crafts[0] | mended, *crafts[1:], **transfer))) == []


def test_a_free_slot_in_the_keep_out_may_go_to_the_spacecraft_that_has_a_corridor():
    crafts = NEAR, BEHIND | corridor(9) | {"final": at_rest(500)}
    assert len(list(formation_impossibilities(scenario_of(*crafts, **ZONE)))) == 1
    assert list(formation_impossibilities(scenario_of(*crafts, **ZONE, assign_slots=True))) == []


def test_under_j2_a_box_may_leave_an_element_free():
    craft = {"final_roe_m": at_rest(20), "final_within": [0, 1e9, 0, 0, 0, 0]}
    assert (
        list(
            formation_impossibilities(scenario_of(craft, tables={"orbit": AIR["orbit"]}, model="j2", **ZONE))
        )
        == []
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_scenario_that_is_fitted_to_a_plan_is_never_called_impossible(seed):
    rng, model = np.random.default_rng(seed), ["cw", "j2"][seed % 2]
    keys = {"tables": {"orbit": AIR["orbit"]}, "model": model, "duration_orbits": 0.05}
    crafts = [{"initial": own} for own in random_states(rng, 2)]
    free, flights = scenario_of(*crafts, **keys), [Flight(name=name, burns=()) for name in "ab"]
    times = np.linspace(0, free.duration_s, 300)
    paths, reached = (
        formation_states(free, flights, times)[..., :3],
        formation_elements(free, flights, times[-1]),
    )
    for craft, path, elements in zip(crafts, paths, reached, strict=True):
        corner, offset = rng.choice([-1, 1], 6) * rng.uniform(0, 300, 6), -0.5 * path[99]
        craft |= {"final_roe_m": elements + corner, "final_within": np.abs(corner)}
        craft["waypoint"] = {
            "t_s": times[99],
            "position_m": path[99] + offset,
            "within_m": np.linalg.norm(offset),
        }
    apart, near = np.linalg.norm(paths[0] - paths[1], axis=-1).min(), np.linalg.norm(paths, axis=-1).min()
    assert (
        told(scenario_of(*crafts, **keys, min_separation_m=apart - 0.01, chief_keep_out_m=near - 0.01)) == ""
    )


@pytest.mark.parametrize(
    ("craft", "transfer", "least"),
    [
        ({}, {}, 1),
        ({"burn_axes": "n"}, {}, 1),
        # The nearest burns to the crossing are then an eighth of an orbit to either side.
        ({}, {"no_burn_s": [[PERIOD / 8, 3 * PERIOD / 8]]}, np.sqrt(2)),
        ({"mass_kg": 1, "thrust_n": 9}, {}, None),
        ({"min_burn_m_s": 0.1}, {}, None),
        ({"waypoint": waypoint(0, 1000, 100)}, {}, None),
    ],
)
def test_a_bound_is_refuted_only_by_a_plan_that_the_spacecraft_could_fly(craft, transfer, least):
    # A swing of 100 m out of the plane takes 100 n, in one burn as it crosses.
    swing = np.array([0, 1000, 100, 0, 0, 0])
    scenario = scenario_of(
        craft | {"initial": swing, "final": at_rest(1000)}, duration_orbits=0.5, **transfer
    )
    times, lasting = [0.1 * PERIOD, 0.49 * PERIOD], 0.05 if "thrust_n" in craft else 0
    effects = np.array([transition(-time)[[2, 5], 5] for time in times]).T
    sizes = np.linalg.solve(effects, -swing[[2, 5]])
    burns = [burn(time - lasting / 2, (0, 0, size), lasting) for time, size in zip(times, sizes, strict=True)]
    assert (
        told(scenario, {"burns": burns}, lower_bound_m_s=100 * N * least if least else np.abs(sizes).sum())
        == ""
    )
    if least:
        assert "a plan that ignores the limits" in told(
            scenario, {"burns": burns}, lower_bound_m_s=101 * N * least
        )


def test_a_bound_for_one_axis_is_not_refuted_by_burns_on_the_others():
    # Turning the eccentricity vector by 100 m takes 50 n along the track, and twice that radially.
    def refutes(axes, bound):
        scenario = scenario_of(
            {"initial_roe_m": [0] * 6, "final_roe_m": [0, 0, 0, 100, 0, 0], "burn_axes": axes},
            duration_orbits=2,
        )
        return "lower_bound_m_s" in told(scenario, lower_bound_m_s=bound * N)

    assert [refutes("rt", 99), refutes("r", 100), refutes("r", 101), refutes("n", 1e6)] == [
        True,
        False,
        True,
        False,
    ]
