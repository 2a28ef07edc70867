"""A plan: the six gains."""

from collections.abc import Sequence
from typing import Annotated

from pydantic import ConfigDict

from .._arrays import Floats
from .._schema import Number, Table, numbers

_PerAxis = Annotated[tuple[Number, ...], numbers("r", "t", "n")]


class Gains(Table):
    """On each RTN axis: in 1/s^2 on the error in position, and in 1/s on that in velocity."""

    model_config = ConfigDict(extra="ignore")

    position: _PerAxis
    velocity: _PerAxis

    @property
    def vector(self) -> tuple[float, ...]:
        return self.position + self.velocity


def gains_of(vector: Sequence[float] | Floats) -> Gains:
    return Gains(position=vector[:3], velocity=vector[3:])


class Plan(Table):
    """All that verification needs of a result, whoever wrote it: the gains, and any figures it claims."""

    model_config = ConfigDict(extra="ignore")

    gains: Gains
    cost: Number | None = None
    tracking_integral: Number | None = None
    total_dv_m_s: Number | None = None
