"""A study's tables, as files."""

from collections.abc import Callable, Mapping
from operator import attrgetter

from ..study import Fronts, Study
from ._study import front_means, outcomes, summaries
from ._summary import Rows
from ._tables import as_csv, as_latex, as_markdown

_FIGURES = ("feasible_share", "best", "mean", "median", "std", "worst", "gap", "evaluations", "best_run")


def _summary_rows(study: Study) -> Rows:
    yield [
        *("scenario", "algorithm", "polished", "quantity", "bound", "runs", *_FIGURES),
        *("lower_quartile", "upper_quartile", "front_size", "nns", "c_p", "d_e"),
        *("compile_s", "search_s", "finish_s"),
    ]
    for row, polished, outcome in outcomes(study.rows):
        yield [
            *(row.scenario, row.algorithm, polished, row.quantity, row.bound, len(outcome.values)),
            *attrgetter(*_FIGURES)(outcome),
            *(outcome.quartiles or (None, None)),
            *front_means(outcome.fronts),
            *dict(row.seconds).values(),
        ]


def _run_rows(study: Study) -> Rows:
    yield ["scenario", "algorithm", "polished", "run", "value", "front_size", "nns", "c_p", "d_e"]
    for row, polished, outcome in outcomes(study.rows):
        nothing = [None] * len(outcome.values)
        columns = (getattr(outcome.fronts, name, nothing) for name in Fronts.model_fields)
        for run, figures in enumerate(zip(outcome.values, *columns, strict=True)):
            yield [row.scenario, row.algorithm, polished, run, *figures]


def _test_rows(study: Study) -> Rows:
    yield (columns := ("scenario", "first", "second", "polished", "test", "p", "p_holm", "superiority"))
    yield from map(attrgetter(*columns), study.comparisons)


FILES: Mapping[str, Callable[[Study], str]] = {
    "summary.csv": lambda study: as_csv(_summary_rows(study)),
    "summary.md": lambda study: as_markdown(summaries(study)),
    "summary.tex": lambda study: as_latex(summaries(study)),
    "runs.csv": lambda study: as_csv(_run_rows(study)),
    "tests.csv": lambda study: as_csv(_test_rows(study)),
}
