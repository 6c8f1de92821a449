"""The stations' zenith delays as SINEX_TRO 2.00 and as COST-716."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime

import numpy as np

from engine.core.arrays import groups
from engine.exports.request import Request
from engine.geodesy.frames import to_geodetic
from engine.geodesy.geoid import above_sea_level
from engine.geodesy.time import DAY, from_datetime, gps_to_utc, to_calendar
from engine.prediction.stations import StationSeries

_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC".split()  # noqa: SIM905 (not by locale)
_COLUMNS = "TROTOT STDDEV TGNTOT STDDEV TGETOT STDDEV TROWET IWV"
#: Stands for a gradient that is not known, with a sigma that says so.
_NO_GRADIENT_SIGMA_MM = 99.999


def _stations(request: Request, width: int) -> Iterator[tuple[str, str, StationSeries]]:
    """Each station's code, which is unique and fits the format; its own name; and its rows."""
    series, taken = request.result.series, set[str]()
    for own in (series[rows] for rows in groups(series.station)):
        name = re.sub(r"[^ -~]", "?", own.station[0])
        code = base = re.sub(r"[^A-Z0-9]", "", name.upper())[:width].ljust(4, "_")
        for number in range(2, len(taken) + 3):
            code = code if code not in taken else base[: width - len(str(number))] + str(number)
        taken.add(code)
        yield code, name, own


def _epoch(time: float) -> str:
    return f"{to_calendar(round(time)):%Y:%j}:{round(time) % DAY:05.0f}"


def sinex_tro(request: Request) -> str:
    """In GPS time. Coordinates are those of the antenna, where the delay holds."""
    epochs, stations = request.result.epochs, list(_stations(request, 9))
    span = f"{_epoch(epochs[0])} {_epoch(epochs[-1])}"
    count = len(_COLUMNS.split())
    step_s = np.median(np.diff(np.unique(epochs))) if epochs[-1] > epochs[0] else 0
    blocks: dict[str, list[str]] = {
        "FILE/REFERENCE": ["*INFO_TYPE_________ INFO" + "_" * 56, f" {'SOFTWARE':<18} {request.remarks[0]}"],
        "FILE/COMMENT": [f" {remark}" for remark in request.remarks[1:]],
        "TROP/DESCRIPTION": [
            "*_________KEYWORD_____________ __VALUE(S)" + "_" * 39,
            f" {'TROPO SAMPLING INTERVAL':<29} {step_s:.0f}",
            f" {'TIME SYSTEM':<29} G",
            f" {'TROPO PARAMETER NAMES':<29} {_COLUMNS}",
            f" {'TROPO PARAMETER UNITS':<29} {' '.join([' 1e+03'] * (count - 1))}   1",
            f" {'TROPO PARAMETER WIDTH':<29} " + " ".join(f"{width:6d}" for width in (6, 6, 7, 6, 7, 6, 6, 6)),
        ],
        "SITE/ID": ["*STATION__ PT __DOMES__ T _STATION_DESCRIPTION__ _LONGITUDE _LATITUDE_ _HGT_ELI_ _HGT_MSL_"],
        "SITE/COORDINATES": [
            "*STATION__ PT SOLN T __DATA_START__ __DATA_END____ __STA_X_____ __STA_Y_____ __STA_Z_____ SYSTEM REMRK"
        ],
        "TROP/SOLUTION": [f"*STATION__ ____EPOCH_____ {_COLUMNS}"],
    }
    for code, name, own in stations:
        position = own.position.mean(axis=0)
        latitude, longitude, height = to_geodetic(position)
        place = (
            f"{np.degrees(longitude) % 360:10.6f} {np.degrees(latitude):10.6f} {height:9.3f} "
            f"{above_sea_level(position):9.3f}"
        )
        blocks["SITE/ID"].append(f" {code:<9}  A --------- P {name:<22.22} {place}")
        blocks["SITE/COORDINATES"].append(
            f" {code:<9}  A    1 P {span} " + " ".join(f"{v:12.3f}" for v in position) + " ------   TRN"
        )
        gradient = np.nan_to_num(1000 * own.gradient_m)
        sigma = np.nan_to_num(1000 * own.gradient_sigma_m, nan=_NO_GRADIENT_SIGMA_MM)
        lengths = 1000 * np.column_stack([own.ztd_m, own.ztd_sigma_m, own.zwd_m, own.pwv_m])
        blocks["TROP/SOLUTION"] += [
            f" {code:<9} {_epoch(time)} {v[0]:6.1f} {v[1]:6.1f} {g[1]:7.3f} {s[1]:6.3f} {g[0]:7.3f} {s[0]:6.3f} "
            f"{v[2]:6.1f} {v[3]:6.2f}"
            for time, v, g, s in zip(
                own.time.tolist(), lengths.tolist(), gradient.tolist(), sigma.tolist(), strict=True
            )
        ]
    lines = [f"%=TRO 2.00 TRN {_epoch(from_datetime(datetime.now(UTC)))} TRN {span} P MIX"]
    for title, content in blocks.items():
        lines += [f"+{title}", *content, f"-{title}"]
    return "\n".join([*lines, "%=ENDTRO", ""])


def _stamp(moment: datetime) -> str:
    return f"{moment:%d}-{_MONTHS[moment.month - 1]}-{moment:%Y %H:%M:%S}"


def cost716(request: Request) -> str:
    """Version 2.2a, in UTC. A sample carries no date, so each station has one block for each day."""
    lines = []
    status = "TEST" if request.result.summary["simulated"] else "OPER"
    for code, name, series in _stations(request, 4):
        utc = np.rint(gps_to_utc(series.time))
        for rows in groups(utc // DAY):
            own, position = series[rows], series.position[rows[0]]
            latitude, longitude, height = to_geodetic(position)
            step_min = int(np.median(np.diff(own.time)) // 60) if len(own) > 1 else -99
            about = f"{name:.20} ({'simulated; ' * (status == 'TEST')}anchor {request.result.anchors(own.time[:1])[0]})"
            lines += [
                "-" * 100,
                f"{'COST-716 V2.2a':<25}{'E-GVAP':<25}{status:<25}",
                f"{code} {'XXXXXXXXX':<20}{about}",
                f"{'UNKNOWN':<25}UNKNOWN",
                f"{np.degrees(latitude):12.6f}{np.degrees(longitude) % 360:12.6f}"
                f"{height:12.3f}{above_sea_level(position):12.3f}{0:12.3f}",
                f"{_stamp(to_calendar(utc[rows[0]])):<25}{_stamp(datetime.now(UTC))}",
                f"{'TRN_':<25}{request.remarks[0]:<25}{'UNKNOWN':<25}UNKNOWN",
                f"{step_min:5d}{-99:5d}{-99:5d}",
                "FFFFFFFF",
                f"{len(own):4d}",
            ]
            lengths = 1000 * np.column_stack([own.ztd_m, own.ztd_sigma_m, own.zwd_m, own.pwv_m])
            gradients = np.hstack(
                [
                    np.nan_to_num(1000 * own.gradient_m, nan=999.99)[:, ::-1],
                    np.nan_to_num(1000 * own.gradient_sigma_m, nan=-9.99)[:, ::-1],
                ]
            )
            for seconds, values, slopes in zip(utc[rows].tolist(), lengths.tolist(), gradients.tolist(), strict=True):
                t = to_calendar(seconds)
                numbers = "".join(f"{v:7.1f}" for v in [*values, -9.9, -9.9, -9.9]) + "".join(
                    f"{v:7.2f}" for v in slopes
                )
                lines += [f"{t.hour:3d}{t.minute:3d}{t.second:3d} FFFFFFFF{numbers} -99.999", "   0"]
    return "\n".join([*lines, "-" * 100, ""])
