"""What a result shows of itself: figures, an animation, and summaries."""

import io
import pickle
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from reference import at_rest, circling, fly, scenario_of
from swarms import role, swarm_of

import jaxreconf
from jaxreconf import InputError

SAVED = Path(__file__).parent / "saved"
KINDS = ["formation", "swarm", "constellation", "access", "control", "study"]
NAMES = ["<script>", r"_$\frac{$", "W" * 200]
UNITLESS = {"", "cost", "evaluations"}


def saved(kind):
    return jaxreconf.load_result(SAVED / f"{kind}-format-1.json")


def drawn(figure):
    """As a window or a notebook draws it, which is not through `savefig`."""
    figure.draw_without_rendering()
    return figure


def is_whole(figure):
    (left, bottom), (right, top) = figure.get_tightbbox().get_points()
    return min(left, bottom, figure.get_figwidth() - right, figure.get_figheight() - top) > -0.02


@pytest.fixture(scope="module")
def named():
    phases = [0, 2, 4]
    starts, ends = [circling(300, p) for p in phases], [circling(500, p) for p in phases]
    return jaxreconf.solve(scenario_of(starts, ends, names=NAMES).model_copy(update={"name": NAMES[0]}))


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_every_figure_has_units_and_all_its_text_on_the_page(kind, narrow):
    result = saved(kind)
    assert result.figures
    for name in result.figures:
        figure = drawn(result.plot(name, narrow=narrow))
        assert figure.get_figwidth() == (3.5 if narrow else 7.2)
        assert any(axes.get_xlabel() for axes in figure.axes)
        for label in {text for axes in figure.axes for text in (axes.get_xlabel(), axes.get_ylabel())}:
            assert label in UNITLESS or re.search(r"\(.+\)|^days ", label), (name, label)
        assert is_whole(figure), name


@pytest.mark.parametrize("narrow", [False, True])
@pytest.mark.parametrize("kind", ["formation", "swarm", "control"])
def test_orbits_are_in_true_proportion(kind, narrow):
    for axes in drawn(saved(kind).plot(narrow=narrow)).axes:
        if axes.name == "3d":
            scales = axes.get_box_aspect() / np.ptp([axes.get_xlim(), axes.get_ylim(), axes.get_zlim()], 1)
        else:
            scales = np.diff(axes.transData.transform([(0, 0), (1, 1)]), axis=0)[0]
        np.testing.assert_allclose(scales, scales[0], rtol=0.01)


def test_a_hundred_spacecraft_are_coloured_by_fuel_and_their_labels_stay_apart():
    places = 80.0 * np.arange(-50, 50) + 40
    result = jaxreconf.solve(scenario_of(list(map(at_rest, places)), list(map(at_rest, 1.5 * places))))
    figure = drawn(result.plot())
    paths, scale = figure.axes
    fuel = np.array([flight.total_dv_m_s for flight in result.spacecraft])
    lightness = np.array([line.get_color()[:3] @ [0.21, 0.72, 0.07] for line in paths.lines[:100]])
    assert np.corrcoef(fuel, lightness)[0, 1] > 0.99
    assert scale.get_xlim() == pytest.approx((0, fuel.max()))
    assert len(figure.legends[0].get_texts()) == 4

    arrivals = result.plot("arrival").axes[0].collections[0].get_offsets()
    np.testing.assert_allclose(arrivals, np.c_[1.5 * places, 0 * places], atol=1e-3)
    labels = [label.get_window_extent() for label in drawn(result.plot("burns")).axes[0].get_yticklabels()]
    assert len(labels) >= 20
    assert not any(map(type(labels[0]).overlaps, labels, labels[1:]))


def test_a_burns_dot_has_its_time_and_its_size():
    result = saved("formation-safe")
    dots = result.plot("burns").axes[0].collections[0]
    times, sizes = np.array([(b.t_s, b.size_m_s) for flight in result.spacecraft for b in flight.burns]).T
    np.testing.assert_allclose(dots.get_offsets()[:, 0], times)
    np.testing.assert_allclose(dots.get_sizes() / dots.get_sizes().max(), sizes / sizes.max(), atol=0.02)


def test_burns_a_moment_apart_make_one_dot_of_their_sum(named):
    burns = [{"t_s": t_s, "dv_m_s": [size, 0, 0]} for t_s, size in [(10, 1), (11, 1), (2000, 0.5)]]
    flights = [flight.model_copy(update={"burns": burns}) for flight in named.spacecraft]
    dots = named.model_copy(update={"spacecraft": flights}).plot("burns").axes[0].collections[0]
    assert (dots.get_offsets()[:3, 0].tolist(), dots.get_sizes()[0] / dots.get_sizes()[1]) == (
        [10, 2000, 10],
        4,
    )


def test_motion_across_the_plane_is_drawn_without_its_rounding_errors_and_with_its_missed_burn():
    result = jaxreconf.solve(scenario_of([[0, 0, 100, 0, 0, 0]], [[0, 0, 500, 0, 0, 0]]))
    (axes,) = drawn(result.plot()).axes
    assert (axes.get_ylabel(), np.ptp(axes.get_xlim()) > 100) == ("normal (m)", True)
    (drift,) = result.plot("missed-burn").axes  # though the scenario sets no limit
    assert drift.lines[1].get_ydata().min() == pytest.approx(result.missed_burn_to_chief.distance_m, abs=1e-3)


def test_a_limit_that_the_distances_dwarf_can_still_be_seen():
    result = jaxreconf.solve(scenario_of([at_rest(-60_000)], [at_rest(-250)], chief_keep_out_m=200))
    (axes,) = drawn(result.plot("separation")).axes
    assert (axes.transData + axes.transAxes.inverted()).transform((0, 200))[1] > 0.05


def test_a_plan_that_is_not_feasible_says_so_in_its_figures(named):
    failed = named.model_copy(update={"feasible": False})
    assert (named.plot("burns").get_suptitle(), failed.plot("burns").get_suptitle()) == ("", "Not feasible")


@pytest.mark.parametrize("narrow", [False, True])
def test_a_sweep_says_that_it_draws_only_its_best_rows(narrow):
    study = saved("study")
    rows = [
        study.rows[0].model_copy(update={"algorithm": f"de weight={k / 50} crossover=0.9"}) for k in range(35)
    ]
    figure = drawn(study.model_copy(update={"rows": rows}).plot("convergence", narrow=narrow))
    assert (figure.get_suptitle(), is_whole(figure)) == ("The best 28 of 35 rows", True)


def test_a_large_swarm_is_coloured_by_role_at_rest_and_in_motion():
    result = jaxreconf.solve(
        swarm_of(50, role("near", 300, 900, 4), role("far", 1000, 2000, 8)), polish=False
    )
    animation = result.animate(frames=2)
    animation._repr_html_()
    for figure in (result.plot(), animation._fig):
        assert [text.get_text() for text in figure.legends[0].get_texts()][-2:] == ["near", "far"]
    assert len(np.unique(animation._fig.axes[0].collections[1].get_facecolors(), axis=0)) == 2


def test_names_stay_text_whatever_the_users_settings_and_none_of_those_changes(named):
    with matplotlib.rc_context({"text.usetex": True, "axes.formatter.use_mathtext": True}):
        before = dict(matplotlib.rcParams)
        named.plot("burns", narrow=True).savefig(svg := io.StringIO(), format="svg")
        assert dict(matplotlib.rcParams) == before
    assert NAMES[1] in svg.getvalue()
    for name in named.figures:
        assert drawn(named.plot(name, narrow=True)).axes[0].get_position().width > 0.3
    assert not pyplot.get_fignums()


def test_a_figure_can_be_shown_pickled_and_saved_for_a_monitor(triangle, monkeypatch):
    figure = triangle.plot("burns")
    assert Image.open(io.BytesIO(figure._repr_png_())).width == 792
    pickle.loads(pickle.dumps(figure)).savefig(pdf := io.BytesIO(), format="pdf")
    assert (b"/Type3" in pdf.getvalue(), b"/FontFile2" in pdf.getvalue()) == (False, True)

    shown = []
    monkeypatch.setattr(pyplot, "show", lambda: shown.append(pyplot.gcf()))
    figure.show(), figure.show()
    assert (shown, len(pyplot.get_fignums())) == ([figure, figure], 1)
    pyplot.close(figure)


def test_a_figure_that_the_result_lacks_is_refused_with_those_it_has(triangle):
    with pytest.raises(InputError, match="no figure 'trajectory'; choose from trajectories, separation"):
        triangle.plot("trajectory")
    study = saved("study")
    barren = [row.model_copy(update={"feasible_share": 0}) for row in study.rows]
    with pytest.raises(InputError, match="no run is feasible"):
        study.model_copy(update={"rows": barren}).plot()


def test_a_studys_figure_needs_no_scenarios_name_for_the_first():
    study = saved("study")
    assert study.figures[1] == f"convergence: {study.rows[0].scenario}"
    assert study.plot("convergence").axes[0].get_xlabel() == "evaluations"


def test_a_track_has_its_results_figures():
    result = saved("control")
    track = result.track()
    assert (*track.figures, "convergence") == result.figures
    np.testing.assert_array_equal(track.plot("effort").axes[1].lines[0].get_ydata(), track.dv_m_s)


def test_the_animation_follows_the_flight_to_its_goal(named, tmp_path, caplog):
    animation, frames = named.animate(frames=4), []
    figure, times = animation._fig, list(animation.new_frame_seq())

    def note(*_):
        frames.append((figure.axes[0].collections[1].get_offsets().copy(), figure.get_suptitle()))

    animation.save(tmp_path / "flight.gif", dpi=40, progress_callback=note)
    with Image.open(tmp_path / "flight.gif") as gif:
        assert (gif.n_frames, caplog.text) == (4, "")
    assert (times[0], times[-1]) == (0, named.scenario.duration_s)
    for k, (craft, flight) in enumerate(zip(named.scenario.spacecraft, named.spacecraft, strict=True)):
        flown = fly(np.array(craft.initial), [(b.t_s, np.array(b.dv_m_s)) for b in flight.burns], times)
        np.testing.assert_allclose([dots[k] for dots, _ in frames], flown[:, [1, 0]], atol=1e-6)
    assert frames[-1][1].endswith(f" {named.total_dv_m_s:.3f} m/s spent")


def test_a_member_appears_in_the_animation_when_it_joins():
    result = jaxreconf.solve(swarm_of(100, role("old", 500, 900, initial=at_rest(300)), role("new", 50, 200)))
    animation, present = result.animate(frames=2), []
    bodies = animation._fig.axes[0].collections[1]
    for moment in animation.new_frame_seq():
        animation._func(moment)
        present.append(np.isfinite(np.ma.filled(bodies.get_offsets(), np.nan)[:, 0]).tolist())
    assert present == [[True, False], [True, True]]
    assert 'src="data:image/gif;base64,R0lGOD' in animation._repr_html_()


@pytest.mark.parametrize("frames", [1, 2.5, True, "9", 10**6])
def test_a_bad_number_of_frames_is_refused(triangle, frames):
    with pytest.raises(InputError, match="frames must be a whole number from 2 to 2,000"):
        triangle.animate(frames)


def test_a_result_prints_what_the_command_does(run, triangle):
    shown = [line.rstrip() for line in run("solve", "triangle-expand")[1].splitlines()]
    assert str(triangle).splitlines() == shown
    assert str(triangle.model_copy(update={"warnings": ["low\x1b"]})).endswith("Warning: low\\x1b")


@pytest.mark.parametrize("kind", KINDS)
def test_a_notebooks_summary_is_short_and_leads_with_the_verdict(kind):
    result = saved(kind)
    summary = result._repr_html_()
    assert len(summary) < 15_000
    assert summary.index('class="verdict"') < summary.index("<dl>") < summary.index("<table>")
    assert all(name in summary for name in result.figures)


def test_a_summary_keeps_names_as_text_and_hides_no_violation(named):
    violations = [f"fault {k} of {NAMES[0]}" for k in range(30)]
    summary = named.model_copy(update={"feasible": False, "violations": violations})._repr_html_()
    assert ("<script" in summary, "Verified" in summary, summary.count("<li>")) == (False, False, 30)
    assert "and 18 more" in summary


@pytest.mark.parametrize(
    ("goal", "shares", "told"),
    [
        ("least", (1, 1, 1), "a, c, with a median of 1"),
        ("greatest", (1, 1, 1), "b, with a median of 2"),
        ("least", (0.4, 0.5, 0.1), "b, with a median of 2"),
        ("least", (0.4, 0.4, 0.1), "none is feasible in half of its runs"),
        ("least", (0, 0, 0), "no run is feasible"),
    ],
)
def test_a_study_names_the_best_median_of_those_that_are_mostly_feasible(goal, shares, told):
    study, alike = saved("study"), {"goal": goal, "unpolished": None}
    rows = [
        study.rows[0].model_copy(
            update={"algorithm": name, "median": median, "feasible_share": share} | alike
        )
        for name, median, share in zip("abc", (1, 2, 1 + 1e-9), shares, strict=True)
    ]
    assert f"  {told}\n" in str(study.model_copy(update={"rows": rows}))


def test_a_saved_result_is_drawn_without_jax_or_pyplot():
    script = f"""
import io, sys, jaxreconf
result = jaxreconf.load_result({str(SAVED / "formation-format-1.json")!r})
str(result), result._repr_html_(), result.plot("burns").savefig(io.BytesIO())
assert not {{"jax", "matplotlib.pyplot"}} & set(sys.modules)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
