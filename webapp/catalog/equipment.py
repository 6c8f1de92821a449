"""The receivers and antennas of a dataset's stations, from its files and its owner's corrections."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict

from django.core.files.storage import default_storage
from django.db.models import QuerySet

from engine.formats.identify import contents_of
from engine.geodesy.time import DAY, from_datetime, to_datetime
from engine.gnss.antennas import Antennas
from engine.gnss.calibrations import Antenna, antenna_name
from engine.gnss.equipment import Equipment
from engine.gnss.stations import SiteLog
from engine.inputs.equipment import equipment_history, without_repeats
from engine.inputs.places import short_name
from engine.inputs.stations import site_log_of
from webapp.catalog import decoding, selection
from webapp.catalog.models import DataFile, Dataset, Station

#: The formats of products that state equipment.
_PRODUCT_FORMATS = ("SINEX", "COST-716")


def histories(dataset: Dataset, start: float, end: float) -> dict[str, list[Equipment]]:
    """Give each station's equipment between two GPS times, by the station's code in the catalog."""
    files = dataset.files.select_related("upload")
    near = files.filter(first__lte=to_datetime(end + DAY), last__gte=to_datetime(start - DAY))
    headers = _by_station(_of_headers(near))
    logs = contents_of(decoding.load(files.filter(kind="site_log")), SiteLog)

    # Products spell one station in either case, and with four characters or nine.
    product_files = near.filter(kind="zenith", format__in=_PRODUCT_FORMATS)
    products = _by_station(decoding.load_only(product_files, Equipment), ignore_case=True)
    long_names = {short_name(name): name for name in products if short_name(name) != name}

    found = {}
    for station in dataset.stations.all():
        code = station.code.upper()
        found[station.code] = equipment_history(
            station.code,
            headers=[*_remembered(station), *headers[station.code]],
            products=[*products[code], *products[long_names.get(code, "")]],
            log=site_log_of(short_name(code), _monument(station), logs) if logs else None,
            correction=selection.correction(station),
        )
    return found


def antenna_doubt(station: Station) -> str:
    """Warn if the dataset's ANTEX files lack the antenna that the owner has entered. With no such file, say nothing."""
    if not station.antenna:
        return ""

    antennas = Antennas(list(decoding.load_only(station.dataset.files.filter(kind="antennas"), Antenna)))
    calibration = antennas.receiver(station.antenna)
    is_known = calibration.antenna and calibration.antenna.name == antenna_name(station.antenna)
    if is_known or not len(antennas):
        return ""
    return f"{calibration.fallback}. Check the antenna's IGS name and radome, or add an ANTEX file that has it."


def remember(files: QuerySet[DataFile]) -> None:
    """Keep what these files' headers state with their stations, for results that outlive the files."""
    # A file that the storage has lost states nothing, and must not keep the others from expiring.
    lost = [name for name in set(files.values_list("upload__decoded", flat=True)) if not default_storage.exists(name)]
    headers = _by_station(_of_headers(files.exclude(upload__decoded__in=lost).select_related("upload")))
    for station in Station.objects.filter(sessions__file__in=files).distinct():
        periods = without_repeats([*_remembered(station), *headers[station.code]])
        station.past_equipment = [asdict(period) for period in periods]
        station.save(update_fields=["past_equipment"])


def _remembered(station: Station) -> list[Equipment]:
    return [Equipment(**row | {"eccentricity": tuple(row["eccentricity"])}) for row in station.past_equipment]


def _of_headers(files: QuerySet[DataFile]) -> Iterator[Equipment]:
    observations = files.filter(kind="observations").exclude(session=None).select_related("session__station")
    for file, setups in decoding.load_setups(observations):
        session = file.session
        start = from_datetime(session.start)
        yield from Equipment.of_setups(session.station.code, setups, start, from_datetime(session.end))


def _by_station(periods: Iterator[Equipment], ignore_case: bool = False) -> defaultdict[str, list[Equipment]]:
    by_station = defaultdict(list)
    for period in periods:
        by_station[period.station.upper() if ignore_case else period.station].append(period)
    return by_station


def _monument(station: Station) -> str:
    """Find a station's name of nine characters, which tells apart the site logs of two markers with one code."""
    session = station.sessions.first()
    if session:
        return session.sighting.get("monument", "")
    return station.code.upper() if short_name(station.code) != station.code.upper() else ""
