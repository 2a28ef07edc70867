"""From a candidate's moves to its windows, by solving for the edges on each arc that it can use."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from ._arcs import arcs_of, roster_of
from ._cells import SECTORS
from ._coverage import Windows
from ._edges import halves_of
from ._margin import Geometry, Shift, geometry_of
from ._phasing import Price
from ._scenario import Scenario
from ._sites import sites_of


class Finder(eqx.Module):
    """The fields come from `Arcs` and its roster. With `whole`, an arc has one place, and otherwise two."""

    arcs: tuple[
        Geometry, Float[Array, " arcs"], Float[Array, " arcs"], Float[Array, " arcs"], Bool[Array, " arcs"]
    ]
    roster: Int[Array, "sectors slots"]
    satellite: Int[Array, " slots"]
    target: Int[Array, " slots"]
    whole: bool = eqx.field(static=True)

    def __init__(self, scenario: Scenario) -> None:
        sites = sites_of(scenario)
        arcs = arcs_of(scenario, sites)
        roster, alike = roster_of(arcs)
        self.arcs = jax.device_put(
            (geometry_of(scenario, sites, arcs), arcs.width, arcs.opens, arcs.closes, arcs.joined)
        )
        self.roster, self.satellite, self.target = jax.device_put(
            (roster, arcs.satellite[alike].astype(np.int16), arcs.target[alike].astype(np.int16))
        )
        self.whole = bool(arcs.whole.all())

    @property
    def slots(self) -> int:
        """How many arcs are solved for one candidate."""
        return len(self.target)

    @property
    def places_in_slot(self) -> int:
        return 1 if self.whole else 2

    def windows(self, phase_deg: Float[Array, " satellites"], price: Price) -> Windows:
        sector = jnp.clip(((phase_deg / 360 + 0.5) * SECTORS).astype(jnp.int32), 0, SECTORS - 1)
        chosen = self.roster[sector[self.satellite], jnp.arange(self.slots)]
        arcs = jax.tree.map(lambda column: column[chosen] if column.ndim else column, self.arcs)
        shift = Shift(jnp.radians(phase_deg)[self.satellite], price.node_shift[self.satellite])
        # XLA does not vectorise a loop into which it has fused a gather.
        (geometry, width, opens, closes, joined), shift = lax.optimization_barrier((arcs, shift))

        inside, edge = halves_of(lambda along: geometry.margin(shift, along), width)
        time_s = jax.vmap(lambda along: geometry.time_s(shift, along))(edge)
        opens = jnp.maximum(opens, price.ready_s[self.satellite])
        time_s = jnp.minimum(jnp.maximum(time_s, opens[None]), closes[None])
        start, end, used = (
            (time_s[0], time_s[1], inside[1]) if self.whole else _chained(inside, time_s, joined)
        )
        satellite, target = (
            jnp.repeat(owner, self.places_in_slot) for owner in (self.satellite, self.target)
        )
        return Windows(satellite, target, start, end).only(used & (end > start))


def _chained(
    inside: Bool[Array, "3 slots"], time_s: Float[Array, "2 slots"], joined: Bool[Array, " slots"]
) -> tuple[Array, Array, Array]:
    """A window may run through many halves. It takes the place of the one in which it starts."""
    before, after, time_s = inside[:2].T.ravel(), inside[1:].T.ravel(), time_s.T.ravel()
    linked = jnp.stack([jnp.ones_like(joined), joined], axis=1).ravel()
    # Two arcs that are each fitted to SGP4 may disagree about the moment at which they meet.
    goes_on = linked & after & jnp.roll(before | after, -1)
    last = lax.cummin(jnp.where(goes_on, len(time_s), jnp.arange(len(time_s))), reverse=True)
    return time_s, time_s[last], after & ~jnp.roll(goes_on, 1)
