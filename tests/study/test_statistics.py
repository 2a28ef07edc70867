"""Statistics against SciPy and closed forms, and the tables and figures that show them."""

import csv
import itertools
import math
import statistics

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from jax.tree_util import Partial
from pages import figures_in
from scipy import stats
from studies import SHORT, bowl

import jaxreconf
from jaxreconf.optimize import Problem
from jaxreconf.report import write
from jaxreconf.report._study import page
from jaxreconf.study import Tolerance
from jaxreconf.study._statistics import comparisons_of, holm

pytestmark = pytest.mark.usefixtures("quick_compilation")
HOSTILE = r"=a|b_$<i>&\x"


@pytest.fixture(scope="module")
def study():
    fenced = bowl(constraints=lambda x: abs(x[0] - 2) - 0.05)
    return jaxreconf.compare(
        {HOSTILE: fenced}, {HOSTILE: "pso"}, runs=40, sweep={"social": [0, 1.5]}, **SHORT
    )


def rows_with(study, *samples, **shared):
    changes = ({"algorithm": str(k), "values": list(values)} for k, values in enumerate(samples))
    return [study.rows[0].model_copy(update=change | shared) for change in changes]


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


@pytest.mark.parametrize("paired", [(), [HOSTILE]])
@pytest.mark.parametrize(
    ("one", "other", "superiority"),
    [(9e-29, 7e-28, 0.5), (-4e-9, 4e-9, 0.5), (1.00000049, 1.00000051, 0.5), (0, 2e-8, 1), (5, 5.000001, 1)],
)
def test_values_tie_within_the_tolerance_and_not_beyond(study, paired, one, other, superiority):
    (test,) = comparisons_of(rows_with(study, [one] * 9, [other] * 9), paired)
    assert (test.superiority, test.p < 0.01) == (superiority, superiority == 1)


def test_near_ties_give_the_p_that_scipy_gives_for_exact_ones(study):
    rng = np.random.default_rng(0)
    whole = rng.integers(0, 4, 12), rng.integers(1, 5, 15)
    (test,) = comparisons_of(rows_with(study, *(v + rng.uniform(0, 1e-9, len(v)) for v in whole)), ())
    wanted = stats.mannwhitneyu(*whole[::-1])
    assert (test.p, test.superiority) == pytest.approx((wanted.pvalue, wanted.statistic / (12 * 15)))


def test_a_chain_of_near_ties_does_not_tie_its_ends(study):
    low, high = 0.6 * np.arange(10), 0.6 * np.arange(10, 20)
    (test,) = comparisons_of(rows_with(study, low, high, tolerance=Tolerance(absolute=1, relative=0)), ())
    assert test.superiority == pytest.approx(0.995)  # of 100 pairs, only 5.4 and 6 tie
    assert test.p < 1e-3


def test_the_usual_tolerance_follows_a_small_unit_and_a_chosen_one_is_taken_as_it_is():
    def scaled(unit, x):
        return unit * (x @ x)

    def compared(**options):
        cases = {str(unit): Problem(Partial(scaled, unit), [-40, -40], [50, 50]) for unit in (1.0, 1e-30)}
        sizes = {"runs": 8, "population": 20, "generations": 150, "polish": False}
        study = jaxreconf.compare(cases, "pso", sweep={"inertia": [0.4, 0.6, 1.5]}, **sizes, **options)
        best = [text.split(", with")[0] for text in page(study).summary.key_figures.values()][:2]
        return study, [test.superiority for test in study.comparisons], best

    study, superiorities, best = compared()
    assert max(study.rows[0].values) < min(study.rows[1].values) < 1e-12
    assert superiorities == [0.5, 1, 1] * 2
    assert ["0.6" in names and "1.5" not in names for names in best] == [True, True]
    assert "Values tie within 1e-08, or 1e-07 of their size." in page(study).listings[0].caption
    study, superiorities, best = compared(tolerance=0)
    assert (superiorities[0], best[0]) == (1, "pso inertia=0.4")
    assert compared(tolerance=1e-8)[1][3:] == [0.5] * 3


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
