"""Make stations of observation files, with the coordinates, antennas and corrections that belong to each."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from engine.atmosphere.zenith_delays import ZenithDelays
from engine.core.arrays import Floats
from engine.core.errors import Warn, listed
from engine.core.shelf import Shelf, read_only, shelf_of, shelved
from engine.formats.document import keeps_every_epoch
from engine.formats.identify import Reading, contents_of
from engine.gnss.calibrations import antenna_name
from engine.gnss.observations import Observations, Setup, code_disagreement_m, join_observations
from engine.gnss.orbits import Orbits
from engine.gnss.stations import SAME_SITE_M, Loading, SiteLog, Station
from engine.inputs.epochs import common_grid, shifted, shifts_s
from engine.inputs.identity import Sighting, StationRegister, locate
from engine.inputs.places import Places, short_name

#: Two files of one receiver agree far better than this, whatever signals and smoothing they were made with.
_OTHER_RECEIVER_M = 10.0
#: Observations past this many epochs, which are 30 days of one station at 30 s, wait on disk.
_EPOCHS_IN_MEMORY = 86_400

#: The parts of an eccentricity.
AXES = ("east", "north", "up")


@dataclass(frozen=True)
class Correction:
    """What a user says of a station, in place of what its files say."""

    name: str = ""
    antenna: str = ""
    eccentricity: tuple[float, float, float] | None = None  # east, north, up
    position: tuple[float, float, float] | None = None
    left_out: bool = False
    #: Which of `east`, `north` and `up` the user did not give. Those parts of the eccentricity stay as the files say.
    not_given: tuple[str, ...] = ()

    def eccentricity_over(self, stated: tuple[float, float, float]) -> tuple[float, float, float]:
        """Put the parts that the user gave in place of those that the files state."""
        parts = zip(AXES, self.eccentricity or stated, stated, strict=True)
        east, north, up = (in_file if axis in self.not_given else given for axis, given, in_file in parts)
        return east, north, up


def within_memory(readings: Iterable[Reading]) -> list[Reading]:
    """Collect the readings with their observations read-only, and those of a large network on a shelf."""
    kept = []
    shelf = None
    epoch_count = 0
    for reading in readings:
        for observations in contents_of([reading], Observations):
            epoch_count += len(observations.times)
        if epoch_count > _EPOCHS_IN_MEMORY:
            shelf = shelf or Shelf()

        contents = [read_only(one, shelf) if isinstance(one, Observations) else one for one in reading.contents]
        kept.append(replace(reading, contents=contents))
    return kept


def gather_stations(
    readings: Sequence[Reading],
    orbits: Sequence[Orbits],
    corrections: Mapping[str, Correction],
    places: Places,
    warn: Warn,
) -> list[Station]:
    """The stations in order of name. Each is also entered in `places`, for the instruments that stand by it."""
    files = [reading for reading in readings if reading.kind == "observations"]
    sightings = [Sighting.of(file.contents[0], file.name, file.hints.get("site", "")) for file in files]
    locate(sightings, orbits)
    names = StationRegister().names(sightings)
    _report_names(files, sightings, names, warn)

    logs = contents_of(readings, SiteLog)
    loading = {site: block for file in contents_of(readings, Loading) for site, block in file.sites.items()}

    stations = []
    for name in sorted(set(names)):
        indices = [index for index, other in enumerate(names) if other == name]
        observations = _joined(name, [files[index] for index in indices], [sightings[index] for index in indices], warn)
        monument = next((sightings[index].monument for index in indices if sightings[index].monument), "")

        # A user's correction goes before a site log, and that before the header.
        correction = corrections.get(name, Correction())
        log = site_log_of(name, monument, logs)
        setups = _logged_setups(name, observations, log, warn) if log else observations.setups
        if correction.antenna:
            setups = [replace(setup, antenna=correction.antenna) for setup in setups]
        if correction.eccentricity:
            setups = [replace(setup, eccentricity=correction.eccentricity_over(setup.eccentricity)) for setup in setups]
        observations = replace(observations, setups=setups)

        given = places.of_station(name, observations.position, monument)
        places.add([(name, _antenna_position(observations, given))])

        if correction.left_out:
            continue
        if not observations.has_two_carriers:
            warn(f"{name} was left out: it has no phase and code on two frequencies.")
            continue
        block = next((block for site, block in loading.items() if site[:4].upper() == name[:4].upper()), None)
        stations.append(Station(correction.name or name, observations, given, block))

    # Studies of moving receivers take every epoch as it is.
    if not (stations and orbits) or any(keeps_every_epoch(file.hints) for file in files):
        return stations
    return _on_common_epochs(stations, orbits, warn)


def _report_names(files: Sequence[Reading], sightings: Sequence[Sighting], names: Sequence[str], warn: Warn) -> None:
    """Say where a file went to another station than its name suggests."""
    renamed: dict[str, list[str]] = {}
    for file, sighting, name in zip(files, sightings, names, strict=True):
        if name.casefold() not in (sighting.code.casefold(), sighting.monument.casefold()):
            renamed.setdefault(name, []).append(file.name)

    for name, file_names in renamed.items():
        warn(
            f"{listed(file_names, 3)}: taken as station {name}, by where the receiver stands and not by its name. "
            "The hint site names it otherwise."
        )


def _joined(name: str, files: Sequence[Reading], sightings: Sequence[Sighting], warn: Warn) -> Observations:
    """Join a station's files into one series, at the header's position unless that is missing or wrong."""
    in_order = sorted(files, key=lambda file: file.contents[0].times[0])
    for earlier, later in pairwise(in_order):
        overlaps = later.contents[0].times[0] < earlier.contents[0].last
        if overlaps and code_disagreement_m(earlier.contents[0], later.contents[0]) > _OTHER_RECEIVER_M:
            warn(
                f"{name}: {earlier.name} and {later.name} differ where they overlap, and the first was used there. "
                "If they are of two receivers, give each the hint site."
            )

    parts = []
    for file, sighting in zip(files, sightings, strict=True):
        parts.append(replace(file.contents[0], position=sighting.position))
        off_m = np.linalg.norm(sighting.position - sighting.header_position)
        if sighting.header_position.any() and off_m > SAME_SITE_M:
            warn(f"{file.name}: its header's position is {off_m / 1000:,.1f} km from where its code puts it.")
    return shelved(join_observations(parts), shelf_of(*parts))


def _antenna_position(observations: Observations, given: Floats | None) -> Floats:
    """The antenna's position above the marker; NaN if nothing says where the marker is."""
    marker = observations.position if given is None else given
    if not marker.any():
        return np.full(3, np.nan)
    up_m = observations.setups[0].eccentricity[2]
    return marker * (1 + up_m / np.linalg.norm(marker))


def site_log_of(name: str, monument: str, logs: Sequence[SiteLog]) -> SiteLog | None:
    """Find a station's site log. If there are several editions, take the one with the latest equipment."""
    by_monument = [log for log in logs if monument and log.monument == monument]
    by_code = [log for log in logs if log.name == name.upper() and not (monument and log.monument)]
    matching = by_monument + by_code
    return max(matching, key=lambda log: log.setups[-1].since, default=None)


def _logged_setups(name: str, observations: Observations, log: SiteLog, warn: Warn) -> list[Setup]:
    """The log's antennas during the observations; the header's, if the log starts later."""
    header = observations.setups[0]
    installed = [setup.since for setup in log.setups]
    first = int(np.searchsorted(installed, observations.times[0], "right")) - 1
    if first < 0:
        warn(f"{name}: its site log starts after its observations, so the header's antenna is used.")
        return observations.setups

    logged = log.setups[first]
    is_same_antenna = antenna_name(logged.antenna) == antenna_name(header.antenna)
    if not (is_same_antenna and np.allclose(logged.eccentricity, header.eccentricity, atol=0.001)):
        warn(f"{name}: its site log's {_in_words(logged)} is used, in place of the header's {_in_words(header)}.")

    current = [setup for setup in log.setups[first:] if setup.since <= observations.last]
    if is_same_antenna and not logged.serial:
        current[0] = replace(logged, serial=header.serial)
    return [replace(setup, receiver=header.receiver) for setup in current]


def _in_words(setup: Setup) -> str:
    return f"{' '.join(setup.antenna.split()) or 'unnamed antenna'} at {setup.eccentricity[2]:.4f} m"


def _on_common_epochs(stations: list[Station], orbits: Sequence[Orbits], warn: Warn) -> list[Station]:
    step_s, offset_s = common_grid([station.observations for station in stations])
    aligned = []
    for station in stations:
        shift_s = shifts_s(station.observations.times, step_s, offset_s)
        moved = shifted(station.observations, shift_s, orbits) if shift_s.any() else None
        if moved is None:
            aligned.append(station)
            continue
        aligned.append(replace(station, observations=shelved(moved, shelf_of(station.observations))))
        warn(
            f"{station.name} logs up to {abs(shift_s).max():.0f} s off the network's epochs. Its observations were "
            "carried to them, which adds some millimetres of noise."
        )
    return aligned


def with_one_spelling(delays: ZenithDelays) -> ZenithDelays:
    """Put `s001`, `S001` and `S00100DEU` under one name. Namesakes in different places are parted later, by place."""
    names, first, index = np.unique(delays.station, return_index=True, return_inverse=True)

    # Capitals sort first, so they are the spelling that is kept.
    spelling: dict[str, int] = {}
    for number, name in enumerate(names.tolist()):
        spelling.setdefault(name.upper(), number)

    kept = []
    for name in names.tolist():
        spelt = spelling[name.upper()]
        short = spelling.get(short_name(name), spelt)
        apart_m = np.linalg.norm(delays.position[first[spelt]] - delays.position[first[short]])
        kept.append(short if apart_m < SAME_SITE_M else spelt)
    return replace(delays, station=names[np.array(kept, int)][index])


def corrected_delays(delays: ZenithDelays, corrections: Mapping[str, Correction]) -> ZenithDelays:
    """Apply the user's names and positions, and drop the stations that the user left out."""
    by_capitals = {name.upper(): correction for name, correction in corrections.items()}
    names, index = np.unique(delays.station, return_inverse=True)
    position = delays.position.copy()
    kept = np.ones(len(delays), bool)

    new_names = []
    for number, name in enumerate(names.tolist()):
        correction = corrections.get(name) or by_capitals.get(name.upper(), Correction())
        new_names.append(correction.name or name)
        if correction.position:
            position[index == number] = correction.position
        if correction.left_out:
            kept[index == number] = False
    return replace(delays, station=np.array(new_names, str)[index], position=position)[kept]
