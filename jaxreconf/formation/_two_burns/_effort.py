"""How hard the survey looks."""

import math

_SAMPLES, _ROUNDS = 4096, 4


def effort(span: float) -> int:
    """How many times harder to look than in a short transfer, since a long one has more valleys."""
    return min(max(math.ceil(span / (3 * math.pi)), 1), 16)


def sizes(span: float, samples: int | None = None, rounds: int | None = None) -> dict[str, int]:
    return {"population": samples or _SAMPLES * effort(span), "generations": rounds or _ROUNDS}
