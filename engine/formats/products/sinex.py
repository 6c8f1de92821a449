"""SINEX: station coordinates, and the zenith delays of SINEX_TRO 0.01 to 2.00 in their programs' dialects."""

import re
from collections import Counter
from typing import Any

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import quoted
from engine.formats.cells import to_numbers
from engine.formats.document import Document
from engine.formats.products.rows import OVERFLOWN_SIGMA_M, not_used, words_of, zenith_delays
from engine.formats.products.sinex_blocks import (
    MARKER_BLOCKS,
    POSITION_BLOCKS,
    Blocks,
    antenna_positions,
    data_lines,
    epoch_seconds,
    marker_positions,
    other_estimates,
    read_blocks,
)
from engine.formats.products.sinex_columns import Layout, choose_layout
from engine.formats.products.sinex_equipment import EQUIPMENT_BLOCKS, stated_equipment
from engine.geodesy.time import scale_to_gps
from engine.gnss.stations import Coordinates

#: A line's number, and its station, epoch and values.
Record = tuple[int, list[str]]

#: A delay with one decimal and a sigma of a metre or more, with no blank left between them.
_RUN_TOGETHER = re.compile(r"(?<= \d{4}\.\d)(?=\d+\.\d|\*)")
_NAMES = r"TROPO PARAMETERS? NAMES|SOLUTION[_ ]FIELDS_\d"
_UNITS = r"TROPO PARAMETERS? UNITS"
#: Keywords that are read, or that say no more than the rows themselves do.
_KNOWN_KEYWORDS = re.compile(
    rf"\s*(?:{_NAMES}|{_UNITS}|TIME SYSTEM|TROPO PARAMETERS? WIDTH|TROPO SAMPLING INTERVAL|SAMPLING TROP)"
)
_PROSE_BLOCKS = ("FILE/REFERENCE", "FILE/COMMENT")
_DELAY_BLOCKS = ("TROP/DESCRIPTION", "TROP/SOLUTION", *POSITION_BLOCKS, *EQUIPMENT_BLOCKS)
_TIME_SCALES = {"G": "GPS", "GPS": "GPS", "GPST": "GPS", "E": "GPS", "UTC": "UTC", "TAI": "TAI", "C": "BDT"}
#: TropNet's own export writes this sigma beside a gradient of zero that stands for none.
_NO_GRADIENT_SIGMA_M = 0.0999


def is_sinex(document: Document) -> bool:
    return document.head.startswith(("%=SNX", "%=TRO"))


def read_sinex(document: Document) -> tuple[str, list[Any]]:
    """The file's kind and contents: its zenith delays if it has any, and else its coordinates."""
    kind, contents = read_with_equipment(document)
    return kind, contents[:1]


def read_with_equipment(document: Document) -> tuple[str, list[Any]]:
    """As `read_sinex`, with the equipment that the file states after its zenith delays."""
    blocks = read_blocks(document)
    if "TROP/SOLUTION" in blocks:
        delays = _delays(document, blocks)
        return "zenith", [delays, *stated_equipment(blocks, delays, document.time_scale)]

    positions = marker_positions(blocks)
    if document.head.startswith("%=TRO") or not positions:
        raise document.error(
            "The file has no block of zenith delays or coordinates.", "It may be cut short: get it again."
        )
    _name_unused_blocks(document, blocks, MARKER_BLOCKS)
    return "coordinates", [Coordinates(np.array(list(positions)), np.array(list(positions.values())))]


def _name_unused_blocks(document: Document, blocks: Blocks, used: tuple[str, ...]) -> None:
    not_used(document, "block", (title for title in blocks if title not in used + _PROSE_BLOCKS and blocks[title]))
    not_used(document, "estimate", other_estimates(blocks))


class _Solution:
    """The whole rows of TROP/SOLUTION, whose columns are taken by role, so that those left over can be named."""

    def __init__(self, layout: Layout, records: list[Record]) -> None:
        self.layout = layout
        self.records = records
        self._taken: set[int] = set()

    def has(self, role: str) -> bool:
        return role in self.layout.roles

    def take(self, *roles: str) -> Floats:
        """The column of the first of these roles that the file has; NaN if it has none."""
        role = next(filter(self.has, roles), None)
        if role is None:
            return np.full(len(self.records), np.nan)
        column = self.layout.roles.index(role)
        self._taken.add(column)
        cells = [words[2 + column] for _, words in self.records]
        values = to_numbers(cells) / self.layout.scales[column]
        if role.endswith(" sigma"):
            values[np.array([cell.startswith("*") for cell in cells], bool)] = OVERFLOWN_SIGMA_M
        return values

    def left_over(self) -> list[str]:
        return [self.layout.label(column) for column in range(len(self.layout.names)) if column not in self._taken]


def _delays(document: Document, blocks: Blocks) -> ZenithDelays:
    solution = _solution(document, blocks)
    if not any(line.startswith("-TROP/SOLUTION") for line in reversed(document.lines)):
        document.warn("The block of delays has no end, so the file may be cut short.")

    # The total, and its split.
    wet_m = solution.take("wet")
    stated_hydrostatic_m = solution.take("hydrostatic")
    total_m = solution.take("total") if solution.has("total") else stated_hydrostatic_m + wet_m
    hydrostatic_m = stated_hydrostatic_m if solution.has("hydrostatic") else total_m - wet_m
    gradient_m, gradient_sigma_m = _gradients(document, solution)

    # The hydrostatic delay is a model's, so the wet delay's sigma is also the total's.
    sigma_m = solution.take("total sigma", "wet sigma")
    stations, positions = _stations(blocks, [words[0] for _, words in solution.records])
    delays = zenith_delays(
        document,
        [number for number, _ in solution.records],
        stations,
        _times(document, blocks, [words[1] for _, words in solution.records]),
        position=positions,
        total_m=total_m,
        sigma_m=sigma_m,
        hydrostatic_m=hydrostatic_m,
        gradient_m=gradient_m,
        gradient_sigma_m=gradient_sigma_m,
        pressure_hpa=_unless_missing(solution.take("pressure")),
        temperature_k=_unless_missing(solution.take("temperature")),
        water_m=solution.take("water") / 1000,
        mean_temperature_k=solution.take("mean temperature"),
    )

    not_used(document, "column", solution.left_over())
    _name_unused_blocks(document, blocks, _DELAY_BLOCKS)
    description = data_lines(blocks, "TROP/DESCRIPTION")
    not_used(document, "keyword", (line[:30].strip(" :") for line in description if not _KNOWN_KEYWORDS.match(line)))
    return delays


def _keyword(blocks: Blocks, pattern: str) -> list[str]:
    """The values of a keyword of TROP/DESCRIPTION, from all its lines."""
    values: list[str] = []
    for line in data_lines(blocks, "TROP/DESCRIPTION"):
        if match := re.match(rf"\s*(?:{pattern}):?\s(.*)", line):
            values += match[1].split()
    return values


def _solution(document: Document, blocks: Blocks) -> _Solution:
    records: list[Record] = []
    heading: list[str] = []
    for number, line in blocks["TROP/SOLUTION"]:
        if not line.startswith("*"):
            station, *rest = line.split(maxsplit=1)
            records.append((number, [station, *words_of(_RUN_TOGETHER.sub(" ", "".join(rest)))]))
        elif not heading and Layout.of(line.split()[2:]).has_total:
            heading = line.split()[2:]

    # The size of the numbers in the rows of the usual length decides between two lists of names.
    lengths = Counter(len(words) for _, words in records)
    usual_length = max(lengths, key=lambda length: (lengths[length], length), default=2)
    usual_rows = [words[2:] for _, words in records if len(words) == usual_length]
    sample = usual_rows[:: len(usual_rows) // 50 + 1]
    medians = np.array([_median(to_numbers(cells)) for cells in zip(*sample, strict=True)])
    units = to_numbers(_keyword(blocks, _UNITS))
    layout = choose_layout(document, _keyword(blocks, _NAMES), units, heading, medians)

    length = 2 + len(layout.names)
    if usual_length > length:
        document.note(f"Not used: the columns after {quoted(layout.names[-1])}, which have no name.")
    whole = [(number, words) for number, words in records if length <= len(words) <= max(length, usual_length)]
    garbled = {number for number, _ in records} - {number for number, _ in whole}
    document.left_out(list(garbled), "row", "for being cut or garbled")
    return _Solution(layout, whole)


def _median(values: Floats) -> float:
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else np.nan


def _unless_missing(values: Floats) -> Floats:
    """Replace zero and below by NaN: they mark a missing pressure or temperature."""
    return np.where(values > 0, values, np.nan)


def _gradients(document: Document, solution: _Solution) -> tuple[Floats, Floats]:
    """The gradients and their sigmas, east and north.

    Ginan calls its gradients wet. With no hydrostatic gradient in its model, they are the whole.
    """
    gradients, sigmas = [], []
    for direction in ("east", "north"):
        gradient_m = solution.take(direction, f"wet {direction}")
        if not solution.has(direction):
            gradient_m += np.nan_to_num(solution.take(f"dry {direction}"))
        sigma_m = solution.take(f"{direction} sigma", f"wet {direction} sigma")
        stands_for_none = (gradient_m == 0) & (sigma_m > _NO_GRADIENT_SIGMA_M)
        gradients.append(np.where(stands_for_none, np.nan, gradient_m))
        sigmas.append(sigma_m)

    if _has_interchanged_gradients(document, solution.layout):
        document.note(
            "NGL's README_trop2.txt says that the columns TGETOT and TGNTOT are interchanged, so the first was read "
            "as north and the second as east."
        )
        gradients.reverse()
        sigmas.reverse()
    return np.column_stack(gradients), np.column_stack(sigmas)


def _has_interchanged_gradients(document: Document, layout: Layout) -> bool:
    """NGL writes north and then east, under a heading that names east first."""
    agencies = document.lines[0].split()[2:5:2]
    if "NGL" not in agencies or not {"east", "north"} <= set(layout.roles):
        return False
    return layout.roles.index("east") < layout.roles.index("north")


def _stations(blocks: Blocks, names: list[str]) -> tuple[list[str], Floats]:
    """Find each row's station and its position. The blocks may spell a name in either case, and short or long."""
    positions = antenna_positions(blocks)
    spellings: dict[str, str] = {}
    for name in sorted(set(names)):  # upper case sorts first
        spellings.setdefault(name.upper(), name)

    by_code: dict[str, list[str]] = {}
    for name in positions:
        by_code.setdefault(name[:4], []).append(name)
    for name in spellings.keys() - positions.keys():
        alike = by_code.get(name[:4], [])
        is_same = len(alike) == 1 and 4 in (len(name), len(alike[0]))
        positions[name] = positions[alike[0]] if is_same else np.full(3, np.nan)
    stations = [spellings[name.upper()] for name in names]
    return stations, np.reshape([positions[name.upper()] for name in names], (-1, 3))


def _times(document: Document, blocks: Blocks, epochs: list[str]) -> Floats:
    stated = "".join(_keyword(blocks, "TIME SYSTEM")[:1]).upper() or "G"
    if stated not in _TIME_SCALES:
        document.warn(f"The time system {quoted(stated)} is not known; GPS time was taken.")
    document.time_scale = _TIME_SCALES.get(stated, "GPS")
    seconds = {text: epoch_seconds(text) for text in set(epochs)}
    return scale_to_gps(np.array([seconds[text] for text in epochs]), document.time_scale)
