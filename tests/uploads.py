"""Plans for real spacecraft that no planner made, and OPMs flown as another library would fly them."""

import csv
import re
from datetime import datetime
from itertools import pairwise
from pathlib import Path

import ccsds_ndm
import numpy as np
from inertial import RADIUS, axes_of, rates
from scipy.integrate import solve_ivp

import jaxreconf

SAVED = Path(__file__).parent / "saved"
EARTH_RATE = 7.292115e-5


def attempt(scenario, *flights):
    """A result with these flights. It is not feasible, since no burns but the planned ones arrive."""
    result = jaxreconf.load_result(SAVED / "formation-format-1.json")
    flights = [{"name": c.name, "burns": []} | f for c, f in zip(scenario.spacecraft, flights, strict=True)]
    stale = dict.fromkeys(["lower_bound_m_s", "missed_burn_approach", "missed_burn_to_chief", "coast"])
    result = result.model_copy(
        update={"feasible": False, "scenario": scenario, "spacecraft": flights} | stale
    )
    return result.model_copy(update={"total_dv_m_s": sum(f.total_dv_m_s for f in result.spacecraft)})


def read(path):
    message = ccsds_ndm.from_file(str(path))
    message.validate()
    return message


def seconds(label, epoch):
    return (datetime.fromisoformat(label.removesuffix("Z") + "Z") - epoch).total_seconds()


def dated(vector, epoch):
    state = [vector.x, vector.y, vector.z, vector.x_dot, vector.y_dot, vector.z_dot]
    return seconds(vector.epoch, epoch), 1e3 * np.array(state)


def _density_of(message):
    """From the header's comments alone."""
    told = r"atmosphere of (\S+) kg/m\^3 at (\S+) km, with a scale height of (\S+) km"
    if not (found := re.search(told, " ".join(line.strip() for line in message.header.comment))):
        return lambda radius: 0
    density, altitude, scale = map(float, found.groups())
    return lambda radius: density * np.exp((altitude - (radius - RADIUS) / 1e3) / scale)


def _areas_of(path, properties, epoch):
    if not (table := path.with_suffix(".drag.csv")).exists():
        return [(-np.inf, getattr(properties, "drag_area", None) or 0)]
    rows = csv.DictReader(table.read_text().splitlines())
    return [(seconds(row["utc"], epoch), float(row["area_m2"])) for row in rows]


def flown(path, epoch, times, j2, rtol=3e-14):
    """An OPM's `(times, 6)` inertial states, after any impulse at those times. NaN before its own epoch."""
    data, density = (message := read(path)).segment.data, _density_of(message)
    (start, state), own = dated(data.state_vector, epoch), data.spacecraft_parameters
    areas, times = _areas_of(path, own, epoch), np.asarray(times, float)
    burns = [
        (
            seconds(b.man_epoch_ignition, epoch),
            b.man_duration,
            1e3 * np.r_[b.man_dv_1, b.man_dv_2, b.man_dv_3],
        )
        for b in data.maneuver_parameters
    ]
    assert {burn.man_ref_frame for burn in data.maneuver_parameters} <= {"RTN"}

    def slope(_, y, thrust, ballistic):
        found = rates(y, j2)
        if ballistic:
            wind = y[3:] - EARTH_RATE * np.array([-y[1], y[0], 0])
            found[3:] -= ballistic * density(np.sqrt(y[:3] @ y[:3])) * np.sqrt(wind @ wind) * wind / 2
        if np.any(thrust):
            found[3:] += thrust @ axes_of(y)
        return found

    edges = {start, times.max() + 1, *(t for t, _ in areas), *(t + d for t, w, _ in burns for d in (0, w))}
    states = np.full((len(times), 6), np.nan)
    for begin, end in pairwise(sorted(t for t in edges if start <= t <= times.max() + 1)):
        for dv in (dv for t, width, dv in burns if t == begin and not width):
            state[3:] += dv @ axes_of(state)
        middle = (begin + end) / 2
        thrust = sum(dv / width for t, width, dv in burns if t < middle < t + width)
        area = [area for t, area in areas if t < middle][-1]
        forces = thrust, area and own.drag_coeff * area / own.mass
        during = (begin <= times) & (times < end)
        at = np.r_[times[during], end]
        found = solve_ivp(slope, (begin, end), state, "DOP853", at, args=forces, rtol=rtol, atol=1e-9).y.T
        states[during], state = found[:-1], found[-1].copy()
    return states


def kept_swarm(epoch, orbits=1):
    """Station keeping under J2 and drag. One member is there from the start, and one joins halfway."""
    period_s = 2 * np.pi * np.sqrt(6878.137**3 / 398600.4418)
    end_s, band = orbits * period_s, {"min_range_m": 200, "max_range_m": 1000}
    scenario = jaxreconf.swarm.Scenario(
        orbit={"altitude_km": 500, "inclination_deg": 97.4, "epoch": epoch},
        swarm={
            "model": "j2",
            "min_separation_m": 100,
            "chief_keep_out_m": 150,
            "station_keeping_days": end_s / 86_400,
            "hold_orbits": 0.1,
        },
        atmosphere={"density_kg_m3": 5e-13, "altitude_km": 500, "scale_height_km": 63},
        chief={"mass_kg": 1200, "drag_area_m2": 6},
        vehicle={"mass_kg": 12, "drag_area_m2": 0.08, "thrust_n": 0.001, "isp_s": 70},
        spacecraft=[{"name": "old", **band}, {"name": "new", "join_after_days": end_s / 172_800, **band}],
    )
    flights = [
        {
            "name": role.name,
            "join_s": role.join_s,
            "initial": [0, y, 50, 0, 0, 0],
            "state": [0, y, 0, 0, 0, 0],
        }
        | {"burns": [{"t_s": role.join_s, "dv_m_s": [0.01, 0, 0.01], "duration_s": 200}]}
        for role, y in zip(scenario.spacecraft, (400, -600), strict=True)
    ]
    plan = {"spacecraft": flights, "transfer_s": scenario.swarm.station_keeping_s}
    found = dict(jaxreconf.swarm.verify(scenario, jaxreconf.swarm.Plan(**plan)))
    figures = {key: value for key, value in found.items() if key in jaxreconf.swarm.Result.model_fields}
    result = jaxreconf.load_result(SAVED / "swarm-format-1.json")
    return result.model_copy(update=figures | plan | {"scenario": scenario, "feasible": False, "history": ()})
