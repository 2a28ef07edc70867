"""What summaries, tables and figures tell of real spacecraft, from plans that no planner made."""

import csv
import re

import numpy as np
import pytest
from catalogs import EPOCH
from uploads import SAVED, attempt, kept_swarm

import jaxreconf
from jaxreconf import formation
from jaxreconf.report import _files, summary_of, write
from jaxreconf.verify import with_figures

ORBIT = {"altitude_km": 500, "inclination_deg": 52, "epoch": EPOCH}
RATE = np.sqrt(398600.4418 / 6878.137**3)
END_S = 6000
ARCS = [
    {"t_s": 100, "dv_m_s": [0, 0.05, 0], "duration_s": 500},
    {"t_s": 600, "dv_m_s": [0, 0, -0.02], "duration_s": 100},
]
AREAS = [{"t_s": 0, "area_m2": 0.2}, {"t_s": 900, "area_m2": 0.05}]
ELEMENTS = [0, -500, 0, 300, 0, 200]


def plan(flight=(), craft=(), vehicle=None, air=(), **transfer):
    craft = {"name": "=a", "initial_roe_m": ELEMENTS, "final_roe_m": ELEMENTS, **dict(craft)}
    transfer = {"duration_s": END_S, **transfer}
    scenario = formation.Scenario(
        orbit=ORBIT, transfer=transfer, spacecraft=[craft], vehicle=vehicle, **dict(air)
    )
    result = attempt(scenario, dict(flight))
    found = formation.verify(scenario, formation.Plan(spacecraft=result.spacecraft))
    keys = "closest_approach", "closest_to_chief", "missed_burn_to_chief"
    figures = {key: getattr(found, key) for key in keys} | {"history": ()}
    return result.model_copy(update=figures | {"spacecraft": with_figures(scenario, result.spacecraft)})


@pytest.fixture(scope="module")
def thrusting():
    limits = {
        "waypoint": [{"t_s": 2000, "position_m": [10, 20, 30], "within_m": 15}],
        "corridor": {"from_s": 5000, "axis": [0, -2, 0], "half_angle_deg": 30},
        "hold": {"from_s": 1000, "within_roe_m": [1, 2, 3, 4, 5, 6]},
    }
    vehicle = {"mass_kg": 10, "isp_s": 50, "thrust_n": 0.002, "burn_axes": "tn"}
    bans = {"no_burn_s": [[3000, 3500]], "no_burn_in_eclipse": True}
    return plan({"burns": ARCS}, limits, vehicle, chief_keep_out_m=[50, 200, 100], **bans)


@pytest.fixture(scope="module")
def steering():
    air = {
        "atmosphere": {"density_kg_m3": 1e-12, "altitude_km": 500, "scale_height_km": 60},
        "chief": {"mass_kg": 100, "drag_area_m2": 1},
    }
    vehicle = {"mass_kg": 5, "max_dv_m_s": 0, "drag_area_m2": [0.03, 0.2]}
    rules = {"model": "j2", "separation_plane": "rn", "chief_keep_out_m": 120}
    return plan({"drag_areas": AREAS}, (), vehicle, air, **rules)


@pytest.fixture
def tables(tmp_path, monkeypatch):
    def read(result, name):
        write(result, tmp_path)
        return list(csv.DictReader((tmp_path / name).read_text().splitlines()))

    monkeypatch.setattr(_files, "_report_html", lambda _: "")
    return read


def labelled(axes, label):
    return next(artist for artist in axes.get_children() if artist.get_label() == label)


def spans_of(collection):
    return np.array(
        [(path.vertices[:, 0].min(), path.vertices[:, 0].max()) for path in collection.get_paths()]
    )


def test_the_burn_table_has_durations_dates_and_propellant_by_the_rocket_equation(thrusting, tables):
    rows = tables(thrusting, "burns.csv")
    masses = 10 * np.exp(-np.array([0, 0.05, 0.07]) / (50 * 9.80665))
    assert [float(row["propellant_kg"]) for row in rows] == pytest.approx(-np.diff(masses))
    assert [(row["spacecraft"], row["duration_s"]) for row in rows] == [("'=a", "500.0"), ("'=a", "100.0")]
    assert rows[1]["utc"] == "2026-03-09T06:10:00.000000Z"
    assert f"Propellant         {10 - masses[-1]:.4g} kg" in str(thrusting)
    assert re.search(r"=a +2 +0\.070000 +600\.0 ", str(thrusting))


def test_a_table_of_drag_areas_comes_and_goes_with_its_plan_and_spares_a_users_own(
    steering, tables, tmp_path
):
    rows = tables(steering, "drag_areas.csv")
    assert [{key: float(row[key]) for key in ("t_s", "area_m2")} for row in rows] == AREAS
    plain = jaxreconf.load_result(SAVED / "formation-format-1.json")
    assert list(tables(plain, "burns.csv")[0])[-1] == "dv_m_s"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["burns.csv", "report.html", "result.json"]
    (tmp_path / "drag_areas.csv").write_text("whose\nmine")
    assert tables(plain, "drag_areas.csv") == [{"whose": "mine"}]


def test_a_summary_and_a_verdict_name_the_limits_that_were_checked(thrusting, steering):
    verdict = formation.verify(thrusting.scenario, formation.Plan(spacecraft=thrusting.spacecraft))
    for judged in (thrusting, verdict):
        told = summary_of(thrusting.scenario, judged).key_figures
        assert told["Limits on burns"] == "thrust 0.002 N; burn axes tn; 1 no-burn window; none in eclipse"
        assert told["Limits on paths"] == "keep-out of 50 x 200 x 100 m; 1 waypoint; 1 corridor; 1 hold"
        assert "limit" not in told["Closest to chief"]
    assert re.search(r"Closest to chief +\S+ m radial-normal, =a at \S+ s \(limit 120 m\)", str(steering))


def test_each_figure_has_units_and_all_its_text_on_a_narrow_page(thrusting, steering):
    names = "trajectories", "separation", "radial-normal", "elements", "hold", "burns", "thrust"
    assert thrusting.figures == (*names, "missed-burn")
    for figure in [
        *(thrusting.plot(n, narrow=True) for n in names[2:]),
        steering.plot("drag-area", narrow=True),
    ]:
        figure.draw_without_rendering()
        (left, bottom), (right, top) = figure.get_tightbbox().get_points()
        assert min(left, bottom, figure.get_figwidth() - right, figure.get_figheight() - top) > -0.02
        assert all("(" in text for a in figure.axes for text in (a.get_xlabel(), a.get_ylabel()) if text)


def test_the_e_and_i_vectors_move_as_gausss_equations_say(thrusting):
    e, i, drift = (axes.lines[0].get_xydata() for axes in thrusting.plot("elements").axes)

    def integral(start_s, end_s):
        """Of the cosine and the sine of the argument of latitude, divided by the burn's duration."""
        u = RATE * np.array([start_s, end_s])
        return np.diff([np.sin(u), -np.cos(u)])[:, 0] / np.ptp(u)

    assert np.r_[e[0], i[0]] == pytest.approx(ELEMENTS[2:], abs=1e-6)
    assert e[-1] - e[0] == pytest.approx(2 * 0.05 / RATE * integral(100, 600))
    assert i[-1] - i[0] == pytest.approx(-0.02 / RATE * integral(600, 700))
    assert drift[-1, 1] == pytest.approx(2 * 0.05 / RATE)
    da = thrusting.plot("hold").axes[0].lines[0].get_xydata()
    assert (da[0, 0] >= 1000, da[:, 1]) == (True, pytest.approx(2 * 0.05 / RATE))


def test_arcs_windows_and_eclipses_are_drawn_at_their_times(thrusting):
    (axes,) = thrusting.plot("burns").axes
    assert spans_of(axes.collections[0]).tolist() == [[100, 600], [600, 700]]
    assert spans_of(labelled(axes, "no burn")).tolist() == [[3000, 3500]]
    # At most, the shadow takes 2 asin(R / a) of the orbit.
    assert 1800 < np.diff(spans_of(labelled(axes, "eclipse"))).sum() < 2 * np.arcsin(6378 / 6878) / RATE
    steps = [patch.get_data() for patch in thrusting.plot("thrust").axes[0].patches]
    assert [step.values @ np.diff(step.edges) / 1e3 for step in steps] == pytest.approx([0, 0.05, -0.02])


def test_drag_areas_and_radial_normal_distances_are_the_plans(steering):
    areas, edges, _ = steering.plot("drag-area").axes[0].patches[0].get_data()
    assert (edges.tolist(), areas.tolist()) == ([0, 900, END_S], [0.2, 0.05])
    least = labelled(steering.plot("separation").axes[0], "nearest").get_ydata().min()
    path = steering.plot("radial-normal").axes[0].lines[0].get_xydata()
    assert [least, np.hypot(*path.T).min()] == pytest.approx([steering.closest_to_chief.distance_m] * 2)


def test_the_keep_out_a_waypoint_and_a_corridor_have_their_sizes(thrusting):
    axes = thrusting.plot().axes[0]
    assert labelled(axes, "keep-out").get_xy().max(axis=0) == pytest.approx([200, 50])
    assert [(p.center, p.radius) for p in axes.patches if hasattr(p, "radius")] == [((20, 10), 15)]
    along, radial = labelled(axes, "corridor").get_xy().T
    angles = np.degrees(np.arctan2(radial, -along))[along < -1]
    assert (angles.min(), angles.max()) == pytest.approx((-30, 30), abs=0.1)
    times, margins = labelled(thrusting.plot("separation").axes[-1], "nearest").get_data()
    expected = 50 * (np.linalg.norm(thrusting.states(times)[0, :, :3] / [50, 200, 100], axis=1) - 1)
    np.testing.assert_allclose(margins, np.where(times < 5000, expected, np.nan))


def test_a_close_up_leaves_out_what_is_far_from_the_waypoints():
    burns = [{"t_s": t_s, "dv_m_s": [0, 0, 0.01]} for t_s in (0, 1400, 4300, 4400)]
    result = plan({"burns": burns}, {"waypoint": [{"t_s": 10, "position_m": [0, -400, 0]}]})
    assert "close-up" not in result.figures
    radial, along = (
        result.model_copy(update={"farthest_m": 1100}).plot("close-up").axes[0].lines[0].get_data()
    )
    assert 400 < np.nanmax(np.hypot(radial, along)) <= 520


def test_a_keep_out_that_grows_and_turns_is_drawn_as_it_ends():
    rates = {"chief_keep_out_growth_m_s": 0.01, "chief_spin_deg_s": [0, 0, 30 / END_S]}
    outline = plan(chief_keep_out_m=[100, 20, 20], **rates).plot().axes[0].patches[1].get_xy()
    along, radial = np.abs(outline[tip := np.hypot(*outline.T).argmax()])
    assert (along, radial, outline[tip].prod() > 0) == (pytest.approx(80), pytest.approx(138.564, 1e-4), True)


def test_the_animation_counts_a_burn_as_it_is_spent(thrusting):
    animation = thrusting.animate(frames=2)
    animation._repr_html_()
    animation._func(350)
    assert animation._fig.get_suptitle().endswith("350 s, 0.025 m/s spent")


def test_station_keeping_is_told_and_drawn_from_when_each_member_joins():
    result = kept_swarm(EPOCH)
    assert result.figures == ("orbits", "station-keeping", "ranges", "burns", "thrust")
    assert f"Range throughout     {result.nearest_m:.3f} to" in str(result)
    ranges, apart, margin = result.plot("station-keeping").axes
    assert margin.lines[0].get_ydata().min() == pytest.approx(np.nanmin(ranges.lines[0].get_ydata()) - 150)
    for line, join_s, start_m in zip(ranges.lines, (0, result.transfer_s / 2), (400, 600), strict=True):
        t_s, range_m = line.get_xydata()[np.isfinite(line.get_ydata())][0]
        assert (t_s, range_m) == (
            pytest.approx(join_s, abs=30),
            pytest.approx(np.hypot(start_m, 50), abs=0.1),
        )
    assert np.nanmin(apart.lines[0].get_ydata()) == pytest.approx(result.closest_in_moves.distance_m, abs=0.1)
