"""Weather as people download it. Each file is typed here, in its service's layout, with made-up values."""

import io
import json
import re

import h5py
import numpy as np
import pytest

from engine.atmosphere.humidity import ZERO_CELSIUS, dew_point_k
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import to_iso
from tests.support.reading import content, read, refusal
from tests.support.simulated import gather

# Every file says: at 49.3 N 11.0 E, 352 m above sea level, 2024-04-09 12:00 UTC: 972.0 hPa, 10 °C, dew point 5 °C.
# That is 71 %, 1013.6 hPa by the altimeter, and 1014.0 hPa at sea level.
PLACE = "49.3,11.0,352.0"
METAR = "EDDN 091200Z 24005KT 9999 FEW030 10/05 Q1013"
ABBREVIATED_HEADING = (
    "  USAF  WBAN YR--MODAHRMN DIR SPD GUS CLG SKC L M H  VSB MW MW MW MW AW AW AW AW W TEMP DEWP    SLP   ALT    STP"
    " MAX MIN PCP01 PCP06 PCP24 PCPXX SD"
)
DWD_PLACE = (
    "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
    "  3668;  300.00; 49.1000; 11.1000;19550101;19991231;Nürnberg\n"
    "  3668;  352.00; 49.3000; 11.0000;20000101;        ;Nürnberg\n"
)
COORDINATES = {"places": f"name,lat,lon,altitude\nEDDN,{PLACE}\nfile,{PLACE}\n"}
OPEN_METEO_PLACE = "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
OPEN_METEO_SERIES = "time,temperature_2m (°C),relative_humidity_2m (%),surface_pressure (hPa)\n"
LCD = (
    "STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,REPORT_TYPE,HourlyAltimeterSetting,HourlyDewPointTemperature,"
    "HourlyDryBulbTemperature,HourlyStationPressure,DailyAverageStationPressure,REM\n"
)


def arm_weather():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for name, values, units in [
            ("time", [43200.0, 43260.0], "seconds since 2024-04-09 00:00:00 0:00"),
            ("atmos_pressure", [97.2, 99.9], "kPa"),
            ("qc_atmos_pressure", [0, 4], "1"),
            ("temp_mean", [10.0, 10.0], "degC"),
            ("rh_mean", [71.0, 71.0], "%"),
            ("lat", 49.3, "degree_N"),
            ("lon", 11.0, "degree_E"),
            ("alt", 352.0, "m"),
        ]:
            file.create_dataset(name, data=values).attrs["units"] = units
    return buffer.getvalue()


DOWNLOADS = {
    "NOAA global hourly": (
        '"STATION","DATE","SOURCE","LATITUDE","LONGITUDE","ELEVATION","NAME","WND","TMP","DEW","SLP","MA1"\n'
        f'"10763099999","2024-04-09T12:00:00","4",{PLACE},"N, GM","240,1,N,0026,1","+0100,1","+0050,1","99999,9",'
        '"10136,1,09720,1"\n'
        f'"10763099999","2024-04-09T13:00:00","4",{PLACE},"N, GM","","+9999,9","+9999,9","99999,9","99999,9,09990,3"\n'
    ),
    "NOAA ISD": (
        "0100107630999992024040912004+49300+011000FM-12+035299999V0202401N002612200019N0200001N9+01001+00501101401"
        "ADDMA1999999097201REMSYN\n"
    ),
    "NOAA ISD, abbreviated": (
        f"{ABBREVIATED_HEADING}\n"
        "107630 99999 202404091200 240   6 *** 722 SCT * * *  6.2 ** ** ** ** ** ** ** ** *   50   41 1014.0 29.93"
        "  972.0 *** ***  0.00T***** ***** ***** **\n"
        "107630 99999 202404091220 ***   0 *** *** *** * * * **** ** ** ** ** ** ** ** ** * **** **** ****** *****"
        " ****** *** *** ***** ***** ***** ***** **\n"
    ),
    "NOAA ISD, abbreviated and saved by a spreadsheet": (
        "USAF,WBAN,YR--MODAHRMN,DIR,TEMP,DEWP,SLP,ALT,STP\n999999,3668,202404091200,***,50,41,******,29.93,******\n"
    ),
    "NOAA ISD-Lite": "2024 04 09 12   100    50 10140   240    26     4 -9999 -9999\n",
    "NOAA GHCN-hourly": (
        "STATION|Station_name|DATE|Year|Month|Day|Hour|Minute|LATITUDE|LONGITUDE|ELEVATION|temperature|"
        "temperature_Quality_Code|dew_point_temperature|station_level_pressure|station_level_pressure_Quality_Code\n"
        "GMI0000EDDN|N|2024-04-09T12:00:00|2024|4|9|12|0|49.3|11.0|352.0|10.0|1|5.0|972.0|1\n"
        "GMI0000EDDN|N|2024-04-09T13:00:00|2024|4|9|13|0|49.3|11.0|352.0|10.0|1|5.0|999.0|3\n"
    ),
    "NOAA LCD": (
        LCD + f"1,2024-04-09T07:00:00,{PLACE},FM-15,29.93,41,50,28.70,,MET09604/09/24 07:00:02 METAR {METAR}\n"
        f"1,2024-04-09T08:00:00,{PLACE},FM-15,,41,50,29.50s,,\n1,2024-04-09T23:59:00,{PLACE},SOD,,,,,28.7,\n"
    ),
    "NOAA LCD, metric": LCD + f"1,2024-04-09T13:00:00,{PLACE},FM-15,1013.6,5.0,10.0,972.0,,METAR {METAR}\n",
    "NOAA buoy": (
        "#YY  MM DD hh mm WDIR WSPD GST   PRES  ATMP  WTMP  DEWP\n"
        "#yr  mo dy hr mn degT m/s  m/s    hPa  degC  degC  degC\n"
        "2024 04 09 12 00 240  2.6  MM 1014.0  10.0    MM   5.0\n"
    ),
    "DWD hourly": {
        "p0": "STATIONS_ID;MESS_DATUM;QN_8;   P;  P0;eor\n       3668;2024040912;    3; 1014.0;  972.0;eor\n",
        "tu": "STATIONS_ID;MESS_DATUM;QN_9;TT_TU;RF_TU;eor\n       3668;2024040912;    3;  10.0;  71.0;eor\n",
        "Metadaten_Geographie_03668.txt": DWD_PLACE.encode("latin-1"),
        "Metadaten_Geraete_Luftdruck_03668.html": "<html></html>",
    },
    "DWD ten minutes": {
        "tu": "STATIONS_ID;MESS_DATUM;  QN;PP_10;TT_10;TM5_10;RF_10;TD_10;eor\n"
        "       3668;202404091200;    3;  972.0;  10.0;  14.1;  71.0;   5.0;eor\n",
        "place": DWD_PLACE,
    },
    "KNMI": (
        "# BRON: KNMI\n# STN      LON(east)   LAT(north)  ALT(m)      NAME\n# 260:  11.000   49.300   352.00  De Bilt\n"
        "# T        = Temperatuur (in 0.1 graden Celsius)\n"
        "# STN,YYYYMMDD,   HH,   DD,    T,   TD,   RH,    P,    U,    Y\n"
        "#\n  260,20240409,   12,  240,  100,   50,   -1,10140,   71,    0\n"
    ),
    "Iowa Mesonet": (
        "#DEBUG: Format Typ    -> comma\nstation,valid,lon,lat,elevation,tmpf,dwpf,relh,drct,alti,mslp,skyc1,metar\n"
        f"EDDN,2024-04-09 14:00,11.0,49.3,352.0,50.00,41.00,71.0,240.00,29.93,M,FEW,{METAR}\n"
    ),
    "Aviation Weather Center": (
        "No errors\n1 results\nraw_text,station_id,observation_time,latitude,longitude,temp_c,dewpoint_c,"
        "altim_in_hg,sea_level_pressure_mb,sky_cover,elevation_m\n"
        f"{METAR},EDDN,2024-04-09T12:00:00Z,49.3,11.0,10.0,5.0,29.93,,FEW,352.0\n"
    ),
    "Ogimet": f"# METAR/SPECI from EDDN\n202404091200 METAR {METAR[:-12]}\n                  10/05 Q1013 NOSIG=\n",
    "Ogimet with commas": f"EDDN,2024,04,09,12,00,METAR {METAR}=\n",
    "NOAA METAR cycle": "2024/04/09 12:00\nEDDN 091200Z 24005KT 10SM CLR 11/06 A2993 RMK AO2 T01000050\n",
    "Open-Meteo": (
        f"{OPEN_METEO_PLACE}{PLACE},7200,Europe/Berlin,GMT+2\n\n{OPEN_METEO_SERIES}2024-04-09T14:00,10.0,71,972.0\n\n"
        "time,temperature_2m_max (°C)\n2024-04-09,14.0\n"
    ),
    "Open-Meteo, two places": (
        f"location_id,{OPEN_METEO_PLACE}0,{PLACE},0,GMT,GMT\n1,40.0,-4.0,700.0,3600,Europe/Madrid,GMT+1\n\n"
        f"location_id,{OPEN_METEO_SERIES}0,2024-04-09T12:00,10.0,71,972.0\n1,2024-04-09T14:00,,,\n"
    ),
    "Open-Meteo, American units": (
        f"{OPEN_METEO_PLACE}{PLACE},7200,Europe/Berlin,GMT+2\n\n"
        "time (unixtime),temperature_2m (°F),dew_point_2m (°F),pressure_msl (hPa)\n1712664000,50.0,41.0,1014.0\n"
    ),
    "Open-Meteo JSON": json.dumps({
        "latitude": 49.3, "longitude": 11.0, "utc_offset_seconds": 7200, "elevation": 352.0,
        "hourly_units": {"time": "iso8601", "temperature_2m": "°C", "surface_pressure": "hPa"},
        "hourly": {"time": ["2024-04-09T14:00"], "temperature_2m": [10],
                   "dew_point_2m": [5], "surface_pressure": [972]},
    }),
    "Meteostat": "time,temp,dwpt,rhum,wspd,wpgt,pres\n2024-04-09 12:00:00,10.0,5.0,71,9.4,,1014.0\n",
    "ARM": arm_weather(),
    "ARM as CSV": (
        "date_time,atmos_pressure,qc_atmos_pressure,temp_mean,rh_mean,lat,lon,alt\n"
        f"2024-04-09 12:00:00,97.2,0,10.0,71.0,{PLACE}\n2024-04-09 12:01:00,99.9,4,10.0,71.0,{PLACE}\n"
    ),
    "a logger's block of keys": (
        "Station: Roof\nLatitude: 49.3\nLongitude: 11.0\nElevation: 352 m\nTime zone: CEST\n\n"
        "Date,Time,Temp Out,Outdoor Humidity,Station Pressure (in)\n2024-04-09,1400,10.0,71,28.70\n"
    ),
    "tenths": "time,temp (0.1 °C),dewpoint (tenths of °C),station pressure\n2024-04-09 12:00,100,50,9720\n",
    "tenths, unsaid": "time,temp,dewpoint,station pressure\n2024-04-09 12:00,100,50,9720\n",
}  # fmt: skip


@pytest.mark.parametrize("service", DOWNLOADS)
def test_each_services_file_gives_the_same_weather(service):
    files = DOWNLOADS[service] if isinstance(DOWNLOADS[service], dict) else {"file": DOWNLOADS[service]}
    inputs = gather(files | COORDINATES)
    weather = inputs.weather

    assert to_iso(weather.time.min()) == "2024-04-09T12:00:00Z", inputs.warnings
    assert above_sea_level(weather.position) == pytest.approx(352, abs=0.01)
    # Flagged values are gone. Inches, and a METAR's whole hectopascals, are rounded by 0.2 hPa.
    (pressure_hpa,) = weather.pressure_hpa[np.isfinite(weather.pressure_hpa)]
    assert pressure_hpa == pytest.approx(972.0, abs=0.25)
    assert np.nanmean(weather.temperature_k) - ZERO_CELSIUS == pytest.approx(10.0)
    assert dew_point_k(np.nanmean(weather.vapour_hpa)) - ZERO_CELSIUS == pytest.approx(5.0, abs=0.1)  # 1 % of humidity


def test_columns_that_are_not_used_are_named():
    assert read(DOWNLOADS["KNMI"]).warnings[-1] == 'Not used: the columns "DD", "RH", "U" and "Y".'
    assert read("time,pressure,Windy\n2024-04-09 12:00,972,3\n").warnings == ['Not used: the column "Windy".']


@pytest.mark.parametrize(
    ("data", "name", "remedy"),
    [
        ("# STN,YYYYMMDD,   TG,   PG\n  260,20240409,  100,10140\n", "KNMI", "uurgegevens"),
        ("STATIONS_ID;MESS_DATUM;QN_4;TMK;PM;eor\n3668;20240409;3;10.0;972.0;eor\n", "DWD", "hourly"),
        ("STATION,DATE,TEMP,DEWP,STP,FRSHTT\n1,2024-04-09,50.0,41.0,972.0,0\n", "Summary of the Day", "GHCN-hourly"),
        (f"{METAR}=\n", "METAR", "with their dates"),
        (LCD + f"1,2024-04-09T07:00:00,{PLACE},FM-12,29.93,41,50,28.70,,\n", "local standard time", "time_zone"),
        ("$GNGGA,120000.00,4918.0,N,01100.0,E,1,12,0.7,352.0,M,47.0,M,,*00\n", "NMEA", "RINEX"),
        (b"PAR1" + bytes(range(99)), "Parquet", "CSV"),
        (b"7z\xbc\xaf'\x1c" + bytes(range(99)), "7-Zip", "zip"),
        (b"\xd0\xcf\x11\xe0" + bytes(range(99)), "Excel", "xlsx"),
        ("version https://git-lfs.github.com/spec/v1\n", "Git LFS", "git lfs pull"),
        ("******** Week 261 almanac for PRN-01 ********\nID: 01\n", "YUMA", "SP3"),
        ("   MJD      Xpole   Ypole  UT1-UTC\n60409.50  -1234  345678  -12345\n", "Earth rotation", "Leave it out"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 20 else "",
)
def test_a_known_file_that_cannot_be_used_is_called_by_its_name(data, name, remedy):
    message = refusal(data)
    assert name in message
    assert remedy in message


@pytest.mark.parametrize(
    ("heading", "zone"),
    [
        ("utc_offset", "+02:00"),
        ("utc_offset", "2"),
        ("UTC offset (min)", "120"),
        ("utc_offset_seconds", "7200"),
        ("tz", "+0200"),
        ("time zone", "CEST"),
        ("timezone", "Europe/Berlin"),
        ("timezone", "UTC+2"),
    ],
)
def test_a_column_gives_the_zone(heading, zone):
    reading = read(f"time,{heading},pressure\n2024-04-09 14:00,{zone},972\n")
    assert (reading.summary()["first"], reading.warnings) == ("2024-04-09T12:00:00Z", [])


def test_an_abbreviation_is_one_offset_all_year_and_a_doubtful_one_is_asked_for():
    table = "time,time zone,pressure\n2024-07-09 13:00,{},972\n"
    assert read(table.format("CET")).summary()["first"] == "2024-07-09T12:00:00Z"
    assert read("time,pressure\n2024-07-09 05:00 PDT,972\n").summary()["first"] == "2024-07-09T12:00:00Z"
    assert "more than one" in refusal(table.format("IST"))
    assert read(table.format("IST"), time_zone="+01:00").summary()["first"] == "2024-07-09T12:00:00Z"


@pytest.mark.parametrize(
    "hints",
    [
        {"temperature_scale": "0.1"},
        {"temperature_unit": "0.1 C"},
        {"temperature_unit": "c", "temperature_scale": "1/10"},
    ],
)
def test_a_hint_takes_a_scale(hints):
    table = "time,temp\n2024-04-09 12:00,104\n"
    assert "°F or tenths" in refusal(table)
    assert content(table, **hints).temperature_k == pytest.approx(283.55)


def test_a_name_and_a_place_on_the_first_row_only_hold_for_the_rows_below():
    table = "station,time,lat,lon,height,ztd\nA,2024-04-09 12:00,49,11,400,2.3\n,2024-04-09 13:00,,,,2.3\n"
    reading = read(table + "a,2024-04-09 14:00,49,11,400,2.3\n")
    assert (reading.contents[0].station.tolist(), reading.warnings) == (["A"] * 3, [])
    assert np.ptp(reading.contents[0].position, axis=0).max() == 0


def test_a_radiometers_flagged_samples_are_left_out():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("time", data=np.arange(4.0)).attrs["units"] = "seconds since 2024-04-09 12:00:00"
        file["frequency"] = [23.8, 31.4, 52.0]
        file["tb"] = np.tile([30.0, 17.0, 150.0], (4, 1))
        file["quality_flag"] = [[0, 0, 16], [16, 0, 0], [32, 32, 32], [0, 64, 0]]
    assert content(buffer.getvalue()).rain.tolist() == [False, True]

    table = "time,zwd_mm,flag\n2024-04-09 12:00,100,0\n2024-04-09 12:01,300,4\n"
    assert content(table).wet_m.tolist() == [0.1]
    assert len(content(table, quality_column="none")) == 2


@pytest.mark.parametrize(
    ("shapes", "cause"),
    [
        ({"time": (5_000_001,)}, "over 5,000,000 epochs"),
        ({"time": (2,), "tb": (2, 25_000_000)}, "With the variable tb the file is too large"),
    ],
)
def test_a_small_netcdf_file_that_would_fill_the_memory_is_refused(shapes, cause):
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        for name, shape in shapes.items():
            file.create_dataset(name, shape, "f4", chunks=True)

    assert cause in str(refusal(buffer.getvalue()))


@pytest.mark.parametrize(
    ("heading", "row", "name"),
    [
        ("USAF,WBAN", "29750,99999,202404091200", "029750"),
        ("usaf,wban", "999999.0,3668.0,202404091200.0", "03668"),
    ],
)
def test_an_abbreviated_isd_table_keeps_its_stations_number_through_a_spreadsheet(heading, row, name):
    weather = content(f"{heading},YR--MODAHRMN,TEMP,STP\n{row},50,972.0\n")
    assert weather.site.tolist() == [name]
    assert to_iso(weather.time[0]) == "2024-04-09T12:00:00Z"


@pytest.mark.parametrize("stamp", ["2024040912.0", "2.024040912E+09"])
def test_a_stamp_that_was_saved_as_a_decimal_number_is_no_unix_time(stamp):
    weather = content(DOWNLOADS["DWD hourly"]["p0"].replace("2024040912", stamp))
    assert to_iso(weather.time[0]) == "2024-04-09T12:00:00Z"


def test_a_stamp_that_a_spreadsheet_has_rounded_is_refused():
    assert "date and time" in refusal(DOWNLOADS["DWD hourly"]["p0"].replace("2024040912", "2.02404E+09"))


@pytest.mark.parametrize("respelt", [str.lower, lambda heading: re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)])
def test_a_services_local_time_is_known_however_its_headings_are_spelt(respelt):
    weather = content(DOWNLOADS["NOAA LCD"].replace(LCD, respelt(LCD)))
    assert to_iso(weather.time[0]) == "2024-04-09T12:00:00Z"
