"""The observations of one receiver, whatever file they came from."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from engine.core.arrays import Bools, Columns, Floats, Ints, Texts, groups, labels
from engine.core.shelf import shelf_of, shelvable, shelved
from engine.gnss.generations import renumbered_beidou
from engine.gnss.signals import LOST_LOCK, Signals
from engine.gnss.systems import CONSTELLATIONS, FAMILY_BANDS, family_of, pair_of, satellite_number

# The values of `ReceiverEvents.flag`, which are RINEX's epoch flags.
STARTS_MOVING = 2
NEW_OCCUPATION = 3
#: A pulse from outside the receiver, such as a camera's shutter.
EXTERNAL_EVENT = 5


@dataclass
class ReceiverEvents(Columns):
    """What a receiver or its operator marked during the observations, in order of time."""

    #: GPS time. An event that a file gives no time for has that of the next epoch.
    time: Floats
    flag: Ints
    #: The name of the new marker at a new occupation; else empty.
    marker: Texts

    def between(self, start: float, end: float) -> "ReceiverEvents":
        """The events from `start` up to, and not including, `end`."""
        return self[(self.time >= start) & (self.time < end)]


@dataclass(frozen=True)
class Setup:
    """The equipment on a marker from one time on."""

    since: float
    receiver: str
    #: The IGS name: the model padded to 16 characters, then the radome.
    antenna: str
    #: From the marker to the antenna's reference point: east, north, up.
    eccentricity: tuple[float, float, float]
    #: The antenna's serial number, by which an individual calibration is found.
    serial: str = ""


@shelvable("phase_cycles", "code_m", "all_signals", "pair_strength_dbhz")
@dataclass
class Observations:
    """Phase and code on two carriers of each satellite; NaN where there is none.

    As a file is read, these are GPS on L1 and L2 and Galileo on E1 and E5a, and `all_signals` has all that the file
    holds. `on_links` gives the same tables for any other satellites and pairs.
    """

    marker: str
    position: Floats  # the header's: zeros, or off by anything
    setups: list[Setup]
    times: Floats  # the receiver's time tags, ascending
    satellites: list[str]
    phase_cycles: Floats  # (times, satellites, 2)
    code_m: Floats  # (times, satellites, 2)
    #: Lock was lost, or the signal changed, since the epoch before.
    lost_lock: Bools  # (times, satellites)
    #: For each satellite, the names of the two phases and the two codes.
    signals: Texts
    #: For each satellite, whether its phase counts whole cycles like that of its neighbours.
    fixable: Bools
    #: All epochs of the file, before thinning: how many, and the time of the last.
    epochs: int
    last: float
    #: Every signal of every system at the same epochs; None if there is no more than the tables above.
    all_signals: Signals | None = None
    #: The starts of motion, the new occupations and the external events; None if there are none.
    events: ReceiverEvents | None = None
    #: What `without_all_signals` keeps of the strengths, shape (times, satellites, 2). Read it by `strength_dbhz`.
    pair_strength_dbhz: Floats | None = None

    @property
    def complete(self) -> Bools:
        """Where both phases and both codes are present, shape (times, satellites)."""
        return np.isfinite(
            self.phase_cycles[..., 0] + self.phase_cycles[..., 1] + self.code_m[..., 0] + self.code_m[..., 1]
        )

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0

    def between(self, start: float, end: float) -> "Observations":
        """The epochs from `start` up to, and not including, `end`."""
        rows = slice(*np.searchsorted(self.times, [start - 0.5, end - 0.5]))
        events = (self.events and self.events.between(start - 0.5, end - 0.5)) or None
        if rows == slice(0, len(self.times)):
            return replace(self, events=events)

        cut = replace(self._at(rows), events=events)
        return shelved(cut, shelf_of(self))

    def _at(self, rows: slice | Ints) -> "Observations":
        return replace(
            self,
            times=self.times[rows],
            phase_cycles=self.phase_cycles[rows],
            code_m=self.code_m[rows],
            lost_lock=self.lost_lock[rows],
            all_signals=self.all_signals.at(self.times[rows]) if self.all_signals else None,
            pair_strength_dbhz=None if self.pair_strength_dbhz is None else self.pair_strength_dbhz[rows],
        )

    def strength_dbhz(self) -> Floats:
        """Give the strengths of the two carriers, shape (times, satellites, 2); NaN where they are not known."""
        if self.pair_strength_dbhz is not None:
            return self.pair_strength_dbhz
        return (self.all_signals or Signals.none()).paired_strength_dbhz(self.times, self.satellites)

    def without_all_signals(self) -> "Observations":
        """Keep only the tables of two carriers, with their strengths, to save memory."""
        strength_dbhz = self.strength_dbhz()
        is_known = np.isfinite(strength_dbhz).any()
        return replace(self, all_signals=None, pair_strength_dbhz=strength_dbhz if is_known else None)

    def link_counts(self, renumbered: Collection[int] | None = None) -> dict[str, int]:
        """Count the epochs at which each possible link has both phases and both codes.

        `renumbered` are the renumbered BeiDou satellites. By default this receiver alone decides which those are.
        """
        if renumbered is None:
            renumbered = renumbered_beidou([self.all_signals])
        counts = self.all_signals.link_counts(renumbered) if self.all_signals else {}
        counts = {link: count for link, count in counts.items() if not _is_as_read(link)}
        counts.update(zip(self.satellites, self.complete.sum(axis=0).tolist(), strict=True))
        return {link: count for link, count in counts.items() if count}

    @property
    def has_two_carriers(self) -> bool:
        """Whether any satellite has phase and code on a pair of carriers."""
        return bool(self.complete.any() or self.link_counts())

    def paired_times(self) -> Floats:
        """The epochs at which any satellite has phase and code on two carriers."""
        is_paired = self.complete.any(axis=1)
        if self.all_signals and not is_paired.all():
            is_paired |= self.on_links(self.preferred_links()).complete.any(axis=1)
        return self.times[is_paired]

    def on_links(self, links: Sequence[str]) -> "Observations":
        """Give the observations with a column for each of these links, reusing the columns that exist."""
        if list(links) == self.satellites:
            return self

        formed = (self.all_signals or Signals.none()).paired(
            self.times, ["" if link in self.satellites else link for link in links]
        )
        columns = [column for column, link in enumerate(links) if link in self.satellites]
        held = [self.satellites.index(links[column]) for column in columns]

        formed.phase_cycles[:, columns] = self.phase_cycles[:, held]
        formed.code_m[:, columns] = self.code_m[:, held]
        formed.lost_lock[:, columns] = self.lost_lock[:, held]
        formed.signals[columns] = self.signals[held]
        formed.fixable[columns] = self.fixable[held]

        strength_dbhz = None
        if self.pair_strength_dbhz is not None:
            strength_dbhz = np.full(formed.code_m.shape, np.nan, np.float32)
            strength_dbhz[:, columns] = self.pair_strength_dbhz[:, held]
        return replace(self, satellites=list(links), pair_strength_dbhz=strength_dbhz, **formed._asdict())

    def table_signals(self) -> Signals:
        """The tables of two carriers as rows, each carrier under the name of its most usual signal."""
        epoch, column = np.nonzero(np.isfinite(self.code_m).any(axis=2))
        pairs = [pair_of(link) for link in self.satellites]
        strength_dbhz = self.strength_dbhz()

        carriers = [
            Signals.of(
                time=self.times[epoch],
                satellite=np.array([satellite_number(link) for link in self.satellites], int)[column],
                band=np.array([int(pair.bands[slot]) for pair in pairs], int)[column],
                mode=np.array([ord(pair.carriers.tracking[slot][0]) for pair in pairs], int)[column],
                channel=np.array([pair.channel for pair in pairs], int)[column],
                phase_cycles=self.phase_cycles[epoch, column, slot],
                code_m=self.code_m[epoch, column, slot],
                flags=LOST_LOCK * self.lost_lock[epoch, column] * (slot == 0),
                strength_dbhz=strength_dbhz[epoch, column, slot],
            )
            for slot in (0, 1)
        ]
        return Signals.join(carriers)

    def preferred_links(self) -> list[str]:
        """Choose one link for each satellite, as this receiver alone would choose: the first that it tracked well."""
        by_satellite: dict[str, dict[str, int]] = {}
        for link, count in self.link_counts().items():
            by_satellite.setdefault(link[:3], {})[link] = count

        links = []
        for _, counts in sorted(by_satellite.items()):
            well_tracked = [link for link, count in counts.items() if count >= max(counts.values()) / 2]
            links.append(min(well_tracked, key=lambda link: FAMILY_BANDS[family_of(link)].index(pair_of(link).bands)))
        return links

    def sampled(self, count: int) -> "Observations":
        """Keep at most `count` epochs from first to last, and only the satellites that have two frequencies."""
        rows = np.unique(np.linspace(0, len(self.times) - 1, count).round().astype(int))
        few = self._at(rows)
        return few.on_links(few.preferred_links())


def _is_as_read(link: str) -> bool:
    """Tell whether a link is GPS or Galileo on the first pair."""
    return link[0] in CONSTELLATIONS and ":" not in link


def from_signals(marker: str, position: Floats, setups: list[Setup], signals: Signals) -> Observations:
    """The observations of a receiver of which only the table of signals is given."""
    times = np.unique(signals.time)
    links = sorted(link for link in signals.link_counts() if _is_as_read(link))
    return Observations(
        marker=marker,
        position=position,
        setups=setups,
        times=times,
        satellites=links,
        **signals.paired(times, links)._asdict(),
        epochs=len(times),
        last=float(times[-1]),
        all_signals=signals,
    )


class HasCode(Protocol):
    times: Floats
    satellites: list[str]
    code_m: Floats  # (times, satellites, 2)


def code_disagreement_m(a: HasCode, b: HasCode) -> float:
    """How far the first carrier's code differs where two series have the same epoch and satellite; else NaN.

    What is common to an epoch does not count, since a converter may have taken the receiver's clock out.
    """
    _, rows_a, rows_b = np.intersect1d(np.rint(a.times * 1e6), np.rint(b.times * 1e6), return_indices=True)
    _, columns_a, columns_b = np.intersect1d(a.satellites, b.satellites, return_indices=True)
    if not (len(rows_a) and len(columns_a)):
        return float("nan")

    difference_m = a.code_m[rows_a][:, columns_a, 0] - b.code_m[rows_b][:, columns_b, 0]
    difference_m = difference_m[np.isfinite(difference_m).sum(axis=1) >= 4]
    if not len(difference_m):
        return float("nan")
    difference_m -= np.nanmedian(difference_m, axis=1, keepdims=True)
    return float(np.nanmedian(abs(difference_m)))


def join_observations(parts: Sequence[Observations]) -> Observations:
    """Join the series of files that follow or overlap each other. The earliest file keeps an epoch."""
    parts = sorted(parts, key=lambda part: (part.times[0], -len(part.times)))
    if len(parts) == 1:
        return parts[0]
    all_times = np.concatenate([part.times for part in parts])

    # Time tags in the same twentieth of a second are one epoch, unless the receiver samples faster than that.
    ticks_per_s = max([20, *(round(2 / part.interval_s) for part in parts if part.interval_s)])
    kept = np.array([rows[0] for rows in groups(labels(np.rint(all_times * ticks_per_s)))])
    source = np.repeat(np.arange(len(parts)), [len(part.times) for part in parts])[kept]
    times = all_times[kept]
    satellites = sorted({name for part in parts for name in part.satellites})
    phase, code = np.full((2, len(times), len(satellites), 2), np.nan)
    lost = np.zeros(phase.shape[:2], bool)
    signals = np.full(len(satellites), "", "U15")
    fixable = np.ones(len(satellites), bool)
    tables = []
    for number, part in enumerate(parts):
        rows = np.flatnonzero(source == number)
        if part.all_signals:
            tables.append(part.all_signals.at(times[rows]))
        part_rows = np.searchsorted(part.times, times[rows])
        columns = np.array([satellites.index(name) for name in part.satellites], int)
        at = np.ix_(rows, columns)
        phase[at] = part.phase_cycles[part_rows]
        code[at] = part.code_m[part_rows]
        lost[at] = part.lost_lock[part_rows]
        lost[np.ix_(rows[:1], columns)] |= (signals[columns] != "") & (signals[columns] != part.signals)
        signals[columns] = part.signals
        fixable[columns] &= part.fixable

    # A piece of a stream may be too short to name any equipment. That is no change of antenna.
    stated = sorted((setup for part in parts for setup in part.setups), key=lambda setup: setup.since)
    named = [setup for setup in stated if setup.antenna or setup.receiver] or stated
    setups = [replace(named[0], since=stated[0].since)]
    for setup in named[1:]:
        if replace(setup, since=setups[-1].since) != setups[-1]:
            setups.append(setup)
    position = next((part.position for part in parts if part.position.any()), parts[0].position)
    epochs = sum(part.epochs for part in parts) - (len(all_times) - len(times))
    last = max(part.last for part in parts)
    return Observations(
        marker=parts[0].marker,
        position=position,
        setups=setups,
        times=times,
        satellites=satellites,
        phase_cycles=phase,
        code_m=code,
        lost_lock=lost,
        signals=signals,
        fixable=fixable,
        epochs=epochs,
        last=last,
        all_signals=Signals.join(tables) if tables else None,
        events=_joined_events([part.events for part in parts if part.events]),
    )


def _joined_events(tables: Sequence[ReceiverEvents]) -> ReceiverEvents | None:
    """Join events in order of time. One that two overlapping files both hold is kept once."""
    if not tables:
        return None
    events = ReceiverEvents.join(tables)
    _, first = np.unique(labels(events.time, events.flag, events.marker), return_index=True)
    events = events[np.sort(first)]
    return events[np.argsort(events.time, kind="stable")]
