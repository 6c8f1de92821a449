"""Every phase, code and signal strength of a block of RINEX observations, as one table."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.core.text import numbers
from engine.formats.fixed_width import ZERO, Characters, FixedWidth, Spans, decimals, is_digit
from engine.formats.rinex.epochs import Block
from engine.formats.rinex.header import Header
from engine.gnss.signals import HALF_CYCLE, LOST_LOCK, NOT_WHOLE, UNALIGNED, Signals
from engine.gnss.systems import CARRIERS, GLONASS_CHANNELS, satellite_number

#: No navigation signal reaches the ground stronger than this, and none is tracked for long below that.
#: RINEX 2 leaves the unit to the receiver, so values outside this range tell of another unit.
_STRONGEST_DBHZ = 65.0
_WEAKEST_DBHZ = 15.0
#: The indicator after a value counts steps of this size: 5 stands for 30 to 36 dB-Hz.
_INDICATOR_STEP_DBHZ = 6.0


@dataclass
class Records:
    """One system's satellite records in a block. Each field of them is parsed once."""

    text: FixedWidth
    block: Block
    #: The first line of each record at a kept epoch, and of each at an epoch that is thinned away.
    kept_lines: Ints
    dropped_lines: Ints
    _values: dict[int, Floats] = field(default_factory=dict)
    _flags: dict[tuple[int, bool], Ints] = field(default_factory=dict)
    _spans: dict[tuple[int, bool], Spans] = field(default_factory=dict)

    def values(self, index: int) -> Floats:
        """Parse the observation type with this index, at the kept epochs: NaN where blank, infinite where garbled."""
        if index not in self._values:
            characters = self._columns(index, self.kept_lines, offset=0, width=16)
            self._values[index] = decimals(characters[:, :14], 3)
            self._flags[index, True] = _as_digits(characters[:, 14])
        return self._values[index]

    def flags(self, index: int, lines: Ints) -> Ints:
        """Read the loss-of-lock indicators of that type."""
        is_kept = lines is self.kept_lines
        if not is_kept and lines is not self.dropped_lines:
            return self._digits(index, lines, offset=14)
        if (index, is_kept) not in self._flags:
            self._flags[index, is_kept] = self._digits(index, lines, offset=14)
        return self._flags[index, is_kept]

    def strength_indicators(self, index: int, lines: Ints) -> Ints:
        """Read the signal strength indicators of that type, from 1 to 9; 0 where there is none."""
        return self._digits(index, lines, offset=15)

    def strengths(self, index: int, lines: Ints) -> Floats:
        """Parse an S type. Its values are short, so only the last 10 of the field's 14 columns are read."""
        return decimals(self._columns(index, lines, offset=4, width=10), 3)

    def _digits(self, index: int, lines: Ints, offset: int) -> Ints:
        return _as_digits(self._columns(index, lines, offset, width=1)[:, 0])

    def _columns(self, index: int, lines: Ints, offset: int, width: int) -> Characters:
        """Cut a part of one type's field. The kept and the dropped lines are looked up once for all their fields."""
        line, column = self.block.place(index)
        is_kept = lines is self.kept_lines
        if not is_kept and lines is not self.dropped_lines:
            return self.text.columns(lines + line, column + offset, width)
        if (line, is_kept) not in self._spans:
            self._spans[line, is_kept] = self.text.spans(lines + line)
        return self.text.columns_of(self._spans[line, is_kept], column + offset, width)


def _as_digits(characters: Characters) -> Ints:
    return (characters - np.uint8(ZERO)) * is_digit(characters)


class Places(NamedTuple):
    """Where records belong: the kept epoch at or after each, and the satellite's number."""

    epoch: Ints
    satellite: Ints


class _Signal(NamedTuple):
    band: str
    mode: str
    #: The file's types.
    phase: str
    code: str


def read_signals(records: Records, system: str, times: Floats, kept: Places, dropped: Places) -> Iterator[Signals]:
    """A table for each signal. A loss of lock at an epoch that is thinned away passes to the next kept one."""
    header = records.block.header
    types = records.block.types.get("" if records.block.is_version_2 else system, [])
    after_failure = np.isin(times, np.array(records.block.times)[records.block.power_failed])

    kept_time = times[kept.epoch]
    kept_after_failure = after_failure[kept.epoch]

    def values(kind: str) -> Floats:
        if kind not in types:
            return np.full(len(kept.epoch), np.nan)
        read = records.values(types.index(kind))
        return np.where(np.isfinite(read) & (read != 0), read / scale_factor(header, system, kind), np.nan)

    for signal in _signals(header, system, types):
        phase_cycles = values(signal.phase)
        code_m = values(signal.code)
        flags = np.full(len(code_m), _standing_flags(header, system, signal), np.uint8)

        if signal.phase in types:
            index = types.index(signal.phase)
            flags |= records.flags(index, records.kept_lines) & (LOST_LOCK | HALF_CYCLE)
            flags[kept_after_failure] |= LOST_LOCK

            slipped = np.flatnonzero(records.flags(index, records.dropped_lines) & LOST_LOCK)
            if len(slipped):
                since_last = np.zeros((len(times) + 1, 100), bool)
                since_last[dropped.epoch[slipped], dropped.satellite[slipped] % 100] = True
                flags[since_last[kept.epoch, kept.satellite % 100]] |= LOST_LOCK

        # In RINEX 2 only the code tells which signal a phase is of.
        present = np.isfinite(code_m)
        if not records.block.is_version_2:
            present |= np.isfinite(phase_cycles)

        yield Signals.of(
            time=kept_time[present],
            satellite=kept.satellite[present],
            band=int(signal.band),
            mode=ord(signal.mode),
            phase_cycles=phase_cycles[present],
            code_m=code_m[present],
            flags=flags[present],
            strength_dbhz=_strength_dbhz(records, system, types, signal, records.kept_lines[present]),
        )


def _strength_dbhz(records: Records, system: str, types: list[str], signal: _Signal, lines: Ints) -> Floats:
    """Read a signal's strength from its S type, and else from the indicator of its phase or its code."""
    strength_dbhz = np.full(len(lines), np.nan)
    kind = "S" + signal.phase[1:]
    if kind in types:
        stated = records.strengths(types.index(kind), lines) / scale_factor(records.block.header, system, kind)
        strength_dbhz = _if_in_dbhz(stated)

    for kind in (signal.phase, signal.code):
        unknown = np.flatnonzero(np.isnan(strength_dbhz))
        if kind in types and len(unknown):
            indicator = records.strength_indicators(types.index(kind), lines[unknown])
            middle_dbhz = np.where(indicator > 0, _INDICATOR_STEP_DBHZ * (indicator + 0.5), np.nan)
            strength_dbhz[unknown] = _if_in_dbhz(middle_dbhz)
    return strength_dbhz


def _if_in_dbhz(values: Floats) -> Floats:
    """Keep the values that can be strengths, and none if they are in another unit. Zero stands for unknown."""
    is_stated = np.isfinite(values) & (values > 0)
    is_possible = is_stated & (values <= _STRONGEST_DBHZ)

    are_too_large = is_possible.sum() < 0.99 * is_stated.sum()
    are_too_small = not (values[is_possible] > _WEAKEST_DBHZ).any()
    return np.where(is_possible & (not are_too_large and not are_too_small), values, np.nan)


def _signals(header: Header, system: str, types: list[str]) -> list[_Signal]:
    found = []
    if header.version < 3:
        for kind in types:
            if re.fullmatch(r"[CP]\d", kind) and system + kind[1] in CARRIERS:
                found.append(_Signal(kind[1], _mode_in_version_2(system, kind), f"L{kind[1]}", kind))
        return found

    for band, mode in dict.fromkeys((kind[1], kind[2]) for kind in types if re.fullmatch(r"[CL]\d[A-Z]", kind)):
        # RINEX 3.02 alone has BeiDou's B1I in band 1.
        is_old_b1 = system == "C" and band == "1" and (mode in "IQ" or header.version < 3.03)
        true_band = "2" if is_old_b1 else band
        if system + true_band in CARRIERS:
            found.append(_Signal(true_band, mode, f"L{band}{mode}", f"C{band}{mode}"))
    return found


def _mode_in_version_2(system: str, kind: str) -> str:
    """Infer a signal's tracking mode. RINEX 2 tells only the P code from the civil one."""
    if kind[0] == "P":
        return "W" if system == "G" else "P"
    is_coarse_acquisition = system + kind[1] in ("G1", "J1", "R1", "R2")
    return "C" if is_coarse_acquisition else "X"


def _standing_flags(header: Header, system: str, signal: _Signal) -> int:
    """Find the flags that hold for a signal throughout.

    RINEX 4 demands aligned phases, and RINEX 3 states in SYS / PHASE SHIFT which are.
    """
    is_stated = any(line[0] + line[2:5] == system + signal.phase for line in header.all("SYS / PHASE SHIFT"))
    is_reference = signal.mode == CARRIERS[system + signal.band].reference

    flags = 0 if header.version >= 4 or is_stated or is_reference else UNALIGNED
    return flags | NOT_WHOLE if counts_half_cycles(header) else flags


def counts_half_cycles(header: Header) -> bool:
    defaults = [line for line in header.all("WAVELENGTH FACT") if not line[18:].strip()]
    return any(2 in numbers(line[:12]) for line in defaults)


def scale_factor(header: Header, system: str, name: str) -> float:
    """What the values of an observation type were multiplied by."""
    factor, current, current_factor = 1.0, "", 1.0
    for line in header.all("SYS / SCALE FACTOR"):
        if line[0] != " ":
            current = line[0]
            current_factor = (numbers(line[2:6]) or [1.0])[0] or 1.0
        if current == system and (name in line[10:] or not line[10:].strip()):
            factor = current_factor
    return factor


def stated_channels(header: Header) -> dict[int, int]:
    """The frequency channels of GLONASS, by satellite number."""
    entries = re.findall(r"R([ \d]\d) +(-?\d+)", " ".join(header.all("GLONASS SLOT / FRQ")))
    return {satellite_number(f"R{slot}"): int(channel) for slot, channel in entries if int(channel) in GLONASS_CHANNELS}
