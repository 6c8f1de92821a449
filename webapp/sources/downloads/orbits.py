"""For each observed day, the best orbits that any archive has, with the clocks and biases of the same solution.

Clocks hold only with the orbits that they were estimated with, so a day's files never come from two products.
"""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from pathlib import PurePosixPath
from typing import NamedTuple

from django.utils import timezone

from engine.geodesy.time import DAY, HOUR
from engine.inputs import completeness
from webapp.catalog.models import Upload
from webapp.sources.downloads import excerpts
from webapp.sources.downloads.downloader import ALWAYS, Download, Downloader, Wanted
from webapp.sources.downloads.holdings import Holdings, core_of, day_of, start_of
from webapp.sources.downloads.registry import GRADES, Archive, Registry, time_fields
from webapp.sources.downloads.verifying import is_a

_MAIN_ROLES = ("orbits", "navigation")
_COMPANIONS = ("clocks", "biases")
#: Interpolation takes five entries on each side, which are up to 15 minutes apart.
_MARGIN_S = 1.25 * HOUR
#: An issue that starts before its day is of two days, one observed and one predicted.
_ISSUE_S = 2 * DAY
_PACKING = re.compile(r"\.(gz|z|zip)$", re.IGNORECASE)
_STAGE = "Downloading orbits"
#: The ranks of a day with no orbits, and of one whose orbits must stay.
_WORST_RANK = (len(GRADES), 0)
_BEST_RANK = (0, 0)


class Product(NamedTuple):
    """One issue of an archive's orbits for a day."""

    archive: Archive
    #: An ultra-rapid file that starts so long before the day has as many hours of it predicted.
    hours_early: int = 0

    @property
    def rank(self) -> tuple[int, int]:
        """The product's rank: the lower, the better."""
        return GRADES.index(self.archive.grade), self.hours_early

    @property
    def main_role(self) -> str:
        return "navigation" if self.archive.grade == "broadcast" else "orbits"


@dataclass
class _Day:
    day: date
    #: What earlier downloads left for it, by role.
    held: dict[str, Upload]
    #: The product that it has, and the rank that another must beat.
    product: Product | None = None
    rank: tuple[int, int] = _WORST_RANK
    has_navigation: bool = False
    #: The time from the day's start to its last observation.
    observed_until_s: float = DAY
    new: list[Download] = field(default_factory=list)
    replaced: list[Upload] = field(default_factory=list)


def products_for(registry: Registry, day: date) -> list[Product]:
    """List the orbit products for a day, best first."""
    archives = [archive for archive in registry.of_kind("orbits") if archive.covers(day)]
    products = [Product(archive, hours) for archive in archives for hours in archive.hours_early]
    return sorted(products, key=lambda product: product.rank)


def provisional_days(holdings: Holdings) -> dict[date, str]:
    """The grade of each observed day whose downloaded orbits are not yet the final ones."""
    origins = [upload.origin for upload in holdings.downloads(*_MAIN_ROLES) if "grade" in upload.origin]
    grades = {date.fromisoformat(origin["day"]): origin["grade"] for origin in origins if origin["grade"] != "final"}
    observed = holdings.observed_days if grades else []
    return {day: grades[day] for day in observed if day in grades}


def fetch_orbits(holdings: Holdings, downloader: Downloader, shares: tuple[float, float]) -> list[date]:
    """Download the best orbits for each day, and return the days that are left with no orbits of any kind."""
    days = _survey(holdings, downloader.registry)
    for batch in downloader.in_batches(lambda day: _improve(day, downloader), days, _STAGE, shares):
        for day in batch:
            holdings.add(day.new, replacing=day.replaced)
            day.new = []  # frees the memory

    _fetch_margins(holdings, downloader, days)
    return [day.day for day in days if day.rank == _WORST_RANK and not day.has_navigation]


def _held_by_day(holdings: Holdings) -> dict[date, dict[str, Upload]]:
    held: dict[date, dict[str, Upload]] = defaultdict(dict)
    for upload in holdings.downloads(*_MAIN_ROLES, *_COMPANIONS):
        held[date.fromisoformat(upload.origin["day"])][upload.origin["role"]] = upload
    return held


def _survey(holdings: Holdings, registry: Registry) -> list[_Day]:
    held = _held_by_day(holdings)
    without_orbits = holdings.days_without_uploaded("orbits")
    without_navigation = holdings.days_without_uploaded("navigation")
    uploaded_names = {role: {_bare(file.name) for file in holdings.uploaded(role)} for role in ("orbits", *_COMPANIONS)}
    without_clocks = holdings.days_without_uploaded("clocks")

    days = []
    for observed_day in holdings.observed_days:
        day = _Day(observed_day, held[observed_day], has_navigation=observed_day not in without_navigation)
        start = start_of(observed_day)
        day.observed_until_s = min(max(last for first, last in holdings.observed if first < start + DAY) - start, DAY)
        main = day.held.get("orbits") or day.held.get("navigation")

        if observed_day not in without_orbits:
            # The owner's orbits stay. Their name may tell which clocks and biases belong with them.
            day.rank = _BEST_RANK
            if observed_day in without_clocks and not uploaded_names["biases"]:
                day.product = _product_named(registry, observed_day, uploaded_names["orbits"])
            if main and not holdings.is_in_use(day.held.values()):
                day.replaced = list(day.held.values())
                day.held = {}
        elif main:
            archive = registry.named(main.origin["archive"])
            day.product = Product(archive, main.origin["hours_early"]) if archive else None
            day.rank = (GRADES.index(main.origin["grade"]), main.origin["hours_early"])
            if holdings.is_in_use(day.held.values()):
                day.rank = _BEST_RANK
        days.append(day)
    return days


def _bare(name: str) -> str:
    return _PACKING.sub("", PurePosixPath(name).name).upper()


def _product_named(registry: Registry, day: date, names: set[str]) -> Product | None:
    for product in products_for(registry, day):
        places = product.archive.places("orbits", time_fields(day))
        if not product.hours_early and any(_bare(place.name) in names for place in places):
            return product
    return None


def _improve(day: _Day, downloader: Downloader) -> _Day:
    for product in products_for(downloader.registry, day.day):
        if product.rank >= day.rank or (product.main_role == "navigation" and day.has_navigation):
            break
        if _ISSUE_S - product.hours_early * HOUR < day.observed_until_s:  # it ends before the observations do
            continue
        download = _get(downloader, product, product.main_role, day.day)
        if download:
            day.new.append(download)
            day.replaced = list(day.held.values())
            day.held, day.product, day.rank = {}, product, product.rank
            break

    for role in _COMPANIONS:
        if day.product and role not in day.held and (download := _get(downloader, day.product, role, day.day)):
            day.new.append(download)
    return day


def _fetch_margins(holdings: Holdings, downloader: Downloader, days: list[_Day]) -> None:
    """Download the orbits of the day beyond midnight, from the same product, for data that come near it."""
    held = _held_by_day(holdings)
    without_uploaded = holdings.days_without_uploaded("orbits")
    uploaded_cover = completeness.orbit_cover(holdings.uploaded_spans("orbits"), "orbits")
    observed_anywhere = Holdings(holdings.dataset).observed_days

    products: dict[date, Product] = {}
    for day in days:
        if not (day.product and day.day in without_uploaded and day.product.archive.grade in ("final", "rapid")):
            continue
        start = start_of(day.day)
        for neighbour, near_midnight in (
            (day_of(start - DAY), (start, start + _MARGIN_S)),
            (day_of(start + DAY), (start + DAY - _MARGIN_S, start + DAY)),
        ):
            is_needed = completeness.overlap_s(holdings.observed, [near_midnight]) > 0
            is_uploaded = completeness.overlap_s(uploaded_cover, [core_of(neighbour)]) > DAY / 2
            # An observed day chooses its own product.
            has_chosen = neighbour in observed_anywhere and held[neighbour]
            if is_needed and not is_uploaded and not has_chosen:
                products.setdefault(neighbour, day.product)

    for neighbour, product in products.items():
        present = list(held[neighbour].values())
        if any(upload.origin["archive"] == product.archive.name for upload in present) or holdings.is_in_use(present):
            continue
        if download := _get(downloader, product, "orbits", neighbour):
            holdings.add([download], replacing=present)


def _get(downloader: Downloader, product: Product, role: str, day: date) -> Download | None:
    archive = product.archive
    file_start = datetime.combine(day, time(), UTC) - timedelta(hours=product.hours_early)
    if file_start > timezone.now():
        return None

    # A day's broadcast file grows until the day is over.
    settled = file_start + timedelta(days=2) if role == "navigation" else ALWAYS
    check = is_a(role, core_of(day))
    download = downloader.get(Wanted(archive, role, time_fields(file_start), check, settled, timedelta(minutes=15)))
    if download is None:
        return None

    download.origin |= {"day": day.isoformat(), "grade": archive.grade, "hours_early": product.hours_early}
    if product.hours_early and role == "orbits":
        # Its first hours would otherwise take the place of the better orbits of the day before.
        text = excerpts.plain_text(download.name, download.data)
        download.data = excerpts.orbits_from(text, start_of(day)).encode("latin-1")
        download.name = _PACKING.sub("", download.name)
        download.origin["excerpt"] = f"from {day}"
    return download
