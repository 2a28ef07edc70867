"""A plan: a front of points, each a set of moves."""

from pydantic import ConfigDict, field_validator

from .._schema import Bounded, Name, Number, Table, require_unique


class Order(Table):
    """One satellite is to move `phase_deg` ahead, in so many revolutions of a phasing orbit."""

    model_config = ConfigDict(extra="ignore", from_attributes=True)

    satellite: Name
    phase_deg: Bounded
    revolutions: Bounded


class Claim(Table):
    """A point's moves, and any figures that are claimed for it."""

    model_config = ConfigDict(extra="ignore", from_attributes=True)

    moves: tuple[Order, ...]
    coverage: Number | None = None
    total_dv_m_s: Number | None = None
    maneuver_time_s: Number | None = None

    @field_validator("moves")
    @classmethod
    def _one_each(cls, moves: tuple[Order, ...]) -> tuple[Order, ...]:
        require_unique(move.satellite for move in moves)
        return moves


class Plan(Table):
    """All that verification needs of a result, whoever wrote it."""

    model_config = ConfigDict(extra="ignore", from_attributes=True)

    front: tuple[Claim, ...]
    baseline: Number | None = None

    @field_validator("front")
    @classmethod
    def _not_empty(cls, front: tuple[Claim, ...]) -> tuple[Claim, ...]:
        if not front:
            raise ValueError("must list at least one point")
        return front
