"""A candidate's access windows in JAX: the roots of each arc's visibility margin, all solved at once."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from .._cpu import sincos
from ..orbits import EARTH_RATE_RAD_S
from ..verify import Sites, mean_orbits, sites_of
from ._arcs import SECTORS, Arcs, arcs_by_sector, arcs_of, ellipses_at
from ._phasing import MoveCost
from ._scenario import Scenario

PerArc = Any
"""An array with an entry for each arc: NumPy's during set-up, and JAX's afterwards."""
_Angle = tuple[PerArc, PerArc]
Function = Callable[[Array], Array]

# In radians of anomaly. A step this short is the last, and leaves an error far shorter.
_EXTREMUM_STEP, _EDGE_STEP = 1e-4, 1e-6
_MOST_STEPS = 60


class Windows(NamedTuple):
    """A place for every window that any candidate can have. In an unused place, start and end are both 0."""

    satellite: Int[Array, " places"]
    target: Int[Array, " places"]
    start_s: Float[Array, " places"]
    end_s: Float[Array, " places"]

    @property
    def length_s(self) -> Float[Array, " places"]:
        return self.end_s - self.start_s

    def only(self, kept: Bool[Array, " places"]) -> "Windows":
        return self._replace(start_s=jnp.where(kept, self.start_s, 0), end_s=jnp.where(kept, self.end_s, 0))


class _Shift(NamedTuple):
    """What a candidate's moves add to the mean anomaly and the node."""

    phase: PerArc
    node: PerArc


class _Geometry(NamedTuple):
    """Each arc's satellite and target. Lengths are in semi-major axes, and angles within a turn, for float32.

    `anomaly` is where an arc begins. `t_s`, `perigee` and `node` are of its middle, where its ellipse fits
    best, and `node` is from the target's meridian. The target has two radii, each with its latitude: from
    Earth's centre, and from where its vertical meets Earth's axis, `depth` below the centre. `cone` and
    `mask` are sines and cosines, or `None` for one that can never bind.
    """

    t_s: PerArc
    anomaly: PerArc
    mean_offset: PerArc
    perigee: PerArc
    node: PerArc
    eccentricity: PerArc
    axis_ratio: PerArc
    cos_i: PerArc
    sin_i: PerArc
    s_per_rad: PerArc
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

    def time_s(self, shift: _Shift, along: PerArc) -> PerArc:
        return self.t_s + self._elapsed_s(shift, along, sincos(self.anomaly + along)[0])

    def margin(self, shift: _Shift, along: PerArc) -> PerArc:
        """Positive while the target is seen. Time follows from the anomaly, so Kepler needs no solving."""
        sin, cos = sincos(self.anomaly + along)
        elapsed_s = self._elapsed_s(shift, along, sin)
        sin_perigee, cos_perigee = sincos(self.perigee + self.perigee_rate * elapsed_s)
        sin_node, cos_node = sincos(self.node + shift.node + self.node_rate * elapsed_s)
        major, minor, radius = cos - self.eccentricity, self.axis_ratio * sin, 1 - self.eccentricity * cos
        to_node, beyond = major * cos_perigee - minor * sin_perigee, major * sin_perigee + minor * cos_perigee
        outward, north = to_node * cos_node - beyond * self.cos_i * sin_node, beyond * self.sin_i
        tests = ((self._in_cone, self.cone), (self._above_mask, self.mask))
        return reduce(jnp.minimum, (test(angle, outward, north, radius) for test, angle in tests if angle))

    def _elapsed_s(self, shift: _Shift, along: PerArc, sin_anomaly: PerArc) -> PerArc:
        return (along - self.eccentricity * sin_anomaly + self.mean_offset - shift.phase) * self.s_per_rad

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


def _geometry_of(scenario: Scenario, sites: Sites, arcs: Arcs) -> _Geometry:
    def each(name: str) -> PerArc:
        return np.array([getattr(satellite, name) for satellite in mean_orbits(scenario)])[arcs.satellite]

    middle = arcs.anomaly + arcs.width / 2
    own = np.split(middle, np.searchsorted(arcs.satellite, np.arange(1, len(scenario.satellite))))
    ellipses = [ellipses_at(scenario, *pair) for pair in zip(scenario.satellite, own, strict=True)]
    (t_s, perigee, node, inclination, axis_km), e = np.concatenate(ellipses, axis=1), each("eccentricity")
    position, up = sites.position_km[:, arcs.target] / axis_km, sites.up[:, arcs.target]
    vertical = sites.prime_vertical_km[arcs.target] / axis_km
    # A mask that all share stays one number, which is quicker.
    cone, mask = (
        math.radians(scenario.sensor.half_angle_deg),
        sites.mask[arcs.target if np.ptp(sites.mask) else 0],
    )
    cone_sine = math.sin(cone) * axis_km / sites.radius_km[arcs.target]
    # At the cone's edge, this times the radius is the cosine of the elevation.
    cone_binds = np.any((1 - e) * cone_sine < 1)
    mask_binds = np.any((1 + e) * cone_sine >= np.cos(mask + sites.deflection.max()))
    return _Geometry(
        t_s=t_s,
        anomaly=arcs.anomaly % math.tau,
        mean_offset=e * np.sin(middle) - arcs.width / 2,
        perigee=perigee % math.tau,
        node=(node - sites.longitude[arcs.target]) % math.tau,
        eccentricity=e,
        axis_ratio=np.sqrt(1 - e**2),
        cos_i=np.cos(inclination),
        sin_i=np.sin(inclination),
        s_per_rad=1 / each("anomaly_rate_rad_s"),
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


class WindowFinder(eqx.Module):
    """Solves for a candidate's windows. An arc has one place for a window under `whole_pass`, or else two."""

    arcs: tuple[_Geometry, PerArc, PerArc, PerArc, PerArc]
    by_sector: Int[Array, "sectors slots"]
    satellite: Int[Array, " slots"]
    target: Int[Array, " slots"]
    whole_pass: bool = eqx.field(static=True)

    def __init__(self, scenario: Scenario) -> None:
        sites = sites_of(scenario)
        arcs = arcs_of(scenario, sites)
        by_sector, alike = arcs_by_sector(arcs)
        geometry = _geometry_of(scenario, sites, arcs)
        self.arcs = jax.device_put((geometry, arcs.width, arcs.opens, arcs.closes, arcs.continues))
        owners = (owner[alike].astype(np.int16) for owner in (arcs.satellite, arcs.target))
        self.by_sector, self.satellite, self.target = jax.device_put((by_sector, *owners))
        self.whole_pass = bool(arcs.whole_pass.all())

    @property
    def slots(self) -> int:
        """How many arcs are solved for one candidate."""
        return len(self.target)

    @property
    def places_in_slot(self) -> int:
        return 1 if self.whole_pass else 2

    def windows(self, phase_deg: Float[Array, " satellites"], moves: MoveCost) -> Windows:
        sector = jnp.clip(((phase_deg / 360 + 0.5) * SECTORS).astype(jnp.int32), 0, SECTORS - 1)
        chosen = self.by_sector[sector[self.satellite], jnp.arange(self.slots)]
        arcs = jax.tree.map(lambda column: column[chosen] if column.ndim else column, self.arcs)
        shift = _Shift(jnp.radians(phase_deg)[self.satellite], moves.node_shift[self.satellite])
        # XLA does not vectorise a loop into which it has fused a gather.
        (geometry, width, opens, closes, continues), shift = lax.optimization_barrier((arcs, shift))

        inside, edge = _solve_edges(lambda along: geometry.margin(shift, along), width)
        time_s = jax.vmap(lambda along: geometry.time_s(shift, along))(edge)
        opens = jnp.maximum(opens, moves.ready_s[self.satellite])
        time_s = jnp.minimum(jnp.maximum(time_s, opens[None]), closes[None])
        start, end, used = (*time_s, inside[1]) if self.whole_pass else _chained(inside, time_s, continues)
        satellite, target = (jnp.repeat(each, self.places_in_slot) for each in (self.satellite, self.target))
        return Windows(satellite, target, start, end).only(used & (end > start))


def _chained(
    inside: Bool[Array, "3 slots"], time_s: Float[Array, "2 slots"], continues: Bool[Array, " slots"]
) -> tuple[Array, Array, Array]:
    """A window may run through many halves. It takes the place of the one in which it starts."""
    before, after, time_s = inside[:2].T.ravel(), inside[1:].T.ravel(), time_s.T.ravel()
    linked = jnp.stack([jnp.ones_like(continues), continues], axis=1).ravel()
    # Two arcs that are each fitted to SGP4 may disagree about the moment at which they meet.
    goes_on = linked & after & jnp.roll(before | after, -1)
    last = lax.cummin(jnp.where(goes_on, len(time_s), jnp.arange(len(time_s))), reverse=True)
    return time_s, time_s[last], after & ~jnp.roll(goes_on, 1)


def _solve_edges(function: Function, width: Float[Array, " arcs"]) -> tuple[Array, Array]:
    """Where `function`, which acts on each arc alone, is positive.

    Each arc is cut at the extremum, or with none at its higher end. So each half has at most one root.

    Returns:
        Whether it is positive at the arc's beginning, its extremum and its end, as `(3, arcs)`; and each
        half's root, which is differentiable, or else its outer end, as `(2, arcs)`.
    """

    def slope(along: Array) -> Array:
        return jax.jvp(function, (along,), (jnp.ones_like(along),))[1]

    both, ends = jax.vmap(function), jnp.stack([jnp.zeros_like(width), width])
    first, last = jax.vmap(slope)(ends)
    extremum = _root(slope, _Bracket(ends[0], first, width, last), (first > 0) != (last > 0), _EXTREMUM_STEP)
    extremum = jnp.where((first > 0) & (last > 0), width, extremum)
    outer, inner = both(ends), function(extremum)[None]
    crosses = (outer > 0) != (inner > 0)

    def linearised(value: Array) -> Array:
        """Nearly linear in the distance from the extremum, so that a grazing pass takes no more steps."""
        fall = jnp.where(inner > 0, inner - value, value - inner)
        return jnp.sqrt(jnp.maximum(fall, 0)) - jnp.sqrt(jnp.abs(inner))

    bracket = _Bracket(*jnp.broadcast_arrays(ends, linearised(outer), extremum[None], linearised(inner)))
    edge = _root(lambda x: linearised(both(x)), bracket, crosses, _EDGE_STEP)
    edge = lax.custom_root(
        lambda x: jnp.where(crosses, both(x), x - ends),
        edge,
        solve=lambda _, known: known,
        tangent_solve=lambda linear, y: y / linear(jnp.ones_like(y)),
    )
    return jnp.stack([outer[0], inner[0], outer[1]]) > 0, edge


class _Bracket(NamedTuple):
    """A root lies between the two points. `near` is the newer."""

    far: Array
    far_value: Array
    near: Array
    near_value: Array

    @property
    def secant(self) -> Array:
        rise = self.near_value - self.far_value
        return self.near - self.near_value * (self.near - self.far) / jnp.where(rise == 0, 1, rise)

    def narrowed(self, trial: Array, value: Array) -> "_Bracket":
        """Anderson and Björck's false position: an end that stays put counts for less and less."""
        crossed = (value > 0) != (self.near_value > 0)
        damping = 1 - value / jnp.where(self.near_value == 0, 1, self.near_value)
        kept = self.far_value * jnp.where(damping > 0, damping, 0.5)
        far, far_value = jnp.where(crossed, self.near, self.far), jnp.where(crossed, self.near_value, kept)
        return _Bracket(far, far_value, trial, value)


_Search = tuple[_Bracket, Array, Array, Array]


def _root(function: Function, bracket: _Bracket, wanted: Array, least: float) -> Array:
    """Without derivatives. Where no root is wanted, it gives the bracket's far end."""
    bracket, least = lax.stop_gradient(bracket), max(least, 100 * float(jnp.finfo(bracket.far.dtype).eps))

    # The newest value is used only in the next round. Otherwise XLA computes it anew for each use.
    def try_secant(bracket: _Bracket, steps: Array) -> _Search:
        trial = jnp.where(wanted, bracket.secant, bracket.far)
        return bracket, trial, lax.stop_gradient(function(trial)), steps + 1

    def goes_on(search: _Search) -> Array:
        bracket, trial, value, steps = search
        step = jnp.abs(bracket.narrowed(trial, value).secant - trial)
        return (steps < _MOST_STEPS) & jnp.any(wanted & (step > least))

    def advance(search: _Search) -> _Search:
        bracket, trial, value, steps = search
        return try_secant(bracket.narrowed(trial, value), steps)

    last, trial, value, _ = lax.while_loop(goes_on, advance, try_secant(bracket, jnp.int32(0)))
    return jnp.where(wanted, last.narrowed(trial, value).secant, bracket.far)
