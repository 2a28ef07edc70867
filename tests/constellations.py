"""Random constellations, and their windows by sampling, written apart from the package's geometry."""

from datetime import UTC, datetime

import numpy as np
from scipy.optimize import newton
from scipy.spatial.transform import Rotation

from jaxreconf.constellation import Scenario

MU, RADIUS, J2, FLATTENING = 398600.4418, 6378.137, 1.08262668e-3, 1 / 298.257223563
START = datetime(2026, 3, 9, 7, 30, tzinfo=UTC)
FAMILIES = ("polar", "equatorial", "low", "eccentric", "molniya", "medium", "geostationary")


def satellite(name, family, rng):
    axis, eccentricity, inclination = {
        "polar": (rng.uniform(6800, 7400), rng.uniform(0, 0.003), rng.uniform(88, 100)),
        "equatorial": (rng.uniform(6800, 7800), 0, rng.choice([0, 3, 180])),
        "low": (rng.uniform(6900, 9000), rng.uniform(0, 0.019), rng.uniform(0, 180)),
        "eccentric": (rng.uniform(11_000, 20_000), rng.uniform(0.05, 0.35), rng.uniform(0, 180)),
        "molniya": (26_560, rng.uniform(0.6, 0.74), 63.4),
        "medium": (rng.uniform(12_000, 30_000), 0.001, rng.uniform(0, 180)),
        "geostationary": (42_164, rng.choice([0, 0.0003, 0.07]), rng.choice([0, 5, 43])),
    }[family]
    angles = dict(
        zip(("raan_deg", "arg_perigee_deg", "mean_anomaly_deg"), rng.uniform(0, 360, 3), strict=True)
    )
    shape = {"semi_major_axis_km": axis, "eccentricity": eccentricity, "inclination_deg": inclination}
    return {"name": name, **shape, **angles}


def constellation(seed, families=FAMILIES, targets=6, **changes):
    """The first three targets lie at the pole, on the date line and on the equator."""
    rng = np.random.default_rng(seed)
    anywhere = np.c_[np.degrees(np.arcsin(rng.uniform(-1, 1, targets))), rng.uniform(-180, 180, targets)]
    places = [(90, 0), (-52, 180), (0, -179.99), *anywhere][:targets]
    values = {
        "start": START,
        "duration_days": 1,
        "metric": "tct",
        "satellite": [satellite(f"{family}-{k}", family, rng) for k, family in enumerate(families)],
        "target": [
            {"name": f"site-{k}", "latitude_deg": lat, "longitude_deg": lon, "priority": rng.integers(1, 4)}
            for k, (lat, lon) in enumerate(places)
        ],
    }
    return Scenario(**values | changes)


def sampled(scenario, one, t_s, phase_deg=0.0):
    """Whether the satellite sees each target at each time, as `(targets, times)`, by day or night."""
    a, e, tilt = one.semi_major_axis_km, one.eccentricity, np.radians(one.inclination_deg)
    n = np.sqrt(MU / a**3)
    k = 1.5 * J2 * n * (RADIUS / (a * (1 - e**2))) ** 2
    mean = (
        np.radians(one.mean_anomaly_deg + phase_deg)
        + (n + k * np.sqrt(1 - e**2) * (1 - 1.5 * np.sin(tilt) ** 2)) * t_s
    )
    mean %= 2 * np.pi
    anomaly = newton(
        lambda x: x - e * np.sin(x) - mean, np.full_like(mean, np.pi), lambda x: 1 - e * np.cos(x)
    )
    days = (scenario.start - datetime(2000, 1, 1, 12, tzinfo=UTC)).total_seconds() / 86400 + t_s / 86400
    node = np.radians(one.raan_deg - 280.46061837 - 360.98564736629 * days) - k * np.cos(tilt) * t_s
    perigee = np.radians(one.arg_perigee_deg) + k * (2 - 2.5 * np.sin(tilt) ** 2) * t_s
    flat = a * np.c_[np.cos(anomaly) - e, np.sqrt(1 - e**2) * np.sin(anomaly), 0 * t_s]
    position = Rotation.from_euler("ZXZ", np.c_[node, tilt + 0 * t_s, perigee]).apply(flat)

    seen, squared = [], FLATTENING * (2 - FLATTENING) * (scenario.earth == "wgs84")
    for target in scenario.target:
        lat, lon = np.radians([target.latitude_deg, target.longitude_deg])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        line = position - up * [1, 1, 1 - squared] * RADIUS / np.sqrt(1 - squared * np.sin(lat) ** 2)
        line -= up * target.height_m / 1e3
        line /= np.linalg.norm(line, axis=1, keepdims=True)
        off_nadir = np.sum(line * position, axis=1) / np.linalg.norm(position, axis=1)
        in_cone = off_nadir > np.cos(np.radians(scenario.sensor.half_angle_deg))
        masks = np.radians([scenario.sensor.min_elevation_deg, target.min_elevation_deg])
        seen.append(in_cone & (line @ up > np.sin(masks).max()))
    return np.array(seen)


def engine_windows(engine, phase_deg, revolutions):
    """Rows of satellite, target, start and end, in that order."""
    rows = np.array(engine.windows(phase_deg, revolutions), float).T
    rows = rows[rows[:, 3] > rows[:, 2]]
    return rows[np.lexsort(rows.T[2::-1])]
