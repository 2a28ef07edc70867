import csv
import re

import numpy as np
import pytest
from pages import figures_in
from reference import at_rest, circling, scenario_of

import jaxreconf
from jaxreconf import InputError
from jaxreconf.report import _files, _formation, write

NAMES = ["<script>alert(1)</script>", "=1+1", r"_$\frac{$ 衛星"]


def test_the_report_stands_alone_and_users_names_stay_text(tmp_path):
    phases = [0, 2, 4]
    scenario = scenario_of(
        [circling(300, p) for p in phases], [circling(500, p) for p in phases], names=NAMES
    )
    write(jaxreconf.solve(scenario.model_copy(update={"name": NAMES[0]}), population=4095), tmp_path)

    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert "http" not in re.sub('src(set)?="data:[^"]*"', "", page)
    figures = figures_in(tmp_path / "report.html")
    assert len(figures) == 5
    assert set(NAMES[1:]) <= set(figures[0].itertext())
    rows = csv.DictReader((tmp_path / "burns.csv").read_text(encoding="utf-8").splitlines())
    assert {row["spacecraft"] for row in rows} == {NAMES[0], "'=1+1", NAMES[2]}


def test_one_spacecraft_that_never_moves_can_be_drawn(tmp_path):
    write(jaxreconf.solve(scenario_of(at_rest(0), at_rest(0))), tmp_path)
    assert "no burn" in (tmp_path / "report.html").read_text()


def test_the_figures_show_the_results_own_numbers(triangle, surveyed):
    curves = {line.get_label(): line for line in triangle.plot("separation").axes[0].lines}
    assert curves["nearest"].get_ydata().min() == pytest.approx(triangle.min_separation_m, abs=1e-6)
    along, radial = triangle.plot().axes[0].lines[0].get_data()
    craft = triangle.scenario.spacecraft[0]
    np.testing.assert_allclose(np.c_[radial, along][[0, -1]], [craft.initial[:2], craft.final[:2]], atol=1e-6)
    search = surveyed.plot("convergence").axes[0].lines[0]
    assert search.get_ydata()[-1] == pytest.approx(surveyed.total_dv_m_s)
    assert _formation.key_figures(surveyed.scenario, surveyed)["Polish"].startswith("saved 0.00")


def test_a_failed_write_keeps_the_result_and_the_earlier_files(tmp_path, triangle, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(_files, "_report_html", full_disk)
    for name in ("report.html", "notes.txt"):
        (tmp_path / name).write_text("earlier")
    with pytest.raises(InputError, match=r"report\.html: cannot be written: No space"):
        write(triangle, tmp_path)
    assert jaxreconf.load_result(tmp_path / "result.json") == triangle
    assert (tmp_path / "report.html").read_text() == (tmp_path / "notes.txt").read_text() == "earlier"
    assert len(list(tmp_path.iterdir())) == 4


@pytest.mark.parametrize("given", [None, jaxreconf.load("pentagon")], ids=["nothing", "scenario"])
def test_what_is_no_result_is_refused_by_name(tmp_path, given):
    with pytest.raises(InputError, match=f"or tune gives, not {type(given).__name__}"):
        write(given, tmp_path)
