"""A small valid file of every format, all simulated, and ways to damage them."""

import gzip
import io
import struct
from functools import cache
from importlib import import_module
from pathlib import Path

import h5py
import hatanaka
import numpy as np
import rasterio

from engine.exports import FORMATS, Request
from tests.support import rinex
from tests.support.reading import content
from tests.support.simulated import as_bytes, small_files, small_result


def trp(rows):
    """Rows of (station, hour of 2024-04-13, total delay)."""
    header = (
        "SIMULATED\n" + "-" * 80 + "\n\n A PRIORI MODEL:  -17   MAPPING FUNCTION:    8   GRADIENT MODEL:    4\n\n"
        " STATION NAME     FLG   YYYY MM DD HH MM SS   YYYY MM DD HH MM SS   MOD_U   CORR_U  SIGMA_U TOTAL_U\n\n"
    )
    return header + "".join(
        f" {name:<16}  A    2024 04 13 {hour:02d} 00 00{'':24}2.2000 {total - 2.2:8.5f}  0.00080 {total:7.5f}\n"
        for name, hour, total in rows
    )


def crd(positions):
    header = (
        "SIMULATED\n"
        + "-" * 80
        + (
            "\nLOCAL GEODETIC DATUM: IGS20\n\nNUM  STATION NAME           X (M)          Y (M)          Z (M)     "
            "FLAG\n\n"
        )
    )
    rows = (
        f"{k + 1:3d}  {name:<16}" + "".join(f"{v:15.4f}" for v in p) + "    A\n"
        for k, (name, p) in enumerate(positions.items())
    )
    return header + "".join(rows)


def elevation_model(heights, west=10.0, north=50.0, step=0.1):
    profile = {"driver": "GTiff", "count": 1, "dtype": "int16", "crs": "EPSG:4326", "compress": "lzw", "nodata": -32768}
    with rasterio.MemoryFile() as memory:
        transform = rasterio.Affine(step, 0, west, 0, -step, north)
        with memory.open(height=len(heights), width=len(heights[0]), transform=transform, **profile) as file:
            file.write(np.array(heights, "int16"), 1)
        return memory.read()


def _netcdf():
    with h5py.File(buffer := io.BytesIO(), "w") as file:
        file.create_dataset("time", data=[0.0, 60.0]).attrs["units"] = "seconds since 2024-04-13 10:00:00"
        file.create_dataset("iwv", data=[15.0, 15.5]).attrs["units"] = "kg m-2"
    return buffer.getvalue()


def _igra():
    levels = [
        (1000, 120, 150, 40),
        (850, 1480, 60, 50),
        (700, 3050, -30, 90),
        (500, 5620, -200, 120),
        (300, 9200, -450, 100),
    ]
    return "#ZZM00099999 2024 04 13 12 1115    5 ncdc-gts           490000   110000\n" + "".join(
        f"10 -9999 {100 * p:6d} {h:5d} {t:5d} -9999 {d:5d} -9999 -9999\n" for p, h, t, d in levels
    )


def _export(name):
    return FORMATS[name].write(Request(small_result()))[""]


@cache
def valid_files():
    own = {name[-6:]: data.decode() for name, data in small_files().items()}
    header, epochs = rinex.split(own["MO.rnx"])
    version_3 = "".join([header, *epochs[:4]])
    table = _export("zenith-csv").decode()
    files = {
        "RINEX 3": version_3,
        "RINEX 2": rinex.version_2(content(version_3)),
        "Hatanaka": hatanaka.rnx2crx(version_3),
        "gzip": gzip.compress(version_3.encode(), mtime=0),
        "navigation": "".join(own["st.rnx"].splitlines(keepends=True)[:27]),
        "weather": own["MM.rnx"],
        "clocks": rinex.line("     3.00           C", "RINEX VERSION / TYPE")
        + rinex.line("", "END OF HEADER")
        + "AS G05  2024 04 13 10 00  0.000000  1    0.123456789012E-03\n",
        "SP3": "".join(own["ts.sp3"].splitlines(keepends=True)[:132]) + "EOF\n",
        "ANTEX": "".join(own["as.atx"].splitlines(keepends=True)[:40]),
        "BLQ": "  S001\n" + ("  " + " .00352" * 11 + "\n") * 3 + ("  " + "  -64.7" * 11 + "\n") * 3,
        "site log": (
            "S001 Site Information Form\n Four Character ID : S001\n4.1  Antenna Type : "
            "TRM59800.00\n Date Installed : 2020-05-06\n"
        ),
        "SINEX_TRO": _export("sinex-tro"),
        "COST-716": _export("cost716"),
        "TRP": trp([("S001", 10, 2.31), ("S002", 10, 2.32)]),
        "CRD": crd({"S001": (4115000.0, 800000.0, 4791000.0)}),
        "zenith table": "".join(table.splitlines(keepends=True)[:6]),
        "weather table": (
            "site;date;time;pressure;temp;rh\nA;13.04.2024;10:00;971,2;11,5;70\nA;14.04.2024;10:10;971,0;11,9;68\n"
        ),
        "radiometer table": (
            "time,elevation,Tb23.8,Tb31.4\n2024-04-13T10:00Z,90,30.1,17.2\n2024-04-13T10:01Z,30,55.0,30.3\n"
        ),
        "points": "time,lat,lon,height,satellite\n2024-04-13T11:00:00Z,49,11,400,G05\n",
        "sounding table": "time,lat,lon,altitude,pressure,temp,dewpoint\n"
        + "".join(
            f"2024-04-13 12:00,49,11,{h},{p},{t},{t - 6}\n"
            for h, p, t in [(120, 1000, 15), (1480, 850, 6), (3050, 700, -3), (9200, 300, -45)]
        ),
        "IGRA2": _igra(),
        "los": (
            "  date    time   TbSky23 TbSky31   DelCM  ELact  Rain\n04/13/24 10:00:07   39.80   21.89   15.62   90.0 "
            " .23\n"
        ),
        "lv1": (
            "Record,Date/Time,50,Az(deg),El(deg), Ch  23.834, Ch  30.000\n1,04/13/24 10:00:07,51,0.0,90.0,30.1,17.2\n"
        ),
        "IWV": struct.pack("<2i2f2i", 594811000, 1, 15, 15, 1, 0) + struct.pack("<iBfi", 734695200, 0, 15.0, 900000000),
        "BRT": struct.pack("<4i6f", 666000, 1, 1, 2, 23.84, 31.4, 0, 0, 0, 0)
        + struct.pack("<iB2fi", 734695200, 0, 30.1, 17.2, 900000000),
        "MET": struct.pack("<2i6fi", 599658943, 1, *[0] * 6, 1)
        + struct.pack("<iB3f", 734695200, 0, 971.0, 285.0, 70.0),
        "netCDF": _netcdf(),
        "GeoTIFF": elevation_model([[100, 200], [300, 400]]),
    }
    for module in sorted(Path(__file__).parent.glob("*_samples.py")):  # a family of formats may keep its own
        files |= import_module(f"tests.support.{module.stem}").valid_files()
    return {name: as_bytes(data) for name, data in files.items()}


_INSERTS = [
    b"\n",
    b" ",
    b"-",
    b"9999999999",
    b"nan",
    b"inf",
    b"1e99",
    b"0",
    b'"',
    b",",
    b"\0",
    b"\xff",
    b"\xc2\xb2",
    b"*",
    b">",
]


def damaged(data, random):
    """Cut, or with a few bytes, numbers or lines changed, dropped, added or repeated."""
    data = bytearray(data)
    for _ in range(random.randint(1, 4)):
        at, other, lines = random.randrange(len(data) + 1), random.randrange(len(data) + 1), data.split(b"\n")
        match random.randrange(7):
            case 0:
                del data[at:]
            case 1:
                data[at : at + 1] = bytes([random.randrange(256)])
            case 2:
                del data[at : at + random.randint(1, 30)]
            case 3:
                data[at:at] = random.choice(_INSERTS)
            case 4:
                word = random.choice(_INSERTS)
                data[at : at + len(word)] = word
            case 5:
                data[at:at] = data[other : other + random.randint(1, 200)]
            case _:
                lines[at % len(lines)] = random.choice([b"", lines[other % len(lines)]])
                data = bytearray(b"\n".join(lines))
    return bytes(data)
