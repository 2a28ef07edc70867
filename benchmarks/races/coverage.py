"""The total coverage time of five satellites over fourteen targets for fourteen days."""

import math
from datetime import timedelta
from functools import cache

import brahe
import jax
import numpy as np
from sgp4 import exporter
from skyfield.api import EarthSatellite, load, wgs84

import jaxreconf
from jaxreconf.constellation import ElementSet, Engine, Scenario
from jaxreconf.orbits import SGP4

from .timing import Entry, batched, lanes, race, require, show

DAYS, CANDIDATES = 14, 256
# The first is what the paper's 30 degree cone sees. The second is a ground station's.
MASKS_DEG = (55, 10)


def scenario_of(mask_deg: float) -> Scenario:
    """`schedule`'s orbits as element sets, which the peers can fly."""
    paper, shared = jaxreconf.load("schedule"), ElementSet.model_fields
    satellites = [
        {key: value for key, value in one if key in shared}
        | {"epoch": paper.start, "mean_motion_rev_day": one.mean_motion_rad_s * 86400 / math.tau}
        for one in paper.satellite
    ]
    return Scenario(
        start=paper.start, duration_days=DAYS, metric="tct", earth="wgs84", phasing=paper.phasing,
        sensor={"min_elevation_deg": mask_deg}, satellite=satellites,
        target=[target.model_copy(update={"min_duration_s": 0.001}) for target in paper.target],
    )  # fmt: skip


def ours(scenario: Scenario, exact: bool) -> Entry:
    """The first candidate makes no move, and so is the peers' work. The others are random."""
    phases = np.random.default_rng(0).uniform(-180, 180, (lanes(CANDIDATES), len(scenario.satellite)))
    phases[0] = 0
    engine, devices = cache(lambda: Engine(scenario)), jax.local_device_count()
    # One candidate at a time stays in a CPU's cache.
    coverage = batched(lambda own, engine: jax.lax.map(lambda phase: engine.coverage(phase, 6), own))

    def run() -> np.ndarray:
        with jax.enable_x64(exact):
            return np.ravel(coverage(phases.reshape(devices, -1, phases.shape[1]), engine()))

    return Entry(f"jaxreconf, float{64 if exact else 32}", run)


def lines_of(scenario: Scenario) -> list[tuple[str, str]]:
    return [exporter.export_tle(SGP4(one, scenario.start)._model) for one in scenario.satellite]


def with_skyfield(scenario: Scenario) -> list[float]:
    clock, total = load.timescale(), 0.0
    start, end = (clock.from_datetime(scenario.start + timedelta(days)) for days in (0, DAYS))
    for lines in lines_of(scenario):
        satellite = EarthSatellite(*lines, ts=clock)
        for target in scenario.target:
            site = wgs84.latlon(target.latitude_deg, target.longitude_deg)
            times, events = satellite.find_events(site, start, end, scenario.sensor.min_elevation_deg)
            # A rise is event 0, a culmination 1 and a setting 2.
            total += (times.tt - start.tt) @ (events - 1) + DAYS * (len(events) and events[-1] != 2)
    return [86400 * total]


def with_brahe(scenario: Scenario) -> list[float]:
    start = brahe.Epoch(scenario.start)
    windows = brahe.location_accesses(
        [brahe.PointLocation(target.longitude_deg, target.latitude_deg, 0.0) for target in scenario.target],
        [brahe.SGPPropagator.from_tle(*lines, 60.0) for lines in lines_of(scenario)],
        start,
        start + scenario.duration_s,
        brahe.ElevationConstraint(scenario.sensor.min_elevation_deg),
        # The longest step that loses too little to matter here.
        config=brahe.AccessSearchConfig(initial_time_step=30.0, time_tolerance=0.01),
    )
    return [sum(window.duration for window in windows)]


def main() -> None:
    brahe.set_global_eop_provider(brahe.StaticEOPProvider.from_zero())
    for mask_deg in MASKS_DEG:
        scenario = scenario_of(mask_deg)
        peers = [
            Entry("Skyfield", lambda scenario=scenario: with_skyfield(scenario)),
            Entry("brahe, 30 s steps", lambda scenario=scenario: with_brahe(scenario)),
        ]
        laps = race([ours(scenario, exact) for exact in (True, False)] + peers, rounds=3)
        totals = [lap.answers[0] for lap in laps]
        require(np.ptp(totals) < 3e-3 * totals[0], f"the coverage times are {totals}")
        title = f"One coverage evaluation, above {mask_deg} degrees"
        show(title, laps, **{"Coverage, s": [f"{total:,.0f}" for total in totals]})
