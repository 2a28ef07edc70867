"""What is said of burns and close approaches, in a formation or a swarm."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Protocol

from ..orbits import Approach, Burn
from ._summary import Listing, shortened

MODELS = {
    "cw": "Clohessy-Wiltshire: linear motion about a circular orbit, with impulsive burns",
    "eccentric": "Linear motion about a Keplerian ellipse, with impulsive burns",
    "j2": "Nonlinear gravity with J2, with impulsive burns",
}
_MOST_LISTED = 100


class Flight(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def burns(self) -> Sequence[Burn]: ...
    @property
    def total_dv_m_s(self) -> float: ...


def listing(flights: Iterable[Flight]) -> Listing:
    rows: list[tuple[str, ...]] = []
    for flight in flights:
        rows += [
            (flight.name, f"{burn.t_s:.3f}", *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)))
            for burn in flight.burns
        ] or [(flight.name, "no burn", "", "", "", "")]
    return Listing(
        "Burns",
        "In m/s, on the chief's radial, along-track and normal (RTN) axes. burns.csv has them in full.",
        ("Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)"),
        shortened(rows, _MOST_LISTED),
    )


def csv_rows(flights: Iterable[Flight]) -> Iterator[Sequence[str | float]]:
    yield ["spacecraft", "burn", "t_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "dv_m_s"]
    for flight in flights:
        for number, burn in enumerate(flight.burns, start=1):
            yield [flight.name, number, burn.t_s, *burn.dv_m_s, burn.size_m_s]


def describe(approach: Approach, limit: float) -> str:
    text = f"{approach.distance_m:.3f} m, {' and '.join(approach.spacecraft)} at {approach.t_s:.1f} s"
    return f"{text} (limit {limit:g} m)" if limit else text
