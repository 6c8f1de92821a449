"""Satellite systems, observations, stations, orbits and antennas, whatever file they came from."""
