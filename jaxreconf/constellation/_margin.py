"""How far inside a satellite's view a target is, along each arc. Lengths are in semi-major axes."""

import math
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from .._cpu import sincos
from ..orbits import EARTH_RATE_RAD_S
from ._arcs import Arcs
from ._cells import track_of
from ._scenario import Scenario, orbits_of
from ._sites import Sites

PerArc = Any
"""An array with an entry for each arc: NumPy's during set-up, and JAX's afterwards."""
_Angle = tuple[Float[Array, ""], Float[Array, ""]]


class Shift(NamedTuple):
    """What a candidate's moves add to the mean anomaly and the node."""

    phase: PerArc
    node: PerArc


class Geometry(NamedTuple):
    """Angles are within one turn, so that float32 holds them. `anomaly` is where an arc begins.

    `t_s`, `perigee` and `node` are of the arc's middle, where its ellipse fits best, and `node` is from the
    target's meridian. The target has two radii, each with its latitude: from Earth's
    centre, and from where its vertical meets Earth's axis, `depth` below the centre. `cone` and `mask`
    are sines and cosines, or `None` for one that can never bind.
    """

    t_s: PerArc
    anomaly: PerArc
    lag: PerArc
    perigee: PerArc
    node: PerArc
    eccentricity: PerArc
    roundness: PerArc
    cos_tilt: PerArc
    sin_tilt: PerArc
    pace_s: PerArc
    perigee_rate: PerArc
    node_rate: PerArc
    cone_sine: PerArc
    cos_central: PerArc
    sin_central: PerArc
    vertical: PerArc
    cos_latitude: PerArc
    sin_latitude: PerArc
    depth: PerArc
    cone: _Angle | None
    mask: _Angle | None

    def time_s(self, shift: Shift, along: PerArc) -> PerArc:
        return self.t_s + self._elapsed_s(shift, along, sincos(self.anomaly + along)[0])

    def margin(self, shift: Shift, along: PerArc) -> PerArc:
        """Positive while the target is seen. Time follows from the anomaly, so Kepler needs no solving."""
        sin, cos = sincos(self.anomaly + along)
        elapsed_s = self._elapsed_s(shift, along, sin)
        sin_perigee, cos_perigee = sincos(self.perigee + self.perigee_rate * elapsed_s)
        sin_node, cos_node = sincos(self.node + shift.node + self.node_rate * elapsed_s)
        major, minor, radius = cos - self.eccentricity, self.roundness * sin, 1 - self.eccentricity * cos
        to_node, beyond = major * cos_perigee - minor * sin_perigee, major * sin_perigee + minor * cos_perigee
        outward, north = to_node * cos_node - beyond * self.cos_tilt * sin_node, beyond * self.sin_tilt
        tests = ((self._in_cone, self.cone), (self._above_mask, self.mask))
        return reduce(jnp.minimum, (test(angle, outward, north, radius) for test, angle in tests if angle))

    def _elapsed_s(self, shift: Shift, along: PerArc, sin_anomaly: PerArc) -> PerArc:
        return (along - self.eccentricity * sin_anomaly + self.lag - shift.phase) * self.pace_s

    # Each is the cosine of the angle to the target, less that of the widest angle allowed.
    def _in_cone(self, cone: _Angle, outward: PerArc, north: PerArc, radius: PerArc) -> PerArc:
        (sin, cos), sine = cone, radius * self.cone_sine
        binds = sine < 1
        widest = jnp.where(binds, sine * sin + jnp.sqrt(jnp.where(binds, 1 - sine**2, 1)) * cos, -1)
        return (outward * self.cos_central + north * self.sin_central) / radius - widest

    def _above_mask(self, mask: _Angle, outward: PerArc, north: PerArc, radius: PerArc) -> PerArc:
        (sin, cos), square = mask, radius**2 + self.depth * (2 * north + self.depth)
        height = outward * self.cos_latitude + (north + self.depth) * self.sin_latitude
        level = self.vertical * cos
        # `radius` is near enough to the root of `square`, by which XLA would divide five times more slowly.
        return (height - level * cos - sin * jnp.sqrt(jnp.abs(square - level**2))) / radius


def geometry_of(scenario: Scenario, sites: Sites, arcs: Arcs) -> Geometry:
    def each(name: str) -> PerArc:
        return np.array([getattr(satellite, name) for satellite in orbits_of(scenario)])[arcs.satellite]

    middle = arcs.anomaly + arcs.width / 2
    own = np.split(middle, np.searchsorted(arcs.satellite, np.arange(1, len(scenario.satellite))))
    tracks = [track_of(scenario, *pair) for pair in zip(scenario.satellite, own, strict=True)]
    (t_s, perigee, node, tilt, axis_km), e = np.concatenate(tracks, axis=1), each("eccentricity")
    position, up = sites.position_km[:, arcs.target] / axis_km, sites.up[:, arcs.target]
    vertical = sites.vertical_km[arcs.target] / axis_km
    cone, mask = math.radians(scenario.sensor.half_angle_deg), math.radians(scenario.sensor.min_elevation_deg)
    cone_sine = math.sin(cone) * axis_km / sites.radius_km[arcs.target]
    # At the cone's edge, this times the radius is the cosine of the elevation.
    cone_binds = np.any((1 - e) * cone_sine < 1)
    mask_binds = np.any((1 + e) * cone_sine >= math.cos(mask + sites.lean.max()))
    return Geometry(
        t_s=t_s,
        anomaly=arcs.anomaly % math.tau,
        lag=e * np.sin(middle) - arcs.width / 2,
        perigee=perigee % math.tau,
        node=(node - sites.longitude[arcs.target]) % math.tau,
        eccentricity=e,
        roundness=np.sqrt(1 - e**2),
        cos_tilt=np.cos(tilt),
        sin_tilt=np.sin(tilt),
        pace_s=1 / each("anomaly_rate_rad_s"),
        perigee_rate=each("perigee_rate_rad_s"),
        node_rate=each("node_rate_rad_s") - EARTH_RATE_RAD_S,
        cone_sine=cone_sine,
        cos_central=np.cos(sites.latitude)[arcs.target],
        sin_central=np.sin(sites.latitude)[arcs.target],
        vertical=vertical,
        cos_latitude=np.hypot(*up[:2]),
        sin_latitude=up[2],
        depth=vertical * up[2] - position[2],
        cone=(np.sin(cone), np.cos(cone)) if cone_binds else None,
        mask=(np.sin(mask), np.cos(mask)) if mask_binds else None,
    )
