"""RINEX 2 to 4: observations, navigation, clocks and weather."""
