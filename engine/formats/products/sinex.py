"""SINEX: station coordinates, and the zenith delays of SINEX_TRO 0.01 and 2.00."""

import re
from typing import Any

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.text import numbers
from engine.formats.cells import to_numbers
from engine.formats.dates import ordinal_seconds
from engine.formats.document import Document
from engine.formats.products.rows import zenith_delays
from engine.geodesy.frames import is_near_surface, to_cartesian
from engine.geodesy.time import scale_to_gps
from engine.gnss.stations import Coordinates

Blocks = dict[str, list[tuple[int, str]]]
_EPOCH = re.compile(r"(\d{4}|\d\d):(\d{3}):(\d{5})")


def is_sinex(document: Document) -> bool:
    return document.head.startswith(("%=SNX", "%=TRO"))


def read_sinex(document: Document) -> tuple[str, list[Any]]:
    blocks: Blocks = {}
    current: list[tuple[int, str]] = []
    for number, line in enumerate(document.lines, 1):
        if line[:1] in ("+", "-"):
            current = blocks.setdefault(line[1:].strip(), []) if line[0] == "+" else []
        elif line.strip(". ") and not line.startswith("%"):
            current.append((number, line))
    positions = _positions(blocks)
    if "TROP/SOLUTION" in blocks:
        return "zenith", [_delays(document, blocks, positions)]
    if document.head.startswith("%=TRO") or not positions:
        raise document.error(
            "The file has no block of zenith delays or coordinates.", "It may be cut short: get it again."
        )
    return "coordinates", [Coordinates(np.array(list(positions)), np.array(list(positions.values())))]


def _rows(blocks: Blocks, name: str) -> list[list[str]]:
    return [line.split() for _, line in blocks.get(name, []) if not line.startswith("*")]


def _positions(blocks: Blocks) -> dict[str, Floats]:
    """From the best block that has each station; at the antenna, if the file gives its height."""
    found = {}
    for row in _rows(blocks, "SITE/ID"):
        place = numbers(" ".join(word for word in row[2:] if re.fullmatch(r"-?\d+\.\d+", word)))
        if len(place) >= 3 and re.search(r"\.\d{4,} +-?\d+\.\d{4,}", " ".join(row)):
            found[row[0]] = to_cartesian(np.radians(place[1]), np.radians(place[0]), place[2])
    for row in _rows(blocks, "SITE/COORDINATES") + _rows(blocks, "TROP/STA_COORDINATES"):
        found[row[0]] = np.array(numbers(" ".join(word for word in row[1:] if "." in word))[:3])
    estimates: dict[str, Floats] = {}
    for row in _rows(blocks, "SOLUTION/ESTIMATE"):
        if len(row) > 8 and row[1] in ("STAX", "STAY", "STAZ"):
            estimates.setdefault(row[2], np.full(3, np.nan))["XYZ".index(row[1][3])] = to_numbers([row[8]])[0]
    found = {name: p for name, p in (found | estimates).items() if len(p) == 3 and is_near_surface(p)}
    if "TROP/SOLUTION" in blocks:
        heights = {row[0]: to_numbers(row[-3:-2])[0] for row in _rows(blocks, "SITE/ECCENTRICITY") if "UNE" in row[:-3]}
        found = {
            n: p * (1 + np.nan_to_num(heights.get(n, 0.0)).clip(-100, 100) / np.linalg.norm(p))
            for n, p in found.items()
        }
    return found


def _delays(document: Document, blocks: Blocks, positions: dict[str, Floats]) -> ZenithDelays:
    description = "\n".join(line for _, line in blocks.get("TROP/DESCRIPTION", []) if not line.startswith("*"))

    def keyword(pattern: str) -> list[str]:
        return " ".join(re.findall(rf"^ (?:{pattern}):? +(.*)", description, re.MULTILINE)).split()

    comments = [line.split()[2:] for _, line in blocks["TROP/SOLUTION"] if line.startswith("*") and "TRO" in line]
    names = keyword("TROPO PARAMETERS? NAMES|SOLUTION_FIELDS_[12]") or next(iter(comments), [])
    if not ("TROTOT" in names or {"TRODRY", "TROWET"} <= set(names)):
        raise document.error("No column is named TROTOT.", "Give a file with total zenith delays.")
    records = [(n, line.split()) for n, line in blocks["TROP/SOLUTION"] if not line.startswith("*")]
    whole = [(n, row) for n, row in records if len(row) >= 2 + len(names)]
    document.left_out([n for n, row in records if len(row) < 2 + len(names)], "row", "for being cut or garbled")
    scales = dict(enumerate(to_numbers(keyword("TROPO PARAMETERS? UNITS"))))

    def column(name: str, after: int = 0) -> Floats:
        at = names.index(name) + after if name in names else len(names)
        if at >= len(names) or (after and names[at] != "STDDEV"):
            return np.full(len(whole), np.nan)
        scale = scales.get(at, 1000.0)
        if scale not in (1.0, 100.0, 1000.0, 10_000.0):
            document.warn(
                f"The units line gives {scale:g} for the sigma or the delay, which cannot be; millimetres were taken."
            )
            scale = 1000.0
        return to_numbers([row[2 + at] for _, row in whole]) / scale

    document.time_scale = "UTC" if keyword("TIME SYSTEM")[:1] == ["UTC"] else "GPS"
    stamps = {text: _seconds(text) for text in {row[1] for _, row in whole}}
    total = column("TROTOT") if "TROTOT" in names else column("TRODRY") + column("TROWET")
    return zenith_delays(
        document,
        [n for n, _ in whole],
        [row[0] for _, row in whole],
        scale_to_gps(np.array([stamps[row[1]] for _, row in whole]), document.time_scale),
        position=np.reshape([positions.get(row[0], np.full(3, np.nan)) for _, row in whole], (-1, 3)),
        total_m=total,
        sigma_m=column("TROTOT", after=1),
        hydrostatic_m=column("TRODRY") if "TRODRY" in names else total - column("TROWET"),
        gradient_m=np.column_stack([column("TGETOT"), column("TGNTOT")]),
    )


def _seconds(text: str) -> float:
    try:
        year, day, second = map(int, _EPOCH.fullmatch(text).groups())  # type: ignore[union-attr]
        return ordinal_seconds(year, day) + second
    except (ValueError, AttributeError):
        return np.nan
