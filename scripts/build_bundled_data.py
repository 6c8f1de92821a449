"""Rebuild engine/geodesy/data from its three public sources.

    python scripts/build_bundled_data.py egm96_15.gtx countries-50m.json stations-i.db

The first file is NGA's EGM96 grid, in Debian's proj-data. The second is Natural Earth's 1:50m
countries as TopoJSON, in npm's world-atlas. The third is the WMO station list of ECMWF's Metview,
in Debian's metview-data.
"""

import json
import re
import struct
import sys
from pathlib import Path

import numpy as np

TARGET = Path(__file__).parent.parent / "engine" / "geodesy" / "data"


def build_geoid(gtx: Path) -> None:
    data = gtx.read_bytes()
    *corner_and_steps, rows, columns = struct.unpack(">4d2i", data[:40])
    if corner_and_steps != [-90, -180, 0.25, 0.25]:
        raise SystemExit(f"{gtx} is not the global 15-minute grid.")
    grid = np.frombuffer(data, ">f4", offset=40).reshape(rows, columns)[::2, ::2]
    closed = np.column_stack([grid, grid[:, 0]])
    np.savez_compressed(TARGET / "geoid.npz", undulation_dm=np.rint(closed * 10).astype(np.int16))


def build_outlines(topojson: Path) -> None:
    """A topology's arcs hold each coast and each border once."""
    topology = json.loads(topojson.read_text())
    scale = topology["transform"]["scale"]
    shift = topology["transform"]["translate"]
    lines = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    points = np.rint(np.concatenate(lines) * 1000).astype(np.int32)
    np.savez_compressed(
        TARGET / "outlines.npz",
        steps_mdeg=np.diff(points, axis=0, prepend=0).astype(np.int32),
        ends=np.cumsum([len(line) for line in lines]),
    )


def build_stations(database: Path) -> None:
    """A record starts with the WMO index twice, then hundredths of a degree, then four flags."""
    records = re.finditer(rb"(...\0)\1\0{4}((?:..(?:\0{6}|\xff{6})){2})[-A-Z]{4}", database.read_bytes(), re.DOTALL)
    rows = {int.from_bytes(r[1], "little"): struct.unpack("<2q", r[2]) for r in records}
    table = [(index, *place) for index, place in sorted(rows.items()) if 1000 < index < 100_000]
    np.savez_compressed(TARGET / "wmo_stations.npz", index_latitude_longitude=np.array(table, np.int32).T)


if __name__ == "__main__":
    build_geoid(Path(sys.argv[1]))
    build_outlines(Path(sys.argv[2]))
    build_stations(Path(sys.argv[3]))
