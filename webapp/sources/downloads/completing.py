"""Get what a dataset lacks: orbits, antennas, ocean loading, a weather model and terrain. Or say where it is."""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta
from functools import cache
from typing import NamedTuple

from django.conf import settings
from django.utils import timezone

from engine.core.errors import counted, listed
from engine.geodesy.boxes import Box
from engine.geodesy.time import DAY, from_datetime
from engine.inputs import completeness
from webapp.sources.downloads import excerpts
from webapp.sources.downloads.antennas import antenna_places, fetch_antennas
from webapp.sources.downloads.availability import recent_and_old
from webapp.sources.downloads.downloader import NEVER, Download, Downloader, Wanted
from webapp.sources.downloads.holdings import Holdings, land_tiles, model_epochs, start_of
from webapp.sources.downloads.orbits import fetch_orbits, products_for, provisional_days
from webapp.sources.downloads.registry import Archive, Fields, Place, Registry, tile_fields, time_fields
from webapp.sources.downloads.verifying import is_a

_LOADING_FRESH_FOR = timedelta(days=30)
#: How a note on days without orbits begins.
NO_ORBITS = "No archive gave orbits for"


class Lack(NamedTuple):
    """Something that a dataset lacks, and where a user can get it by hand."""

    title: str
    files: list[Place]
    #: If the dataset has some of it: the part that is missing, in words that follow the title.
    part: str = ""


def complete(
    holdings: Holdings,
    downloader: Downloader,
    box: Box | None = None,
    first_share: float = 0.0,
    passes: Sequence[float] = (),
    terrain: bool = True,
) -> list[str]:
    """Add all that the archives have. Returns notes on what is still missing, with the cause first.

    Terrain is for the `box`, by default that of the dataset's maps. Progress goes from `first_share` to 1.
    The weather model is for the times of the data, and for the GPS times of an InSAR scene's `passes`.
    """

    def shares(first: float, last: float) -> tuple[float, float]:
        return first_share + (1 - first_share) * first, first_share + (1 - first_share) * last

    notes = []
    days_without_orbits = fetch_orbits(holdings, downloader, shares(0.0, 0.35))

    if holdings.observed:
        downloader.report("Downloading the antenna file", shares(0.35, 0.45)[0])
        notes += fetch_antennas(holdings, downloader)
        _fetch_loading(holdings, downloader)

    # The real weather and terrain of that day and place have nothing to do with simulated data.
    if downloader.is_asked or not holdings.dataset.simulated:
        notes += _fetch_weather_model(holdings, downloader, shares(0.45, 0.7), passes)
        if terrain:
            notes += _fetch_terrain(holdings, downloader, box or holdings.box, shares(0.7, 1.0))

    # Why orbits are missing can be judged only now, by how the other files fared.
    orbit_notes = _notes_on_no_orbits(days_without_orbits, downloader) + _provisional_notes(holdings, downloader)
    cause = downloader.trouble()
    if downloader.doubt() and (days_without_orbits or not holdings.all_downloads):
        cause = downloader.doubt()
        if downloader.has_remembered_absence:
            cause += " Some answers were remembered; `archives --forget` drops them."
    return [note for note in (cause, *orbit_notes, *notes) if note]


def _notes_on_no_orbits(days: list[date], downloader: Downloader) -> list[str]:
    if not (days and downloader.registry.of_kind("orbits")):
        return []
    if downloader.faults:  # an archive that failed may have them, and the note on the faults has the remedy
        return [f"{NO_ORBITS} {listed(days)}."]

    notes = []
    recent, old = recent_and_old(days)
    if old:
        outlook = "" if downloader.doubt() else ", and none will be added for a day that old"
        name = completeness.orbit_file_names(start_of(old[0]))[0]
        notes.append(
            f"{NO_ORBITS} {listed(old)}{outlook}. "
            f"Upload an SP3 file from elsewhere, such as {name}, or the receiver's own navigation file."
        )
        if hosts := sorted(filter(None, downloader.needing_login.get("orbits", ()))):
            notes[-1] += f" With a login, {listed(hosts)} would be asked too; see docs/archives.md#logins."
    if recent:
        notes.append(f"{NO_ORBITS} {listed(recent)} yet. Fetch again later.")
        if downloader.has_remembered_absence and not downloader.doubt():
            notes[-1] += " They were asked a short while ago; `archives --forget` has them asked again at once."
    return notes


def _provisional_notes(holdings: Holdings, downloader: Downloader) -> list[str]:
    days_by_grade: dict[str, list[date]] = {}
    for day, grade in provisional_days(holdings).items():
        days_by_grade.setdefault(grade, []).append(day)

    notes = []
    for grade, days in days_by_grade.items():
        recent, old = recent_and_old(days)
        remedy_if_old = "" if downloader.faults else " None will be added for a day that old. Upload final SP3 orbits."
        for some_days, remedy in ((old, remedy_if_old), (recent, " Fetch again later.")):
            if some_days:
                notes.append(f"The orbits for {listed(some_days)} are {grade}, as no better ones could be had.{remedy}")
    return notes


def _fetch_loading(holdings: Holdings, downloader: Downloader) -> None:
    """Download the ocean loading. Most stations are in no list, so a miss is not worth a note."""
    held = holdings.downloads("loading")
    if holdings.uploaded("loading") or holdings.is_in_use(held):
        return

    for archive in downloader.registry.of_kind("loading"):
        fields = time_fields(timezone.now())
        download = downloader.get(Wanted(archive, "loading", fields, is_a("loading"), NEVER, _LOADING_FRESH_FOR))
        if download is None:
            continue
        excerpt = excerpts.loading_of(excerpts.plain_text(download.name, download.data), holdings.positions)
        if excerpt:
            origin = download.origin | {"excerpt": "this dataset's stations"}
            holdings.add([Download(download.name.removesuffix(".gz"), excerpt.encode("latin-1"), origin)], held)
            return


def weather_archives(registry: Registry, intervals: Iterable[completeness.Interval]) -> list[Archive]:
    """List the archives of weather models that are not too large for data at these times, best first."""
    days = sum(last - first for first, last in intervals) / DAY
    return [archive for archive in registry.of_kind("weather_model") if days <= archive.most_days]


def _fetch_weather_model(
    holdings: Holdings, downloader: Downloader, shares: tuple[float, float], passes: Sequence[float]
) -> list[str]:
    archives = weather_archives(downloader.registry, holdings.with_delays)
    epochs = holdings.epochs_without_model(passes)
    if not archives:
        return []

    @cache
    def orography(name: str) -> Download | None:
        archive = next(archive for archive in archives if archive.name == name)
        return downloader.get(Wanted(archive, "orography", time_fields(timezone.now()), is_a("weather_model")))

    def grid(epoch: datetime) -> Download | None:
        if epoch.replace(tzinfo=UTC) > timezone.now():
            return None
        time = from_datetime(epoch)
        for archive in archives:
            if archive.covers(epoch.date()):
                wanted = Wanted(archive, "grid", time_fields(epoch), is_a("weather_model", (time - 60, time + 60)))
                if download := downloader.get(wanted):
                    return download
        return None

    # A grid's delays hold on its orography, and are of no use without it.
    missing = 0
    for batch in downloader.in_batches(grid, epochs, "Downloading the weather model", shares):
        grids = [download for download in batch if download and orography(download.origin["archive"])]
        holdings.add([*(orography(download.origin["archive"]) for download in grids), *grids])
        missing += len(batch) - len(grids)

    if not missing:
        return []
    return [f"No archive gave the weather model for {counted(missing, 'epoch')}, so the climatology stands in there."]


def _missing_tiles(holdings: Holdings, box: Box | None) -> list[Fields] | None:
    """List the terrain tiles that the dataset lacks, or return None if the box is too large."""
    if box is None or holdings.uploaded("terrain"):
        return []
    corners = land_tiles(box, settings.LIMITS["terrain_tiles"])
    if corners is None:
        return None

    held = {upload.origin["tile"] for upload in holdings.downloads("tile")}
    tiles = [tile_fields(*corner) | time_fields(timezone.now()) for corner in corners]
    return [tile for tile in tiles if tile["tile"] not in held]


def _fetch_terrain(
    holdings: Holdings, downloader: Downloader, box: Box | None, shares: tuple[float, float]
) -> list[str]:
    archives = downloader.registry.of_kind("terrain")
    if not archives:
        return []
    tiles = _missing_tiles(holdings, box)
    if tiles is None:
        most = settings.LIMITS["terrain_tiles"]
        return [f"The area has over {most} terrain tiles, so none was downloaded. Maps use the built-in terrain."]

    def tile(fields: Fields) -> Download | None:
        for archive in archives:
            if download := downloader.get(Wanted(archive, "tile", fields, is_a("terrain"))):
                download.origin["tile"] = fields["tile"]
                return download
        return None

    missing = 0
    for batch in downloader.in_batches(tile, tiles, "Downloading terrain", shares):
        # Add the tiles one at a time, since those of a batch would take gigabytes to unpack together.
        for download in batch:
            holdings.add([download])
        missing += batch.count(None)

    if not missing:
        return []
    return [f"No archive gave {counted(missing, 'terrain tile')}, so maps use the built-in terrain there."]


def lacks(holdings: Holdings, registry: Registry) -> list[Lack]:
    """What `complete` would look for first. This contacts nothing."""

    def first_place(archives: Iterable[Archive], role: str, fields: Fields) -> list[Place]:
        places = (place for archive in archives for place in archive.places(role, fields))
        return [place for place in places if place.link][:1]

    downloaded_days = {upload.origin["day"] for upload in holdings.downloads("orbits", "navigation")}
    orbits = []
    for day in holdings.days_without_uploaded("orbits"):
        shown = [product.archive for product in products_for(registry, day) if product.archive.show_addresses]
        if day.isoformat() not in downloaded_days:
            for role in ("orbits", "clocks", "biases"):
                orbits += first_place(shown[:1], role, time_fields(day))

    antennas = []
    if holdings.observed_days and not holdings.downloads("antennas") and not holdings.has_uploaded_satellite_antennas():
        antennas = antenna_places(holdings, registry, orbits_to_come=orbits)

    weather = []
    models = weather_archives(registry, holdings.with_delays)[:1]
    epochs = holdings.epochs_without_model()
    for epoch in epochs:
        weather += first_place(models, "grid", time_fields(epoch))
    if weather:
        weather[:0] = first_place(models, "orography", time_fields(timezone.now()))

    terrain = []
    for tile in _missing_tiles(holdings, holdings.box) or []:
        terrain += first_place(registry.of_kind("terrain"), "tile", tile)

    found = {"Orbits and clocks": orbits, "Antenna file": antennas, "Weather model": weather, "Terrain": terrain}
    parts = {}
    if epochs and len(epochs) < len(model_epochs(holdings.with_delays)):
        hours = listed((f"{epoch:%Y-%m-%d %H:%M}" for epoch in epochs), most=3)
        parts["Weather model"] = f"only for {hours} UTC, which its files do not cover"
    return [Lack(title, places, parts.get(title, "")) for title, places in found.items() if places]
