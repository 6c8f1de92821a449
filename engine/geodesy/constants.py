"""Physical constants (WGS 84, IERS Conventions 2010)."""

LIGHT_SPEED = 299_792_458.0  # m/s
EARTH_ROTATION = 7.2921151467e-5  # rad/s
EARTH_GM = 3.986004418e14  # m³/s²
EARTH_RADIUS = 6_378_137.0  # m, equatorial
FLATTENING = 1 / 298.257223563
