"""How hard the survey looks."""

import math
from typing import NamedTuple

_SAMPLES, _ROUNDS = 4096, 4


class Sizes(NamedTuple):
    population: int
    generations: int


def effort(span: float) -> int:
    """How many times harder to look than in a short transfer, since a long one has more valleys."""
    return min(max(math.ceil(span / (3 * math.pi)), 1), 16)


def sizes(span: float, samples: int | None = None, rounds: int | None = None) -> Sizes:
    return Sizes(samples or _SAMPLES * effort(span), rounds or _ROUNDS)
