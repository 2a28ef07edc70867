"""The `[atmosphere]` table, and its densities against a closed form and against `pymsis`."""

import sys
from datetime import UTC, datetime, timedelta

import erfa
import jax
import numpy as np
import pymsis
import pytest

from jaxreconf import InputError
from jaxreconf.orbits import Atmosphere, Orbit, coast, state_of
from jaxreconf.orbits._msis import fitted

EXPONENTIAL = {"density_kg_m3": 2e-12, "altitude_km": 400.0, "scale_height_km": 60.0}
EPOCH = datetime(2026, 12, 31, 15, 20, tzinfo=UTC)
LOW = Orbit(altitude_km=420, inclination_deg=70, raan_deg=40, epoch=EPOCH)
MSIS = Atmosphere(model="nrlmsis")


@pytest.fixture(autouse=True)
def _no_download(monkeypatch):
    monkeypatch.setattr(pymsis.msis, "get_f107_ap", lambda *_, **__: pytest.fail("an index was left out"))


def nrlmsis(epoch, times, positions, flux=150, mean_flux=150, ap=15):
    days = (epoch - datetime(2000, 1, 1, 12, tzinfo=UTC)) / timedelta(days=1) + times / 86400
    ascension, latitude, height = erfa.gc2gd(erfa.WGS84, positions)
    place = np.degrees(ascension - erfa.gmst82(erfa.DJ00, days)) % 360, np.degrees(latitude), height / 1e3
    dates, ones = np.datetime64(epoch.replace(tzinfo=None)) + times.astype("timedelta64[s]"), 1 + 0 * times
    return pymsis.calculate(dates, *place, flux * ones, mean_flux * ones, np.outer(ones, [ap] * 7))[:, 0]


def test_exponential_air_thins_by_e_in_a_scale_height():
    air, heights = Atmosphere(**EXPONENTIAL).density_model(LOW), np.array([340e3, 400e3, 520e3])
    found = air.density(0, np.outer(6378137 + heights, [0.6, 0, 0.8]))
    assert found == pytest.approx(2e-12 * np.exp([1, 0, -2]), rel=1e-12, abs=0)


def test_a_table_dumps_its_own_keys_and_reads_them_back():
    indices = {"model": "nrlmsis", "f107_sfu": 90.0, "f107_mean_sfu": 90.0, "ap": 15.0}
    assert Atmosphere(model="exponential", **EXPONENTIAL).model_dump() == EXPONENTIAL
    assert Atmosphere(model=" NRLMSIS", f107_sfu=90).model_dump() == indices
    assert Atmosphere(**indices).model_copy(update={"ap": 0}).model_dump() == indices | {"ap": 0}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"density_kg_m3": 1e-12}, "altitude_km: is missing\nscale_height_km: is missing"),
        (EXPONENTIAL | {"ap": 4}, 'ap: needs model = "nrlmsis"'),
        ({"model": "nrlmsis", "altitude_km": 400}, "altitude_km: is for an exponential atmosphere, .*"),
        ({"model": "jacchia"}, "model: must be 'exponential' or 'nrlmsis', not 'jacchia'"),
        ({"model": "nrlmsis", "f107_sfu": 1.5e-20}, "f107_sfu: must be greater than or equal to 60, .*"),
        ({"model": "nrlmsis", "ap": -1}, "ap: must be greater than or equal to 0, not -1"),
    ],
)
def test_a_bad_table_names_its_key(keys, message):
    with pytest.raises(InputError, match=f"^{message}$"):
        Atmosphere(**keys)


def test_nrlmsis_needs_an_epoch():
    with pytest.raises(InputError, match=r"needs orbit\.epoch"):
        MSIS.density_model(Orbit(altitude_km=420))


def test_nrlmsis_says_how_to_get_pymsis(monkeypatch):
    fitted.cache_clear()
    monkeypatch.setitem(sys.modules, "pymsis", None)
    with pytest.raises(InputError, match="pip install pymsis"):
        MSIS.density_model(LOW)


def test_indices_that_nrlmsis_cannot_take_are_refused():
    with pytest.raises(InputError, match=r"no density for an F10\.7 of 60, a mean of 400"):
        Atmosphere(model="nrlmsis", f107_sfu=60, f107_mean_sfu=400).density_model(LOW)


@pytest.mark.parametrize(
    ("orbit", "indices"),
    [
        (LOW, {}),
        (Orbit(altitude_km=3000, eccentricity=0.25, inclination_deg=98, epoch=EPOCH), (220, 170, 40)),
    ],
)
def test_the_series_follows_nrlmsis_along_a_flight_in_any_season(orbit, indices):
    keys = dict(zip(("f107_sfu", "f107_mean_sfu", "ap"), indices, strict=False))
    air, times = MSIS.model_copy(update=keys).density_model(orbit), np.linspace(0, 2 * orbit.period_s, 200)
    positions = np.tile(coast(state_of(orbit), times)[:, :3], (8, 1))
    times = np.add.outer(np.arange(8) * 53.13 * 86400, times).ravel()
    errors = air.density(times, positions) / nrlmsis(EPOCH, times, positions, *indices) - 1
    assert np.sqrt(np.mean(errors**2)) < 0.02
    assert np.abs(errors).max() < 0.08


def test_a_plan_and_a_longer_flight_meet_the_same_air():
    position, densities = state_of(LOW)[:3], set()
    for duration in (None, 3e6):
        fitted.cache_clear()
        densities.add(MSIS.density_model(LOW, duration).density(500.0, position))
    assert len(densities) == 1


def test_beyond_its_heights_the_series_goes_on_falling():
    positions = np.outer(6378137 + np.linspace(250e3, 600e3, 351), [0.6, 0.8, 0])
    found = MSIS.density_model(LOW).density(0, positions)
    assert (np.diff(found) < 0).all()
    assert found == pytest.approx(nrlmsis(EPOCH, np.zeros(351), positions), rel=0.3, abs=0)


@pytest.mark.usefixtures("x64", "quick_compilation")
@pytest.mark.parametrize("table", [Atmosphere(**EXPONENTIAL), MSIS], ids=["exponential", "nrlmsis"])
def test_jax_gives_numpys_density_and_its_slopes_even_over_a_pole_and_at_the_centre(table):
    air, times = table.density_model(LOW), np.array([4e4, 100, 0])
    positions = np.array([[4e6, -3e6, 4.6e6], [0, 0, 6.79e6], [0, 0, 0]])
    both = jax.vmap(jax.value_and_grad(type(air).density, (1, 2)), (None, 0, 0))
    density, slopes = jax.jit(both)(air, times, positions)
    own = air.density(times, positions)
    assert isinstance(own, np.ndarray)
    assert own[2] <= 2
    assert np.asarray(density) == pytest.approx(own, rel=1e-11, abs=0)
    for step, found in zip(np.eye(4), np.column_stack(slopes).T, strict=True):
        after, before = (air.density(times + s[0], positions + s[1:]) for s in (step, -step))
        assert found / own == pytest.approx((after - before) / 2 / own, rel=1e-5, abs=1e-12)
