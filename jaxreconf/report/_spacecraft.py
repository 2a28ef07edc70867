"""What is said of the spacecraft of a formation or a swarm: their forces, limits, burns and drag areas."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise

from .. import formation, swarm
from ..orbits import Orbit, from_utc, utc_labels
from ..verify import Approach, FormationFlight, KeepOutZone, SwarmFlight, Vehicle
from ._page import Listing, Rows, counting, shortened

Flight = FormationFlight | SwarmFlight
Relative = formation.Result | swarm.Result
Scenario = formation.Scenario | swarm.Scenario
Rules = formation.Transfer | swarm.Swarm

_MODELS = {
    "cw": "Clohessy-Wiltshire: linear motion about a circular orbit",
    "eccentric": "Linear motion about a Keplerian ellipse",
    "j2": "Nonlinear gravity with J2",
}
_VEHICLE_LIMITS = {
    "thrust_n": ("thrust", "{:g} N"),
    "burn_axes": ("burn axes", "{}"),
    "min_burn_m_s": ("smallest burn", "{:g} m/s"),
    "max_dv_m_s": ("delta-v budget", "{:g} m/s"),
}
_MOST_BURNS_LISTED, _MOST_SPACECRAFT_LISTED = 100, 30


def rules_of(scenario: Scenario) -> Rules:
    return scenario.transfer if scenario.kind == "formation" else scenario.swarm


def model_in_words(scenario: Scenario) -> str:
    burners = [own for own in scenario.vehicles.values() if own.max_dv_m_s != 0]
    kinds = {"finite" if own.thrust_n else "impulsive" for own in burners}
    burns = f"{' and '.join(sorted(kinds))} burns" if kinds else "no thruster"
    drag = f", and drag in {scenario.atmosphere.in_words}" if scenario.atmosphere else ""
    return f"{_MODELS[rules_of(scenario).model]}, with {burns}{drag}"


def limit_figures(scenario: Scenario, on_paths: Sequence[str] = ()) -> dict[str, str]:
    """The limits that verification checks, but no other figure shows."""
    zone = rules_of(scenario)
    keep_out = [_keep_out_in_words(zone)] if zone.has_keep_out and not sphere_of(scenario) else []
    limits = {"Limits on burns": list(_vehicle_limits(scenario)), "Limits on paths": [*keep_out, *on_paths]}
    return {name: "; ".join(texts) for name, texts in limits.items() if texts}


def sphere_of(scenario: Scenario) -> float | None:
    """The keep-out's radius, if it is a limit on a formation's every distance from the chief."""
    if scenario.kind == "swarm" or any(craft.corridor for craft in scenario.spacecraft):
        return None
    return scenario.transfer.keep_out_radius_m


def _vehicle_limits(scenario: Scenario) -> Iterator[str]:
    """With their values, where all spacecraft share one."""
    vehicles, rules = scenario.vehicles.values(), rules_of(scenario)
    for key, (name, form) in _VEHICLE_LIMITS.items():
        if (values := {getattr(own, key) for own in vehicles}) != {None}:
            yield name if len(values) > 1 else f"{name} {form.format(*values)}"
    if any(own.steers_by_drag for own in vehicles):
        yield "range of drag area"
    if rules.no_burn_s:
        yield counting(len(rules.no_burn_s), "no-burn window")
    if rules.no_burn_in_eclipse:
        yield "none in eclipse"


def _keep_out_in_words(zone: KeepOutZone) -> str:
    def sizes(value: float | Sequence[float]) -> str:
        return " x ".join(f"{one:g}" for one in value) if isinstance(value, Sequence) else f"{value:g}"

    axes, growth, spin = zone.chief_keep_out_m, zone.chief_keep_out_growth_m_s, zone.chief_spin_deg_s
    parts = [f"keep-out of {sizes(axes)} m"]
    parts += [f"growing at {sizes(growth)} m/s"] if growth else []
    parts += [f"turning at {math.hypot(*spin):g} deg/s"] if spin and any(spin) else []
    return ", ".join(parts)


def describe(approach: Approach, limit: float | None = None, plane: str | None = None) -> str:
    distance = f"{approach.distance_m:.3f} m{' radial-normal' if plane else ''}"
    text = f"{distance}, {' and '.join(approach.spacecraft)} at {approach.t_s:.1f} s"
    return f"{text} (limit {limit:g} m)" if limit else text


def propellant_figures(result: Relative) -> dict[str, str]:
    """The total, if it is known of all who burn."""
    vehicles = result.scenario.vehicles
    spent = [vehicles[f.name].propellant_kg(f.total_dv_m_s) for f in result.spacecraft if f.burns]
    return {"Propellant": f"{sum(filter(None, spent)):#.4g} kg"} if spent and None not in spent else {}


def burn_listing(flights: Sequence[Flight]) -> Listing:
    columns = ["Spacecraft", "Time (s)", "Radial", "Along-track", "Normal", "Size (m/s)"]
    columns += ["Lasts (s)"] * (takes_time := _take_time(flights))
    rows: list[tuple[str, ...]] = []
    for flight in flights:
        rows += [
            (
                flight.name,
                f"{burn.t_s:.3f}",
                *(f"{part:z.6f}" for part in (*burn.dv_m_s, burn.size_m_s)),
                *[f"{burn.duration_s:.3f}"] * takes_time,
            )
            for burn in flight.burns
        ] or [(flight.name, "no burn", *[""] * (len(columns) - 2))]
    caption = "In m/s, on the chief's radial, along-track and normal (RTN) axes. "
    caption += "Times are of ignition. " * takes_time + "burns.csv has them in full."
    return Listing("Burns", caption, tuple(columns), shortened(rows, _MOST_BURNS_LISTED))


def burn_rows(result: Relative) -> Rows:
    """The last three columns are there only if they have something to tell."""
    orbit, vehicles = result.scenario.orbit, result.scenario.vehicles
    takes_time = _take_time(result.spacecraft)
    is_weighed = any(own.propellant_kg(0) is not None for own in vehicles.values())
    more = ["duration_s"] * takes_time + ["propellant_kg"] * is_weighed + ["utc"] * bool(orbit.epoch)
    yield ["spacecraft", "burn", "t_s", "dv_r_m_s", "dv_t_m_s", "dv_n_m_s", "dv_m_s", *more]
    for flight in result.spacecraft:
        burns = sorted(flight.burns, key=lambda burn: burn.t_s)
        spent = _propellant_by_burn(vehicles[flight.name], [burn.size_m_s for burn in burns])
        for number, (burn, kg) in enumerate(zip(burns, spent, strict=True), start=1):
            told = *[burn.duration_s] * takes_time, *[kg] * is_weighed, *_dates(orbit, burn.t_s)
            yield [flight.name, number, burn.t_s, *burn.dv_m_s, burn.size_m_s, *told]


def _propellant_by_burn(vehicle: Vehicle, sizes: Sequence[float]) -> list[float | None]:
    so_far = map(vehicle.propellant_kg, accumulate(sizes, initial=0.0))
    return [None if a is None or b is None else b - a for a, b in pairwise(so_far)]


def fuel_listings(result: Relative) -> list[Listing]:
    """If any spacecraft burns, and any has a thrust, a budget or known propellant."""
    vehicles, flights = result.scenario.vehicles, result.spacecraft
    figures = {
        "Firing (s)": ([sum(burn.duration_s for burn in f.burns) or None for f in flights], ".1f"),
        "Budget (m/s)": ([vehicles[f.name].max_dv_m_s for f in flights], "g"),
        "Propellant (kg)": ([vehicles[f.name].propellant_kg(f.total_dv_m_s) for f in flights], "#.4g"),
    }
    known = {
        heading: ["" if value is None else format(value, form) for value in values]
        for heading, (values, form) in figures.items()
        if any(value is not None for value in values)
    }
    if not (known and result.total_dv_m_s):
        return []
    totals = [(flight.name, str(len(flight.burns)), f"{flight.total_dv_m_s:.6f}") for flight in flights]
    rows = [(*total, *rest) for total, *rest in zip(totals, *known.values(), strict=True)]
    columns = "Spacecraft", "Burns", "Delta-v (m/s)", *known
    return [Listing("Fuel", "What each one spends.", columns, shortened(rows, _MOST_SPACECRAFT_LISTED))]


def area_listings(result: Relative) -> list[Listing]:
    """If the plan chooses any."""
    rows: list[tuple[str, ...]] = [
        (flight.name, f"{step.t_s:.3f}", f"{step.area_m2:.6g}")
        for flight in result.spacecraft
        for step in flight.drag_areas
    ]
    columns = "Spacecraft", "From (s)", "Drag area (m^2)"
    caption = "Each holds until the spacecraft's next. drag_areas.csv has them in full."
    return [Listing("Drag areas", caption, columns, shortened(rows, _MOST_BURNS_LISTED))] if rows else []


def area_rows(result: Relative) -> Rows:
    orbit = result.scenario.orbit
    yield ["spacecraft", "t_s", "area_m2", *["utc"] * bool(orbit.epoch)]
    for flight in result.spacecraft:
        for step in flight.drag_areas:
            yield [flight.name, step.t_s, step.area_m2, *_dates(orbit, step.t_s)]


def _take_time(flights: Sequence[Flight]) -> bool:
    return any(burn.duration_s for flight in flights for burn in flight.burns)


def _dates(orbit: Orbit, t_s: float) -> list[str]:
    """The UTC date of this time, if the orbit has an epoch."""
    return [f"{date}Z" for date in utc_labels(from_utc(orbit.epoch), [t_s])] if orbit.epoch else []
