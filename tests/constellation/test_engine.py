"""The engine and the verifier's bisection, against sampling, closed forms and each other."""

import jax
import numpy as np
import pytest
from constellations import FAMILIES, J2, MU, RADIUS, constellation, engine_windows, sampled

import jaxreconf
from jaxreconf import InputError
from jaxreconf.constellation import Engine, _arcs, _engine
from jaxreconf.verify import CoverageModel, move_of, sites_of

pytestmark = pytest.mark.usefixtures("x64", "quick_compilation")


def moves_of(scenario, phases, revolutions):
    return [
        move_of(scenario, one, p, revolutions) for one, p in zip(scenario.satellite, phases, strict=True) if p
    ]


def bisected(scenario, phases, revolutions):
    passes = CoverageModel(scenario).passes(moves_of(scenario, phases, revolutions))
    return np.vstack(
        [np.c_[np.full(len(own.target), k), np.transpose(own)] for k, (own, _) in enumerate(passes)]
    )


def lasting(rows):
    return rows[rows[:, 3] - rows[:, 2] > 1]


@pytest.mark.parametrize(
    ("earth", "sensor", "is_uneven"),
    [
        ("wgs84", {"half_angle_deg": 55, "min_elevation_deg": 12}, False),
        ("sphere", {"half_angle_deg": 8}, False),
        ("wgs84", {"half_angle_deg": 55, "min_elevation_deg": 12}, True),
    ],
)
def test_windows_are_those_that_sampling_every_second_finds(earth, sensor, is_uneven):
    scenario = constellation(1, targets=10, earth=earth, sensor=sensor, phasing={"timing": "instant"})
    if is_uneven:
        own = np.random.default_rng(0).uniform([-400, 0], [9000, 45], (10, 2))
        sites = [
            dict(target) | {"height_m": height, "min_elevation_deg": mask}
            for target, (height, mask) in zip(scenario.target, own, strict=True)
        ]
        scenario = scenario.model_copy(update={"target": sites})
    phases, t_s = np.random.default_rng(2).uniform(-180, 180, len(FAMILIES)), np.arange(0.5, 86_400)
    found = engine_windows(Engine(scenario), phases, 4), bisected(scenario, phases, 4)
    for index, (one, phase) in enumerate(zip(scenario.satellite, phases, strict=True)):
        seen = sampled(scenario, one, t_s, phase)
        for rows in found:
            for target, expected in enumerate(seen):
                edges = rows[(rows[:, 0] == index) & (rows[:, 1] == target), 2:].ravel()
                wrong = t_s[np.searchsorted(edges, t_s) % 2 != expected]
                assert all(np.abs(edges - t).min(initial=1) < 0.01 for t in wrong)
    assert len(found[0]) > 30
    assert (found[0][:, 2].min(), found[0][:, 3].max()) == (0, 86_400)


@pytest.mark.parametrize(
    ("families", "metric"), [(FAMILIES * 2, "art"), (("polar", "low", "equatorial") * 4, "csts")]
)
def test_the_engine_agrees_with_verification_in_daylight_up_to_half_a_turn(families, metric):
    sensor = {"half_angle_deg": 62, "daylight_only": True}
    scenario = constellation(3, families, targets=20, duration_days=2, sensor=sensor, metric=metric)
    engine, rng = Engine(scenario), np.random.default_rng(0)
    for phases in (180, -180, rng.uniform(-180, 180, len(families)), rng.choice([0, 40], len(families))):
        phases = np.broadcast_to(phases, len(families))
        ours, theirs = engine_windows(engine, phases, 4), bisected(scenario, phases, 4)
        np.testing.assert_allclose(lasting(ours), lasting(theirs), atol=0.01, rtol=0)
        verified = CoverageModel(scenario).coverage(moves_of(scenario, phases, 4))
        assert engine.coverage(phases, 4) == pytest.approx(verified, rel=1e-6)


@pytest.mark.parametrize(
    ("axis_km", "eccentricity", "cone_deg"), [(14_274, 0.215, 25), (7010, 0.0186, 63.45)]
)
def test_brief_windows_and_gaps_are_found_where_the_cone_leaves_the_limb(axis_km, eccentricity, cone_deg):
    orbit = {"semi_major_axis_km": axis_km, "eccentricity": eccentricity, "inclination_deg": 153}
    scenario = constellation(
        0,
        targets=400,
        earth="sphere",
        sensor={"half_angle_deg": cone_deg},
        satellite=[{"name": "a", **orbit}],
    )
    np.testing.assert_allclose(
        lasting(engine_windows(Engine(scenario), [0], 4)), lasting(bisected(scenario, [0], 4)), atol=0.01
    )


def test_grazing_passes_last_as_long_as_spherical_trigonometry_says():
    axis, cone, lengths = 7000.0, np.radians(20), np.array([1.0, 1.5, 4, 30])
    motion = np.sqrt(MU / axis**3)
    rate = motion * (1 + 3 * J2 * (RADIUS / axis) ** 2) - np.radians(360.98564736629) / 86_400
    reach = np.arcsin(axis / RADIUS * np.sin(cone)) - cone
    latitudes = np.degrees([*np.arccos(np.cos(reach) / np.cos(rate * lengths / 2)), reach + 1e-7])
    scenario = constellation(
        0,
        earth="sphere",
        sensor={"half_angle_deg": 20},
        phasing={"timing": "instant"},
        satellite=[{"name": "a", "semi_major_axis_km": axis, "inclination_deg": 0}],
        target=[
            {"name": str(k), "latitude_deg": lat, "longitude_deg": 180} for k, lat in enumerate(latitudes)
        ],
    )
    engine = Engine(scenario)
    for phase in np.linspace(-170, 170, 9):
        for rows in (engine_windows(engine, [phase], 4), bisected(scenario, [phase], 4)):
            assert set(np.bincount(rows[:, 1].astype(int))) <= {13, 14}
            np.testing.assert_allclose(rows[:, 3] - rows[:, 2], lengths[rows[:, 1].astype(int)], atol=2e-3)
    assert np.isnan(engine.windows([181], 4).start_s).all()
    assert np.isnan(engine.windows([10], 3).start_s).all()
    with pytest.raises(InputError, match="expected 1 phases"):
        engine.windows([1, 2], 4)


def test_coverage_has_the_gradient_of_verified_differences():
    scenario, phases = jaxreconf.load("coverage"), np.array([10.0, -50, 120, 3])
    model = CoverageModel(scenario)
    ahead, behind = (
        np.array([model.coverage(moves_of(scenario, phases + step, 8)) for step in steps])
        for steps in (np.eye(4) * 0.01, np.eye(4) * -0.01)
    )
    gradient = jax.grad(Engine(scenario).coverage)(phases, 8)
    np.testing.assert_allclose(gradient, (ahead - behind) / 0.02, rtol=0.02)


def test_float32_gives_the_same_schedule_score():
    with jax.enable_x64(False):
        coverage = Engine(jaxreconf.load("schedule")).coverage([0] * 5, 4)
    assert (coverage.dtype, float(coverage)) == ("float32", pytest.approx(1804.01, rel=1e-3))


def test_sorting_as_integers_is_sorting():
    times = np.random.default_rng(0).choice([0, np.inf, *np.geomspace(1e-3, 3e7, 300)], 600)
    table = np.arange(600).reshape(3, -1)
    np.testing.assert_array_equal(
        times[_engine._in_order(jax.numpy.array(times), table)], np.sort(times[table])
    )


def test_too_many_arcs_are_refused_and_none_is_dropped(monkeypatch):
    monkeypatch.setattr(_arcs, "MOST_ARCS", 100)
    monkeypatch.setattr(_arcs, "require_few_arcs", lambda _: None)
    with pytest.raises(InputError, match="more than 150 arcs"):
        Engine(jaxreconf.load("schedule"))


@pytest.mark.parametrize(
    ("families", "sensor", "days"),
    [
        (["low"] * 30 + ["molniya"], {"half_angle_deg": 40}, 1),
        (FAMILIES, {}, 4),
        (["polar"], {"daylight_only": True}, 40),
    ],
)
def test_the_estimate_of_the_arcs_is_near_their_count(families, sensor, days):
    scenario = constellation(5, families, targets=30, duration_days=days, sensor=sensor)
    count = len(_arcs.arcs_of(scenario, sites_of(scenario)).width)
    assert _arcs.estimated_arcs(scenario) == pytest.approx(count, rel=0.15)


def test_a_search_that_is_too_large_is_refused_before_any_set_up(monkeypatch):
    scenario = constellation(0, ["polar"] * 100, targets=1000, duration_days=10)
    monkeypatch.setattr(jaxreconf.constellation, "cautions", lambda _: pytest.fail("it was begun"))
    monkeypatch.setattr(_arcs, "observable_intervals", only_of_a_sample(_arcs.observable_intervals))
    for search in (jaxreconf.solve, Engine):
        with pytest.raises(
            InputError, match=r"about [5-9],\d00,000 arcs of orbit to solve, and the limit is"
        ):
            search(scenario)


def only_of_a_sample(function):
    return lambda part, sites: (
        function(part, sites) if len(part.target) < 100 else pytest.fail("it was begun")
    )
