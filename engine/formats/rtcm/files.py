"""A recorded RTCM 3 stream as observations and broadcast orbits."""

import re
from dataclasses import replace
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from engine.core.arrays import Ints
from engine.core.errors import InputError, counted, listed
from engine.formats.document import Document, keeps_every_epoch
from engine.formats.rinex.observations import THINNED_INTERVAL_S
from engine.formats.rinex.unused import name_unknown_signals, name_unpaired, system_name
from engine.formats.rtcm import msm
from engine.formats.rtcm.dating import date_in, start_time
from engine.formats.rtcm.decoder import Decoder, Measurements
from engine.formats.rtcm.frames import Framer
from engine.formats.rtcm.receivers import Collected, StationMessage, main_receiver, marker_position, setups_of
from engine.formats.rtcm.stations import DATE_TYPE, TEXT_TYPE
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.observations import Observations, from_signals
from engine.gnss.signals import NO_CHANNEL, Signals

#: About two days of four systems at 1 Hz. What is kept of a file at 30 s takes several times its size.
MOST_BYTES = 400 * 2**20
#: Large enough that NumPy's overhead does not count, and small enough for the processor's cache.
_CHUNK_BYTES = 2**21
#: A stream is recognised by the frames in its first bytes. One alone may be chance, unless it is the very first.
_HEAD_BYTES = 2**14
_FEWEST_FRAMES = 3
#: These hold nothing for a run: the date, text, and GLONASS's code biases, which float ambiguities absorb.
_NOT_MISSED = (DATE_TYPE, TEXT_TYPE, 1230)
#: What some of the other messages hold, for the warning that names them.
_MEANINGS = {
    **dict.fromkeys((1001, 1003), "GPS without whole ranges"),
    **dict.fromkeys((1009, 1011), "GLONASS without whole ranges"),
    **dict.fromkeys((*range(1057, 1069), *range(1240, 1271), 4076), "state-space corrections"),
    1041: "NavIC's ephemeris",
    1043: "SBAS's ephemeris",
    **{
        base + level: f"{system_name(system)} MSM {level}"
        for system, base in (msm.BASE_NUMBERS | {"S": 1100, "I": 1130}).items()
        for level in range(1, 8)
    },
}


def is_rtcm(document: Document) -> bool:
    """Tell whether a file begins with frames. They may lie inside a receiver's log, as `raw.reading` finds out."""
    head = document.data[:_HEAD_BYTES]
    if b"\xd3" not in head:
        return False
    framer = Framer()
    count = len(framer.feed(head))
    return count >= _FEWEST_FRAMES or (count > 0 and not framer.skipped_bytes)


def read_rtcm(document: Document) -> tuple[str, list[Any]]:
    """The observations and then the ephemerides.

    Without the hint `every_epoch` or `rover`, one epoch in each 30 s is kept.
    """
    if len(document.data) > MOST_BYTES:
        raise document.error(f"An RTCM file may have {MOST_BYTES // 2**20} MB.", "Split it by day.")

    stream = _decode(document)
    _report(document, stream.decoder)

    orbits = [BroadcastOrbits.join(stream.ephemerides)] if stream.ephemerides else []
    if stream.collected:
        return "observations", [_observations(document, stream), *orbits]

    name_unknown_signals(document, Signals.none(), _unknown_signals(stream.decoder))
    if not orbits:
        raise _nothing_to_read(document, stream.decoder)
    return "navigation", orbits


class _Stream(NamedTuple):
    decoder: Decoder
    #: By station number.
    collected: dict[int, Collected]
    messages: list[StationMessage]
    ephemerides: list[BroadcastOrbits]


def _decode(document: Document) -> _Stream:
    """Decode the whole file, and once more if a GLONASS channel came only after the phases that need it."""
    try:
        near = start_time(document)
    except InputError:
        # A date would not help a stream that has nothing to read.
        stream = _decode_from(document, near=0.0)
        if stream.collected or stream.ephemerides or "date" in document.hints:
            raise
        return stream

    stream = _decode_from(document, near)
    channels = stream.decoder.channels
    waited = (channels[station.satellites_without_channel()] != NO_CHANNEL for station in stream.collected.values())
    return _decode_from(document, near, channels) if any(is_told.any() for is_told in waited) else stream


def _decode_from(document: Document, near: float, channels: Ints | None = None) -> _Stream:
    stream = _Stream(Decoder(near), collected={}, messages=[], ephemerides=[])
    if channels is not None:
        stream.decoder.channels[:] = channels
    interval_s = 0.0 if keeps_every_epoch(document.hints) else THINNED_INTERVAL_S

    for offset in range(0, len(document.data), _CHUNK_BYTES):
        for event in stream.decoder.feed(document.data[offset : offset + _CHUNK_BYTES]):
            if isinstance(event, Measurements):
                stream.collected.setdefault(event.station, Collected(interval_s)).add(event)
            elif isinstance(event, BroadcastOrbits):
                stream.ephemerides.append(event)
            else:
                stream.messages.append(event)
    return stream


def _observations(document: Document, stream: _Stream) -> Observations:
    receiver, messages = main_receiver(document, stream.collected, stream.messages)
    signals = receiver.signals()
    setups = setups_of(document, messages, since=float(signals.time.min()))
    position = marker_position(document, messages)

    epochs = receiver.epochs
    observations = from_signals(_marker_name(document.name), position, setups, signals)
    observations = replace(observations, epochs=len(epochs), last=float(epochs[-1]))
    name_unpaired(document, observations, _unknown_signals(stream.decoder))
    return observations


def _unknown_signals(decoder: Decoder) -> dict[str, list[str]]:
    return {system: [f"MSM signal {place}" for place in places] for system, places in decoder.unknown_signals.items()}


def _unused_types(decoder: Decoder) -> str:
    numbers = sorted(decoder.unused.keys() - set(_NOT_MISSED))
    return listed((f"{number} ({_MEANINGS[number]})" if number in _MEANINGS else number for number in numbers), most=30)


def _nothing_to_read(document: Document, decoder: Decoder) -> InputError:
    unsupported = ["signals that TropNet does not support"] if decoder.unknown_signals else []
    if types := _unused_types(decoder):
        unsupported.append(f"messages of type {types}, which TropNet does not use")

    cause = "This RTCM stream holds no observations and no ephemerides that TropNet reads."
    if unsupported:
        cause = f"This RTCM stream holds {' and '.join(unsupported)}, and no other observations or ephemerides."
    return document.error(cause, "Set the receiver to send MSM 4, 5, 6 or 7.")


def _marker_name(path: str) -> str:
    """Name the station, since a stream has no name.

    Where files are named only by their time, use the nearest folder that is not.
    """
    file = PurePosixPath(path)
    if re.search(r"[^\W\d_]", file.name.split(".")[0]):
        return ""

    is_time = re.compile(r"\d{1,4}").fullmatch
    folders = [folder for folder in file.parts[:-1] if not is_time(folder) and "." not in folder]
    return next((folder for folder in reversed(folders) if date_in(folder) is None), "")


def _report(document: Document, decoder: Decoder) -> None:
    if skipped := decoder.framer.skipped_bytes:
        document.warn(f"Left out {counted(skipped, 'byte')} outside any whole RTCM frame.")
    if decoder.framer.pending_bytes:
        document.note("The last message is cut, and was left out.")
    if garbled := decoder.garbled.total():
        types = listed(sorted(+decoder.garbled))
        document.warn(f"Left out {counted(garbled, 'message')} with impossible content (of type {types}).")
    if types := _unused_types(decoder):
        document.note(f"Not used: the messages of type {types}.")
