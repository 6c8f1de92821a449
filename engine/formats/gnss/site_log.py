"""IGS site logs: a station's place and its history of antennas."""

import re
from typing import Any

import numpy as np

from engine.core.text import numbers
from engine.formats.dates import read_times
from engine.formats.document import Document
from engine.geodesy.frames import is_near_surface
from engine.gnss.observations import Setup
from engine.gnss.stations import Coordinates, SiteLog


def is_site_log(document: Document) -> bool:
    return bool(re.search(r"Site Information Form", document.head[:400], re.IGNORECASE))


def _field(text: str, label: str) -> str:
    match = re.search(rf"{label}[^:\n]*: ?(.*)", text)
    return match[1].strip() if match else ""


def _number(text: str, label: str) -> float:
    return next(iter(numbers(re.sub(r"\(.*", "", _field(text, label)))), 0.0)


def read_site_log(document: Document) -> list[Any]:
    text = "\n".join(document.lines)
    name = _field(text, "(?:Four|Nine) Character ID")[:4].upper()
    setups = []
    for section in re.split(r"^4\.\d+ +(?=Antenna Type)", text.split("\n5. ")[0], flags=re.MULTILINE)[1:]:
        section = section.split("\n4.x")[0]
        since = read_times(document, [_field(section, "Date Installed")], [0])[0][0]
        model = _field(section, "Antenna Type")[:16].strip()
        radome = _field(section, "Antenna Radome Type")[:4]
        up, north, east = (_number(section, f"Marker->ARP {axis}") for axis in ("Up", "North", "East"))
        if np.isfinite(since):
            setups.append(
                Setup(float(since), "", f"{model:<16}{radome if radome.isalpha() else 'NONE'}", (east, north, up))
            )
    if not (name and setups):
        raise document.error(
            "The log has no station code, or no antenna with its date.", "Fill in its sections 1 and 4."
        )
    position = np.array([_number(text, f"{axis} coordinate") for axis in "XYZ"])
    place = [Coordinates(np.array([name]), position[None])] if is_near_surface(position) else []
    return [SiteLog(name, sorted(setups, key=lambda setup: setup.since)), *place]
