"""A balloon that stops low is a short sounding, and never the weather at the ground."""

import io

import h5py
import numpy as np
import pytest

from tests.support.reading import read, refusal


def flight(top_m, speed_m_s=5.0, wait_s=0):
    """Seconds, heights, pressures and temperatures in °C, every 10 s."""
    seconds = np.arange(0, wait_s + top_m / speed_m_s + 1, 10.0)
    height_m = np.maximum(seconds - wait_s, 0) * speed_m_s
    return seconds, height_m, 1000 * np.exp(-height_m / 8000), 15 - 0.0065 * height_m


def netcdf(seconds, height_m, pressure_hpa, temperature_c):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("time", data=seconds).attrs["units"] = "seconds since 2024-04-13 10:00:00"
        columns = {"alt": (height_m, "m"), "pres": (pressure_hpa, "hPa"), "tdry": (temperature_c, "degC")}
        for name, (values, unit) in (columns | {"rh": (0 * seconds + 60, "%")}).items():
            file.create_dataset(name, data=values).attrs["units"] = unit
    return buffer.getvalue()


def table(seconds, *columns, latitude_step=0.0):
    times = np.datetime64("2024-04-13T10:00:00") + seconds.astype("timedelta64[s]")
    rows = (
        f"{time}Z,{49 + latitude_step * row:.3f},11,{height:.0f},{pressure:.2f},{temperature:.1f},60\n"
        for row, (time, height, pressure, temperature) in enumerate(zip(times, *columns, strict=True))
    )
    return "time,lat,lon,altitude,pressure,temp,rh\n" + "".join(rows)


def at_launch_time(seconds, *columns):
    return table(0 * seconds, *columns)


@pytest.mark.parametrize("write", [netcdf, table, at_launch_time])
@pytest.mark.parametrize(("top_m", "wait_s", "top_hpa"), [(3200, 0, 670), (600, 3600, 928)])
def test_a_short_ascent_is_refused_as_one(write, top_m, wait_s, top_hpa):
    assert f"short sounding: it stops at {top_hpa} hPa" in refusal(write(*flight(top_m, wait_s=wait_s)))


def test_a_whole_ascent_with_a_running_time_is_one_sounding():
    reading = read(table(*flight(12_000)))
    assert (reading.kind, reading.records) == ("soundings", 1)


def test_a_drive_up_a_mountain_and_a_step_in_a_barometer_stay_weather():
    assert read(table(*flight(1500, speed_m_s=0.6))).kind == "weather"

    seconds, height_m, pressure_hpa, temperature_c = flight(0, wait_s=600)
    assert read(table(seconds, height_m, pressure_hpa - 80 * (seconds > 300), temperature_c)).kind == "weather"


def test_unnamed_stations_in_order_of_height_stay_weather():
    seconds, *columns = flight(1000)
    assert read(table(0 * seconds, *columns, latitude_step=0.1)).kind == "weather"


@pytest.mark.parametrize("write", [netcdf, table])
def test_an_aircraft_that_climbs_as_fast_and_then_cruises_stays_weather(write):
    seconds, *columns = flight(6000)
    cruising = [np.where(columns[0] > 3000, column[columns[0] <= 3000][-1], column) for column in columns]
    assert read(write(seconds, *cruising)).kind == "weather"
