"""A simulated network with four hours on one day, and too short a session on the next."""

from functools import cache

from engine.geodesy.time import DAY, HOUR, from_calendar
from engine.simulation.network import Scenario, scattered
from tests.support.simulated import files_in, write

MIDNIGHT = from_calendar(2024, 4, 14)
STATIONS = scattered(3, seed=2, spacing_km=30)
#: In a warning of each run whose earlier coordinates served.
SERVED = "coordinates from earlier sessions"


def long_day_files():
    return _files("long", start=MIDNIGHT - DAY + 8 * HOUR, hours=4)


def short_day_files():
    return _files("short", start=MIDNIGHT + HOUR, hours=1.2)


@cache
def _files(prefix, start, hours):
    files = files_in(write(Scenario(STATIONS, hours=hours, seed=2, start=start, interval_s=60.0, systems="G")))
    del files["radiometer.csv"]
    return {f"{prefix}-{name}": data for name, data in files.items()}
