"""What happens at one moment of a flight, as results record it."""

import math
from collections.abc import Iterable, Sequence
from typing import Annotated

from pydantic import ConfigDict, Field

from .._schema import Number, Table, numbers

# Far beyond any real plan, yet small enough that its square cannot overflow.
Finite = Annotated[Number, Field(ge=-1e50, le=1e50)]

Impulses = Sequence[tuple[float, Sequence[float]]]
"""Burns as the dynamics take them: each one's time, and its delta-v."""


class Burn(Table):
    """An impulse on the chief's RTN axes, `t_s` after the start."""

    model_config = ConfigDict(extra="ignore")

    t_s: Finite
    dv_m_s: Annotated[tuple[Finite, ...], numbers("r", "t", "n")]

    @property
    def size_m_s(self) -> float:
        return math.hypot(*self.dv_m_s)


def impulses_of(burns: Iterable[Burn]) -> Impulses:
    """In order of time."""
    return sorted(((burn.t_s, burn.dv_m_s) for burn in burns), key=lambda burn: burn[0])


class Approach(Table):
    """How near the named spacecraft come, and when. One name alone means its approach to the chief."""

    spacecraft: tuple[str, ...]
    distance_m: float
    t_s: float
