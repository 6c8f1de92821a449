"""A simulated network with four hours before midnight, and too short a session after it."""

from functools import cache

from engine.geodesy.time import from_calendar
from engine.simulation.network import Scenario, scattered
from tests.support.simulated import files_in, write

MIDNIGHT = from_calendar(2024, 4, 14)
STATIONS = scattered(3, seed=2, spacing_km=30)
#: In a warning of each run whose earlier coordinates served.
SERVED = "coordinates from earlier sessions"


@cache
def two_days_files():
    scenario = Scenario(STATIONS, hours=5.2, seed=2, start=MIDNIGHT - 4 * 3600, interval_s=60.0, systems="G")
    files = files_in(write(scenario))
    del files["radiometer.csv"]
    return files
