"""Choose the towns that a map labels, and find a town by its name. They are Natural Earth's 7,300 populated places."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache

from engine.core.numpy_files import bundled_arrays
from engine.geodesy.boxes import Box

#: A capital is labelled before all towns of this rank and beyond. Natural Earth's ranks 0 and 1 are the world's cities.
_CAPITAL_RANK = 2
#: Today's spellings, for those of Natural Earth.
SPELLINGS = {"Kiev": "Kyiv", "Lvov": "Lviv"}
#: The letters that Unicode does not take apart into a plain letter and an accent.
_PLAIN_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "ı": "i"})


@dataclass(frozen=True)
class Place:
    name: str
    #: The province and the country, as in "Bayern, Germany".
    region: str
    #: In degrees.
    latitude: float
    longitude: float
    #: Whether it is a country's capital.
    is_capital: bool


def places_in(box: Box, most: int) -> list[Place]:
    """List the towns of a box in the order in which a map labels them, with longitudes on the box's side of 180°."""
    inside: list[Place] = []
    for place, _ in _towns():
        if len(inside) == most:
            break
        longitude = box.west + (place.longitude - box.west) % 360
        if box.south < place.latitude < box.north and longitude < box.east:
            inside.append(replace(place, longitude=round(longitude, 3)))
    return inside


def places_named(name: str, most: int) -> list[Place]:
    """Find the towns that have this name, and then those with a word that begins so.

    Accents, case and punctuation are ignored. A comma may be followed by the beginning of a province or a country.
    """
    town, _, region = name.partition(",")
    town, region = _plain(town), _plain(region)
    if not town:
        return []

    matches = [
        (place, spellings)
        for place, spellings in _spellings()
        if f" {town}" in spellings and (not region or f" {region}" in f" {_plain(place.region)}")
    ]

    # The sort is stable, so the more prominent of two equal matches stays first.
    matches.sort(key=lambda match: f"| {town}|" not in match[1])
    return [place for place, _ in matches[:most]]


def _plain(text: str) -> str:
    """Reduce a name to lower-case words with no accents, and one space between them."""
    letters = unicodedata.normalize("NFKD", text.casefold()).translate(_PLAIN_LETTERS)
    letters = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(re.findall(r"\w+", re.sub(r"['’]", "", letters)))


@cache
def _spellings() -> list[tuple[Place, str]]:
    """List each town with all its plain spellings, in the form "| warsaw| warszawa|"."""
    return [(place, "".join(f"| {_plain(name)}" for name in names if name) + "|") for place, names in _towns()]


@cache
def _towns() -> list[tuple[Place, list[str]]]:
    """Read each town with all its names, the most prominent first."""
    columns = ("names", "other_names", "regions", "places_mdeg", "ranks", "is_capital")
    arrays = bundled_arrays("engine.geodesy", "geography.npz", *(f"town_{column}" for column in columns))
    rows = zip(*(array.tolist() for array in arrays), strict=True)

    ranked = []
    for stored_name, other_names, region, (east_mdeg, north_mdeg), rank, is_capital in rows:
        name = stored_name.decode()
        place = Place(SPELLINGS.get(name, name), region.decode(), north_mdeg / 1000, east_mdeg / 1000, is_capital)
        order = (min(rank, _CAPITAL_RANK) if is_capital else rank, not is_capital)
        ranked.append((order, place, [place.name, name, *other_names.decode().split("|")]))

    ranked.sort(key=lambda row: row[0])
    return [(place, names) for _, place, names in ranked]
