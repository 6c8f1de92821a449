"""What TropNet has read from a file, in the units in which a user can check it."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from engine.atmosphere.humidity import ZERO_CELSIUS
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import InputError, listed
from engine.geodesy.frames import to_cartesian, to_geodetic
from engine.geodesy.time import to_datetime
from engine.gnss.stations import Coordinates
from webapp.catalog import decoding
from webapp.catalog.models import DataFile, ObservationSession, Sample, Sounding, Station, WeatherSample, WvrSample
from webapp.dashboard.tags import minute, number

_ROWS = 8
#: A station's equipment is read from this many of its newest files.
_MOST_FILES = 10
_PLACE = ("Latitude (°)", "Longitude (°)", "Height (m)")


class Values(NamedTuple):
    headings: Sequence[str]
    rows: list[list[str]]


def first_values(file: DataFile) -> Values | None:
    """Make a table of a file's first records. Orbits, antennas and the like have none."""
    tabulate = _TABLES.get(file.kind)
    with suppress(InputError, FileNotFoundError):  # the page must still offer to remove a file that is lost
        return tabulate(file) if tabulate else None
    return None


def of_station(station: Station) -> dict[str, str]:
    """Describe what a station's files give, by the name of the field that would replace it."""
    files = station.files.filter(kind="observations").select_related("upload").order_by("-first")[:_MOST_FILES]
    setups = []
    with suppress(FileNotFoundError):
        setups = [setup for _, of_file in decoding.load_setups(files) for setup in of_file]

    stated = {"antenna": [" ".join(setup.antenna.split()) for setup in setups if setup.antenna.strip()]}
    for index, axis in enumerate(("east", "north", "up")):
        stated[f"eccentricity_{axis}"] = [f"{setup.eccentricity[index]:z.4f}" for setup in setups]
    values = {name: listed(dict.fromkeys(texts), 3) for name, texts in stated.items() if texts}

    # The catalog keeps only a rough place, which must not be copied as if it were surveyed.
    if station.latitude is not None and station.longitude is not None and station.height is not None:
        position = to_cartesian(np.radians(station.latitude), np.radians(station.longitude), np.array(station.height))
        values |= {axis: f"about {metres:.0f}" for axis, metres in zip("xyz", position, strict=True)}
    return values


def _samples(file: DataFile, model: type[Sample], columns: dict[str, tuple[str, float, float]]) -> Values:
    """Tabulate stored samples. Each heading has its field, and the factor and offset to the unit that is shown."""
    rows = []
    for sample in model._default_manager.filter(file=file).order_by("pk")[:_ROWS]:
        cells = [minute(sample.time), sample.site]
        for field, factor, offset in columns.values():
            value = getattr(sample, field)
            cells.append(_number(None if value is None else value * factor + offset))
        rows.append(cells)
    return Values(("Time (UTC)", "Site", *columns), rows)


def _weather(file: DataFile) -> Values:
    columns = {
        "Pressure (hPa)": ("pressure_hpa", 1.0, 0.0),
        "Temperature (°C)": ("temperature_k", 1.0, -ZERO_CELSIUS),
        "Vapour pressure (hPa)": ("vapour_hpa", 1.0, 0.0),
    }
    return _samples(file, WeatherSample, columns)


def _water(file: DataFile) -> Values:
    columns = {"Wet delay (mm)": ("zwd_m", 1000.0, 0.0), "Water vapour (mm)": ("pwv_m", 1000.0, 0.0)}
    return _samples(file, WvrSample if file.kind == "radiometer" else Sounding, columns)


def _zenith(file: DataFile) -> Values | None:
    delays = next(decoding.load_only([file], ZenithDelays), None)
    if delays is None:
        return None
    rows = [
        [
            minute(to_datetime(delays.time[row])),
            str(delays.station[row]),
            _number(1000 * delays.total_m[row]),
            _number(1000 * delays.sigma_m[row]),
            *_place(delays.position[row]),
        ]
        for row in range(min(len(delays.time), _ROWS))
    ]
    return Values(("Time (UTC)", "Station", "Total delay (mm)", "Sigma (mm)", *_PLACE), rows)


def _coordinates(file: DataFile) -> Values | None:
    table = next(decoding.load_only([file], Coordinates), None)
    if table is None:
        return None
    rows = [[str(table.name[row]), *_place(table.position[row])] for row in range(min(len(table.name), _ROWS))]
    return Values(("Station", *_PLACE), rows)


def _observations(file: DataFile) -> Values:
    rows = [
        [
            session.station.code,
            minute(session.start),
            minute(session.end),
            session.receiver,
            session.antenna,
            _number(session.antenna_height, 4),
        ]
        for session in ObservationSession.objects.filter(file=file).select_related("station")
    ]
    return Values(("Station", "From (UTC)", "To (UTC)", "Receiver", "Antenna", "Antenna height (m)"), rows)


def _place(position: Floats) -> list[str]:
    latitude, longitude, height = to_geodetic(position)
    return [_number(np.degrees(latitude), 5), _number(np.degrees(longitude), 5), _number(height)]


def _number(value: Any, places: int = 1) -> str:
    return number(value if value is not None and np.isfinite(value) else None, places)


_TABLES: dict[str, Callable[[DataFile], Values | None]] = {
    "weather": _weather,
    "radiometer": _water,
    "soundings": _water,
    "zenith": _zenith,
    "coordinates": _coordinates,
    "observations": _observations,
}
