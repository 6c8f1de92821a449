"""Fill the tables of stations, sessions, weather, radiometers and soundings from new files."""

from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import Any

import numpy as np
from django.conf import settings

from engine.atmosphere import soundings
from engine.atmosphere.humidity import delay_per_water
from engine.atmosphere.radiometer import TYPICAL_RADIATING_K, Radiometry, zenith_wet_m
from engine.atmosphere.weather import Weather
from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import InputError
from engine.formats.identify import Reading
from engine.formats.rinex.header import station_code
from engine.geodesy.frames import to_cartesian
from engine.geodesy.time import to_datetime
from engine.gnss.stations import StationNames
from webapp.catalog.bulk import insert, place_columns, plain
from webapp.catalog.models import DataFile, Dataset, ObservationSession, Sounding, Station, WeatherSample, WvrSample


def record(dataset: Dataset, files: Sequence[tuple[DataFile, Reading]]) -> None:
    _stations(dataset, files)
    for file, reading in files:
        keys = {"dataset_id": dataset.pk, "file_id": file.pk}
        for content in reading.contents:
            if isinstance(content, Weather):
                air = {
                    name: getattr(content, name).round(3) for name in ("pressure_hpa", "temperature_k", "vapour_hpa")
                }
                insert(
                    WeatherSample, content.time, keys | air | {"site": content.site, **place_columns(content.position)}
                )
            elif isinstance(content, Radiometry):
                insert(WvrSample, content.time, keys | _radiometer_columns(content))
        if ascents := [content for content in reading.contents if isinstance(content, soundings.Sounding)]:
            insert(Sounding, np.array([ascent.time for ascent in ascents]), keys | _sounding_columns(ascents))


def _radiometer_columns(samples: Radiometry) -> dict[str, Any]:
    wet_m = zenith_wet_m(samples, TYPICAL_RADIATING_K)
    return {
        "site": samples.site,
        **place_columns(samples.position),
        "elevation": np.degrees(samples.elevation).round(2),
        "rain": samples.rain,
        "zwd_m": wet_m.round(5),
        "pwv_m": (wet_m / delay_per_water(TYPICAL_RADIATING_K)).round(6),
        **{f"frequency_{k + 1}_ghz": samples.frequencies_ghz[:, k] for k in (0, 1)},
        **{f"brightness_{k + 1}_k": samples.brightness_k[:, k].round(3) for k in (0, 1)},
    }


def _sounding_columns(ascents: Sequence[soundings.Sounding]) -> dict[str, Any]:
    hydrostatic, wet, _, water, temperature = np.array([ascent.column for ascent in ascents]).T
    return {
        "site": np.array([ascent.site for ascent in ascents]),
        **place_columns(np.array([ascent.position for ascent in ascents])),
        "levels": np.array([len(ascent.pressure_hpa) for ascent in ascents]),
        "pressure_hpa": np.array([ascent.pressure_hpa[0] for ascent in ascents]),
        **{
            "zhd_m": hydrostatic.round(5),
            "zwd_m": wet.round(5),
            "pwv_m": water.round(6),
            "mean_temperature_k": temperature.round(2),
        },
    }


def _stations(dataset: Dataset, files: Sequence[tuple[DataFile, Reading]]) -> None:
    stations = {station.code: station for station in dataset.stations.all()}
    names = StationNames({code: _position(station) for code, station in stations.items()})
    links, sessions = [], []

    def station(code: str, position: Floats) -> Station:
        found = stations.setdefault(code, Station(dataset=dataset, code=code))
        if found.pk is None or (found.latitude is None and np.isfinite(position).all()):
            for name, value in place_columns(position).items():
                setattr(found, name, float(value) if np.isfinite(value) else None)
            found.save()
        return found

    for file, reading in files:
        for content in reading.contents:
            if isinstance(content, ZenithDelays):
                links += [
                    (file, station(plain(code), position))
                    for code, position in zip(content.station.tolist(), content.position, strict=True)
                ]
        if reading.kind == "observations":
            observations = reading.contents[0]
            setup = reading.contents[0].setups[0]
            code = plain(
                reading.hints.get("site") or station_code(observations.marker, PurePosixPath(reading.name).name)
            )
            own = station(
                names.of(code, observations.position),
                observations.position if observations.position.any() else np.full(3, np.nan),
            )
            links.append((file, own))
            equipment = {
                "receiver": plain(setup.receiver, 20),
                "antenna": plain(setup.antenna, 20),
                "antenna_height": setup.eccentricity[2],
            }
            times = {
                "start": to_datetime(observations.times[0]),
                "end": to_datetime(observations.last),
                "epochs": observations.epochs,
            }
            systems = "".join(sorted({name[0] for name in observations.satellites}, reverse=True))
            sessions.append(ObservationSession(station=own, file=file, constellations=systems, **equipment, **times))
        _limit(len(stations), "stations", "stations")
    link = DataFile.stations.through
    link.objects.bulk_create(
        [link(datafile_id=file.pk, station_id=own.pk) for file, own in links], ignore_conflicts=True
    )
    ObservationSession.objects.bulk_create(sessions)
    _limit(dataset.stations.exclude(sessions=None).count(), "gnss_stations", "stations with observations")


def _position(station: Station) -> Floats:
    if station.latitude is None or station.longitude is None or station.height is None:
        return np.zeros(3)
    return to_cartesian(np.radians(station.latitude), np.radians(station.longitude), station.height)


def _limit(count: int, name: str, noun: str) -> None:
    if count > settings.LIMITS[name]:
        raise InputError(
            f"The dataset would pass the limit of {settings.LIMITS[name]:,} {noun}.", "Split the network into regions."
        )
