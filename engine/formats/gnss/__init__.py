"""The other formats of GNSS: orbits, antennas, site logs, loading and ionosphere maps."""
