"""What a table holds, told by its columns: coordinates, weather, radiometer, soundings, delays or points."""

from dataclasses import replace
from typing import Any

import numpy as np

from engine.atmosphere.radiometer import Radiometry, vapour_channels
from engine.atmosphere.soundings import LEAST_ASCENT_HPA, Sounding, is_ascent
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Bools, Floats, Texts, groups, labels
from engine.core.errors import InputError, listed, quoted
from engine.formats.cells import to_numbers
from engine.formats.instruments.igra import usable_soundings
from engine.formats.products.rows import zenith_delays
from engine.formats.tables.points import read_points
from engine.formats.tables.table import Table
from engine.formats.tables.weather import has_weather, read_air, read_weather
from engine.geodesy.wmo import wmo_station
from engine.gnss.stations import Coordinates

#: A balloon that stops low drifts less than this in latitude, in radians: some 20 km.
_SHORT_DRIFT = 0.003


def read_table(table: Table) -> tuple[str, list[Any]]:
    """Return the table's kind and contents. The columns that went into neither are named in a warning."""
    if not len(table):
        raise table.error("The table has a header and no rows.", "Export it again.")

    kind, contents = _kind_and_contents(table)
    if unused := table.unused_headings():
        noun = "column" if len(unused) == 1 else "columns"
        table.document.note(f"Not used: the {noun} {listed(map(quoted, dict.fromkeys(unused)), most=30)}.")
    return kind, contents


def _kind_and_contents(table: Table) -> tuple[str, list[Any]]:
    if table.has("ztd") or table.has("zhd", "zwd"):
        return "zenith", [_zenith_delays(table)]
    if table.has("zwd") or table.has("water") or len(table.channels()[0]):
        samples = _radiometry(table)
        return "radiometer", [samples, _weather(table)] if has_weather(table) else [samples]
    if table.has("pressure", "temperature") and _is_profile(table):
        return "soundings", _soundings(table)
    if has_weather(table):
        return "weather", [_weather(table)]

    is_placed = table.has("x", "y", "z") or table.has("latitude", "longitude")
    if is_placed and table.has("station") and not table.has("time"):
        return "coordinates", [_coordinates(table)]
    if is_placed and table.has_times:
        table.sites()  # a point's name is the user's own, and comes back with its answer
        return "points", [read_points(table)]
    raise table.error(
        f"The columns {listed(map(quoted, table.headings))} make no table that TropNet knows.",
        "Compare it with the templates on the upload page, or say on the file's page which column holds what.",
    )


def _coordinates(table: Table) -> Coordinates:
    coordinates = Coordinates(table.sites(), table.positions())
    known = np.isfinite(coordinates.position).all(axis=1) & (coordinates.name != "")
    if not known.any():
        raise table.error(
            "No row has a name and a place on the Earth's surface.", "Give degrees, or X, Y and Z in metres."
        )
    table.document.left_out(table.lines[~known].tolist(), "row", "without a name and a place on the Earth's surface")
    return coordinates[known]


def _timed(table: Table) -> Floats:
    times = table.times()
    table.document.left_out(table.lines[np.isnan(times)].tolist(), "row", "whose time cannot be read")
    return times


def _sites(table: Table) -> Texts:
    """Return each row's site.

    A name that the table spells in two letter cases gets one spelling: capitals, which sort first.
    """
    names = table.site_column()
    spelling = {name.upper(): name for name in sorted(names.texts, reverse=True)}
    return names.changed(lambda name: spelling[name.upper()]).as_array()


def _zenith_delays(table: Table) -> ZenithDelays:
    def delay_m(role: str) -> Floats:
        main = "ztd" if table.has("ztd") else "zhd"
        return table.values(role, like="" if role == main else main, count=False)

    hydrostatic_m = delay_m("zhd")
    wet_m = delay_m("zwd")
    total_m = delay_m("ztd") if table.has("ztd") else hydrostatic_m + wet_m
    return zenith_delays(
        table.document,
        table.lines,
        _sites(table),
        table.times(),
        position=table.positions(),
        total_m=total_m,
        sigma_m=delay_m("sigma"),
        hydrostatic_m=hydrostatic_m if table.has("zhd") else total_m - wet_m,
        gradient_m=np.column_stack([delay_m("gradient_east"), delay_m("gradient_north")]),
        pressure_hpa=_pressure_beside_delays(table),
        temperature_k=_beside_delays(table, "temperature"),
    )


def _pressure_beside_delays(table: Table) -> Floats:
    pressure_hpa = _beside_delays(table, "pressure")
    if table.has("pressure") and table.document.hints.get("pressure_level", "").lower() == "sea":
        table.document.warn("Its pressure was left out: only the pressure at the station splits a zenith delay.")
        return np.full(len(table), np.nan)
    return pressure_hpa


def _beside_delays(table: Table, role: str) -> Floats:
    """Read a column of weather in a table of delays. The table is worth reading even if that column is not."""
    try:
        return table.values(role, count=False)
    except InputError as error:
        table.document.warn(f"Its {role} was left out. {error.cause} {error.remedy}")
        return np.full(len(table), np.nan)


def _weather(table: Table) -> Weather:
    return read_weather(table, _sites(table), _timed(table))


def _radiometry(table: Table) -> Radiometry:
    given: dict[str, Any] = {
        "position": table.positions(),
        "wet_m": table.values("zwd"),
        "water_m": table.values("water"),
    }
    frequencies, brightness = table.channels()
    if pair := vapour_channels(frequencies):
        given |= {"frequencies_ghz": frequencies[pair], "brightness_k": brightness[:, pair]}
    elif not (table.has("zwd") or table.has("water")):
        raise table.error(
            f"The channels at {listed(frequencies)} GHz are not a pair for water vapour.",
            "Give one between 20 and 25 GHz and one between 29 and 37 GHz, headed as Tb23.8.",
        )
    if table.has("elevation"):
        given["elevation"] = np.nan_to_num(table.values("elevation"))
    if table.has("rain"):
        words = np.isin(np.char.lower(table.cells("rain")), ["y", "yes", "true", "rain"])
        given["rain"] = words | (table.values("rain", count=False) > 0)
    samples = Radiometry.of(_sites(table), _timed(table), **given)
    measured = np.isfinite(samples.wet_m) | np.isfinite(samples.water_m) | (samples.brightness_k > 0).all(axis=1)
    return samples[np.isfinite(samples.time) & measured & ~_flagged(table)]


def _flagged(table: Table) -> Bools:
    """Find the rows that a column of quality flags calls bad. Zero or an empty cell is good."""
    if not table.has("quality"):
        return np.zeros(len(table), bool)

    cells = table.cells("quality")
    flagged = (to_numbers(cells) != 0) & ~np.isin(np.char.lower(cells), ["", "ok", "good", "valid", "pass", "false"])
    if flagged.all():
        raise table.error(
            f"Every sample is flagged under {quoted(table.heading('quality'))}, where TropNet takes only 0 for good.",
            "If the flags mean something else, give the hint quality_column=none.",
        )
    table.document.left_out(table.lines[flagged].tolist(), "sample", "that the file flags as bad")
    return flagged


def _is_profile(table: Table) -> bool:
    """Tell whether pressure falls far within one site and launch, as under a balloon and nowhere else."""
    pressure = table.values("pressure", count=False)
    if not (pressure < np.nanmax(pressure, initial=0) - LEAST_ASCENT_HPA).any():
        return False

    times = table.times()
    ascents = labels(_sites(table), np.nan_to_num(_launch_times(table, times)))
    if np.median(np.bincount(ascents)[ascents]) < 4:
        return False
    if (pressure < 0.6 * np.nanmax(pressure)).any():
        return True

    # Stations at several heights may share a time and lack names, but do not share a place.
    latitude = table.values("latitude", count=False)
    rising = [rows for rows in groups(ascents) if is_ascent(pressure[rows], times[rows])]
    in_one_place = [rows for rows in rising if not np.ptp(latitude[rows]) > _SHORT_DRIFT]
    return sum(map(len, in_one_place)) > len(table) / 2


def _launch_times(table: Table, times: Floats) -> Floats:
    """Give each row the time of its launch, where a site's rows are one ascent with a running time."""
    pressure = table.values("pressure", count=False)
    launch_times = times.copy()
    for rows in groups(labels(_sites(table))):
        is_running = len(np.unique(times[rows])) > len(rows) / 2
        if is_running and is_ascent(pressure[rows], times[rows]):
            launch_times[rows] = np.nanmin(times[rows])
    return launch_times


def _soundings(table: Table) -> list[Sounding]:
    sites = _sites(table)
    times = _launch_times(table, _timed(table))
    pressure, temperature, vapour = read_air(table)
    heights = table.heights() if table.has("height") or table.has("altitude") else np.full(len(table), np.nan)
    latitude = table.values("latitude")
    longitude = table.values("longitude")
    names = table.site_names()
    found, lines = [], []
    for rows in groups(labels(sites, np.nan_to_num(times))):
        rows = rows[np.isfinite(pressure + temperature + times)[rows]]
        if len(rows):
            lowest = rows[pressure[rows].argmax()]
            place = (latitude[lowest], longitude[lowest])
            place = place if np.isfinite(place).all() else wmo_station(sites[lowest]) or place
            levels = heights[rows], pressure[rows], temperature[rows], vapour[rows]
            ascent = Sounding.from_levels(str(sites[lowest]), times[lowest], place, *levels)
            found.append(ascent and replace(ascent, site_name=names[rows[0]]))
            lines.append(table.lines[rows[0]])
    return usable_soundings(table.document, found, lines, float(np.nanmin(pressure, initial=np.inf)))
