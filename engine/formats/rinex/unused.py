"""Name what an observation file holds and TropNet does not use, so that nothing is dropped in silence."""

from collections.abc import Sequence

import numpy as np

from engine.core.errors import counted, listed
from engine.core.text import numbers
from engine.formats.document import Document
from engine.formats.fixed_width import POINT, FixedWidth
from engine.formats.rinex.epochs import Block
from engine.formats.rinex.header import Header, satellite_name
from engine.gnss.observations import Observations
from engine.gnss.systems import CONSTELLATIONS

SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "R": "GLONASS", "C": "BeiDou", "J": "QZSS", "I": "NavIC", "S": "SBAS"}
#: By system letter and RINEX band digit.
_BAND_NAMES = {"E1": "E1", "E5": "E5a", "E7": "E5b", "E8": "E5", "E6": "E6"}
#: So many records of each block are looked at to see which signals a file really holds.
_MOST_RECORDS = 5000
#: A satellite that was seen for fewer epochs may just have been rising or setting.
_FEW_EPOCHS = 20


def name_unused_header_values(document: Document, header: Header) -> None:
    """Those that would change the result."""
    if not header.all("ANTENNA: DELTA H/E/N"):
        document.warn("The header has no line ANTENNA: DELTA H/E/N, so the antenna is taken to be on the marker.")
    elif len(numbers(header.last("ANTENNA: DELTA H/E/N"))) not in (0, 3):
        document.warn("The line ANTENNA: DELTA H/E/N does not hold three numbers. Check the antenna's height.")

    for label, consequence in (
        ("ANTENNA: DELTA X/Y/Z", "the antenna's place on a vehicle"),
        ("ANTENNA: ZERODIR AZI", "the antenna is taken to point north"),
    ):
        if any(numbers(header.last(label))):
            document.warn(f"Not used: the header's {label} ({consequence}).")

    if any(line[2:].strip() for line in header.all("SYS / PCVS APPLIED")):
        document.warn(
            "The header says that antenna corrections were already applied (SYS / PCVS APPLIED). "
            "A run with an ANTEX file applies them again."
        )


def name_unused_signals(
    document: Document, text: FixedWidth, blocks: Sequence[Block], observations: Observations
) -> None:
    """The constellations and carriers that were passed over, and the satellites that lack a second carrier."""
    satellites, bands = _tracked(text, blocks)
    complete = observations.complete.any(axis=0)
    used = {observations.satellites[column][0] for column in np.flatnonzero(complete)}

    unused = []
    for system, name in SYSTEM_NAMES.items():
        count = sum(satellite[0] == system for satellite in satellites)
        if not count:
            continue
        if system not in CONSTELLATIONS:
            unused.append(name)
            continue

        needed = CONSTELLATIONS[system].bands
        tracked = sorted(bands.get(system, ()))
        if system in used:
            unused += [f"{name} {_band_name(system, band)}" for band in tracked if band not in needed]
        else:
            has = listed(_band_name(system, band) for band in tracked) or "no phase"
            document.warn(
                f"{name} is not used: its {counted(count, 'satellite')} came with {has}, "
                f"and TropNet needs phase and code on {listed(_band_name(system, band) for band in needed)}."
            )

    if unused:
        document.warn(f"Not used: {listed(unused, most=12)}.")

    seen = np.isfinite(observations.code_m).any(axis=2).sum(axis=0) >= min(_FEW_EPOCHS, len(observations.times))
    lacking = [name for name in np.array(observations.satellites, str)[seen & ~complete] if name[0] in used]
    if lacking:
        document.warn(f"Not used, for lack of phase and code on the second frequency: {listed(lacking, most=12)}.")


def _band_name(system: str, band: str) -> str:
    return _BAND_NAMES.get(system + band, f"L{band}")


def _tracked(text: FixedWidth, blocks: Sequence[Block]) -> tuple[set[str], dict[str, set[str]]]:
    """The file's satellites, and the bands on which each system has phases. Headers list more than files hold."""
    satellites = set[str]()
    bands: dict[str, set[str]] = {}
    for block in blocks:
        _, rows, packed = block.records(text)
        codes, record_code = np.unique(packed, return_inverse=True)
        names = [_name(code) for code in codes.tolist()]
        satellites.update(filter(None, names))

        record_system = np.array([name[:1] for name in names], str)[record_code]
        for system in CONSTELLATIONS:
            own = rows[record_system == system]
            own = own[:: 1 + len(own) // _MOST_RECORDS]
            for index, kind in enumerate(block.types.get("" if block.is_version_2 else system, [])):
                if not kind.startswith("L") or not kind[1:2].isdigit():
                    continue
                # A value has its decimal point in the field's eleventh column, and a phase has thousands.
                line, column = block.place(index)
                field = text.columns(own + line, column + 6, 5)
                if ((field[:, 4] == POINT) & (field[:, 0] > ord("0"))).any():
                    bands.setdefault(system, set()).add(kind[1])
    return satellites, bands


def _name(packed: int) -> str:
    try:
        return satellite_name(packed.to_bytes(3).decode("latin-1"))
    except ValueError:
        return ""
