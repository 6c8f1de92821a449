"""Decide which protocol a file of frames is in, and read it or call it by its name."""

from dataclasses import replace
from typing import Any

from engine.core.errors import InputError, counted, percent
from engine.formats.document import Document
from engine.formats.raw.convbin import command_for
from engine.formats.raw.dialects import DIALECTS, Dialect
from engine.formats.raw.logs import Log, has_own_rtcm, read_log, sort_log
from engine.formats.raw.protocols import CMR, NMEA, RTCM_2, RTCM_3, Protocol, Survey, frames_in, survey
from engine.formats.rtcm.decoder import OBSERVATION_TYPES
from engine.formats.rtcm.files import read_rtcm
from engine.geodesy.time import WEEK, to_calendar

#: Fewer frames may be chance, unless they are most of the file.
_FEWEST_FRAMES = 3
#: What explains less of a file than this is not its format.
_LEAST_SHARE = 0.1
#: A stream may hold a few status messages in its maker's protocol. With this much for each byte of RTCM 3, they are
#: the receiver's log, and the RTCM may be what it was sent.
_LOG_BESIDE_RTCM = 0.25
#: A later GPS week, beyond the year 2090, is a placeholder.
_LAST_WEEK = 5800
_SEND_MSM = "Record the station in RTCM 3 with MSM 4 to 7"
_DAY = ("-tr", "YYYY/MM/DD", "00:00:00")


def has_frames(document: Document) -> bool:
    """Tell whether a file holds a stream or a receiver's log."""
    return bool(_present(survey(document.data)))


def _present(found: Survey) -> list[Protocol]:
    """List the protocols that a file has beyond chance, the strongest first. NMEA comes beside any of them."""
    return [
        protocol
        for protocol, size in found.explained_bytes.most_common()
        if protocol is not NMEA and (found.frames[protocol] >= _FEWEST_FRAMES or size > found.size / 2)
    ]


def read_frames(document: Document) -> tuple[str, str, list[Any]] | None:
    """Read a stream or a receiver's log: its format, its kind and its contents. None if the file is neither."""
    found = survey(document.data)
    explained = found.explained_bytes
    present = _present(found)
    rival = next((protocol for protocol in present if protocol is not RTCM_3), None)
    rtcm_bytes = explained[RTCM_3] if RTCM_3 in present else 0

    if rival in DIALECTS:
        return _read_beside_rtcm(document, DIALECTS[rival])
    if rival and explained[rival] >= _LEAST_SHARE * (found.size - explained[NMEA]):
        # RTCM 2 and CMR are corrections too, so RTCM 3 beside them is no sign of a rover.
        is_log = rival not in (RTCM_2, CMR) and explained[rival] > _LOG_BESIDE_RTCM * rtcm_bytes
        if is_log or explained[rival] > rtcm_bytes:
            raise _by_name(document, rival, has_rtcm=bool(rtcm_bytes))
    if not rtcm_bytes:
        return None

    _refuse_if_wrapped(document, found)
    return RTCM_3.name, *read_rtcm(document)


def _read_beside_rtcm(document: Document, dialect: Dialect) -> tuple[str, str, list[Any]]:
    """Read a UBX or SBF log. RTCM between its frames goes first if it is the receiver's own, as a base's is."""
    log = sort_log(document, dialect)
    rest = bytes(log.rest)
    between = survey(rest)
    name = dialect.protocol.name

    log.is_corrected |= between.has_rtk_solution
    has_rtcm = between.frames[RTCM_3] >= _FEWEST_FRAMES
    if has_rtcm and (not log.has_measurements or _has_observations(rest)) and has_own_rtcm(log):
        document.note(f"Not used: {counted(log.types.total(), 'message')} of {name} between those of RTCM 3.")
        return RTCM_3.name, *read_rtcm(replace(document, data=rest, hints={**_date_hint(log), **document.hints}))

    kind, contents = read_log(document, log)
    if has_rtcm:
        document.note("Not used: the RTCM 3 between the log's messages, which may be another station's corrections.")
    if log.damaged_count:
        document.warn(f"Left out {counted(log.damaged_count, 'message')} of {name} for being cut or damaged.")
    return name, kind, contents


def _date_hint(log: Log) -> dict[str, str]:
    """Give the day on which a log starts, since its RTCM may not tell the week."""
    times = (log.time_of(place) for place in log.measurements)
    time = next((time for time in times if time and time < _LAST_WEEK * WEEK), None)
    return {"date": f"{to_calendar(time):%Y-%m-%d}"} if time else {}


def _has_observations(data: bytes) -> bool:
    frames = frames_in(data[: 2**18], [RTCM_3])
    return any(int.from_bytes(data[start + 3 : start + 5]) >> 4 in OBSERVATION_TYPES for _, start, _ in frames)


def _by_name(document: Document, protocol: Protocol, has_rtcm: bool) -> InputError:
    if protocol is RTCM_2:
        return document.error(
            "This is RTCM 2, and TropNet reads only RTCM 3.",
            f"{_SEND_MSM}. If it has the phases of messages 18 and 19, RTKLIB converts it to RINEX, given its day: "
            + command_for(document, protocol, *_DAY),
        )
    if protocol is CMR:
        return document.error("These are corrections in Trimble's CMR, which TropNet does not read.", f"{_SEND_MSM}.")

    cause = f"This is a receiver's raw data ({protocol.name})."
    if has_rtcm:
        cause += " The RTCM 3 in it may be another station's corrections."
    if not protocol.convbin:
        return document.error(cause, "Convert it to RINEX with its maker's tool.")
    command = command_for(document, protocol)
    return document.error(cause, f"Convert it to RINEX with its maker's tool, or with RTKLIB: {command}")


def _refuse_if_wrapped(document: Document, found: Survey) -> None:
    """Refuse RTCM 3 that lies in a rover's NMEA, or in binary data of an unknown format."""
    rtcm_bytes = found.explained_bytes[RTCM_3]
    foreign_bytes = sum(found.foreign_bytes)
    is_interleaved = len(found.foreign_bytes) >= _FEWEST_FRAMES and foreign_bytes > 2 * _LOG_BESIDE_RTCM * rtcm_bytes

    if found.has_rtk_solution:
        cause = "This is a rover's log of NMEA positions, with the RTCM 3 corrections that it was sent."
        remedy = "Log the rover's raw data, and convert those to RINEX."
    elif is_interleaved or rtcm_bytes < _LEAST_SHARE * foreign_bytes:
        cause = (
            f"Only {percent(rtcm_bytes / found.size)} of this file is RTCM 3, amid binary data of no known format. "
            "It may be a receiver's raw data, with the corrections that it was sent."
        )
        remedy = "Convert it to RINEX with its maker's tool."
    else:
        return
    command = command_for(document, RTCM_3, *_DAY)
    raise document.error(cause, f"{remedy} If you do want the RTCM's observations, RTKLIB extracts them: {command}")
