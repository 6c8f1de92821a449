"""Which quantity each column of a SINEX_TRO solution holds, and in what unit.

A file names its columns twice: in TROP/DESCRIPTION, and in a comment above the rows. Programs spell the names in
their own ways, and NGL's two lists disagree.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from engine.atmosphere.zenith_delays import TOTAL_DELAY_RANGE_M
from engine.core.arrays import Floats
from engine.core.errors import quoted
from engine.formats.document import Document

_SPELLINGS = {
    "total": "TROTOT TRTOT ZTD ZPD",
    "hydrostatic": "TRODRY TRDRY TROHYD ZHD",
    "wet": "TROWET TRWET ZWD",
    "north": "TGNTOT",
    "east": "TGETOT",
    "wet north": "TGNWET",
    "wet east": "TGEWET",
    "dry north": "TGNDRY",
    "dry east": "TGEDRY",
    "water": "IWV PWV WVAPOR",
    "mean temperature": "WMTEMP MTEMP",
    "pressure": "PRESS",
    "temperature": "TEMDRY",
}
_ROLES = {spelling: role for role, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_SIGMAS = {"STDDEV", "STDEV", "STDV", "SDEV", "STD", "SD", "SIG", "SIGMA", "RMS", "ERR", "ERROR"}
#: The roles that are lengths, which are in millimetres unless the file says otherwise.
_LENGTHS = {"total", "hydrostatic", "wet", "north", "east", "wet north", "wet east", "dry north", "dry east"}
_LENGTH_SCALES = (1.0, 100.0, 1000.0, 10_000.0)
#: The range of a column's median: in metres, kg/m², kelvin or hPa.
_USUAL = {
    "total": TOTAL_DELAY_RANGE_M,
    "hydrostatic": TOTAL_DELAY_RANGE_M,
    "wet": (-0.03, 0.6),
    "north": (-0.02, 0.02),
    "east": (-0.02, 0.02),
    "total sigma": (0.0, 0.05),
    "wet sigma": (0.0, 0.05),
    "north sigma": (0.0, 0.02),
    "east sigma": (0.0, 0.02),
    "water": (-5.0, 100.0),
    "mean temperature": (200.0, 320.0),
    "pressure": (400.0, 1100.0),
}


@dataclass
class Layout:
    """One interpretation of the columns that follow the station and the epoch."""

    names: list[str]
    #: Each column's role, such as "wet" or "total sigma"; empty for a column that TropNet does not know.
    roles: list[str]
    #: What each column's numbers are divided by.
    scales: list[float]

    @classmethod
    def of(cls, names: Sequence[str]) -> "Layout":
        """Interpret these column names with the format's usual units."""
        roles: list[str] = []
        for name in names:
            roles.append(_role(name, previous=roles[-1] if roles else ""))
        scales = [1000.0 if _is_length(role) else 1.0 for role in roles]
        return cls(list(names), roles, scales)

    @property
    def has_total(self) -> bool:
        return "total" in self.roles or {"hydrostatic", "wet"} <= set(self.roles)

    def label(self, column: int) -> str:
        """The column's name for a message. A sigma is told from the others by what it follows."""
        name = self.names[column]
        is_sigma = column > 0 and name.strip("_").upper() in _SIGMAS
        return f"{name} of {self.names[column - 1]}" if is_sigma else name

    def misfits(self, medians: Floats) -> int:
        """The number of columns whose median is not one that their quantity has."""
        count = 0
        for role, scale, median in zip(self.roles, self.scales, medians, strict=False):
            low, high = _USUAL.get(role, (-np.inf, np.inf))
            count += not low <= median / scale <= high
        return count


def _role(name: str, previous: str) -> str:
    """Find a column's role.

    A sigma belongs to the column before it, unless its name says otherwise, as in TROTOT_STD.
    """
    parts = re.findall(r"[A-Z]+", name.upper())
    quantity = next((_ROLES[part] for part in parts if part in _ROLES), "")
    if not _SIGMAS.intersection(parts):
        return quantity if len(parts) == 1 else ""
    quantity = quantity or previous
    return f"{quantity} sigma" if quantity in _SPELLINGS else ""


def _is_length(role: str) -> bool:
    return role.removesuffix(" sigma") in _LENGTHS


def choose_layout(
    document: Document, declared: list[str], units: Floats, heading: list[str], medians: Floats
) -> Layout:
    """Choose the columns' layout: the declared fields, unless the heading fits the numbers better.

    `medians` has one value for each column that most rows have.
    """
    by_description, by_heading = Layout.of(declared), Layout.of(heading)
    candidates = [layout for layout in (by_description, by_heading) if layout.has_total]
    if not candidates:
        raise document.error("No column is named TROTOT.", "Give a file with total zenith delays.")

    for layout in candidates:
        if layout is by_description or len(heading) == len(units):
            _take_units(document, layout, units)

    def doubt(layout: Layout) -> tuple[bool, int, bool]:
        return len(layout.names) != len(medians), layout.misfits(medians), "total" not in layout.roles

    chosen = min(candidates, key=doubt)  # of equals, the first
    if len(candidates) == 2 and by_description.roles != by_heading.roles:
        followed = "declared fields" if chosen is by_description else "heading"
        document.warn(
            f"The declared fields, {quoted(' '.join(declared), 100)}, disagree with the heading, "
            f"{quoted(' '.join(heading), 100)}. The numbers were read by the {followed}."
        )
    _notice_metres(document, chosen, medians)
    return chosen


def _take_units(document: Document, layout: Layout, units: Floats) -> None:
    """Apply a line of units. If one entry is impossible, as in EUREF's, the whole line is ignored."""
    stated = list(zip(layout.roles, units.tolist(), strict=False))
    for role, scale in stated:
        if _is_length(role) and scale not in _LENGTH_SCALES:
            document.warn(
                f"The units line gives {scale:g} for the sigma or the delay, which cannot be; millimetres were taken."
            )
            return
    for column, (_, scale) in enumerate(stated):
        if scale > 0:
            layout.scales[column] = scale


def _notice_metres(document: Document, layout: Layout, medians: Floats) -> None:
    """Correct the unit of delays such as 2.3, which are in metres whatever the header says."""
    column = layout.roles.index("total" if "total" in layout.roles else "hydrostatic")
    low, high = TOTAL_DELAY_RANGE_M
    if column < len(medians) and layout.scales[column] != 1 and low < medians[column] < high:
        document.note("The delays have the size of metres, and were read as such, with their sigmas and gradients.")
        for other, role in enumerate(layout.roles):
            if _is_length(role):
                layout.scales[other] = 1.0
