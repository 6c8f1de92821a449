"""Write RINEX 3 observations and navigation, and ANTEX."""

from collections.abc import Mapping

import numpy as np

from engine.formats.fixed_width import BLANK, formatted
from engine.formats.rinex.header import header_line
from engine.geodesy.time import to_calendar
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.calibrations import Pattern
from engine.gnss.observations import Observations
from engine.gnss.systems import CONSTELLATIONS


def _header(lines: list[tuple[str, str]]) -> str:
    return "".join(header_line(*line) for line in [*lines, ("", "END OF HEADER")])


def write_observations(observations: Observations, comment: str) -> str:
    """With the first set-up, and each constellation's most usual signals."""
    setup = observations.setups[0]
    first = to_calendar(observations.times[0])
    east, north, up = setup.eccentricity
    types = []
    for letter in sorted({name[0] for name in observations.satellites}):
        system = CONSTELLATIONS[letter]
        signals = [
            kind + band + modes[0] for band, modes in zip(system.bands, system.tracking, strict=True) for kind in "CL"
        ]
        types.append((f"{letter}    4 {' '.join(signals)}", "SYS / # / OBS TYPES"))
    start = f"{first.year:6d}{first.month:6d}{first.day:6d}{first.hour:6d}{first.minute:6d}{first.second:13.7f}     GPS"
    header = _header([
        ("     3.05           OBSERVATION DATA    M", "RINEX VERSION / TYPE"),
        ("TropNet", "PGM / RUN BY / DATE"),
        (comment, "COMMENT"),
        (observations.marker, "MARKER NAME"),
        (f"{'':20}{setup.receiver}", "REC # / TYPE / VERS"),
        (f"{setup.serial:<20}{setup.antenna}", "ANT # / TYPE"),
        ("".join(f"{v:14.4f}" for v in observations.position), "APPROX POSITION XYZ"),
        (f"{up:14.4f}{east:14.4f}{north:14.4f}", "ANTENNA: DELTA H/E/N"),
        *types,
        (f"{observations.interval_s:10.3f}", "INTERVAL"),
        (start, "TIME OF FIRST OBS"),
    ])  # fmt: skip
    epoch, satellite = np.nonzero(np.isfinite(observations.code_m).any(axis=2))
    values = np.stack([observations.code_m[epoch, satellite], observations.phase_cycles[epoch, satellite]], -1).reshape(
        -1, 4
    )
    fields = np.full((len(epoch), 4, 16), BLANK, np.uint8)
    fields[:, :, :14] = formatted(values, 14, 3)
    fields[observations.lost_lock[epoch, satellite], 1, 14] = ord("1")
    names = np.array(observations.satellites, "S3").view(np.uint8).reshape(-1, 3)[satellite]
    records = np.hstack([names, fields.reshape(-1, 64)[:, :63], np.full((len(epoch), 1), ord("\n"), np.uint8)])
    counts = np.bincount(epoch, minlength=len(observations.times))
    body = []
    for time, block in zip(observations.times, np.split(records, np.cumsum(counts)[:-1]), strict=True):
        moment = to_calendar(time // 60 * 60)
        body.append(f"> {moment:%Y %m %d %H %M}{time % 60:11.7f}  0{len(block):3d}\n{block.tobytes().decode()}")
    return header + "".join(body)


def write_navigation(orbits: BroadcastOrbits, comment: str) -> str:
    lines = [_header([("     3.05           N: GNSS NAV DATA    M", "RINEX VERSION / TYPE"), (comment, "COMMENT")])]
    for name, time, elements in zip(orbits.satellite, orbits.clock_time, orbits.elements, strict=True):
        numbers = [f"{value:19.12E}" for value in [*elements, *[0.0] * 4]]
        lines.append(f"{name} {to_calendar(time):%Y %m %d %H %M %S}{''.join(numbers[:3])}\n")
        lines += [f"    {''.join(numbers[i : i + 4])}\n" for i in range(3, len(numbers), 4)]
    return "".join(lines)


def write_antex(antennas: Mapping[tuple[str, str], Mapping[str, Pattern]], comment: str) -> str:
    """Patterns that do not depend on azimuth, by (name, satellite or blank) and by frequency."""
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
