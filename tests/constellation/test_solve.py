"""Whole solves, from the command line and in Python."""

import csv
import json

import moocore
import numpy as np
import pytest
from constellations import J2, MU, RADIUS
from pages import figures_in

import jaxreconf
from jaxreconf import InputError, ScenarioWarning
from jaxreconf.constellation import _search
from jaxreconf.optimize import hypervolume

TEXT = jaxreconf.examples()["revisit"]


@pytest.fixture
def brief_refinement(monkeypatch):
    monkeypatch.setattr(_search, "_MOST_TRIALS", 512)


def costs_of(result):
    return np.array(
        [(result.scenario.sense * p.coverage, p.total_dv_m_s, p.maneuver_time_s) for p in result.front]
    )


def rows_of(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_auto_nears_the_enumerated_front_even_without_polish():
    result = jaxreconf.solve("coverage", polish=False)
    scaled = (costs_of(result) - [-6814.25, 0, 0]) / [6814.25 - 5546.58, 835.31, 289_991.88]
    assert hypervolume(scaled, 1.1) >= 0.98 * 1.15684
    assert (result.feasible, len(result.front) <= 150, result.front[0].moves) == (True, True, ())
    assert moocore.is_nondominated(scaled).all()


def test_auto_reaches_the_best_known_schedule():
    result = jaxreconf.solve("schedule", population=180, generations=1, polish=False)
    assert (result.feasible, result.choices()["best coverage"].coverage >= 1955) == (True, True)


def test_a_front_is_solved_shown_written_and_verified(run, tmp_path):
    name = "=<b>[red]$x$"
    (tmp_path / "s.toml").write_text(TEXT.replace("sat-1", name).replace("target-1", "_<i>"))
    status, out, _ = run("solve", "s.toml", "--out", "o")
    result = jaxreconf.load_result("o/result.json")
    cheapest, knee, best = result.choices().values()
    assert (status, best.coverage <= 28_200, len(result.front)) == (0, True, 150)
    assert result.baseline > cheapest.coverage > knee.coverage > best.coverage
    for move in (*cheapest.moves, *knee.moves, *best.moves):
        shown = [
            move.satellite,
            f"{move.phase_deg:+.3f}",
            str(move.revolutions),
            f"{move.burns[0].dv_m_s:+.3f}",
        ]
        assert shown in [line.split()[:4] for line in out.splitlines()]

    assert [float(row["coverage"]) for row in rows_of(tmp_path / "o/front.csv")] == [
        p.coverage for p in result.front
    ]
    assert {row["satellite"] for row in rows_of(tmp_path / "o/moves.csv")} == {f"'{name}", "sat-2", "sat-3"}
    after = rows_of(tmp_path / "o/best-windows.csv")
    gaps = 15 * 86_400 - sum(float(row["duration_s"]) for row in after if row["counted"] == "true")
    assert gaps / (sum(row["counted"] == "true" for row in after) + 1) == pytest.approx(best.coverage)
    front, timeline, _ = (set(figure.itertext()) for figure in figures_in(tmp_path / "o/report.html"))
    assert ({"1 moved", "3 moved", "knee"} <= front, {name, "_<i>"} <= timeline) == (True, True)
    assert "<b>" not in (tmp_path / "o/report.html").read_text(encoding="utf-8")
    assert run("verify", "s.toml", "o/result.json")[0] == 0
    assert run("verify", "revisit", "o/result.json")[0] == 1


@pytest.mark.parametrize(
    "options", [{"population": 60}, {"algorithm": "vsmode", "population": 16, "generations": 30}]
)
def test_tight_limits_bound_a_flown_front(options, brief_refinement):
    limits = {"max_total_dv_m_s": 40, "max_maneuver_time_s": 50_000, "revolutions": [2, 500]}
    scenario = jaxreconf.load("coverage").model_copy(update={"phasing": limits})
    result = jaxreconf.solve(scenario, **options)
    assert (result.feasible, len(result.front) > 10) == (True, True)
    assert np.all(costs_of(result)[:, 1:].max(axis=0) <= [40, 50_000])
    assert np.all(costs_of(result)[:, 1:].max(axis=0) > [20, 25_000])


def test_a_train_whose_windows_overlap_spreads_out():
    """Over the pole, ART is the mean gap between passes, so the best plan has no two overlap."""
    orbit, laps = {"semi_major_axis_km": 7200, "inclination_deg": 90}, 20
    period_s = 2 * np.pi * np.sqrt(7200**3 / MU) / (1 - 1.5 * J2 * (RADIUS / 7200) ** 2)
    changes = {
        "satellite": [{"name": str(k), **orbit} for k in range(4)],
        "target": [{"name": "pole", "latitude_deg": 90, "longitude_deg": 0}],
        "sensor": {},
        "duration_days": laps * period_s / 86_400,
    }
    scenario = jaxreconf.load("revisit").model_copy(update=changes)
    result = jaxreconf.solve(scenario, population=90, polish=False)
    reach = np.arccos(RADIUS / 7200)
    unseen_s = laps * period_s * (1 - 4 * reach / np.pi)
    assert result.front[-1].coverage == pytest.approx(unseen_s / (4 * laps + 1), rel=1e-5)
    # A gap of any length halves the mean, so the cheapest such gain moves by just over one pass's width.
    halved = [point for point in result.front if point.coverage < result.baseline / 2]
    moves = min(halved, key=lambda point: point.total_dv_m_s).moves
    assert 0 < sum(abs(move.phase_deg) for move in moves) - np.degrees(2 * reach) < 4


@pytest.mark.parametrize("options", [{}, {"algorithm": "nsga2", "population": 4, "generations": 1}])
def test_when_nobody_may_move_the_front_is_the_baseline(options, tmp_path, brief_refinement):
    scenario = jaxreconf.load("revisit")
    scenario = scenario.model_copy(update={"phasing": {"min_perigee_altitude_km": 2000}})
    with pytest.warns(
        ScenarioWarning, match="no move of sat-1, sat-2, sat-3 keeps the limits|baseline alone"
    ):
        result = jaxreconf.solve(scenario, **options)
    assert (result.feasible, len(result.front), len(result.warnings), result.choices()) == (True, 1, 2, {})
    assert len(figures_in(jaxreconf.report.write(result, tmp_path)[-1])) == 1


def test_access_lists_windows_with_their_dates(run, tmp_path):
    status, out, _ = run("access", "revisit", "--json", "--out", "o")
    windows = json.loads(out)["windows"]
    assert (status, len(windows), len(figures_in(tmp_path / "o/report.html"))) == (0, 9, 1)
    assert jaxreconf.load_result("o/result.json") == jaxreconf.access("revisit")
    for window, row in zip(windows, rows_of(tmp_path / "o/windows.csv"), strict=True):
        elapsed = np.datetime64(row["end_utc"][:-1]) - np.datetime64("2014-05-01")
        assert elapsed / np.timedelta64(1, "s") == pytest.approx(window["end_s"], abs=1e-3)
    assert "9 windows" in run("access", "revisit")[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("access pentagon", "expected a constellation scenario"),
        ("solve revisit --algorithm pso", "pso is for one objective, and this job has three"),
        ("solve pentagon --algorithm vsmode", "vsmode is for several objectives"),
        ("solve revisit --algorithm vsmod", "did you mean 'vsmode'"),
        ("solve revisit --algorithm nsga2 --population 50000", "limit with several objectives is 5,000"),
        ("solve revisit --population 50000", "limit of auto is 5,000"),
    ],
)
def test_a_wrong_request_is_refused_with_its_cause(run, arguments, cause):
    status, _, error = run(*arguments.split())
    assert (status, cause in error) == (2, True)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("7264.2", "886", "below Earth's surface; semi_major_axis_km is measured from Earth's centre"),
        ("7264.2", "7264200", "the unit is km"),
        ("sat-2", "sat-1", "duplicate name 'sat-1'"),
        ("[4, 12]", "[12, 4]", r"phasing.revolutions: must be \[low, high\]"),
        ("[4, 12]", "[0, 4.5]", "phasing.revolutions"),
        ("latitude_deg = 31", "latitude_deg = 103", r"target\[0\].latitude_deg"),
        ("half_angle_deg = 15", "half_angle_deg = 0", "sensor.half_angle_deg"),
        ("2014-05-01T00:00:00Z", "2014", "start: must be a date and time"),
        ("duration_days = 15", "duration_days = 1e9", "duration_days"),
        ('"art"', '"best"', "metric"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_cause(tmp_path, old, new, cause):
    (tmp_path / "s.toml").write_text(TEXT.replace(old, new))
    with pytest.raises(InputError, match=cause):
        jaxreconf.load(tmp_path / "s.toml")
