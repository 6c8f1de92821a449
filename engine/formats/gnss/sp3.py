"""SP3 orbit files, versions a to d."""

import re

import numpy as np

from engine.core.arrays import Bools, Floats
from engine.core.errors import listed
from engine.formats.document import MOST_BYTES_AS_FRUGAL_LINES, Document
from engine.formats.fixed_width import FixedWidth, decimals
from engine.formats.rinex.header import epoch, satellite_name
from engine.geodesy.time import DAY, WEEK, scale_to_gps, spoken, to_calendar
from engine.gnss.antenna_models import model_of_orbits
from engine.gnss.orbits import Clocks, PreciseOrbits

_NO_CLOCK_US = 999_999.0
#: The places of a position record's flags, counted from zero: P for a predicted clock, and M for a manoeuvre since
#: the epoch before.
_CLOCK_PREDICTED_COLUMN = 75
_MANOEUVRE_COLUMN = 78
#: Positions this near to a manoeuvre are dropped. The gap is too long to bridge, so no polynomial runs across the kink.
_MANOEUVRE_MARGIN_S = 1800.0


def is_sp3(document: Document) -> bool:
    return bool(re.match(r"#[a-d ][PV ]\d{4} .*\n##", document.head))


def read_sp3(document: Document) -> PreciseOrbits:
    """Positions and clocks. Zero positions and 999999 clocks are missing values.

    Predicted clocks are marked as such, and a satellite has no positions around a manoeuvre.
    """
    text = FixedWidth(document.plain_within(MOST_BYTES_AS_FRUGAL_LINES))
    letter = text.columns(np.arange(len(text)), 0, 1)[:, 0]
    scale = re.search(r"^%c .. .. (GPS|GAL|UTC|GLO|TAI|BDT)", document.head, re.MULTILINE)
    document.time_scale = scale[1] if scale else "GPS"
    epoch_rows = np.flatnonzero(letter == ord("*"))
    tags = np.array([_time(text.line(row)) for row in epoch_rows.tolist()])
    rows = np.flatnonzero((letter == ord("P")) & (np.cumsum(letter == ord("*")) > 0))
    values = np.column_stack([decimals(text.columns(rows, 4 + 14 * k, 14), 6) for k in range(4)])
    codes, code = np.unique(text.columns(rows, 1, 3).view("S3").ravel(), return_inverse=True)
    names = np.array([_name(raw) for raw in codes.tolist()], "U3")[code]
    times = tags[np.searchsorted(epoch_rows, rows) - 1]
    # A second record of a satellite under one epoch line belongs to an epoch whose line was lost.
    first = np.unique(np.searchsorted(epoch_rows, rows) * len(codes) + code, return_index=True)[1]
    sound = np.isfinite(values[:, :3]).all(axis=1) & np.isfinite(times) & (names != "")
    sound &= np.isin(np.arange(len(rows)), first)
    document.left_out((rows[~sound] + 1).tolist(), "record", "for being cut or garbled")
    if not sound.any():
        raise document.error("The file holds no satellite position.", "It is cut short: download it again.")
    if b"\nEOF" not in document.plain[-200:]:
        document.warn("The file ends without EOF, so it may be cut short.")
    epochs, row = np.unique(scale_to_gps(times[sound], document.time_scale), return_inverse=True)
    satellites, column = np.unique(names[sound], return_inverse=True)
    table = np.full((len(epochs), len(satellites), 4), np.nan)
    table[row, column] = values[sound]
    positions, clock_us = table[..., :3] * 1000, table[..., 3]
    positions[~(np.linalg.norm(positions, axis=2) > 6e6)] = np.nan
    clock_s = np.where(abs(clock_us) < _NO_CLOCK_US, clock_us * 1e-6, np.nan)

    # The flags, as tables of the same shape.
    predicted, manoeuvred = np.zeros((2, *clock_s.shape), bool)
    predicted[row, column] = text.columns(rows[sound], _CLOCK_PREDICTED_COLUMN, 1)[:, 0] == ord("P")
    manoeuvred[row, column] = text.columns(rows[sound], _MANOEUVRE_COLUMN, 1)[:, 0] == ord("M")

    positions[_near_manoeuvres(manoeuvred, epochs)] = np.nan
    if manoeuvred.any():
        document.note(
            f"The file flags a manoeuvre of {listed(satellites[manoeuvred.any(axis=0)])}, first at "
            f"{spoken(epochs[manoeuvred.any(axis=1)][0])}. The hour around a manoeuvre is left out."
        )

    clocks = Clocks(epochs, satellites.tolist(), clock_s, predicted if predicted.any() else None)
    frame = document.head[46:51].strip()
    model = model_of_orbits(document.name, document.head, to_calendar(epochs[len(epochs) // 2]).date())
    return PreciseOrbits(epochs, satellites.tolist(), positions, clocks, frame=frame, antenna_model=model)


def _near_manoeuvres(manoeuvred: Bools, epochs: Floats) -> Bools:
    near = np.zeros(manoeuvred.shape, bool)
    for row, column in np.argwhere(manoeuvred):
        near[abs(epochs - epochs[row]) <= _MANOEUVRE_MARGIN_S, column] = True
    return near


def _time(line: str) -> float:
    try:
        return epoch(line[1:].split()[:6])
    except ValueError:
        return np.nan


def _name(raw: bytes) -> str:
    try:
        return satellite_name(raw.decode("latin-1"))
    except ValueError:
        return ""


def write_sp3(orbits: PreciseOrbits, comment: str) -> str:
    """An SP3-d file of evenly spaced orbits."""

    def stamp(time: float) -> str:
        t = to_calendar(time)
        return f"{t.year:4d} {t.month:2d} {t.day:2d} {t.hour:2d} {t.minute:2d} {t.second:11.8f}"

    start = orbits.times[0]
    step = orbits.times[1] - orbits.times[0]
    names = orbits.satellites
    slots = names + ["  0"] * (max(85, -(-len(names) // 17) * 17) - len(names))
    listing = ["".join(slots[i : i + 17]) for i in range(0, len(slots), 17)]
    lines = [
        f"#dP{stamp(start)} {len(orbits.times):7d} ORBIT {orbits.frame:5.5} FIT  TRN",
        f"## {start // WEEK:4.0f} {start % WEEK:15.8f} {step:14.8f} "
        f"{44244 + start // DAY:5.0f} {start % DAY / DAY:15.13f}",
        *(f"+  {len(names) if i == 0 else '':>3}   {row}" for i, row in enumerate(listing)),
        *["++       " + "  0" * 17] * len(listing),
        "%c M  cc GPS ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        "%c cc cc ccc ccc cccc cccc cccc cccc ccccc ccccc ccccc ccccc",
        *["%f  0.0000000  0.000000000  0.00000000000  0.000000000000000"] * 2,
        *["%i    0    0    0    0      0      0      0      0         0"] * 2,
        f"/* {comment}",
        *["/*"] * 3,
    ]
    clock_us = np.nan_to_num(orbits.clocks.at(orbits.times, names, exact=True) * 1e6, nan=999_999.999999)
    table = np.dstack([np.nan_to_num(orbits.positions) / 1000, clock_us])
    for time, block in zip(orbits.times, table.tolist(), strict=True):
        lines.append(f"*  {stamp(time)}")
        lines += [f"P{n}" + "".join(f"{v:14.6f}" for v in row) for n, row in zip(names, block, strict=True)]
    return "\n".join([*lines, "EOF", ""])
