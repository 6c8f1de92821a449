"""The ephemeris messages of RTCM 3, read and written from one table of their fields."""

from typing import NamedTuple

import numpy as np

from engine.formats.rtcm.cells import GLONASS_AHEAD_OF_UTC_S, LOWEST_CHANNEL
from engine.formats.rtcm.frames import BitReader, BitWriter
from engine.geodesy.time import DAY, WEEK, from_calendar, gps_to_utc, to_calendar, utc_to_gps
from engine.gnss import glonass
from engine.gnss.broadcast import BEIDOU_BEHIND_S, BEIDOU_FIRST_WEEK, ELEMENTS, TRAILING, BroadcastOrbits

GLONASS_TYPE = 1020
#: The system of each type of message.
TYPES = {1019: "G", GLONASS_TYPE: "R", 1042: "C", 1044: "J", 1045: "E", 1046: "E"}
#: The GPS week from which each system's field counts, and after how many weeks it starts again.
WEEK_COUNTS = {"G": (0, 1024), "J": (0, 1024), "E": (1024, 4096), "C": (BEIDOU_FIRST_WEEK, 8192)}
#: RINEX's bits for the source of a Galileo record: F/NAV with the clock of E1 and E5a, and I/NAV with that of E5b.
_GALILEO_SOURCES = {1045: 258, 1046: 517}


class Field(NamedTuple):
    """A field of an ephemeris, in the units of RINEX.

    A name that `BroadcastOrbits` does not have is passed over, or written as zero.
    """

    name: str
    width: int
    unit: float = 1.0
    signed: bool = False


def _signed(name: str, width: int, power: int) -> Field:
    return Field(name, width, 2.0**power, signed=True)


def _angle(name: str, width: int, power: int) -> Field:
    """A field for an angle, which is sent in semicircles."""
    return Field(name, width, np.pi * 2.0**power, signed=True)


def _orbit(toe: Field, width: int = 16, radial: int = -5, angular: int = -29) -> list[Field]:
    """The run of elements that all Keplerian messages share. They differ in the harmonic corrections and in toe."""
    return [
        _signed("crs", width, radial),
        _angle("delta_n", 16, -43),
        _angle("m0", 32, -31),
        _signed("cuc", width, angular),
        Field("e", 32, 2.0**-33),
        _signed("cus", width, angular),
        Field("sqrt_a", 32, 2.0**-19),
        toe,
        _signed("cic", width, angular),
        _angle("omega0", 32, -31),
        _signed("cis", width, angular),
        _angle("i0", 32, -31),
        _signed("crc", width, radial),
        _angle("omega", 32, -31),
        _angle("omega_dot", 24, -43),
    ]


def _glonass_axis(axis: str) -> list[Field]:
    return [_signed(f"{axis}_velocity", 24, -20), _signed(axis, 27, -11), _signed(f"{axis}_pull", 5, -30)]


_I_DOT = _angle("i_dot", 14, -43)
_GPS_CLOCK = [Field("toc", 16, 16), _signed("af2", 8, -55), _signed("af1", 16, -43), _signed("af0", 22, -31)]
_GALILEO = [
    Field("slot", 6), Field("week", 12), Field("issue", 10), Field("accuracy_index", 8), _I_DOT,
    Field("toc", 14, 60), _signed("af2", 6, -59), _signed("af1", 21, -46), _signed("af0", 31, -34),
    *_orbit(Field("toe", 14, 60)), _signed("group_delay", 10, -32),
]  # fmt: skip
_FIELDS = {
    1019: [
        Field("slot", 6), Field("week", 10), Field("accuracy_index", 4), Field("source", 2), _I_DOT, Field("issue", 8),
        *_GPS_CLOCK, Field("clock_issue", 10), *_orbit(Field("toe", 16, 16)),
        _signed("group_delay", 8, -31), Field("health", 6), Field("spare", 1), Field("fit_flag", 1),
    ],
    1044: [
        Field("slot", 4), *_GPS_CLOCK, Field("issue", 8), *_orbit(Field("toe", 16, 16)), _I_DOT,
        Field("source", 2), Field("week", 10), Field("accuracy_index", 4), Field("health", 6),
        _signed("group_delay", 8, -31), Field("clock_issue", 10), Field("fit_flag", 1),
    ],
    1042: [
        Field("slot", 6), Field("week", 13), Field("accuracy_index", 4), _I_DOT, Field("issue", 5),
        Field("toc", 17, 8), _signed("af2", 11, -66), _signed("af1", 22, -50), _signed("af0", 24, -33), Field("fit", 5),
        *_orbit(Field("toe", 17, 8), width=18, radial=-6, angular=-31),
        Field("group_delay", 10, 1e-10, signed=True), Field("clock_issue", 10, 1e-10, signed=True), Field("health", 1),
    ],
    1045: [*_GALILEO, Field("e5a_health", 3), Field("reserved", 7)],
    1046: [
        *_GALILEO, _signed("clock_issue", 10, -32), Field("e5b_health", 3), Field("e1_health", 3), Field("reserved", 2),
    ],
    GLONASS_TYPE: [
        Field("slot", 6), Field("channel_index", 5), Field("almanac_health", 2), Field("p1", 2), Field("tk", 12),
        Field("health", 1), Field("p2", 1), Field("tb", 7, 900),
        *_glonass_axis("x"), *_glonass_axis("y"), *_glonass_axis("z"),
        Field("p3", 1), _signed("clock_rate", 11, -40), Field("p_and_ln", 3), _signed("tau", 22, -30),
        Field("delta_tau", 5), Field("age", 5), Field("p4_and_ft", 5), Field("day", 11), Field("kind", 2),
        Field("has_more", 1), Field("almanac_day", 11), Field("tau_c", 32), Field("four_years", 5),
        Field("tau_gps", 22), Field("reserved", 8),
    ],
}  # fmt: skip
#: Where RINEX has each of Galileo's signals in its word of health.
_GALILEO_HEALTH_SHIFTS = {"e1_health": 0, "e5a_health": 3, "e5b_health": 6}
#: The user range accuracy for each index, in metres.
_ACCURACIES_M = (2.0, 2.8, 4.0, 5.7, 8.0, 11.3, *(2.0**power for power in range(4, 14)))
#: Between these indices, Galileo's accuracy is counted in steps of 1, 2, 4 and 16 cm.
_GALILEO_INDICES = (0, 50, 75, 100, 125)
_GALILEO_ACCURACIES_M = (0, 0.5, 1, 2, 6)


def read_fields(message: bytes) -> tuple[int, dict[str, float]]:
    """The type and the fields. Raises ValueError if the message is cut."""
    reader = BitReader(message)
    number = reader.unsigned(12)
    read_signed = reader.sign_and_size if number == GLONASS_TYPE else reader.signed

    values = {}
    for field in _FIELDS[number]:
        read = read_signed if field.signed else reader.unsigned
        values[field.name] = read(field.width) * field.unit
    return number, values


def stated_time(number: int, values: dict[str, float]) -> tuple[float, float] | None:
    """The GPS time that the message states, to a minute, and the period after which its count of weeks repeats."""
    if number != GLONASS_TYPE:
        first_week, weeks = WEEK_COUNTS[TYPES[number]]
        return (first_week + values["week"]) * WEEK + values["toe"], weeks * WEEK

    if not (values["has_more"] and values["four_years"] and values["day"]):
        return None
    start = from_calendar(1992 + 4 * int(values["four_years"]), 1, 1)
    return start + (values["day"] - 1) * DAY + values["tb"] - GLONASS_AHEAD_OF_UTC_S, np.inf


def nearest_time(second: float, period_s: float, near: float) -> float:
    """The time that has this second of the week, or of the day."""
    return near + (second - near + period_s / 2) % period_s - period_s / 2


def decode_ephemeris(message: bytes, near: float) -> BroadcastOrbits:
    """Decode one ephemeris. `near` is the stream's GPS time, to half a day. Raises ValueError if the message is cut."""
    number, values = read_fields(message)
    system = TYPES[number]
    if not values["slot"]:
        raise ValueError("no satellite")

    if system == "R":
        utc = nearest_time(values["tb"] - GLONASS_AHEAD_OF_UTC_S, DAY, round(near))
        clock_time = float(utc_to_gps(utc))
        values |= {
            "clock": -values["tau"],
            "channel": values["channel_index"] + LOWEST_CHANNEL,
            "frame_time": utc % WEEK,
        }
        elements = np.zeros(len(ELEMENTS))
        elements[: len(glonass.ELEMENTS)] = [values[name] for name in glonass.ELEMENTS]
        elements[ELEMENTS.index("health")] = values["health"]
    else:
        clock_time = _place_in_time(number, values, round(near))
        values |= _as_in_rinex(number, values)
        elements = np.array([values.get(name, 0.0) for name in ELEMENTS])

    return BroadcastOrbits(
        satellite=np.array([f"{system}{values['slot']:02.0f}"], "U3"),
        clock_time=np.array([clock_time]),
        elements=elements[None],
        trailing=np.array([[values.get(name, 0.0) for name in TRAILING]]),
    )


def _place_in_time(number: int, values: dict[str, float], near: float) -> float:
    """The GPS time of the clock's epoch. The field of the week becomes that of RINEX.

    A receiver repeats a record long after its satellite has set. So the record's own week counts, unless the time
    nearest to the stream's is one week from it: then it was sent just before the week that it is for.
    """
    system = TYPES[number]
    first_week, weeks = WEEK_COUNTS[system]
    stated = nearest_time((first_week + values["week"]) * WEEK + values["toe"], weeks * WEEK, near)
    nearby = nearest_time(values["toe"], WEEK, near)
    is_across_week_end = abs(stated - nearby) < 1.5 * WEEK and abs(nearby - near) < DAY / 4
    toe = nearby if is_across_week_end else stated

    values["week"] = toe // WEEK - (BEIDOU_FIRST_WEEK if system == "C" else 0)
    values["sent"] = values["toe"]
    system_time = nearest_time(values["toc"], WEEK, toe)
    return system_time + BEIDOU_BEHIND_S if system == "C" else system_time


def _as_in_rinex(number: int, values: dict[str, float]) -> dict[str, float]:
    index = int(values["accuracy_index"])
    if TYPES[number] != "E":
        return {"accuracy": _ACCURACIES_M[index]}

    health = sum(int(values.get(name, 0)) << shift for name, shift in _GALILEO_HEALTH_SHIFTS.items())
    accuracy_m = np.interp(index, _GALILEO_INDICES, _GALILEO_ACCURACIES_M, right=-1)
    return {"health": health, "source": _GALILEO_SOURCES[number], "accuracy": float(accuracy_m)}


def encode_ephemerides(orbits: BroadcastOrbits) -> bytes:
    """A frame for each record. RTCM 3 has no place for the modern messages."""
    legacy = orbits.legacy()
    return b"".join(_encode(legacy[row : row + 1]) for row in range(len(legacy)))


def _encode(record: BroadcastOrbits) -> bytes:
    name = str(record.satellite[0])
    time = float(record.clock_time[0])
    number = next(number for number, system in TYPES.items() if system == name[0])

    values = {"slot": float(name[1:])}
    if number == GLONASS_TYPE:
        values |= dict(zip(glonass.ELEMENTS, record.elements[0].tolist(), strict=False))
        values |= _glonass_fields(values, time)
    else:
        values |= dict(zip(ELEMENTS + TRAILING, [*record.elements[0], *record.trailing[0]], strict=True))
        system_time = time - BEIDOU_BEHIND_S if name[0] == "C" else time
        values["toc"] = system_time % WEEK
        values["week"] = nearest_time(values["toe"], WEEK, system_time) // WEEK - WEEK_COUNTS[name[0]][0]
        values["accuracy_index"] = min(int(np.searchsorted(_ACCURACIES_M, values["accuracy"])), 15)
    if name[0] == "E":
        number = 1046 if int(values["source"]) & 0b101 else 1045
        for signal, shift in _GALILEO_HEALTH_SHIFTS.items():
            values[signal] = (int(values["health"]) >> shift) & 0b111
        values["accuracy_index"] = np.interp(values["accuracy"], _GALILEO_ACCURACIES_M, _GALILEO_INDICES, left=255)

    writer = BitWriter(number)
    for field in _FIELDS[number]:
        value = round(values.get(field.name, 0.0) / field.unit)
        if number == GLONASS_TYPE and value < 0:
            sign_bit = 1 << (field.width - 1)
            value = sign_bit | -value
        writer.add(field.width, value)
    return writer.frame()


def _glonass_fields(values: dict[str, float], time: float) -> dict[str, float]:
    moscow = float(gps_to_utc(time)) + GLONASS_AHEAD_OF_UTC_S
    four_years = (to_calendar(moscow).year - 1992) // 4
    hour, second = divmod(int(moscow % DAY), 3600)
    return {
        "tau": -values["clock"],
        "channel_index": values["channel"] - LOWEST_CHANNEL,
        "tk": (hour << 7) | ((second // 60) << 1),
        "tb": moscow % DAY,
        "has_more": 1,
        "four_years": four_years,
        "day": (moscow - from_calendar(1992 + 4 * four_years, 1, 1)) // DAY + 1,
    }
