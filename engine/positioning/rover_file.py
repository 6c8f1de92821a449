"""A rover's files: its observations, and whatever orbits and calibrations came with them."""

from collections.abc import Sequence
from dataclasses import dataclass

from engine.core.arrays import Floats
from engine.core.errors import InputError, listed
from engine.core.notes import prefixed
from engine.formats.identify import Reading, contents_of
from engine.formats.rinex.header import marker_name, station_code
from engine.geodesy.frames import is_near_surface
from engine.gnss.broadcast import BroadcastOrbits
from engine.gnss.calibrations import Antenna
from engine.gnss.observations import Observations, code_disagreement_m, join_observations
from engine.gnss.orbits import Clocks, Orbits, PreciseOrbits
from engine.positioning.receiver import rough_place, signals_of

#: Two files of one receiver agree far better than this where they overlap.
_OTHER_RECEIVER_M = 10.0


@dataclass
class Rover:
    name: str
    observations: Observations
    precise: PreciseOrbits | None
    broadcast: BroadcastOrbits | None
    antennas: list[Antenna]
    simulated: bool
    #: What was refused or left out of its files.
    warnings: list[str]

    @property
    def span(self) -> tuple[float, float]:
        return float(self.observations.times[0]), float(self.observations.times[-1])

    def place(self, orbits: Sequence[Orbits] = ()) -> Floats | None:
        """Find roughly where the rover was: from its code, with these orbits or its files'; else from its header."""
        sources = [source for source in (*orbits, self.broadcast, self.precise) if source]
        if (place := rough_place(self.observations, sources)) is not None:
            return place
        return self.observations.position if is_near_surface(self.observations.position) else None


def read_rover(readings: Sequence[Reading]) -> Rover:
    """Gather the files of one receiver, which should be read with the hint `rover`."""
    files = [reading for reading in readings if reading.kind == "observations"]
    if not files:
        refused = next((reading.error for reading in readings if reading.error), None)
        raise refused or InputError("The rover's files hold no observations.", "Give its RINEX or RTCM 3 file.")

    parts = contents_of(files, Observations)
    names = [station_code(marker_name(file.contents[0].marker), file.name.rpartition("/")[2]) for file in files]
    for number, part in enumerate(parts):
        for other_number, other in enumerate(parts[:number]):
            overlaps = max(part.times[0], other.times[0]) < min(part.last, other.last)
            is_other = names[number] != names[other_number] or code_disagreement_m(part, other) > _OTHER_RECEIVER_M
            if overlaps and is_other:
                raise InputError(
                    f"{listed([files[other_number].name, files[number].name])} are of different receivers.",
                    "Give one rover at a time, and give a base's file among the base and the orbits.",
                )

    observations = join_observations(parts)
    if not signals_of(observations).usable.any():
        raise InputError(
            f"{files[0].name} has no signal with both a code and a carrier phase.",
            "Log the carrier phase too, and convert the raw data with it.",
        )

    refusals = [str(reading.error) for reading in readings if reading.error]
    file_warnings = [prefixed(file.name, warning) for file in files for warning in file.warnings]
    tables = contents_of(readings, PreciseOrbits)
    ephemerides = contents_of(readings, BroadcastOrbits)
    return Rover(
        name=names[0],
        observations=observations,
        precise=PreciseOrbits.join(tables, contents_of(readings, Clocks)) if tables else None,
        broadcast=BroadcastOrbits.join(ephemerides) if ephemerides else None,
        antennas=contents_of(readings, Antenna),
        simulated=any(reading.simulated for reading in readings),
        warnings=refusals + file_warnings,
    )
