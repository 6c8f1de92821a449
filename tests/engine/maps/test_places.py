"""Choosing the towns of a map, and finding them by name."""

import pytest

from engine.geodesy.boxes import Box
from engine.geodesy.places import places_in, places_named


def names(places):
    return [place.name for place in places]


def test_capitals_come_before_other_towns_but_after_the_worlds_cities():
    alps = names(places_in(Box(5, 18, 44, 49), most=100))
    assert alps.index("Ljubljana") < alps.index("Venice")
    assert alps.index("Bern") < alps.index("Turin")
    world = names(places_in(Box(-180, 180, -60, 80), most=400))
    assert world.index("New York") < world.index("Vaduz")


def test_a_box_across_180_has_its_towns_on_its_own_side():
    (apia,) = (place for place in places_in(Box(170, 195, -25, -10), most=20) if place.name == "Apia")
    assert apia.longitude == pytest.approx(188.26, abs=0.05)


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("  BUDAP", "Budapest"),
        ("Győr", "Gyor"),
        ("zurich", "Zürich"),
        ("tromso", "Tromsø"),
        ("Łódź", "Lódz"),
        ("st petersburg", "St. Petersburg"),
        ("Warszawa", "Warsaw"),
        ("kiev", "Kyiv"),
        ("york", "York"),
    ],
)
def test_a_town_is_found_however_it_is_typed(typed, name):
    assert places_named(typed, most=5)[0].name == name


def test_a_region_tells_namesakes_apart():
    assert len(places_named("Springfield", most=8)) > 2
    (place,) = places_named("Springfield, ill", most=8)
    assert (place.latitude, place.longitude) == pytest.approx((39.8, -89.65), abs=0.1)


@pytest.mark.parametrize("typed", ["", ", Hungary", "|", ".*", "udapest"])
def test_what_begins_no_name_finds_nothing(typed):
    assert places_named(typed, most=5) == []
