"""Earth's constants."""

MU_KM3_S2 = 398600.4418
MU = 1e9 * MU_KM3_S2  # in m^3/s^2
EARTH_RADIUS_KM = 6378.137
J2 = 1.08262668e-3
WGS84_FLATTENING = 1 / 298.257223563
# Earth holds nothing beyond this, so a larger figure is most likely in metres.
HILL_SPHERE_KM = 1.5e6
