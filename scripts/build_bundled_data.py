"""Rebuild engine/geodesy/data from its two public-domain sources.

    python scripts/build_bundled_data.py egm96_15.gtx countries-50m.json

The first file is NGA's EGM96 grid, in Debian's proj-data. The second is Natural Earth's 1:50m
countries as TopoJSON, in npm's world-atlas.
"""

import json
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
    scale, shift = topology["transform"]["scale"], topology["transform"]["translate"]
    lines = [np.cumsum(arc, axis=0) * scale + shift for arc in topology["arcs"]]
    points = np.rint(np.concatenate(lines) * 1000).astype(np.int32)
    np.savez_compressed(
        TARGET / "outlines.npz",
        steps_mdeg=np.diff(points, axis=0, prepend=0).astype(np.int32),
        ends=np.cumsum([len(line) for line in lines]),
    )


if __name__ == "__main__":
    build_geoid(Path(sys.argv[1]))
    build_outlines(Path(sys.argv[2]))
