"""Builders of small scenarios for real spacecraft, and of plans to verify against them."""

from datetime import UTC, datetime

from reference import at_rest

import jaxreconf
from jaxreconf.formation import Scenario

EQUINOX = datetime(2026, 3, 20, 14, 46, tzinfo=UTC)
ANYWHERE = {"final": at_rest(0), "final_within": [1e9] * 6}
AIR = {
    "orbit": {"altitude_km": 400, "inclination_deg": 51.6},
    "atmosphere": {"density_kg_m3": 4e-12, "altitude_km": 400, "scale_height_km": 60},
    "chief": {"mass_kg": 5, "drag_area_m2": 0.1},
}


def scenario_of(*crafts, tables=(), **transfer):
    """Unless told otherwise, each starts at rest 1 km ahead, and may end anywhere."""
    rows = [
        {"name": name}
        | ({} if "initial_roe_m" in craft else {"initial": at_rest(1000)})
        | ({} if {"final", "final_roe_m"} & set(craft) else ANYWHERE)
        | craft
        for name, craft in zip("abc", crafts, strict=False)
    ]
    values = {"orbit": {"altitude_km": 500, "epoch": EQUINOX}, "transfer": {"duration_orbits": 1} | transfer}
    return Scenario(**values | dict(tables), spacecraft=rows)


def burn(t_s, dv=(0, 0.01, 0), duration_s=0):
    return {"t_s": t_s, "dv_m_s": dv, "duration_s": duration_s}


def verdict_of(scenario, *flights, **figures):
    rows = zip(scenario.spacecraft, [*flights, {}, {}, {}], strict=False)
    plan = [{"name": craft.name, "burns": []} | flight for craft, flight in rows]
    return jaxreconf.verify(scenario, {"spacecraft": plan} | figures)


def told(scenario, *flights, **figures):
    return "\n".join(verdict_of(scenario, *flights, **figures).violations)
