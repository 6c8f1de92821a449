"""Every signal that a receiver tracked, and the pairs of carriers that can be formed from them."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engine.core.arrays import Bools, Columns, Floats, Ints, Texts, groups
from engine.geodesy.constants import LIGHT_SPEED
from engine.gnss.systems import (
    CARRIERS,
    FAMILY_BANDS,
    GLONASS_CHANNELS,
    SYSTEMS,
    family_of,
    first_link,
    link_name,
    pair_of,
    satellite_number,
)

# The bits of `Signals.flags`. The first two are those of RINEX.
LOST_LOCK = 1
#: Half a cycle may be missing at this epoch.
HALF_CYCLE = 2
#: Nothing says that the phase is aligned with the other signals of its band.
UNALIGNED = 4
#: The receiver counts half cycles throughout.
NOT_WHOLE = 8

#: In place of a GLONASS channel that is not known.
NO_CHANNEL = -128
#: A less wanted signal is taken when the more wanted one has under this share of its samples.
COVERAGE = 0.7


class Paired(NamedTuple):
    """The tables of `Observations`, with a column for each link."""

    phase_cycles: Floats
    code_m: Floats
    lost_lock: Bools
    signals: Texts
    fixable: Bools


@dataclass
class Signals(Columns):
    """One row for each epoch, satellite and signal, in any order. A value that is missing is NaN."""

    time: Floats
    #: As `satellite_number` gives it.
    satellite: Ints
    #: RINEX 3's band digit, and its tracking code as an ASCII number: 2 and 87 for 2W.
    band: Ints
    mode: Ints
    #: The frequency channel of a GLONASS satellite; else 0.
    channel: Ints
    phase_cycles: Floats
    code_m: Floats
    flags: Ints
    #: The carrier-to-noise density C/N₀ in dB-Hz, as float32. If it is left out, it is NaN throughout.
    strength_dbhz: Floats = field(default_factory=lambda: np.zeros(0, np.float32))

    def __post_init__(self) -> None:
        if not np.size(self.strength_dbhz):
            self.strength_dbhz = np.full(np.shape(self.time), np.nan, np.float32)

    @classmethod
    def of(
        cls,
        time: ArrayLike,
        satellite: ArrayLike,
        band: ArrayLike,
        mode: ArrayLike,
        phase_cycles: ArrayLike,
        code_m: ArrayLike,
        flags: ArrayLike = 0,
        channel: ArrayLike = 0,
        strength_dbhz: ArrayLike = np.nan,
    ) -> "Signals":
        """Make the table in the smallest types. One value may stand for a whole column."""
        count = np.size(time)
        return cls(
            time=np.full(count, time, float),
            satellite=np.full(count, satellite, np.int16),
            band=np.full(count, band, np.uint8),
            mode=np.full(count, mode, np.uint8),
            channel=np.full(count, channel, np.int8),
            phase_cycles=np.full(count, phase_cycles, float),
            code_m=np.full(count, code_m, float),
            flags=np.full(count, flags, np.uint8),
            strength_dbhz=np.full(count, strength_dbhz, np.float32),
        )

    @classmethod
    def none(cls) -> "Signals":
        return cls.of([], 0, 0, 0, np.nan, np.nan)

    def at(self, times: Floats) -> "Signals":
        """The rows at these epochs, which are in ascending order."""
        _, is_wanted = self.rows_in(times)
        return self if is_wanted.all() else self[is_wanted]

    def rows_in(self, times: Floats) -> tuple[Ints, Bools]:
        """Each row's place among ascending epochs, and whether it is there."""
        if not len(self):
            return np.zeros(0, int), np.zeros(0, bool)

        # The rows of an epoch mostly follow each other, and one search serves them all.
        first_rows = np.flatnonzero(np.append(True, self.time[1:] != self.time[:-1]))
        place = np.searchsorted(times, self.time[first_rows]).repeat(np.diff(first_rows, append=len(self)))
        return place, np.append(times, np.nan)[place] == self.time

    @property
    def wavelength_m(self) -> Floats:
        """Each row's wavelength; NaN for a carrier or a channel that is not known."""
        system = self.satellite // 100
        frequency_hz = _FREQUENCY_HZ[system, self.band] + self.channel * _CHANNEL_STEP_HZ[system, self.band]
        return np.where(self.channel == NO_CHANNEL, np.nan, LIGHT_SPEED / frequency_hz)

    @property
    def key(self) -> Ints:
        """A number for each satellite and signal."""
        return (self.satellite.astype(np.int32) * 10 + self.band) * 128 + self.mode

    @property
    def usable(self) -> Bools:
        """Where a signal has its code and a whole phase."""
        return np.isfinite(self.phase_cycles + self.code_m) & (self.flags & HALF_CYCLE == 0)

    def link_counts(self, renumbered: Collection[int] = ()) -> dict[str, int]:
        """Estimate each link's number of epochs with both carriers, as that of the carrier that has fewer."""
        usable = self.usable
        channels = self._channels(usable)

        # Each carrier's count is that of its best tracked signal.
        by_signal = np.bincount(self.key[usable])
        keys = np.flatnonzero(by_signal > 0)
        by_carrier: Counter[tuple[int, str]] = Counter()
        for key, count in zip(keys.tolist(), by_signal[keys].tolist(), strict=True):
            carrier, mode = divmod(key, 128)
            number, band = carrier // 10, str(carrier % 10)
            known = CARRIERS.get(SYSTEMS[number // 100] + band)
            if known and chr(mode) in known.tracking:
                by_carrier[number, band] = max(by_carrier[number, band], count)

        counts = {}
        for number in np.flatnonzero(np.not_equal(channels, NO_CHANNEL)).tolist():
            satellite = first_link(number, renumbered)
            for bands in FAMILY_BANDS[family_of(satellite)]:
                count = min(by_carrier[number, band] for band in bands)
                if count:
                    counts[link_name(satellite, bands, channels[number])] = count
        return counts

    def _channels(self, usable: Bools) -> list[int]:
        """Give GLONASS's frequency channels, by satellite number."""
        channels = np.full(100 * len(SYSTEMS), NO_CHANNEL)
        known = usable & (self.channel != NO_CHANNEL)
        channels[self.satellite[known]] = self.channel[known]
        return channels.tolist()

    def paired(self, times: Floats, links: Sequence[str]) -> Paired:
        """Form each link from the preferred signals that were tracked well. An empty name leaves its column empty."""
        shape = (len(times), len(links))
        paired = Paired(
            phase_cycles=np.full((*shape, 2), np.nan),
            code_m=np.full((*shape, 2), np.nan),
            lost_lock=np.zeros(shape, bool),
            signals=np.full(len(links), "", "U15"),
            fixable=np.zeros(len(links), bool),
        )
        if not any(links):
            return paired

        epoch, on_epoch = self.rows_in(times)
        usable = self.usable

        chosen: dict[tuple[int, int], _Choice] = {}
        for column, slot, signal, rows in self._preferred(links, on_epoch, usable):
            whole = rows[usable[rows]]
            paired.phase_cycles[epoch[whole], column, slot] = self.phase_cycles[whole]
            paired.code_m[epoch[whole], column, slot] = self.code_m[whole]
            paired.lost_lock[epoch[rows[self.flags[rows] & LOST_LOCK != 0]], column] = True
            chosen[column, slot] = _Choice(signal, int(np.bitwise_or.reduce(self.flags[whole])))

        for column, link in enumerate(links):
            if link:
                first, second = chosen[column, 0].signal, chosen[column, 1].signal
                paired.signals[column] = f"L{first} L{second} C{first} C{second}"

        paired.fixable[:] = _fixable(links, chosen)
        return paired

    def paired_strength_dbhz(self, times: Floats, links: Sequence[str]) -> Floats:
        """Give the strengths of the signals that `paired` chooses, shape (times, links, 2)."""
        strength_dbhz = np.full((len(times), len(links), 2), np.nan, np.float32)
        if np.isnan(self.strength_dbhz).all():
            return strength_dbhz

        epoch, on_epoch = self.rows_in(times)
        for column, slot, _, rows in self._preferred(links, on_epoch, self.usable):
            strength_dbhz[epoch[rows], column, slot] = self.strength_dbhz[rows]
        return strength_dbhz

    def _preferred(self, links: Sequence[str], on_epoch: Bools, usable: Bools) -> Iterator[tuple[int, int, str, Ints]]:
        """Yield each link's column, each of its two slots, the signal chosen for that, and the signal's rows."""
        carrier = self.satellite * 10 + self.band
        rows_by_carrier = {int(carrier[rows[0]]): rows[on_epoch[rows]] for rows in groups(carrier)}

        for column, link in enumerate(links):
            bands = pair_of(link).bands if link else ""
            for slot, band in enumerate(bands):
                rows = rows_by_carrier.get(satellite_number(link) * 10 + int(band), np.zeros(0, int))
                mode = _best_mode(self.mode[rows[usable[rows]]], _modes(link[0], band))
                yield column, slot, band + chr(mode), rows[self.mode[rows] == mode]


class _Choice(NamedTuple):
    #: Such as 2W, and all the flags that it ever has.
    signal: str
    flags: int


def _modes(system: str, band: str) -> list[int]:
    return list(CARRIERS[system + band].tracking.encode())


def _best_mode(modes: Ints, wanted: list[int]) -> int:
    counts = np.bincount(modes, minlength=128)[wanted]
    return wanted[np.argmax(counts >= COVERAGE * counts.max())]


def _fixable(links: Sequence[str], chosen: dict[tuple[int, int], _Choice]) -> Bools:
    """False where a phase may be a fraction of a cycle off from that of the other satellites on its pair.

    GLONASS is never fixable: its satellites' wavelengths differ, and so do a receiver's biases between them.
    """
    fixable = np.array([link[:1] not in ("", "R") for link in links], bool)

    on_carrier: dict[tuple[str, int], dict[int, _Choice]] = {}
    for (column, slot), choice in chosen.items():
        on_carrier.setdefault((str(pair_of(links[column])), slot), {})[column] = choice

    for choices in on_carrier.values():
        [(usual, _)] = Counter(choice.signal for choice in choices.values()).most_common(1)
        usual_is_aligned = not any(choice.flags & UNALIGNED for choice in choices.values() if choice.signal == usual)
        for column, choice in choices.items():
            both_aligned = usual_is_aligned and not choice.flags & UNALIGNED
            fixable[column] &= (choice.signal == usual or both_aligned) and not choice.flags & NOT_WHOLE
    return fixable


def with_glonass_channels(signals: Signals, stated: dict[int, int]) -> Signals:
    """Set GLONASS's channels: those that a file states, by satellite number, and the rest from the data."""
    channel = signals.channel.copy()
    glonass = np.flatnonzero(signals.satellite // 100 == SYSTEMS.index("R"))
    for places in groups(signals.satellite[glonass]):
        rows = glonass[places]
        number = int(signals.satellite[rows[0]])
        channel[rows] = stated[number] if number in stated else _measured_channel(signals[rows])
    return replace(signals, channel=channel)


def _measured_channel(signals: Signals) -> int:
    """Measure one satellite's channel. Its code and phase change alike, which gives the frequency: f = c Δφ / ΔP.

    Channels are 0.035 % apart. That is 5 m of the 15 km by which a range changes in half a minute.
    """
    first = signals[signals.usable & (signals.band == 1)]
    first = first[first.mode == _best_mode(first.mode, _modes("R", "1"))]
    first = first[np.argsort(first.time)]

    code_step_m = np.diff(first.code_m)
    telling = abs(code_step_m) > 100
    if not telling.any():
        return NO_CHANNEL

    carrier = CARRIERS["R1"]
    frequency_hz = LIGHT_SPEED * np.diff(first.phase_cycles)[telling] / code_step_m[telling]
    channel = float(np.median(frequency_hz - carrier.frequency_hz)) / carrier.channel_step_hz
    is_clear = round(channel) in GLONASS_CHANNELS and abs(channel - round(channel)) < 0.3
    return round(channel) if is_clear else NO_CHANNEL


def _by_system_and_band(name: str) -> Floats:
    table = np.full((len(SYSTEMS), 10), np.nan)
    for key, carrier in CARRIERS.items():
        table[SYSTEMS.index(key[0]), int(key[1])] = getattr(carrier, name)
    return table


_FREQUENCY_HZ = _by_system_and_band("frequency_hz")
_CHANNEL_STEP_HZ = _by_system_and_band("channel_step_hz")
