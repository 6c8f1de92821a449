"""Which station numbers of a recorded stream are one receiver, and what the stream says about that receiver.

A number is weak evidence. Programs inject an antenna's message under the number 0, and operators renumber a station
while it runs. So the observations and the positions decide.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from engine.core.arrays import Floats, Ints, labels
from engine.core.errors import listed, quoted
from engine.formats.document import Document, is_rover
from engine.formats.rtcm.decoder import Measurements
from engine.formats.rtcm.stations import Equipment, Position
from engine.geodesy.frames import is_near_surface, local_axes
from engine.gnss.observations import Setup
from engine.gnss.signals import LOST_LOCK, NO_CHANNEL, Signals

#: One pseudorange in two kinds of message differs by their rounding, 2 cm. Two receivers differ by noise and clock.
_SAME_CODE_M = 0.03
#: Two numbers whose stated positions are this near are of one antenna.
_SAME_PLACE_M = 0.5
#: A receiver that sends the position from its code wanders less than this.
_WANDER_M = 100.0
#: No receiver has more numbers than this. Further ones are named, and not looked into.
_MOST_NUMBERS = 8
#: The name that is sent for observations which are said to need no calibration, and often injected beside the real one.
_NULL_ANTENNA = "ADVNULLANTENNA"
_WORDS = {"antenna": "antenna", "serial": "serial number", "receiver": "receiver", "eccentricity": "antenna height"}

StationMessage = Position | Equipment


class Collected:
    """One station's signals, thinned as they come."""

    def __init__(self, interval_s: float) -> None:
        self.rows = 0
        self._interval_s = interval_s
        self._epochs: list[Floats] = []
        #: Whether each table is of legacy messages, and the table.
        self._kept: list[tuple[bool, Signals]] = []
        #: The rows with a loss of lock that were thinned away.
        self._breaks: list[Signals] = []

    def add(self, measurements: Measurements) -> None:
        signals = measurements.signals
        times = np.unique(signals.time)
        self.rows += len(signals)
        self._epochs.append(times)

        _, is_kept = signals.rows_in(self._first_of_each_interval(times))
        self._kept.append((measurements.is_legacy, signals[is_kept]))
        self._breaks.append(signals[~is_kept & (signals.flags & LOST_LOCK != 0)])

    def absorb(self, other: "Collected") -> None:
        """Take in what the same receiver sent under another number."""
        self.rows += other.rows
        self._epochs += other._epochs
        self._kept += other._kept
        self._breaks += other._breaks

    def satellites_without_channel(self) -> Ints:
        """List the satellites that have a row with no channel."""
        return np.concatenate([table.satellite[table.channel == NO_CHANNEL] for _, table in self._kept])

    def _first_of_each_interval(self, times: Floats) -> Floats:
        if not self._interval_s:
            return times
        _, first = np.unique(np.floor((times + 0.5) / self._interval_s), return_index=True)
        return times[first]

    @property
    def epochs(self) -> Floats:
        """All the station's epochs, before thinning."""
        return np.unique(np.concatenate(self._epochs))

    def signals(self) -> Signals:
        # If an epoch has a signal twice, an MSM's copy wins, and after that the first copy.
        signals = Signals.join([table for _, table in sorted(self._kept, key=lambda entry: entry[0])])
        times = self._first_of_each_interval(self.epochs)
        epoch, is_kept = signals.rows_in(times)
        breaks = Signals.join([*self._breaks, signals[~is_kept & (signals.flags & LOST_LOCK != 0)]])

        place = signals.key.astype(np.int64) * (len(times) + 1) + epoch
        place, first = np.unique(place[is_kept], return_index=True)
        signals = signals[np.flatnonzero(is_kept)[first]]

        # A loss of lock passes to the next row of its signal.
        following = np.searchsorted(place, breaks.key.astype(np.int64) * (len(times) + 1) + breaks.rows_in(times)[0])
        is_same_signal = np.append(signals.key, -1)[following] == breaks.key
        signals.flags[following[is_same_signal]] |= LOST_LOCK
        return signals


def main_receiver(
    document: Document, collected: Mapping[int, Collected], messages: Sequence[StationMessage]
) -> tuple[Collected, list[StationMessage]]:
    """Gather the observations of the receiver that has most, and the messages about it, under whichever numbers."""
    first, *rest = sorted(collected, key=lambda number: -collected[number].rows)
    receiver = collected[first]
    numbers = {first}
    for number in rest[:_MOST_NUMBERS]:
        place = _antenna_position([message for message in messages if message.station in numbers])
        other_place = _antenna_position([message for message in messages if message.station == number])
        if _is_one_receiver(receiver.signals(), collected[number].signals(), place, other_place):
            receiver.absorb(collected[number])
            numbers.add(number)

    if len(numbers) > 1:
        document.note(f"The station numbers {listed(sorted(numbers))} are of one receiver, and were read together.")
    if others := sorted(collected.keys() - numbers):
        document.warn(
            f"The stream is of several stations. Number {first} was read, and {listed(others)} left out. "
            "Record each station to its own file."
        )

    # Messages under a number that has no observations say what the receiver's own do not, if there is one receiver.
    own = [message for message in messages if message.station in numbers]
    strays = [message for message in messages if message.station not in collected]
    taken = [] if others else _supplements(own, strays)
    if unused := sorted({message.station for message in strays} - {message.station for message in taken}):
        reason = "may be of another station" if others else "add nothing to those that were read, or contradict them"
        document.note(f"Not used: the station messages under the number {listed(unused)}, which {reason}.")
    return receiver, sorted([*own, *taken], key=lambda message: message.time)


def _is_one_receiver(signals: Signals, other: Signals, place: Floats | None, other_place: Floats | None) -> bool:
    """Judge by the pseudoranges that both have; else by the positions; else by whether they complete each other."""
    both = Signals.join([signals, other])
    cell = labels(both.time, both.key)
    _, rows, other_rows = np.intersect1d(cell[: len(signals)], cell[len(signals) :], return_indices=True)
    difference_m = abs(signals.code_m[rows] - other.code_m[other_rows])
    if np.isfinite(difference_m).any():
        return bool(np.nanmedian(difference_m) < _SAME_CODE_M)

    if place is not None and other_place is not None:
        return bool(np.linalg.norm(place - other_place) < _SAME_PLACE_M)

    # Some encoders number each system's messages apart.
    shares_epochs = np.isin(other.time, signals.time).mean() > 0.5
    return bool(shares_epochs and not np.isin(other.satellite // 100, signals.satellite // 100).any())


def _supplements(own: Sequence[StationMessage], strays: Sequence[StationMessage]) -> list[StationMessage]:
    """Select what stray messages add to a receiver's own. The number that has most messages is heard first."""
    taken: list[StationMessage] = []
    for number, _ in Counter(message.station for message in strays).most_common(_MOST_NUMBERS):
        known = [*own, *taken]
        of_number = [message for message in strays if message.station == number]
        place = _antenna_position(known)
        stray_place = _antenna_position(of_number)
        if place is not None and stray_place is not None and np.linalg.norm(place - stray_place) > _WANDER_M:
            continue

        stated = {pair for message in known for pair in _said(message).items() if not _is_null(pair[1])}
        told = {name for name, _ in stated}
        for message in of_number:
            said = _said(message)
            if isinstance(message, Position):
                is_new = place is None or bool(said.keys() - told)
                taken += [message] * is_new
                continue

            # A serial number belongs to its antenna.
            is_other_antenna = "antenna" in told and ("antenna", message.antenna) not in stated
            added = replace(
                message,
                antenna="" if "antenna" in told else message.antenna,
                antenna_serial="" if "serial" in told or is_other_antenna else message.antenna_serial,
                receiver="" if "receiver" in told else message.receiver,
            )
            taken += [added] * bool(_said(added))
    return taken


def _said(message: StationMessage) -> dict[str, Any]:
    """Give the fields of `Setup` that a message states."""
    if isinstance(message, Position):
        return {} if message.height_m is None else {"eccentricity": (0.0, 0.0, message.height_m)}
    texts = {"antenna": message.antenna, "serial": message.antenna_serial, "receiver": message.receiver}
    return {name: text for name, text in texts.items() if text not in ("", "NONE")}


def _is_null(value: Any) -> bool:
    return isinstance(value, str) and value.startswith(_NULL_ANTENNA)


def _stated_positions(messages: Sequence[StationMessage]) -> list[Position]:
    positions = [message for message in messages if isinstance(message, Position)]
    return [message for message in positions if is_near_surface(message.antenna_position)]


def _antenna_position(messages: Sequence[StationMessage]) -> Floats | None:
    """The median of the stated positions, since some receivers send wherever their code puts them just then."""
    stated = [message.antenna_position for message in _stated_positions(messages)]
    if not stated:
        return None
    median = np.median(stated, axis=0)
    return median if is_near_surface(median) else None


def marker_position(document: Document, messages: Sequence[StationMessage]) -> Floats:
    """Find the marker below the stated position of the antenna; zeros if there is none."""
    antenna = _antenna_position(messages)
    if antenna is None:
        return np.zeros(3)

    stated = _stated_positions(messages)
    extent_m = np.linalg.norm(np.ptp([message.antenna_position for message in stated], axis=0))
    if extent_m > 2 * _WANDER_M and not is_rover(document.hints):
        document.warn(
            f"The stream states positions that are {extent_m:,.0f} m apart, and was read as one station that stands "
            "still. If it is of several, record each to its own file."
        )

    height_m = next((message.height_m for message in stated if message.height_m is not None), 0.0)
    return antenna - height_m * local_axes(antenna)[2]


def setups_of(document: Document, messages: Sequence[StationMessage], since: float) -> list[Setup]:
    """List the antenna's set-ups. The first message holds from the start, and a change holds from its message on."""
    statements = [_said(message) for message in messages]
    settled = _settle_rivals(document, statements)

    setups = [Setup(since, receiver="", antenna="", eccentricity=(0.0, 0.0, 0.0))]
    known = set[str]()
    for message, statement in zip(messages, statements, strict=True):
        said = {name: settled.get(name, value) for name, value in statement.items()}
        if new := {name: value for name, value in said.items() if name not in known}:
            setups = [replace(setup, **new) for setup in setups]
            known.update(new)
        if any(getattr(setups[-1], name) != value for name, value in said.items()):
            setups.append(replace(setups[-1], since=message.time, **said))

    if not setups[0].antenna:
        document.warn("The stream names no antenna, as message 1008 or 1033 would. Name it in the station's settings.")
    return setups


def _settle_rivals(document: Document, statements: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """Choose one value for each field that two sources state in turn, which is no change of equipment."""
    settled = {}
    for name, words in _WORDS.items():
        values = [statement[name] for statement in statements if name in statement]
        counts = Counter(values)
        changes = sum(before != after for before, after in pairwise(values))
        is_interleaved = changes > len(counts) and changes >= len(values) - max(counts.values())
        if not is_interleaved:
            continue

        ranked = sorted(counts, key=lambda value: (_is_null(value), -counts[value]))
        settled[name] = ranked[0]
        shown = [f"{value[2]:.4f} m" if name == "eccentricity" else quoted(value) for value in ranked]
        document.warn(f"The stream gives the {words} as {listed(shown)} in turn. The first was taken throughout.")
    return settled
