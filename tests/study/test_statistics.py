"""Statistics against SciPy and closed forms, and the tables and figures that show them."""

import csv
import itertools
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pages import figures_in
from studies import SHORT, bowl

import jaxreconf
from jaxreconf.report import write
from jaxreconf.study._statistics import comparisons_of, holm

pytestmark = pytest.mark.usefixtures("quick_compilation")
HOSTILE = r"=a|b_$<i>&\x"


@pytest.fixture(scope="module")
def study():
    fenced = bowl(constraints=lambda x: abs(x[0] - 2) - 0.05)
    return jaxreconf.compare(
        {HOSTILE: fenced}, {HOSTILE: "pso"}, runs=40, sweep={"social": [0, 1.5]}, **SHORT
    )


def rows_with(study, *samples, goal="least"):
    changes = (
        {"algorithm": str(k), "values": list(values), "goal": goal} for k, values in enumerate(samples)
    )
    return [study.rows[0].model_copy(update=change) for change in changes]


def test_statistics_are_of_the_feasible_runs(study):
    row = study.rows[1]
    kept = [value for value in row.values if value is not None]
    assert 3 < len(kept) == round(40 * row.feasible_share) < 40
    lower, median, upper = statistics.quantiles(kept, method="inclusive")
    wanted = min(kept), statistics.fmean(kept), median, statistics.stdev(kept), lower, upper, max(kept)
    assert (row.best, row.mean, row.median, row.std, *row.quartiles, row.worst) == pytest.approx(wanted)
    assert row.values[row.best_run] == row.best


@pytest.mark.parametrize(("goal", "superiority"), [("least", 1), ("greatest", 0)])
def test_samples_that_do_not_overlap_give_the_exact_least_p(study, goal, superiority):
    rows = rows_with(study, range(1, 6), range(11, 16), range(21, 26), goal=goal)
    for test in comparisons_of(rows, paired=()):
        assert (test.p, test.p_holm) == pytest.approx((2 / math.comb(10, 5), 6 / math.comb(10, 5)))
        assert test.superiority == superiority


def test_paired_runs_show_a_lead_that_their_spread_hides(study):
    values = np.arange(1.0, 9)
    rows = rows_with(study, values, values + values / 100)
    (paired,), (unpaired,) = comparisons_of(rows, [HOSTILE]), comparisons_of(rows, ())
    assert (paired.p, paired.superiority) == (pytest.approx(2 / 2**8), 1)
    assert unpaired.p > 0.5


@pytest.mark.parametrize("paired", [(), [HOSTILE]])
def test_rounding_decides_no_test_and_an_infeasible_run_comes_last(study, paired):
    rows = rows_with(study, [2 + 1e-12] * 9, [2.0] * 9, [None] * 9, [None] * 9)
    tests = {test.first + test.second: test for test in comparisons_of(rows, paired)}
    assert [(tests[pair].p, tests[pair].superiority) for pair in ("01", "23")] == [(1, 0.5)] * 2
    assert tests["02"].superiority == 1
    assert tests["02"].p_holm < 0.05


def test_many_rows_are_tested_against_their_leader_and_corrected_for_all_pairs(study):
    rows = rows_with(study, *(np.arange(30) + 100.0 * abs(k - 7) for k in range(31)))
    tests = list(comparisons_of(rows, ()))
    assert (len(tests), {test.first for test in tests}) == (30, {"7"})
    assert tests[0].p_holm == pytest.approx(465 * tests[0].p)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=6))
def test_holm_is_the_closure_of_bonferroni(p):
    subsets = [s for size in range(1, len(p) + 1) for s in itertools.combinations(range(len(p)), size)]
    closed = [max(min(len(s) * min(p[j] for j in s), 1) for s in subsets if k in s) for k in range(len(p))]
    np.testing.assert_allclose(holm(np.array(p), len(p)), closed)


def test_the_files_hold_the_figures_and_keep_names_as_text(study, tmp_path):
    texts = {path.name: path.read_text() for path in write(study, tmp_path)}
    summary, runs, tests = (
        list(csv.DictReader(texts[f"{name}.csv"].splitlines())) for name in ("summary", "runs", "tests")
    )
    assert [float(line["median"]) for line in summary] == [row.median for row in study.rows]
    assert [float(line["value"]) if line["value"] else None for line in runs[40:]] == [*study.rows[1].values]
    assert float(tests[0]["p_holm"]) == study.comparisons[0].p_holm
    assert summary[0]["scenario"] == f"'{HOSTILE}"
    assert r"| =a\|b\_\$\<i\>\&\\x social=0 |" in texts["summary.md"]
    assert (
        r"=a\textbar{}b\_\$\textless{}i\textgreater{}\&\textbackslash{}x social=0 &" in texts["summary.tex"]
    )
    assert all(f"{study.rows[1].best:.7g}" in texts[name] for name in ("summary.md", "summary.tex"))
    assert "<i>" not in texts["report.html"]
    boxes, bands = ("".join(figure.itertext()) for figure in figures_in(tmp_path / "report.html"))
    assert f"{HOSTILE} social=1.5" in boxes
    assert f"{HOSTILE} social=1.5" in bands
