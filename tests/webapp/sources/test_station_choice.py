"""Which stations of a public network are taken, under which names, and which replace those that give no file."""

from datetime import date, timedelta

import ncompress
import numpy as np
import pytest
from django.utils import timezone

from engine.simulation.network import place_of
from tests.support.archives import DAY, NGL_LIST, ngl, observations, packed
from tests.support.simulated import SMALL
from tests.support.site import finished
from tests.webapp.sources.test_networks import BOX
from webapp.runs import execution, fetching
from webapp.sources.downloads.station_choice import ground_position
from webapp.sources.downloads.station_lists import names_in_index

NOAA = "/noaa-cors-pds.s3.amazonaws.com"
NOAA_LIST = f"{NOAA}/coord/coord_20/itrf2020_geo.comp.txt"
PLACES = {code: place_of(position)[:2] for code, position in SMALL.stations.items()}


def rinex():
    return {name[:4].upper(): data for name, data in observations().items() if b"OBSERVATION DATA" in data[:80]}


def noaa_list(statuses, places=PLACES):
    def angle(degrees):
        return f"{int(degrees):3d} {int(degrees * 60 % 60):2d} {degrees * 3600 % 60:8.5f}"

    rows = [
        f"{code}  2020.00 {angle(places[code][0])} N {angle(places[code][1])} E 400.0 0.1 0.2 0.3 US NV {status:>16}"
        for code, status in statuses.items()
    ]
    return "\n".join(rows).encode()


def zip_of(name):
    return f"/geodesy.unr.edu/gps_timeseries/IGS20/trop/{name}/{name}.2024.trop.zip"


def names(stations):
    return [station.name for station in stations]


def download(plan, owner):
    return finished(fetching.start_network(plan, owner, run=False))


@pytest.mark.parametrize(
    ("source", "folder"), [("igs", "IGS/obs/2024/104/"), ("euref", "EUREF/obs/2024/104/")], ids=["igs", "euref"]
)
def test_gps_only_files_and_short_names_are_found_at_bkg(people, mirror, source, folder):
    data = rinex()
    files = {
        "S00100DEU_R_20241040000_01D_30S_GO.crx.gz": packed(data["S001"]),
        "S00200DEU_S_20241040000_01D_30S_GO.crx.gz": packed(data["S002"]),
        "s0031040.24d.Z": ncompress.compress(data["S003"]),
        "s0041040.24d.gz": packed(data["S004"]),
    }
    folder = f"/igs.bkg.bund.de/root_ftp/{folder}"
    mirror.files = {folder + name: content for name, content in files.items()}
    mirror.files[folder] = "".join(f'<a href="{name}">{name}</a>' for name in files).encode()
    rows = [f"{code}00DEU,{latitude},{longitude}" for code, (latitude, longitude) in PLACES.items()]
    table = "\n".join(["#StationName,Latitude,Longitude", *rows])
    mirror.files["/files.igs.org/pub/station/general/IGSNetwork.csv"] = table.encode()
    mirror.files[NGL_LIST] = "\n".join(f"{code} {place[0]} {place[1]} 0" for code, place in PLACES.items()).encode()

    fetch = download(fetching.plan_network(BOX, DAY, source=source), people.bob)
    assert {file["name"] for file in fetch.files} == set(files)


def test_a_station_with_both_kinds_of_name_is_listed_once():
    listing = "wtzr1520.15d.Z WTZR00DEU_R_20151520000_01D_30S_MO.crx.gz bute1520.15d.Z brdc1520.15n.Z"
    assert names_in_index(listing) == {"WTZR00DEU", "BUTE"}


def test_noaas_closed_stations_take_no_place_but_stand_in_on_an_old_day(people, mirror):
    statuses = {"S001": "Operational", "S002": "Decommissioned", "S003": "Non-Operational", "S004": "Operational"}
    mirror.files = {NOAA_LIST: noaa_list(statuses)}
    for code in ("s001", "s002"):
        mirror.files[f"{NOAA}/rinex/2024/104/{code}/{code}1040.24d.gz"] = packed(rinex()[code.upper()])

    plan = fetching.plan_network(BOX, DAY, source="noaa")
    assert (names(plan.stations), plan.available) == (["S001", "S004"], 2)
    assert "No file could be had for S004. S002 was taken instead." in download(plan, people.bob).warnings

    yesterday = timezone.now().date() - timedelta(days=1)
    assert fetching.plan_network(BOX, yesterday, source="noaa").spares == []


def test_a_station_with_no_file_is_replaced_by_the_one_furthest_from_the_others(people, mirror):
    mirror.files = dict(ngl())
    plan = fetching.plan_network(BOX, DAY, most_stations=4)
    lost, *kept = plan.stations

    def distance_m(spare):
        return min(np.linalg.norm(ground_position(spare) - ground_position(station)) for station in kept)

    best, next_best, *others = sorted(plan.spares, key=distance_m, reverse=True)
    del mirror.files[zip_of(lost.name)], mirror.files[zip_of(best.name)]

    fetch = download(plan, people.bob)
    assert {file["name"][:4] for file in fetch.files} == set(names([*kept, next_best]))
    assert f"No file could be had for {lost.name}. {next_best.name} was taken instead." in fetch.warnings
    assert not {zip_of(name) for name in names(others)} & set(mirror.asked)

    # Another download chooses the same.
    assert finished(fetching.start_fetch(fetch.dataset)).files == []


def test_a_replacement_brings_all_its_days(people, mirror):
    days = [DAY + timedelta(days=number) for number in range(5)]
    mirror.files = {NOAA_LIST: noaa_list({"S001": "Operational", "S002": "Suspended"})}
    for day in days:
        data = rinex()["S002"].replace(b"> 2024 04 13", f"> {day:%Y %m %d}".encode())
        mirror.files[f"{NOAA}/rinex/2024/{day:%j}/s002/s002{day:%j}0.24d.gz"] = packed(data)
    plan = fetching.plan_network(BOX, dates=days, source="noaa")
    assert (names(plan.stations), len(download(plan, people.bob).files)) == (["S001"], 5)


def test_the_search_for_replacements_is_bounded(people, mirror):
    places = {f"X{number:03d}": (48 + number // 15 / 10, 9 + number % 15 / 10) for number in range(200)}
    mirror.files = {NOAA_LIST: noaa_list(dict.fromkeys(places, "Operational"), places)}
    plan = fetching.plan_network(BOX, date(2020, 1, 1), date(2020, 1, 10), source="noaa", most_stations=3)
    execution.finish(fetch := fetching.start_network(plan, people.bob))
    assert "nor any that was tried instead" in fetch.error
    assert len(mirror.asked) == 1 + 3 * 10 + 20 * 3
