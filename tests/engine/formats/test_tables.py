"""Each way of writing a table gives what the clean one does, or a refusal that asks."""

import io
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from engine.atmosphere.humidity import dew_point_k
from engine.atmosphere.radiometer import zenith_wet_m
from engine.geodesy.frames import to_geodetic
from tests.support.reading import assert_same, content, read, refusal
from tests.support.simulated import gather, run, small_files

WEATHER = {
    "station": ["AB", "AB", "AB"],
    "time": ["2024-04-13T10:00:00Z", "2024-04-13T10:30:00Z", "2024-04-14T23:00:00Z"],
    "latitude": [49.25] * 3,
    "longitude": [11.5] * 3,
    "height": [410.5] * 3,
    "pressure_hpa": [971.2, 971.0, 968.4],
    "temperature_c": [11.5, 12.5, -2.5],
    "humidity": [70.0, 65.0, 90.0],
}
DELAYS = {key: WEATHER[key] for key in list(WEATHER)[:5]} | {"ztd_m": [2.3012, 2.3101, 2.2875]}
TABLES = {
    "weather": WEATHER,
    "zenith": DELAYS,
    "radiometer": {key: WEATHER[key] for key in list(WEATHER)[:5]} | {"zwd_mm": [101.5, 99.0, 120.25]},
    "points": {key: WEATHER[key] for key in list(WEATHER)[1:5]},
    "coordinates": {"station": ["AB", "CD", "EF"]} | {key: WEATHER[key] for key in list(WEATHER)[2:5]},
}


def table(columns, drop=(), **more):
    columns = {name: values for name, values in columns.items() if name not in drop} | more
    return "".join(",".join(map(str, row)) + "\n" for row in [columns, *zip(*columns.values(), strict=True)])


def spreadsheet(text):
    book = openpyxl.Workbook()
    book.active.append(["Exported from the logger"])
    for line in text.splitlines():
        book.active.append([typed(cell) for cell in line.split(",")])
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def typed(cell):
    return datetime.fromisoformat(cell[:-1]) if cell.endswith("Z") else float(cell) if cell[-1].isdigit() else cell


FORMS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "blanks": lambda text: text.replace(",", "   "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "title": lambda text: "Survey of April, second edition\n\n" + text,
    "blank rows": lambda text: text.replace("\n", "\n,,,\n\n"),
    "capitals": str.upper,
    "synonyms": lambda text: (
        text.replace("latitude", "Lat").replace("height", "Hgt_m").replace("humidity", "RH").replace("ztd_m", "ZTD")
    ),
    "units in brackets": lambda text: text.replace("_hpa", " [mbar]").replace("_c,", " (°C),").replace("_mm", " (mm)"),
    "in a fence": lambda text: f"```csv\n{text}```\n",
    "a ruled heading": lambda text: text.replace("\n", "\n---,---,---\n", 1),
    "units in cells": lambda text: text.replace("410.5", "410.5 m").replace("49.25", "49.25deg"),
    "full-width digits": lambda text: text.replace("410.5", "\uff14\uff11\uff10\uff0e\uff15"),
    "xlsx": spreadsheet,
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_the_same(form, kind):
    reading = read(FORMS[form](table(TABLES[kind])))
    assert (reading.kind, reading.warnings) == (kind, [])
    assert_same(reading.contents, read(table(TABLES[kind])).contents)


@pytest.mark.parametrize(
    "columns",
    [
        {"date": ["2024-04-13", "2024-04-13", "2024-04-14"], "Time": ["10:00", "10:30:00", "11:00 PM"]},
        {"year": [2024] * 3, "doy": [104, 104, 105], "hour": [10, 10.5, 23]},
        {"Time": ["13/04/2024 10:00", "13/04/2024 10:30", "14/04/2024 23:00"]},
        {"Time": ["4/13/24 10:00", "4/13/24 10:30", "4/14/24 23:00"]},
        {"Time": ["2024-04-13 12:00+02:00", "13 Apr 2024 10:30", "2024:105:82800"]},
        {"time_gps": ["2024-04-13 10:00:18", "2024-04-13 10:30:18", "2024-04-14 23:00:18"]},
        {"mjd": [60413.41666667, 60413.4375, 60414.95833333]},
        {"timestamp": [1713002400, 1713004200, 1713135600]},
    ],
    ids=lambda columns: str(next(iter(columns.values()))[0]),
)
def test_times_in_any_spelling(columns):
    assert_same(content(table(WEATHER, ["time"], **columns)), content(table(WEATHER)))


def test_local_times_need_only_their_zone():
    local = table(WEATHER, time=["2024-04-13 12:00", "2024-04-13 12:30", "2024-04-15 01:00"])
    assert_same(content(local, time_zone="Europe/Berlin"), content(table(WEATHER)))


def test_a_date_that_could_be_either_is_refused_until_the_order_is_given():
    doubtful = table(WEATHER, time=["03/04/2024 10:00", "03/04/2024 11:00", "03/04/2024 12:00"])
    assert 'line 2: In dates such as "03/04/2024", nothing tells the day from the month' in refusal(doubtful)
    assert read(doubtful, date_order="dmy").summary()["first"] == "2024-04-03T10:00:00Z"
    assert read(doubtful, date_order="mdy").summary()["first"] == "2024-03-04T10:00:00Z"


@pytest.mark.parametrize(
    ("kind", "old", "new", "factor", "offset"),
    [
        ("weather", "pressure_hpa", "pressure", 100, 0),
        ("weather", "pressure_hpa", "pressure", 0.1, 0),
        ("weather", "pressure_hpa", "P [inHg]", 1 / 33.86389, 0),
        ("weather", "temperature_c", "temp", 1, 273.15),
        ("weather", "temperature_c", "temp", 1, 0),
        ("weather", "humidity", "humidity", 0.01, 0),
        ("zenith", "ztd_m", "ztd", 1000, 0),
        ("zenith", "ztd_m", "ztd", 100, 0),
        ("radiometer", "zwd_mm", "zwd", 0.001, 0),
    ],
)
def test_magnitude_or_header_decides_the_unit(kind, old, new, factor, offset):
    variant = table(TABLES[kind], [old], **{new: [value * factor + offset for value in TABLES[kind][old]]})
    assert_same(content(variant), content(table(TABLES[kind])), atol=1e-9)


def test_a_unit_in_the_cells_is_believed_unless_the_heading_has_another():
    feet = [f"{410.5 / 0.3048} ft"] * 3
    assert_same(content(table(WEATHER, height=feet)), content(table(WEATHER)), atol=1e-6)
    assert "gives another unit than its cell" in refusal(table(WEATHER, ["height"], height_m=feet))


def test_a_row_of_means_is_no_station():
    clean = table(TABLES["coordinates"])
    reading = read(clean + "Mean,49.25,11.5,410.5\n")
    assert_same(reading.contents, read(clean).contents)
    assert reading.warnings == ["Left out 1 row that sums up the others (at line 5)."]


def test_one_misnamed_level_does_not_turn_a_sounding_into_surface_weather():
    template = (TEMPLATES / "sounding.csv").read_text()
    reading = read(template.replace("SITE", "STIE", 2).replace("STIE", "SITE", 1))
    assert (reading.kind, len(reading.contents), len(reading.warnings)) == ("soundings", 1, 1)


def test_a_unit_that_nothing_decides_is_asked_for():
    doubtful = table(TABLES["radiometer"], ["zwd_mm"], zwd=[10.1, 9.9, 12.0])
    assert "could be in cm or mm" in refusal(doubtful)
    assert content(doubtful, zwd_unit="cm").wet_m == pytest.approx([0.101, 0.099, 0.12])


def test_a_column_of_an_unknown_name_takes_a_hint():
    variant = table(DELAYS, ["ztd_m"], Verzögerung=DELAYS["ztd_m"])
    assert_same(content(variant, ztd_column="Verzögerung"), content(table(DELAYS)))


def test_dew_point_and_wet_bulb_give_the_vapour_pressure():
    vapour = content(table(WEATHER)).vapour_hpa
    assert content(table(WEATHER, ["humidity"], dewpoint=dew_point_k(vapour))).vapour_hpa == pytest.approx(
        vapour, rel=1e-3
    )
    saturated = content(table(WEATHER, ["humidity"], wet_bulb=WEATHER["temperature_c"])).vapour_hpa
    assert saturated * WEATHER["humidity"] / 100 == pytest.approx(vapour, rel=0.005)  # the enhancement factor


@pytest.mark.parametrize("marker", ["-999.9", "-9.9", "NaN", "", "n/a"])
def test_missing_values_are_left_out_and_counted(marker):
    reading = read(table(WEATHER, pressure_hpa=[971.2, marker, 968.4]))
    np.testing.assert_array_equal(reading.contents[0].pressure_hpa, [971.2, np.nan, 968.4])
    assert reading.warnings == ["Left out 1 value of pressure as missing or impossible (at line 3)."]


def test_a_sigma_in_place_of_the_delay_is_left_out_and_counted():
    reading = read(table(DELAYS, ztd_m=[2.3012, 0.003, 2.2875]))
    assert reading.contents[0].total_m.tolist() == [2.3012, 2.2875]
    assert "Left out 1 row" in reading.warnings[0]


def test_a_row_with_a_delay_in_place_of_its_sigma_is_left_out_and_one_with_no_sigma_is_kept():
    reading = read(table(DELAYS, sigma_m=[0.002, 2.3101, -999]))
    assert reading.contents[0].total_m.tolist() == [2.3012, 2.2875]
    assert reading.warnings == ["Left out 1 row with a delay in the place of its sigma (at line 3)."]


def test_sea_level_pressure_on_a_mountain_is_not_believed():
    inputs = gather({"w": table(WEATHER, height=[1800] * 3, pressure_hpa=[1016, 1015, 1012])})
    assert "reduced to sea level" in inputs.warnings[0]
    assert np.isnan(inputs.weather.pressure_hpa).all()


def test_swapped_latitude_and_longitude_are_named():
    assert "swapped" in refusal(table(WEATHER, latitude=[-117.2] * 3, longitude=[32.9] * 3))
    swapped = table(WEATHER, latitude=WEATHER["longitude"], longitude=WEATHER["latitude"])
    assert "swapped" in gather(small_files() | {"w": swapped}).warnings[0]
    north, east, _ = np.degrees(to_geodetic(gather(small_files()).stations[0].observations.position))
    assert "swapped" in gather(small_files() | {"c": f"name,lat,lon,h\nS001,{east},{north},400\n"}).warnings[0]


def test_rain_is_left_out_and_slant_views_are_mapped_to_the_zenith():
    samples = content(table(TABLES["radiometer"], zwd_mm=[100, 200, 400], elevation=[90, 150, 90], rain=[0, 0, 1]))
    np.testing.assert_allclose(zenith_wet_m(samples, 270.0), [0.1, 0.1, np.nan], atol=3e-4)  # curvature at 30°


TEMPLATES = Path(__file__).parents[3] / "webapp/dashboard/static/dashboard/templates"


@pytest.mark.parametrize("path", sorted(TEMPLATES.iterdir()), ids=lambda path: path.name)
def test_each_template_is_read_as_its_kind(path):
    reading = read(path.read_bytes())
    assert (reading.kind[:6], reading.warnings) == (path.stem[:6], [])


@pytest.mark.parametrize(
    ("latitude", "heights", "expected"),
    [
        ("52.1", ("750", "1,440"), (750, 1440)),
        ("52,1", ("2.980", "1.440"), (2980, 1440)),
        ("52,1", ("750", "1,440"), (750, 1.44)),
        ("52.1", ("750", "1.440"), (750, 1.44)),
        ("52,1", ("45.678", "1.440"), (45.678, 1.44)),
    ],
)
def test_the_other_numbers_tell_thousands_from_decimals(latitude, heights, expected):
    rows = "".join(f"S{number};{latitude};5;{height}\n" for number, height in enumerate(heights))
    reading = read("station;lat;lon;height\n" + rows)
    assert to_geodetic(reading.contents[0].position).height == pytest.approx(expected, abs=1e-4)
    assert ("was read as" in " ".join(reading.warnings)) == (expected[1] == 1440)


@pytest.mark.parametrize("spelling", ["münchen", "MU\u0308NCHEN"])
def test_a_level_that_spells_its_site_otherwise_stays_in_its_sounding(spelling):
    levels = ["4,1012,11,6", "750,925,6,2", "1440,850,2,-3", "2980,700,-7,-15", "5520,500,-23,-34", "9060,300,-49,-58"]
    heading = "site,time,lat,lon,altitude,pressure_hPa,temperature_C,dew_point_C\n"
    text = heading + "".join(f"MÜNCHEN,2024-04-03T12:00Z,48.1,11.6,{level}\n" for level in levels)
    assert_same(read(text.replace("MÜNCHEN", spelling, 1)).contents, read(text).contents)


def delays_with_weather(pressure_hpa):
    rows = (f"NORD,2024-04-09T0{hour}:00Z,49.3,11,700,2.24,{pressure_hpa},10\n" for hour in range(3))
    return "station,time,lat,lon,height,ztd,pressure,temperature\n" + "".join(rows)


def test_the_pressure_beside_a_tables_delays_splits_them_as_a_products_does():
    series = run({"zenith.csv": delays_with_weather(920.0)}).series
    assert series.zwd_m == pytest.approx(2.24 - 0.002277 * 920, abs=0.001)  # gravity there differs by 0.02 %


@pytest.mark.parametrize(("pressure_hpa", "hints"), [(1013.0, {}), (935.0, {"pressure_level": "sea"})])
def test_a_sea_level_pressure_beside_a_tables_delays_is_left_out(pressure_hpa, hints):
    reading = read(delays_with_weather(pressure_hpa), **hints)
    assert np.isnan(reading.contents[0].pressure_hpa).all()
    assert "left out" in " ".join(reading.warnings)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", ","), (";", ".")])
def test_thousands_in_a_table_of_whole_numbers_are_told_by_the_hundreds_beside_them(delimiter, mark):
    rows = [["station", "lat", "lon", "height"], ["A", "49", "11", "120"], ["B", "48", "11", f'"1{mark}480"']]
    reading = read("".join(delimiter.join(row) + "\n" for row in rows))
    assert to_geodetic(reading.contents[0].position).height == pytest.approx([120, 1480], abs=1e-4)
    assert "was read as 1480" in reading.warnings[0]


def test_a_garbled_number_in_a_column_that_may_have_gaps_is_counted():
    gradients = ("0.0010", "", "0.0010-", "n/a")
    rows = (f"NORD,2024-04-09T0{hour}:00Z,49.3,11,700,2.24,{east}\n" for hour, east in enumerate(gradients))
    (warning,) = read("station,time,lat,lon,height,ztd_m,gradient_east_m\n" + "".join(rows)).warnings
    assert "1 value" in warning
    assert "cannot be read as a number" in warning
