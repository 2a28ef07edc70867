"""The `[atmosphere]` table: the air's density."""

from typing import Annotated

from pydantic import Field

from .._schema import Number, Table

# The air turns with Earth.
AIR_RATE_RAD_S = 7.292115e-5


class Atmosphere(Table):
    """Air whose density falls exponentially with the height over a sphere."""

    density_kg_m3: Annotated[Number, Field(gt=0, le=2)]
    altitude_km: Number
    scale_height_km: Annotated[Number, Field(ge=1)]
