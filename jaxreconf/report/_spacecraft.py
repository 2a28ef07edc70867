"""What is said of the spacecraft of a formation or a swarm: their forces, burns, fuel and drag areas."""

import math
from collections.abc import Sequence

from .. import formation, swarm
from ..orbits import Atmosphere, Model, Orbit, from_utc, utc_labels
from ..verify import Approach, FormationFlight, KeepOutZone, SwarmFlight
from ._page import Listing, Rows, shortened

Flight = FormationFlight | SwarmFlight
Relative = formation.Result | swarm.Result

_MODELS = {
    "cw": "Clohessy-Wiltshire: linear motion about a circular orbit",
    "eccentric": "Linear motion about a Keplerian ellipse",
    "j2": "Nonlinear gravity with J2",
}
_MOST_BURNS_LISTED, _MOST_SPACECRAFT_LISTED = 100, 30
# ISO dates, to the millisecond.
_LISTED_DATE = len("2000-01-01T00:00:00.000")


def model_in_words(scenario: formation.Scenario | swarm.Scenario, model: Model) -> str:
    kinds = {
        "finite" if own.thrust_n else "impulsive" for own in scenario.vehicles.values() if own.max_dv_m_s != 0
    }
    burns = f"{' and '.join(sorted(kinds))} burns" if kinds else "no thruster"
    drag = f", and drag in {air_in_words(scenario.atmosphere)}" if scenario.atmosphere else ""
    return f"{_MODELS[model]}, with {burns}{drag}"


def air_in_words(air: Atmosphere) -> str:
    return (
        f"an exponential atmosphere of {air.density_kg_m3:.12g} kg/m^3 at {air.altitude_km:.12g} km, "
        f"with a scale height of {air.scale_height_km:.12g} km"
    )


def keep_out_in_words(zone: KeepOutZone) -> str:
    def sizes(value: float | Sequence[float]) -> str:
        return " x ".join(f"{one:g}" for one in value) if isinstance(value, Sequence) else f"{value:g}"

    axes, growth, spin = zone.chief_keep_out_m, zone.chief_keep_out_growth_m_s, zone.chief_spin_deg_s
    parts = [f"{'semi-axes' if isinstance(axes, Sequence) else 'radius'} {sizes(axes)} m"]
    parts += [f"growing at {sizes(growth)} m/s"] if growth else []
    parts += [f"turning at {math.hypot(*spin):g} deg/s"] if spin and any(spin) else []
    return ", ".join(parts)


def describe(approach: Approach, limit: float | None = None, plane: str | None = None) -> str:
    distance = f"{approach.distance_m:.3f} m{' radial-normal' if plane else ''}"
    text = f"{distance}, {' and '.join(approach.spacecraft)} at {approach.t_s:.1f} s"
    return f"{text} (limit {limit:g} m)" if limit else text


def burn_listing(flights: Sequence[Flight], orbit: Orbit) -> Listing:
    columns = ["Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)"]
    columns += ["Duration (s)"] * (takes_time := _take_time(flights)) + ["UTC"] * bool(orbit.epoch)
    rows: list[tuple[str, ...]] = []
    for flight in flights:
        rows += [
            (
                flight.name,
                f"{burn.t_s:.3f}",
                *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)),
                *[f"{burn.duration_s:.3f}"] * takes_time,
                *(date[:_LISTED_DATE] for date in _dates(orbit, round(burn.t_s, 3))),
            )
            for burn in flight.burns
        ] or [(flight.name, "no burn", *[""] * (len(columns) - 2))]
    caption = "In m/s, on the chief's radial, along-track and normal (RTN) axes. "
    caption += "Times are of ignition. " * takes_time + "burns.csv has them in full."
    return Listing("Burns", caption, tuple(columns), shortened(rows, _MOST_BURNS_LISTED))


def burn_rows(result: Relative) -> Rows:
    orbit, takes_time = result.scenario.orbit, _take_time(result.spacecraft)
    more = ["duration_s"] * takes_time + ["utc"] * bool(orbit.epoch)
    yield ["spacecraft", "burn", "t_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "dv_m_s", *more]
    for flight in result.spacecraft:
        for number, burn in enumerate(flight.burns, start=1):
            timing = *[burn.duration_s] * takes_time, *(f"{date}Z" for date in _dates(orbit, burn.t_s))
            yield [flight.name, number, burn.t_s, *burn.dv_m_s, burn.size_m_s, *timing]


def fuel_listings(result: Relative) -> list[Listing]:
    """If any spacecraft burns, and any has a budget or known propellant."""
    vehicles, flights = result.scenario.vehicles, result.spacecraft
    budgets = [vehicles[flight.name].max_dv_m_s for flight in flights]
    spent = [vehicles[flight.name].propellant_kg(flight.total_dv_m_s) for flight in flights]
    shares = [100 * f.total_dv_m_s / most if most else None for f, most in zip(flights, budgets, strict=True)]
    figures = {
        "Budget (m/s)": (budgets, "g"),
        "Used (%)": (shares, ".1f"),
        "Propellant (kg)": (spent, "#.4g"),
    }
    known = {
        heading: ["" if value is None else format(value, form) for value in values]
        for heading, (values, form) in figures.items()
        if any(value is not None for value in values)
    }
    if not (known and result.total_dv_m_s):
        return []
    totals = [f"{flight.total_dv_m_s:.6f}" for flight in flights]
    rows = list(zip([flight.name for flight in flights], totals, *known.values(), strict=True))
    columns = "Spacecraft", "Delta-v (m/s)", *known
    return [Listing("Fuel", "What each one spends.", columns, shortened(rows, _MOST_SPACECRAFT_LISTED))]


def area_listings(result: Relative) -> list[Listing]:
    """If the plan chooses any."""
    orbit = result.scenario.orbit
    rows = [
        (f.name, f"{t_s:.3f}", f"{area:.6g}", *(date[:_LISTED_DATE] for date in _dates(orbit, round(t_s, 3))))
        for f in result.spacecraft
        for t_s, area in ((step.t_s, step.area_m2) for step in f.drag_areas)
    ]
    columns = "Spacecraft", "Time (s)", "Drag area (m^2)", *["UTC"] * bool(orbit.epoch)
    caption = "Each holds until the spacecraft's next. drag_areas.csv has them in full."
    return [Listing("Drag areas", caption, columns, shortened(rows, _MOST_BURNS_LISTED))] if rows else []


def area_rows(result: Relative) -> Rows:
    orbit = result.scenario.orbit
    yield ["spacecraft", "t_s", "area_m2", *["utc"] * bool(orbit.epoch)]
    for flight in result.spacecraft:
        for step in flight.drag_areas:
            yield [flight.name, step.t_s, step.area_m2, *(f"{date}Z" for date in _dates(orbit, step.t_s))]


def _take_time(flights: Sequence[Flight]) -> bool:
    return any(burn.duration_s for flight in flights for burn in flight.burns)


def _dates(orbit: Orbit, t_s: float) -> list[str]:
    """The UTC date of this time, if the orbit has an epoch."""
    return utc_labels(from_utc(orbit.epoch), [t_s]) if orbit.epoch else []
