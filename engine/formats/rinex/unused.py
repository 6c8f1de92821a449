"""Name what an observation file holds and TropNet does not use, so that nothing is dropped in silence."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from engine.core.arrays import Ints
from engine.core.errors import counted, listed
from engine.core.notes import on_lost_satellites
from engine.core.text import numbers
from engine.formats.document import Document, is_rover
from engine.formats.fixed_width import FixedWidth
from engine.formats.rinex.epochs import Block
from engine.formats.rinex.header import Header
from engine.gnss.observations import Observations
from engine.gnss.signals import NO_CHANNEL, Signals
from engine.gnss.systems import CARRIERS, SYSTEMS, satellite_label

SYSTEM_NAMES = {"G": "GPS", "E": "Galileo", "R": "GLONASS", "C": "BeiDou", "J": "QZSS", "I": "NavIC", "S": "SBAS"}
#: A satellite that was seen for fewer epochs may just have been rising or setting.
_FEW_EPOCHS = 20


def system_name(letter: str) -> str:
    return SYSTEM_NAMES.get(letter, f"the system {letter}")


def name_unused_header_values(document: Document, header: Header) -> None:
    """Warn of header values that are not used and would change the result."""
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
    """Warn of the systems and the signals that TropNet does not know, and of all that lacks a second carrier."""
    letters = set[str]()
    unknown: dict[str, set[str]] = {}
    for block in blocks:
        _, _, packed = block.records(text)
        present = {chr(code) for code in np.flatnonzero(np.bincount(packed >> 16)).tolist()}
        letters |= present

        # RINEX 2 has one list of types for all systems, so there a band that a system lacks says nothing.
        for system in present & set(SYSTEMS) if not block.is_version_2 else ():
            types = [kind for kind in block.types.get(system, []) if re.fullmatch(r"[CL]\d[A-Z]", kind)]
            unknown.setdefault(system, set()).update(kind[1:] for kind in types if system + kind[1] not in CARRIERS)

    # A letter that has neither a name nor a list of types is damage.
    declared = [*SYSTEM_NAMES, *sorted({letter for block in blocks for letter in block.types if letter.isupper()})]
    if others := [letter for letter in dict.fromkeys(declared) if letter in letters and letter not in SYSTEMS]:
        document.note(f"Not used: {listed(map(system_name, others))}.")
    name_unpaired(document, observations, unknown)


def name_unknown_signals(document: Document, signals: Signals, unread: Mapping[str, Collection[str]]) -> set[str]:
    """Warn of the signals that were not read, and of those whose tracking code is never used. Return their systems."""
    unknown = {system: set(unread.get(system, ())) for system in SYSTEMS}
    kind = (signals.satellite.astype(np.int32) // 100 * 10 + signals.band) * 128 + signals.mode
    for number in np.flatnonzero(np.bincount(kind)).tolist():
        carrier, mode = divmod(number, 128)
        system, band = SYSTEMS[carrier // 10], str(carrier % 10)
        if chr(mode) not in CARRIERS[system + band].tracking:
            unknown[system].add(band + chr(mode))

    named = {system: listed(sorted(names), most=32) for system, names in unknown.items() if names}
    if named:
        by_system = "; ".join(f"{SYSTEM_NAMES[system]} {names}" for system, names in named.items())
        document.note(f"Not used: the signals that TropNet does not support ({by_system}).")
    return set(named)


def _name_without_channel(document: Document, signals: Signals) -> Ints:
    """Warn of the GLONASS satellites that have two carriers and no known channel, and return their numbers."""
    is_known = signals.channel != NO_CHANNEL
    if is_known.all():
        return np.zeros(0, int)

    satellites = np.setdiff1d(signals.satellite[~is_known], signals.satellite[is_known])
    for band in (1, 2):
        satellites = np.intersect1d(satellites, signals.satellite[signals.band == band])
    if names := listed(map(satellite_label, satellites.tolist()), most=12):
        document.warn(
            f"Not used: the phases of {names}. Nothing in the file gives their channels, as RTCM's 1020, 1012 or MSM 7 "
            "would, or RINEX's GLONASS SLOT / FRQ #."
        )
    return satellites


def name_unpaired(
    document: Document,
    observations: Observations,
    unread: Mapping[str, Collection[str]] | None = None,
    incomplete: Collection[str] = (),
) -> None:
    """Warn of unknown signals, and of the systems and the satellites that have no pair of carriers.

    `unread` names, by system, the signals that the file has and its reader passed over. `incomplete` are further
    systems that have lost signals, which the caller has named. A run reports the pairs that it uses.
    A rover is not part of a run, and its solution says which signals it used.
    """
    signals = observations.all_signals or Signals.none()
    has_unknown = name_unknown_signals(document, signals, unread or {}) | set(incomplete)
    no_channel = _name_without_channel(document, signals)
    if is_rover(document.hints):
        return

    paired = {link[:3] for link in observations.link_counts()}
    if not paired:
        known = " that TropNet can use" if has_unknown or len(no_channel) else ""
        document.warn(
            f"No satellite has phase and code on two frequencies{known}, "
            "so the ionosphere cannot be removed and a run cannot use this file."
        )

    has_phase = np.isfinite(signals.phase_cycles)
    phase_carriers = np.flatnonzero(np.bincount(signals.satellite[has_phase] // 100 * 10 + signals.band[has_phase]))

    # Each satellite's epochs are those of its best tracked signal.
    key = signals.key
    epochs = np.zeros(100 * len(SYSTEMS), int)
    np.maximum.at(epochs, signals.satellite, np.bincount(key)[key])
    epochs[no_channel] = 0  # they may have both phases, and have their own warning
    seen = {satellite_label(number) for number in np.flatnonzero(epochs).tolist()}
    long_seen = np.flatnonzero(epochs >= min(_FEW_EPOCHS, len(observations.times))).tolist()

    used_systems = {satellite[0] for satellite in paired}
    for system in SYSTEMS:
        count = sum(satellite[0] == system for satellite in seen)
        if count and system not in used_systems:
            bands = [str(carrier % 10) for carrier in phase_carriers if SYSTEMS[carrier // 10] == system]
            has = listed(CARRIERS[system + band].name for band in bands) or "no phase"
            if system in has_unknown:
                has = f"{has} and unsupported signals" if bands else "unsupported signals"
            document.warn(
                f"{SYSTEM_NAMES[system]} is not used: its {counted(count, 'satellite')} came with {has}, "
                "and TropNet needs phase and code in both the upper and the lower L band."
            )

    lacking = {satellite_label(number) for number in long_seen} - paired
    if left_out := sorted(name for name in lacking if name[0] in used_systems):
        second = "a supported signal of the second frequency"
        if not any(name[0] in has_unknown for name in left_out):
            second = "the second frequency"
        message = f"The satellites with no phase and code on {second} are left out: {listed(left_out, most=12)}."
        document.warn(on_lost_satellites(message, len(left_out), len(left_out) + len(paired)))
