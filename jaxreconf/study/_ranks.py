"""Rank tests between the algorithms on each scenario, with Holm's correction."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from .._arrays import Floats
from ._result import Comparison, Outcome, Row

# Runs that agree this far have found one optimum, and their last digits must not decide a test.
_DIGITS = 7
_MOST_ROWS_PAIRED = 30


def comparisons_of(rows: Sequence[Row], paired: Collection[str]) -> Iterator[Comparison]:
    """`paired` are the scenarios whose runs differ in their data, and so are compared run by run."""
    unpolished = [(row, row.unpolished or row) for row in rows]
    yield from _family(unpolished, paired, polished=False)
    yield from _family([(row, row) for row in rows if row.unpolished], paired, polished=True)


def holm(p: Floats, family: int) -> Floats:
    """Adjusted p-values. Those of the family that are not given count as 1."""
    order, adjusted = np.argsort(p), np.empty(len(p))
    adjusted[order] = np.maximum.accumulate(p[order] * (family - np.arange(len(p))))
    return np.minimum(adjusted, 1)


def _family(
    outcomes: Sequence[tuple[Row, Outcome]], paired: Collection[str], polished: bool
) -> Iterator[Comparison]:
    tests, family = [], 0
    for scenario, group in itertools.groupby(outcomes, key=lambda entry: entry[0].scenario):
        losses = {row.algorithm: _losses(row, outcome) for row, outcome in group}
        family += math.comb(len(losses), 2)
        pairs = list(itertools.combinations(losses, 2))
        if len(losses) > _MOST_ROWS_PAIRED:
            leader = min(losses, key=lambda name: np.quantile(losses[name], 0.5, method="inverted_cdf"))
            pairs = [(leader, name) for name in losses if name != leader]
        test = _wilcoxon if scenario in paired else _mann_whitney
        tests += [(scenario, one, other, *test(losses[one], losses[other])) for one, other in pairs]
    adjusted = holm(np.array([test[3] for test in tests]), family)
    for (scenario, first, second, p, superiority), p_holm in zip(tests, adjusted, strict=True):
        yield Comparison(
            scenario=scenario,
            first=first,
            second=second,
            polished=polished,
            test="Wilcoxon" if scenario in paired else "Mann-Whitney",
            p=p,
            p_holm=p_holm,
            superiority=superiority,
        )


def _losses(row: Row, outcome: Outcome) -> Floats:
    """Less is better, and a run that is not feasible comes last."""
    sign = 1 if row.goal == "least" else -1
    return np.array([math.inf if v is None else sign * float(f"{v:.{_DIGITS}g}") for v in outcome.values])


def _mann_whitney(first: Floats, second: Floats) -> tuple[float, float]:
    from scipy import stats  # slow to import

    if (first == first[0]).all() and (second == first[0]).all():
        return 1, 0.5
    test = stats.mannwhitneyu(second, first)
    return float(test.pvalue), float(test.statistic) / (len(first) * len(second))


def _wilcoxon(first: Floats, second: Floats) -> tuple[float, float]:
    from scipy import stats

    differ = first != second
    leads = second[differ] - first[differ]
    superiority = float(0.5 + np.sign(leads).sum() / (2 * len(first)))
    ranks = np.sign(leads) * stats.rankdata(np.abs(leads))
    return float(stats.wilcoxon(ranks).pvalue) if len(leads) > 1 else 1, superiority
