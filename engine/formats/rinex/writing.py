"""Write RINEX 3 observations and navigation, and ANTEX."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from engine.core.arrays import Floats, Ints
from engine.formats.fixed_width import BLANK, ZERO, formatted
from engine.formats.rinex.header import header_line
from engine.geodesy.time import gps_to_utc, to_calendar, to_datetime
from engine.gnss import glonass
from engine.gnss.broadcast import BEIDOU_BEHIND_S, BroadcastOrbits
from engine.gnss.calibrations import Pattern
from engine.gnss.observations import Observations
from engine.gnss.signals import HALF_CYCLE, LOST_LOCK, NO_CHANNEL, UNALIGNED, Signals
from engine.gnss.systems import CARRIERS, SYSTEMS, satellite_label


def _header(lines: list[tuple[str, str]]) -> str:
    return "".join(header_line(*line) for line in [*lines, ("", "END OF HEADER")])


def _program_line(created: datetime) -> tuple[str, str]:
    in_utc = created.astimezone(UTC) if created.tzinfo else created
    return f"{'TropNet':<40}{in_utc:%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"


def write_observations(observations: Observations, comment: str) -> str:
    """Write RINEX from the tables of two carriers, with the first set-up, as each pair's most usual signals."""
    return write_signals(replace(observations, all_signals=observations.table_signals()), comment)


def write_signals(
    observations: Observations,
    comment: str,
    more_header: Sequence[tuple[str, str]] = (),
    created: datetime | None = None,
) -> str:
    """Write RINEX 3.05 of `observations.all_signals`, with the first set-up.

    Each line of `comment` becomes a COMMENT. `more_header` holds further lines, each as its text and its label.
    The file is dated `created`, or else by its last epoch, so that the same observations give the same bytes.
    """
    signals = (observations.all_signals or Signals.none()).at(observations.times)
    kinds = _kinds(signals)
    with_strength = set(np.flatnonzero(np.bincount(_kind_of(signals)[np.isfinite(signals.strength_dbhz)])).tolist())
    letters = {kind: "CLS" if kind in with_strength else "CL" for names in kinds.values() for kind in names}

    has_observer = any(label == "OBSERVER / AGENCY" for _, label in more_header)
    lines = [
        ("     3.05           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        _program_line(created or to_datetime(float(observations.times[-1]))),
        *((line, "COMMENT") for line in comment.split("\n")),
        (observations.marker, "MARKER NAME"),
        *more_header,
        *([] if has_observer else [("", "OBSERVER / AGENCY")]),
        *_station_lines(observations),
        *_type_lines(kinds, letters),
        *([("DBHZ", "SIGNAL STRENGTH UNIT")] if with_strength else []),
        *_time_lines(observations),
        *_phase_shift_lines(signals, kinds),
        *_glonass_lines(signals),
    ]
    return _header(lines) + _epochs(observations.times, signals, kinds, letters)


def _kind_of(signals: Signals) -> Ints:
    """A number for each system, band and tracking code, in that order."""
    return (signals.satellite.astype(np.int32) // 100 * 10 + signals.band) * 128 + signals.mode


def _kinds(signals: Signals) -> dict[str, dict[int, str]]:
    """List the signals that occur, by system: the number of each, and its name, such as 2W."""
    kinds: dict[str, dict[int, str]] = {}
    for kind in np.flatnonzero(np.bincount(_kind_of(signals))).tolist():
        carrier, mode = divmod(kind, 128)
        kinds.setdefault(SYSTEMS[carrier // 10], {})[kind] = f"{carrier % 10}{chr(mode)}"
    return dict(sorted(kinds.items()))


def _station_lines(observations: Observations) -> list[tuple[str, str]]:
    setup = observations.setups[0]
    east, north, up = setup.eccentricity
    return [
        (f"{'':20}{setup.receiver}", "REC # / TYPE / VERS"),
        (f"{setup.serial:<20}{setup.antenna}", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in observations.position), "APPROX POSITION XYZ"),
        (f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
    ]


def _continued(start: str, entries: list[str], per_line: int, label: str) -> list[tuple[str, str]]:
    """A list that goes on in further lines, which are blank where the first has `start`."""
    return [
        ((" " * len(start) if first else start) + "".join(entries[first : first + per_line]), label)
        for first in range(0, len(entries), per_line)
    ]


def _type_lines(kinds: dict[str, dict[int, str]], letters: dict[int, str]) -> list[tuple[str, str]]:
    lines = []
    for system, names in kinds.items():
        types = [f" {letter}{name}" for kind, name in names.items() for letter in letters[kind]]
        lines += _continued(f"{system}  {len(types):3d}", types, 13, "SYS / # / OBS TYPES")
    return lines


def _time_lines(observations: Observations) -> list[tuple[str, str]]:
    return [
        (f"{observations.interval_s:10.3f}", "INTERVAL"),
        (_header_time(observations.times[0]), "TIME OF FIRST OBS"),
        (_header_time(observations.times[-1]), "TIME OF LAST OBS"),
    ]


def _header_time(time: float) -> str:
    to_the_minute = to_calendar(time // 60 * 60).timetuple()[:5]
    return "".join(f"{value:6d}" for value in to_the_minute) + f"{time % 60:13.7f}     GPS"


def _phase_shift_lines(signals: Signals, kinds: dict[str, dict[int, str]]) -> list[tuple[str, str]]:
    """List the phases that are known to be aligned with their band's reference signal, and are not that.

    Every system must have a line. One with no such phase gets its letter alone, which states no alignment.
    """
    unaligned = np.unique(_kind_of(signals)[signals.flags & UNALIGNED != 0]).tolist()
    lines = []
    for system, names in kinds.items():
        aligned = [
            f"{system} L{name}  0.00000"
            for kind, name in names.items()
            if kind not in unaligned and name[1] != CARRIERS[system + name[0]].reference
        ]
        lines += [(content, "SYS / PHASE SHIFT") for content in aligned or [system]]
    return lines


def _glonass_lines(signals: Signals) -> list[tuple[str, str]]:
    """List the frequency channels. The line of code-phase biases is mandatory, and blank since they are not known."""
    known = (signals.satellite // 100 == SYSTEMS.index("R")) & (signals.channel != NO_CHANNEL)
    channels = dict(zip(signals.satellite[known].tolist(), signals.channel[known].tolist(), strict=True))
    entries = [f"{satellite_label(number)} {channel:2d} " for number, channel in sorted(channels.items())]
    slots = _continued(f"{len(entries):3d} ", entries or [""], 8, "GLONASS SLOT / FRQ #")
    return [*slots, ("", "GLONASS COD/PHS/BIS")]


def _epochs(times: Floats, signals: Signals, kinds: dict[str, dict[int, str]], letters: dict[int, str]) -> str:
    """A line for each epoch, and after it a record for each satellite, GPS first."""
    epoch, _ = signals.rows_in(times)
    satellite_count = 100 * len(SYSTEMS)
    places, record = np.unique(epoch * satellite_count + signals.satellite, return_inverse=True)
    record_epoch, record_satellite = np.divmod(places, satellite_count)

    # Each signal has a field of 16 characters for its code, one for its phase, and perhaps one for its strength.
    column_of = np.zeros(len(SYSTEMS) * 10 * 128, int)
    field_counts = np.zeros(len(SYSTEMS), int)
    for system, names in kinds.items():
        edges = np.cumsum([0, *(len(letters[kind]) for kind in names)])
        column_of[list(names)] = edges[:-1]
        field_counts[SYSTEMS.index(system)] = edges[-1]
    column = column_of[_kind_of(signals)]

    fields = np.full((len(places), field_counts.max(), 16), BLANK, np.uint8)
    fields[record, column, :14] = formatted(signals.code_m, 14, 3)
    fields[record, column + 1, :14] = formatted(signals.phase_cycles, 14, 3)
    flags = signals.flags & (LOST_LOCK | HALF_CYCLE)
    fields[record, column + 1, 14] = np.where(flags > 0, ZERO + flags, BLANK)
    known = np.isfinite(signals.strength_dbhz)
    fields[record[known], column[known] + 2, 7:14] = formatted(signals.strength_dbhz[known].astype(float), 7, 3)

    # A record ends with the last flag of its own system.
    labels = np.array([satellite_label(number) for number in range(satellite_count)], "S3")
    names_column = labels[record_satellite].view(np.uint8).reshape(-1, 3)
    characters = np.hstack([names_column, fields.reshape(len(places), 16 * fields.shape[1])])
    length = 3 + 16 * field_counts[record_satellite // 100]
    characters[np.arange(len(places)), length - 1] = ord("\n")
    text = characters[np.arange(characters.shape[1]) < length[:, None]].tobytes().decode()

    counts = np.bincount(record_epoch, minlength=len(times))
    ends = np.append(0, np.cumsum(length))[np.cumsum(counts)].tolist()
    return "".join(
        f"> {to_calendar(time // 60 * 60):%Y %m %d %H %M}{time % 60:11.7f}  0{count:3d}\n{text[start:end]}"
        for time, count, start, end in zip(times.tolist(), counts.tolist(), [0, *ends], ends, strict=False)
    )


def write_navigation(orbits: BroadcastOrbits, comment: str, created: datetime | None = None) -> str:
    """Write RINEX 3.04, whose GLONASS records have four lines. Each record's time is in its own system's scale.

    The file is dated `created`, or else by its latest record. This version has no place for the modern messages.
    """
    header = [
        ("     3.04           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE"),
        _program_line(created or to_datetime(float(orbits.clock_time.max(initial=0.0)))),
        (comment, "COMMENT"),
    ]
    lines = [_header(header)]
    legacy = orbits.legacy()
    columns = (legacy.satellite, legacy.clock_time, legacy.elements, legacy.trailing)
    for name, time, elements, trailing in zip(*columns, strict=True):
        values = elements[: len(glonass.ELEMENTS)] if name[0] == "R" else [*elements, *trailing]
        system_time = {"R": float(gps_to_utc(time)), "C": time - BEIDOU_BEHIND_S}.get(name[0], time)

        numbers = [f"{value:19.12E}" for value in values]
        lines.append(f"{name} {to_calendar(system_time):%Y %m %d %H %M %S}{''.join(numbers[:3])}\n")
        lines += [f"    {''.join(numbers[i : i + 4])}\n" for i in range(3, len(numbers), 4)]
    return "".join(lines)


def write_antex(antennas: Mapping[tuple[str, str], Mapping[str, Pattern]], comment: str) -> str:
    """Write patterns that do not depend on azimuth. They are by (name, satellite or blank), and by frequency."""
    lines = [
        _header([("     1.4            M", "ANTEX VERSION / SYST"), ("A", "PCV TYPE / REFANT"), (comment, "COMMENT")])
    ]
    for (name, serial), patterns in antennas.items():
        some = next(iter(patterns.values()))
        first, step = np.degrees([some.first_angle, some.angle_step])
        lines += [
            header_line("", "START OF ANTENNA"),
            header_line(f"{name:<20}{serial}", "TYPE / SERIAL NO"),
            header_line("     0.0", "DAZI"),
            header_line(
                f"  {first:6.1f}{first + step * (some.variation_m.shape[1] - 1):6.1f}{step:6.1f}", "ZEN1 / ZEN2 / DZEN"
            ),
            header_line(f"{len(patterns):6d}", "# OF FREQUENCIES"),
        ]
        for code, pattern in patterns.items():
            lines += [
                header_line(f"   {code}", "START OF FREQUENCY"),
                header_line("".join(f"{1000 * v:10.2f}" for v in pattern.offset_m), "NORTH / EAST / UP"),
                "   NOAZI" + "".join(f"{1000 * v:8.2f}" for v in pattern.variation_m[0]) + "\n",
                header_line(f"   {code}", "END OF FREQUENCY"),
            ]
        lines.append(header_line("", "END OF ANTENNA"))
    return "".join(lines)
