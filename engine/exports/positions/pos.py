"""RTKLIB's solution file, with latitude, longitude and height at GPS times."""

import numpy as np

import engine
from engine.exports.positions.rows import Placed
from engine.formats.document import SIMULATED
from engine.geodesy.frames import to_geodetic
from engine.geodesy.time import to_calendar
from engine.positioning.solution import Positions

_FIXED, _FLOAT, _SINGLE, _PPP = 1, 2, 5, 6
#: A position without a base is called PPP if it is better than this, which code alone is not.
_PPP_SIGMA_M = 0.5
#: RTKLIB's programs take the time system and the kind of coordinates from these words.
_LEGEND = "% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)"
_COLUMNS = (
    "%  GPST                  latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)  sdne(m)"
    "  sdeu(m)  sdun(m) age(s)  ratio"
)
_ROW = "%s %14.9f %14.9f %10.4f %3d %3d" + " %8.4f" * 6 + "   0.00    0.0"


def pos_text(positions: Positions, placed: Placed) -> bytes:
    """Write the positions in the user's frame. For a classical datum, the frame of its heights is used."""
    frame, track = placed.reframed.description, placed.track
    about = {
        "program": f"TropNet {engine.__version__}",
        "rover": positions.rover,
        "pos mode": positions.motion,
        "frame": frame["height_datum"] + (f" at {frame['epoch']:.2f}" if frame["epoch"] else ""),
        "note": "The coordinates and their sigmas are in that frame. WGS84 below is only the format's fixed legend.",
    }
    if positions.simulated:
        about["comment"] = SIMULATED
    header = [f"% {name:<10}: {' '.join(text.split())}" for name, text in about.items()]

    if positions.method == "alone":
        quality = np.where(np.linalg.norm(track.sigma_m[:, :2], axis=1) < _PPP_SIGMA_M, _PPP, _SINGLE)
    else:
        quality = np.where(track.fixed, _FIXED, _FLOAT)

    # The covariances are written as signed square roots: nn, ee, uu, ne, eu, un.
    east, north, up = range(3)
    first_axis = [north, east, up, north, east, up]
    second_axis = [north, east, up, east, up, north]
    covariance = placed.position_covariance[:, first_axis, second_axis]
    roots_m = np.sign(covariance) * np.sqrt(np.abs(covariance))

    latitude, longitude, height = to_geodetic(placed.reframed.position)
    times = [f"{to_calendar(round(time, 3)):%Y/%m/%d %H:%M:%S.%f}"[:-3] for time in track.time.tolist()]
    numbers = np.column_stack([np.degrees(latitude), np.degrees(longitude), height, quality, track.satellites, roots_m])
    rows = [_ROW % (time, *row) for time, row in zip(times, numbers.tolist(), strict=True)]
    return "\n".join([*header, "%", _LEGEND, _COLUMNS, *rows, ""]).encode()
