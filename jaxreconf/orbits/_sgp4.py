"""A TLE's or an OMM's mean elements, which mean something only to SGP4."""

import math
from datetime import UTC, datetime, timedelta
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field
from sgp4.api import WGS72, Satrec

from .._arrays import Floats
from .._errors import InputError
from .._schema import Bounded, Name, NonNegative, Number, Table, Whole
from ._frames import DAY_S, Epoch

_DAY_ZERO = datetime(1949, 12, 31, tzinfo=UTC)
_FAULTS = {1: "drag takes its eccentricity out of range, as after decay", 6: "it has decayed"}


class MeanElements(NamedTuple):
    """SGP4's, after drag and the secular effects. Angles are in radians, within one turn."""

    semi_major_axis_km: Floats
    eccentricity: Floats
    inclination: Floats
    node: Floats
    perigee: Floats
    anomaly: Floats


class ElementSet(Table):
    """A satellite as a TLE or an OMM gives it: SGP4's mean elements at `epoch`.

    Args:
        name, catalog_number, object_id: what it is called, its NORAD number, and its COSPAR designator.
        epoch: in UTC.
        mean_motion_rev_day, eccentricity, inclination_deg, raan_deg, arg_perigee_deg, mean_anomaly_deg: the
            elements, in the TEME frame. They are not osculating, so they suit no other propagator.
        bstar: the drag term, in inverse Earth radii.
    """

    name: Name
    catalog_number: Annotated[Whole, Field(ge=0)] | None = None
    object_id: Name | None = None
    epoch: Epoch
    mean_motion_rev_day: Annotated[Number, Field(ge=0.01, le=20)]
    eccentricity: Annotated[NonNegative, Field(lt=1)]
    inclination_deg: Annotated[NonNegative, Field(le=180)]
    raan_deg: Bounded
    arg_perigee_deg: Bounded
    mean_anomaly_deg: Bounded
    bstar: Annotated[Number, Field(ge=-1e3, le=1e3)] = 0.0


class SGP4:
    """An element set's flight, with times in seconds from `start`."""

    def __init__(self, elements: ElementSet, start: datetime) -> None:
        self._elements, self._lead_s = elements, (start - elements.epoch).total_seconds()
        self._model = Satrec()
        self._model.sgp4init(
            *(WGS72, "i", 0, (elements.epoch - _DAY_ZERO) / timedelta(days=1), elements.bstar, 0.0, 0.0),
            elements.eccentricity,
            *map(math.radians, (elements.arg_perigee_deg, elements.inclination_deg)),
            math.radians(elements.mean_anomaly_deg % 360),
            elements.mean_motion_rev_day * math.tau / 1440,
            math.radians(elements.raan_deg % 360),
        )

    def states_km(self, t_s: ArrayLike) -> tuple[Floats, Floats]:
        """Position and velocity in the TEME frame of each time, on a new last axis."""
        model, days = self._model, (self._lead_s + np.ravel(t_s)) / DAY_S
        faults, *vectors = model.sgp4_array(np.full(len(days), model.jdsatepoch), model.jdsatepochF + days)
        if (bad := (faults != 0) | ~np.isfinite(vectors[0]).all(axis=1)).any():
            raise self._failure(faults[bad][0], days[bad][0])
        position, velocity = (vector.reshape(*np.shape(t_s), 3) for vector in vectors)
        return position, velocity

    def mean_elements(self, t_s: ArrayLike) -> MeanElements:
        model, rows = self._model, []
        for seconds in self._lead_s + np.ravel(t_s):
            fault, position, _ = model.sgp4_tsince(seconds / 60)
            if fault or not math.isfinite(sum(position)):
                raise self._failure(fault, seconds / DAY_S)
            rows.append((model.am * model.radiusearthkm, model.em, model.im, model.Om, model.om, model.mm))
        return MeanElements(*np.transpose(rows))

    def require_flying(self, until_s: float) -> None:
        """From its epoch on. Long after a decay, SGP4 gives no fault but an orbit that grows again."""
        self.states_km(np.r_[np.linspace(-self._lead_s, 0, 1_000), np.linspace(0, until_s, 1_000)])

    def _failure(self, fault: int, days: float) -> InputError:
        name, epoch = self._elements.name, self._elements.epoch
        return InputError(
            f"SGP4 cannot fly {name} for {days:,.1f} days from its epoch, {epoch:%Y-%m-%d}: "
            + _FAULTS.get(fault, "its elements leave their range")
        )
