"""A box and dates: the lists of stations, the plan, and the dataset that comes of it."""

import io
import json
import zipfile
from datetime import date, timedelta

import pytest
from django.core.management import CommandError, call_command

from engine.core.errors import InputError
from engine.simulation.network import place_of
from tests.support.archives import DAY, NGL_LIST, SIGN_IN_PAGE, ngl, observations, packed, products, terrain_tile
from tests.support.processes import free_port
from tests.support.simulated import SMALL
from tests.support.site import API, body, finished
from webapp.catalog.models import Dataset
from webapp.runs import fetching
from webapp.sources.downloads.station_lists import read_stations

BOX = [8, 14, 47, 51]
WORDS = ["--bounds", *map(str, BOX)]
CREDIT = "Nevada Geodetic Laboratory"


def command(*words):
    output = io.StringIO()
    call_command(*words, stdout=output, stderr=io.StringIO())
    return output.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        "P090  39.5000 -119.7500  1503.649",
        "P090  39.5000 -479.7500  1503.649",
        "Sta Lat(deg) Long(deg)\nP090  39.5000   240.2500 1503.649 -2.9 -4.8  4.2 2007-11-10 2026-09-12 2026-09-22 67",
        "SITE EPOCH\nP090  2020.00  39 30  0.00000 N  119 45  0.00000 W  1503.649  -1.0  2.0  0.1  US  NV  Operational",
        "#StationName,X,Y,Z,Latitude,Longitude,Height\nP09000USA,1,2,3,39.5,240.25,1503.6",
        "mount;id;lat;lon\nRENO;P09000USA;39,5;-119,75\n../x;../../etc;1;1",
        "name,x,y,z\nP09000USA,-2445461.3,-4278719.7,4035303.5",
    ],
)
def test_each_layout_of_a_list_gives_the_same_station(text):
    (station,) = read_stations(text)
    assert station.name[:4] == "P090"
    assert (station.latitude, station.longitude) == pytest.approx((39.5, -119.75), abs=1e-3)  # the Cartesian's rounding


def test_a_plan_has_the_stations_of_those_days_and_costs_one_request(mirror):
    mirror.files = ngl()
    plan = fetching.plan_network(BOX, DAY, DAY + timedelta(days=1))
    assert [station.name for station in plan.stations] == [f"S00{number}" for number in range(1, 10)]
    assert plan.sizes_mb["zenith delays"] == pytest.approx(9 * 2.2)

    thinned = fetching.plan_network(BOX, DAY, most_stations=4)
    assert (len(set(thinned.stations)), thinned.available) == (4, 9)
    assert [station.name for station in fetching.plan_network([170, -100, 30, 45], DAY).stations] == ["AWAY"]
    assert mirror.asked == [NGL_LIST]


@pytest.mark.parametrize(
    ("choices", "cause"),
    [
        ({"bounds": [0, 1, 5, 4]}, "make no box"),
        ({"bounds": [0, 1, 4, 5]}, "lists no station"),
        ({"start": date(1999, 1, 1)}, "none with data on those days"),
        ({"start": None}, "no dates"),
        ({"end": date(2024, 1, 1)}, "before the start"),
        ({"dates": [DAY]}, "both a list"),
        ({"start": date(2199, 1, 1)}, "No archive has data"),
        ({"start": date(2011, 1, 1), "end": DAY}, "over 1,000 days"),
        ({"source": "https://a.test/"}, "no public network"),
        ({"end": DAY + timedelta(days=50)}, "over the limit of 500 MB"),
    ],
)
def test_a_plan_that_cannot_be_is_refused_with_the_cause(mirror, settings, choices, cause):
    mirror.files = ngl()
    settings.LIMITS = settings.LIMITS | {"fetch_mb": 500}
    with pytest.raises(InputError, match=cause):
        fetching.plan_network(**{"bounds": BOX, "start": DAY} | choices)


def test_a_box_and_a_list_of_dates_reach_an_insar_stack_that_credits_its_providers(mirror, tmp_path, admin_client):
    mirror.files = ngl() | {"/s3.amazonaws.com/elevation-tiles-prod/skadi/N49/N49E011.hgt.gz": terrain_tile()}
    mirror.files["/geodesy.unr.edu/gps_timeseries/IGS20/trop/S009/S009.2024.trop.zip"] = SIGN_IN_PAGE
    run = json.loads(command("fetch", *WORDS, "--dates", "2024-04-13", "2024-04-15", "--json"))
    assert {entry["name"][-16:-8] for entry in run["inputs"]} == {"2024.104", "2024.106"}
    assert "No file could be had for S009." in run["warnings"]

    times = ["--times", "2024-04-13T17:00", "2024-04-15T17:00"]
    scene = ["--bounds", "11.1", "11.2", "49.1", "49.2", "--pixel-m", "500"]
    command("export", str(run["id"]), "insar-stack", str(tmp_path / "stack.zip"), *times, *scene)
    with zipfile.ZipFile(tmp_path / "stack.zip") as stack:
        assert {"20240413.ztd", "20240415.ztd.rsc"} <= set(stack.namelist())
        readme = stack.read(next(name for name in stack.namelist() if "README" in name)).decode()
        assert b"Nevada_Geodetic" in stack.read("20240413.ztd.rsc")
    assert CREDIT in readme
    assert "Mapzen" in readme
    assert "© Kartverket" in readme
    assert "courtesy of the U.S. Geological Survey" in readme

    pages = [f"/runs/{run['id']}/", f"/datasets/{run['dataset']}/"]
    exports = [f"{API}/runs/{run['id']}/export/{name}/" for name in ("zenith-csv", "sinex-tro")]
    assert [address for address in pages + exports if CREDIT.encode() not in body(admin_client.get(address))] == []


def test_a_second_fetch_brings_the_stations_that_failed(people, mirror):
    late = "/geodesy.unr.edu/gps_timeseries/IGS20/trop/S009/S009.2024.trop.zip"
    mirror.files = ngl() | {late: [404, ngl()[late]]}
    first = finished(fetching.start_network(fetching.plan_network(BOX, DAY), people.bob, run=False))
    second = finished(fetching.start_fetch(first.dataset))
    assert (len(first.files), [file["name"] for file in second.files]) == (8, ["S009.2024.trop.zip"])


def test_rinex_comes_with_its_orbits_and_a_namesake_from_elsewhere_is_refused(people, mirror):
    folder = "/igs.bkg.bund.de/root_ftp/EUREF/obs/2024/104/"
    files = {name[:4].upper(): data for name, data in observations().items() if b"OBSERVATION DATA" in data[:80]}
    names = {code: f"{code}00DEU_R_20241040000_01D_30S_MO.crx.gz" for code in files}
    places = {code: place_of(position) for code, position in SMALL.stations.items()} | {"S004": (50.9, 13.9, 0.0)}

    mirror.files = products() | {folder + names[code]: packed(data) for code, data in files.items()}
    mirror.files[folder] = "".join(f'<a href="{name}">{name}</a>' for name in names.values()).encode()
    listing = [f"{code} {place[0]} {place[1]} {place[2]}" for code, place in places.items()]
    mirror.files["/geodesy.unr.edu/NGLStationPages/llh.out"] = "\n".join(listing).encode()

    fetch = finished(fetching.start_network(fetching.plan_network(BOX, DAY, source="euref"), people.bob))
    assert [entry["kind"] for entry in fetch.run.inputs] == ["observations"] * 3 + ["orbits", "antennas"]
    assert "S00400DEU from another place" in fetch.warnings[0]


def test_with_no_network_the_commands_say_so_and_leave_no_dataset(world, settings):
    settings.ARCHIVE_MIRROR = f"http://127.0.0.1:{free_port()}"
    with pytest.raises(CommandError, match="No archive can be reached"):
        command("fetch", *WORDS, "--start", "2024-04-13", "--end", "2024-04-14")
    assert Dataset.objects.count() == 1
    with pytest.raises(CommandError, match="No mirror answers for code-final"):
        command("archives", "--check")


def test_the_check_tells_each_mirrors_state_and_the_list_contacts_nothing(mirror):
    assert "https://geodesy.unr.edu/" in command("archives")
    assert mirror.asked == []

    mirror.files = ngl() | {"/files.igs.org/pub/station/general/igs20.atx": SIGN_IN_PAGE}
    output = io.StringIO()
    with pytest.raises(CommandError, match=r"No mirror answers for igs-antennas\."):
        call_command("archives", "--check", "--json", stdout=output)
    states = [(row["name"], row["state"]) for row in json.loads(output.getvalue())]
    assert states[:2] == [("code-final", "no_file"), ("code-final", "no_login")]
    assert ("ngl", "ok") in states
