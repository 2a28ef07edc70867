"""A swarm's limits along sampled paths: where each comes near to breaking, and its margin's slope there."""

import math
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np

from .._arrays import Floats, Indices, Mask, blocks_of
from ..planning import EllipsoidalKeepOut
from ._flight import Paths

CLIENT = -1
_SAMPLES_AT_ONCE, _MARGINS_AT_ONCE = 10**6, 4096
_ZOOMS = 5


class Rows(NamedTuple):
    """Instants of limits, and the margins then. A margin is above 0 where its limit is broken."""

    limit: Indices
    t: Floats
    margin: Floats

    def take(self, chosen: Any) -> "Rows":
        return Rows(*(part[chosen] for part in self))


class Limits(NamedTuple):
    """Distances between two bodies, each for a span of time. The second body may be the `CLIENT`.

    Attributes:
        sign: 1 for a least distance, -1 for a greatest, and 0 for the `keep_out`.
        cushion: how far inside to aim.
        is_flying: whether both bodies start from given states.
    """

    bodies: Indices
    sign: Floats
    distance: Floats
    start: Floats
    end: Floats
    cushion: Floats
    is_flying: Mask
    keep_out: EllipsoidalKeepOut | None

    def of(self, members: Mask) -> Indices:
        """Those in which one of these members has a part."""
        return np.flatnonzero(np.append(members, False)[self.bodies].any(axis=1))

    def aims(self, paths: Paths, rows: Rows, share: float = 1) -> Floats:
        """The margins with this share of their cushions.

        One that is flying may start on a limit, so its cushion grows in the orbit after its first impulse.
        """
        times, acts = paths.motion.times[1::2], np.abs(paths.controls.impulses[:, 1::2]).sum(axis=-1) > 0
        firsts = np.append(np.where(acts.any(axis=1), times[acts.argmax(axis=1)], np.inf), np.inf)
        orbits = (rows.t - firsts[self.bodies[rows.limit]].min(axis=1)) * paths.motion.mean_motion / math.tau
        grown = np.where(self.is_flying[rows.limit], orbits.clip(0, 1), 1)
        return rows.margin + share * grown * self.cushion[rows.limit]

    def at(self, paths: Paths, limit: Indices, t: Floats) -> tuple[Rows, Floats]:
        """With the margins' slopes by the first body's position."""
        first, second = self.bodies[limit].T
        offsets, is_pair = paths.positions(first, t), second != CLIENT
        offsets[is_pair] -= paths.positions(second[is_pair], t[is_pair])
        lengths, sign = np.linalg.norm(offsets, axis=1), self.sign[limit]
        margin = sign * (self.distance[limit] - lengths)
        slopes = -(sign / np.maximum(lengths, 1e-100))[:, None] * offsets
        if (is_zone := sign == 0).any():
            margin[is_zone], slopes[is_zone] = self._in_keep_out(t[is_zone], offsets[is_zone])
        # Any direction will part two that meet head on.
        slopes[~slopes.any(axis=1), 2] = -1
        return Rows(limit, t, margin), slopes

    def near(self, paths: Paths, chosen: Indices, within: float, stride: int = 0) -> Rows:
        """Each greatest margin above `-within`, in continuous time; with a `stride`, so many samples too."""
        times, found = paths.motion.times, []
        positions = np.pad(paths.states[..., :3], ((0, 1), (0, 0), (0, 0)))
        around, burns = np.pad(times, 1, "edge"), np.pad(paths.controls.sizes > 0, ((0, 1), (0, 0)))
        for some in np.array_split(chosen, 1 + len(chosen) * len(times) // _SAMPLES_AT_ONCE):
            offsets = np.subtract(*positions[self.bodies[some].T])
            lengths = np.sqrt(np.einsum("ltc,ltc->lt", offsets, offsets))
            margins = self.sign[some, None] * (self.distance[some, None] - lengths)
            for zone in np.flatnonzero(self.sign[some] == 0):
                margins[zone] = self._in_keep_out(times, offsets[zone])[0]
            margins[(times < self.start[some, None]) | (times > self.end[some, None])] = np.nan
            padded = np.pad(margins, ((0, 0), (1, 1)), constant_values=np.nan)
            before, after = margins - padded[:, :-2], margins - padded[:, 2:]
            # A peak is no higher above its sample than that differs from one of its neighbours.
            rise = np.where(np.isnan(before + after), np.inf, np.fmax(np.abs(before), np.abs(after)))
            row, sample = np.nonzero(~(before < 0) & ~(after < 0) & (margins + rise > -within))
            found.append(self._peaks(paths, some[row], *(around[sample + k] for k in range(3))))
            # A burn is a corner, with room for a peak on each side that no sample shows.
            row, sample = np.nonzero(np.logical_or(*burns[self.bodies[some].T]) & (margins + rise > -within))
            for side in (sample - 1, sample):
                low, high = times[side], times[side + 1]
                found.append(self._peaks(paths, some[row], low, (low + high) / 2, high))
            if stride:
                row, sample = np.nonzero(margins[:, ::stride] > -within)
                found.append(Rows(some[row], times[stride * sample], margins[row, stride * sample]))
        rows = Rows(*map(np.concatenate, zip(*found, strict=True)))
        return rows.take(rows.margin > -within)

    def _peaks(self, paths: Paths, limit: Indices, low: Floats, t: Floats, high: Floats) -> Rows:
        """From each time and in its span, by steps that halve, and a last one to the top of a parabola."""
        low, high = np.maximum(low, self.start[limit]), np.minimum(high, self.end[limit])

        def margins(t: Floats) -> tuple[Floats, Floats]:
            return (own := self.at(paths, limit, t.clip(low, high))[0]).t, own.margin

        t, margin = margins(t)
        step, each = np.maximum(t - low, high - t), np.arange(len(t))
        for zoom in range(_ZOOMS):
            step = step / 2
            tried = [(t, margin), margins(t - step), margins(t + step)]
            if zoom == _ZOOMS - 1:
                (_, before), (_, after) = tried[1:]
                shift = (after - before) / (2 * np.maximum(2 * margin - before - after, 1e-100))
                tried.append(margins(t + step * shift.clip(-2, 2)))
            options = np.array(tried)
            t, margin = options[options[:, 1].argmax(axis=0), :, each].T
        return Rows(limit, t, margin)

    def _in_keep_out(self, t: Floats, positions: Floats) -> tuple[Floats, Floats]:
        """In blocks of one shape, so that it compiles once."""
        blocks = blocks_of(len(t), _MARGINS_AT_ONCE)
        found = [_with_slope(self.keep_out, t[block], positions[block]) for block in blocks]
        margins, slopes = (np.concatenate(part)[: len(t)] for part in zip(*found, strict=True))
        return margins, slopes


@eqx.filter_jit
def _with_slope(keep_out: Any, t: Any, positions: Any) -> Any:
    return jax.vmap(jax.value_and_grad(keep_out.margin, argnums=1))(t, positions)
