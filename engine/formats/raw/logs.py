"""A UBX or SBF log as observations and broadcast orbits, by way of convbin.

Versions of convbin differ in what they read, and leave out the rest in silence. So the pseudoranges of some epochs are
read from the log itself, and the conversion is held against them.
"""

import struct
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.core.arrays import groups, labels
from engine.core.errors import InputError, counted, listed
from engine.core.notes import prefixed
from engine.formats.document import Document, is_rover
from engine.formats.raw import convbin
from engine.formats.raw.dialects import SBF_NO_PHASE_CYCLES, Dialect, Range, sbf_setup
from engine.formats.raw.protocols import SBF, frames_in
from engine.formats.rinex.navigation import read_navigation
from engine.formats.rinex.observations import read_observations
from engine.formats.rinex.unused import name_unpaired, system_name
from engine.formats.rtcm.decoder import Decoder, Measurements
from engine.gnss.observations import Observations, Setup, from_signals
from engine.gnss.signals import Signals
from engine.gnss.systems import SYSTEMS, satellite_number

#: As RINEX a log takes about twice as much.
MOST_BYTES = 400 * 2**20
_CHECKED_EPOCHS = 60
#: A pseudorange that passed through RINEX or RTCM differs by no more than their rounding.
_SAME_CODE_M = 0.03
#: A signal counts as converted if this share of its pseudoranges is found.
_CONVERTED_SHARE = 0.9
_COMPARED_RTCM_BYTES = 2**21
_NEWER = "A newer convbin, such as that of RTKLIB-EX, or the maker's own converter reads more."


@dataclass
class Log:
    """A log, sorted by what its bytes are."""

    dialect: Dialect
    #: The whole frames of its own protocol, and all the bytes between them.
    frames: bytearray = field(default_factory=bytearray)
    rest: bytearray = field(default_factory=bytearray)
    types: Counter[int] = field(default_factory=Counter)
    #: Where each message of `Dialect.measurement` lies in `frames`.
    measurements: list[slice] = field(default_factory=list)
    #: The marker's name and the equipment, each time that they are stated.
    setups: list[tuple[str, Setup]] = field(default_factory=list)
    is_corrected: bool = False
    #: How often something that begins like a frame follows a whole one, and is none.
    damaged_count: int = 0

    @property
    def has_measurements(self) -> bool:
        return bool(self.measurements or self.types.keys() & self.dialect.other_measurements.keys())

    def ranges(self, messages: Sequence[slice]) -> list[Range]:
        """Read the pseudoranges of those messages whose parts fit together."""
        found: list[Range] = []
        for place in messages:
            try:
                found += list(self.dialect.ranges(bytes(self.frames[place])))
            except (ValueError, struct.error):
                continue
        return found

    def time_of(self, place: slice) -> float | None:
        return next((entry.time for entry in self.ranges([place])), None)


def sort_log(document: Document, dialect: Dialect) -> Log:
    if len(document.data) > MOST_BYTES:
        raise document.error(f"A receiver's log may have {MOST_BYTES // 2**20} MB.", "Split it by day.")

    log = Log(dialect)
    reached = 0
    for _, start, end in frames_in(document.data, [dialect.protocol]):
        frame = document.data[start:end]
        kind = dialect.type_of(frame)
        log.types[kind] += 1
        log.is_corrected |= dialect.is_corrected(frame)
        if kind == dialect.measurement:
            log.measurements.append(slice(len(log.frames), len(log.frames) + len(frame)))
        elif dialect.protocol is SBF and (setup := sbf_setup(frame)):
            log.setups.append(setup)

        log.frames += frame
        log.rest += document.data[reached:start]
        log.damaged_count += start > reached and document.data.startswith(frame[:2], reached)
        reached = end
    log.damaged_count += reached > 0 and document.data.startswith(log.frames[:2], reached)
    log.rest += document.data[reached:]
    return log


def has_own_rtcm(log: Log) -> bool:
    """Tell whether the RTCM between a log's frames is the receiver's own output, and not what it was sent."""
    if not log.has_measurements:
        return not log.is_corrected
    logged = _as_signals(log.ranges(log.measurements[: 10 * _CHECKED_EPOCHS]))
    if not len(logged):
        return False

    events = Decoder(near=float(logged.time[0])).feed(bytes(log.rest[:_COMPARED_RTCM_BYTES]))
    sent = Signals.join([Signals.none(), *(event.signals for event in events if isinstance(event, Measurements))])
    both = Signals.join([logged, sent])
    ray = labels(np.rint(20 * both.time), both.satellite)
    cell = labels(ray, both.band, both.mode)
    _, rows, sent_rows = np.intersect1d(cell[: len(logged)], cell[len(logged) :], return_indices=True)
    difference_m = logged.code_m[rows] - sent.code_m[sent_rows]
    rows, difference_m = rows[np.isfinite(difference_m)], difference_m[np.isfinite(difference_m)]

    # A receiver may move its RTCM to the whole second, which changes all of a satellite's signals alike.
    spreads_m = [np.ptp(difference_m[places]) for places in groups(ray[rows]) if len(places) > 1]
    return bool(len(rows) and np.median(spreads_m or np.abs(difference_m).tolist()) < _SAME_CODE_M)


def read_log(document: Document, log: Log) -> tuple[str, list[Any]]:
    """The observations and then the ephemerides."""
    dialect = log.dialect
    has_ephemerides = bool(log.types.keys() & dialect.ephemerides)
    if not (log.has_measurements or has_ephemerides):
        raise _refusal(document, log, ", with no measurements of its own.", f"Have it log {dialect.wanted}.")

    command = convbin.command_for(document, dialect.protocol)
    if not convbin.is_installed():
        remedy = f"Install RTKLIB (Debian's package rtklib), or convert the log to RINEX yourself: {command}"
        raise _refusal(document, log, ", which TropNet reads only where RTKLIB's convbin is installed.", remedy)

    converted = convbin.convert(document, dialect.protocol, bytes(log.frames))
    orbits = _orbits(document, converted.navigation)
    if not log.has_measurements and orbits:
        document.warn(f"The log has ephemerides and no measurements. For those, have it log {dialect.wanted}.")
        return "navigation", orbits

    remedy = f"Convert it to RINEX with its maker's tool, or with a newer convbin, such as RTKLIB-EX's: {command}"
    if not converted.observations:
        others = [name for kind, name in dialect.other_measurements.items() if kind in log.types]
        what = f"the {listed(others)} measurements" if others else "any measurement"
        raise _refusal(document, log, f", of which {convbin.version()} does not convert {what}.", remedy)

    rinex = Document(document.name, converted.observations, document.hints)
    try:
        observations = read_observations(rinex, names_unused=False)
    except InputError as error:
        raise _refusal(document, log, f". {converted.program} converted it, but: {error.cause}", error.remedy) from None

    logged = log.ranges(_checked_messages(log, observations))
    is_found = _are_converted(logged, observations.all_signals or Signals.none())
    if log.measurements and not any(is_found):
        cause = f", whose measurements are garbled, or are misread by {converted.program}."
        raise _refusal(document, log, cause, remedy)

    for warning in rinex.warnings:
        document.warn(prefixed(f"In the RINEX of {converted.program}", warning))
    observations = _with_setups(document, log, _without_missing_phases(log, observations))
    incomplete = _name_unconverted(document, converted.program, logged, is_found)
    _name_other_losses(document, log, converted.program, observations, lost_orbits=has_ephemerides and not orbits)
    name_unpaired(document, observations, incomplete=incomplete)
    return "observations", [observations, *orbits]


def _refusal(document: Document, log: Log, cause: str, remedy: str) -> InputError:
    corrections = " The corrections that it was sent are another station's observations." if log.is_corrected else ""
    return document.error(f"This is a receiver's raw data ({log.dialect.protocol.name}){cause}{corrections}", remedy)


def _orbits(document: Document, navigation: bytes) -> list[Any]:
    if not navigation:
        return []
    rinex = Document(document.name, navigation)
    try:
        orbits = [read_navigation(rinex)]
    except InputError as error:
        orbits = []
        rinex.warn(error.cause)

    for warning in rinex.warnings:
        document.warn(prefixed("In the converted ephemerides", warning))
    return [table for table in orbits if len(table)]


def _checked_messages(log: Log, observations: Observations) -> list[slice]:
    """Choose messages from the log's start to its end, each at an epoch that was kept."""
    kept_ms = set(np.rint(1000 * observations.times).tolist())
    chosen = []
    for part in np.array_split(np.arange(len(log.measurements)), _CHECKED_EPOCHS):
        places = (log.measurements[row] for row in part.tolist())
        at_kept = (place for place in places if round(1000 * (log.time_of(place) or 0.0)) in kept_ms)
        if place := next(at_kept, None):
            chosen.append(place)
    return chosen


def _is_known(entry: Range) -> bool:
    return entry.system in SYSTEMS and 0 < entry.slot < 100 and entry.signal[0].isdigit()


def _as_signals(ranges: Sequence[Range]) -> Signals:
    known = [entry for entry in ranges if _is_known(entry)]
    return Signals.of(
        time=[entry.time for entry in known],
        satellite=[satellite_number(f"{entry.system}{entry.slot:02d}") for entry in known],
        band=[int(entry.signal[0]) for entry in known],
        mode=[ord(entry.signal[1]) for entry in known],
        phase_cycles=np.nan,
        code_m=[entry.code_m for entry in known],
    )


def _are_converted(logged: Sequence[Range], signals: Signals) -> list[bool]:
    """Find each pseudorange among the converted ones of its epoch, satellite and band, whatever its tracking code."""
    millisecond = np.rint(1000 * signals.time)
    rows = np.flatnonzero(np.isin(millisecond, [round(1000 * entry.time) for entry in logged]))
    codes_m: dict[tuple[int, int, int], list[float]] = {}
    for row in rows.tolist():
        cell = (int(millisecond[row]), int(signals.satellite[row]), int(signals.band[row]))
        codes_m.setdefault(cell, []).append(signals.code_m[row])

    def is_converted(entry: Range) -> bool:
        cell = (round(1000 * entry.time), satellite_number(f"{entry.system}{entry.slot:02d}"), int(entry.signal[0]))
        return any(abs(code_m - entry.code_m) < _SAME_CODE_M for code_m in codes_m.get(cell, ()))

    return [_is_known(entry) and is_converted(entry) for entry in logged]


def _name_unconverted(document: Document, program: str, logged: Sequence[Range], is_found: list[bool]) -> set[str]:
    """Warn of the signals that the log has and the conversion lacks. Return their systems."""
    if others := sorted({system_name(entry.system) for entry in logged if entry.system in "SI"}):
        document.note(f"Not used: {listed(others)}.")

    kinds = [(entry.system, entry.signal) for entry in logged]
    found = Counter(kind for kind, is_there in zip(kinds, is_found, strict=True) if is_there)
    lost: dict[str, list[str]] = {}
    for (system, signal), count in sorted(Counter(kinds).items()):
        if system in SYSTEMS and found[system, signal] < _CONVERTED_SHARE * count:
            lost.setdefault(system, []).append(f"part of {signal}" if found[system, signal] else signal)

    if lost:
        by_system = "; ".join(f"{system_name(system)} {listed(signals, most=12)}" for system, signals in lost.items())
        document.warn(f"Not used: the signals in the log that {program} does not convert ({by_system}). {_NEWER}")
    return set(lost)


def _name_other_losses(
    document: Document, log: Log, program: str, observations: Observations, lost_orbits: bool
) -> None:
    dialect = log.dialect
    epochs = len({bytes(log.frames[place][dialect.time_bytes]) for place in log.measurements})
    if epochs > observations.epochs:
        lost = counted(epochs - observations.epochs, "epoch")
        document.warn(f"Left out {lost} of the log that {program} found empty or could not convert.")

    if lost_orbits:
        document.warn(f"Not used: the log's navigation messages, of which {program} made no ephemeris.")
    if (marks := sum(log.types[kind] for kind in dialect.events)) and not observations.events:
        document.warn(f"Not used: {counted(marks, 'time mark')}, which {program} does not convert. {_NEWER}")


def _without_missing_phases(log: Log, observations: Observations) -> Observations:
    """Drop the phases that are SBF's mark for a missing one, which Debian's convbin writes as if they were measured."""
    signals = observations.all_signals
    if log.dialect.protocol is not SBF or not signals:
        return observations

    beyond_code = signals.phase_cycles - signals.code_m / signals.wavelength_m
    is_missing = abs(beyond_code - SBF_NO_PHASE_CYCLES) < 0.01
    if not is_missing.any():
        return observations

    signals = replace(signals, phase_cycles=np.where(is_missing, np.nan, signals.phase_cycles))
    mended = from_signals(observations.marker, observations.position, observations.setups, signals)
    return replace(mended, epochs=observations.epochs, last=observations.last, events=observations.events)


def _with_setups(document: Document, log: Log, observations: Observations) -> Observations:
    """Take the marker and the equipment from the log, where it states them. The first holds from the start."""
    if log.setups:
        setups = [replace(log.setups[0][1], since=observations.setups[0].since)]
        for _, setup in log.setups[1:]:
            is_within = setups[-1].since < setup.since <= observations.last
            if is_within and replace(setup, since=setups[-1].since) != setups[-1]:
                setups.append(setup)
        observations = replace(observations, marker=log.setups[0][0], setups=setups)

    if not (observations.setups[0].antenna or is_rover(document.hints)):
        document.warn("The log names no antenna. Give it, and its height, in the station's settings.")
    return observations
