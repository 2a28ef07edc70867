"""Earth's constants."""

MU_KM3_S2 = 398600.4418
EARTH_RADIUS_KM = 6378.137
