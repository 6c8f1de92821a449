"""Observations alone: what is fetched for them, from where, and what replaces what."""

import re
from datetime import timedelta

import numpy as np
import pytest
from django.core.files.storage import default_storage
from django.utils import timezone

from engine.core.errors import InputError
from engine.formats.identify import read_upload
from engine.formats.weather_models.vmf import Orography, VmfGrid, write_orography, write_vmf
from engine.geodesy.boxes import Box
from engine.geodesy.time import HOUR, from_calendar, utc_to_gps
from tests.support import archives as files
from tests.support.archives import ANTEX, BROADCAST, CODE, FINAL, RAPID, SIGN_IN_PAGE, orbits, packed, products
from tests.support.processes import free_port
from tests.support.simulated import small_files
from tests.support.site import dataset_of, finished
from webapp.catalog import selection
from webapp.runs import execution, fetching, jobs
from webapp.runs.models import Fetch
from webapp.sources import archives
from webapp.sources.downloads import antennas, cache, excerpts
from webapp.sources.downloads.holdings import Holdings, land_tiles

ULTRA = "/igs.bkg.bund.de/root_ftp/IGS/products/2309/IGS0OPSULT_20241031800_02D_15M_ORB.SP3.gz"
MIDNIGHT = from_calendar(2024, 4, 13)


def bare(owner, **more):
    """Two stations are enough to tell what is lacking."""
    return dataset_of(owner, dict(list(files.observations().items())[-2:]) | more)


def fetched(dataset):
    return finished(fetching.start_fetch(dataset))


def sources(dataset, *kinds):
    return sorted(dataset.files.filter(kind__in=kinds).values_list("upload__origin__archive", flat=True), key=str)


def clocks():
    lines = [f"{'     3.00           C':<60}RINEX VERSION / TYPE", f"{'':<60}END OF HEADER"]
    lines += [f"AS G01  2024 04 13 {hour:02d} 00  0.000000  1    1.000000000000E-04" for hour in range(24)]
    return "\n".join([*lines, ""]).encode()


def test_observations_alone_give_the_result_of_the_whole_folder(world, mirror):
    mirror.files = products()
    run = finished(jobs.start_run(dataset_of(world.bob, files.observations()), fetch=True))
    assert run.validation["new_station"] == world.run.validation["new_station"]

    (entry,) = [entry for entry in run.inputs if entry["kind"] == "orbits"]
    assert entry["address"] == "https:/" + FINAL
    assert run.credits == [entry["credit"], "International GNSS Service (IGS)"]


def test_each_better_grade_replaces_the_one_before_with_its_own_clocks(people, mirror):
    dataset = bare(people.bob)
    steps = [
        ({BROADCAST: packed(small_files()["broadcast.rnx"])}, ["broadcast"]),
        ({ULTRA: orbits("ultra")}, ["igs-ultra-rapid"]),
        ({RAPID: orbits("rapid"), RAPID.replace("05M_ORB.SP3", "30S_CLK.CLK"): clocks()}, ["gfz-rapid"] * 2),
        ({FINAL: orbits("final")}, ["code-final"]),
        ({CODE + "30S_CLK.CLK.gz": clocks()}, ["code-final"] * 2),
    ]
    for appearing, expected in steps:
        mirror.files |= appearing
        notes = fetched(dataset).warnings
        assert sources(dataset, "navigation", "orbits", "clocks") == expected
        assert any("no better ones could be had" in note for note in notes) == (expected[0] != "code-final")


@pytest.mark.parametrize(
    ("reply", "fault"),
    [
        (lambda: SIGN_IN_PAGE, "sent a web page"),
        (lambda: orbits("final")[:3000], "damaged"),
        (lambda: small_files()["orbits.sp3"][:30_000], "cut short"),
        (lambda: small_files()["orbits.sp3"].replace(b"2024  4", b"2024  5"), "another time"),
        (lambda: small_files()["antennas.atx"], "another kind"),
    ],
)
def test_a_wrong_file_is_named_not_kept_and_gives_way_to_the_next_product(people, mirror, reply, fault):
    mirror.files = {FINAL: reply(), RAPID: orbits("rapid")}
    dataset = bare(people.bob)
    assert re.search(f"www.aiub.unibe.ch .*{fault}", fetched(dataset).warnings[0])
    assert sources(dataset, "orbits", "refused") == ["gfz-rapid"]
    assert cache.read("https:/" + FINAL) is None


def test_another_users_dataset_is_served_from_the_cache_and_the_memory_of_absences(people, mirror):
    mirror.files = products()
    fetched(bare(people.bob))
    mirror.asked.clear()
    fetched(second := bare(people.carol))
    assert sources(second, "orbits", "antennas") == ["code-final", "igs-antennas"]
    assert mirror.asked == []


def test_the_cache_drops_a_damaged_entry_and_keeps_to_its_limit(settings):
    cache.write("https://a.test/1", b"1" * 2**19)
    (name,) = default_storage.listdir("archive")[1]
    with default_storage.open(f"archive/{name}", "r+b") as entry:
        entry.truncate(1000)
    assert cache.read("https://a.test/1") is None

    for number in range(3):
        cache.write(f"https://a.test/{number}", b"1" * 400_000)
    settings.LIMITS = settings.LIMITS | {"cache_mb": 1}
    cache.trim()
    assert len(default_storage.listdir("archive")[1]) == 2


def test_the_owners_orbits_stay_and_get_only_the_clocks_that_belong_with_them(people, mirror):
    mirror.files = products() | {CODE + "30S_CLK.CLK.gz": clocks()}
    fetched(unnamed := bare(people.bob, **{"mine.sp3": orbits("mine")}))
    fetched(named := bare(people.bob, **{FINAL.rsplit("/")[-1]: orbits("mine")}))
    assert sources(unnamed, "orbits", "clocks") == [None]
    assert sources(named, "orbits", "clocks") == [None, "code-final"]
    assert FINAL not in mirror.asked


def test_the_orbits_name_the_antenna_file_and_a_newer_one_replaces_it(people, mirror, monkeypatch):
    antex = small_files()["antennas.atx"]
    mirror.files = {FINAL: orbits("PCV:IGS14_2136"), ANTEX.replace("igs20", "pcv_archive/igs14_2136"): antex}
    fetched(dataset := bare(people.bob))
    assert dataset.files.get(kind="antennas").name == "igs14_2136.atx"

    mirror.files[ANTEX.replace("igs20", "igs14")] = antex + b"\n"
    monkeypatch.setattr(antennas, "_FRESH_FOR", timedelta(0))
    fetched(dataset)
    assert dataset.files.get(kind="antennas").name == "igs14.atx"


def test_an_uploaded_antenna_file_serves_its_owner_and_nobody_else(world, mirror):
    mirror.files = {FINAL: orbits("final")}
    fetched(own := bare(world.alice))
    assert own.files.get(kind="antennas").upload.origin["title"] == "An earlier upload"
    assert ANTEX not in mirror.asked

    fetched(others := bare(world.carol))
    assert not others.files.filter(kind="antennas").exists()


def test_the_weather_model_comes_with_its_orography_and_terrain_for_the_map(people, mirror):
    latitudes, longitudes = np.arange(53.0, 45, -1), np.arange(7.0, 16)
    values = np.broadcast_to([0.00123, 0.00055, 2.2, 0.1], (len(latitudes), len(longitudes), 4))
    for hour in (6, 12):
        grid = VmfGrid("vmf3", utc_to_gps(np.array([MIDNIGHT + hour * HOUR])), latitudes, longitudes, values)
        path = f"/vmf.geo.tuwien.ac.at/trop_products/GRID/1x1/VMF3/VMF3_OP/2024/VMF3_20240413.H{hour:02d}"
        mirror.files[path] = write_vmf(grid, "simulated").encode()
    orography = write_orography(Orography(latitudes, longitudes, np.full(values.shape[:2], 400)), "simulated")
    mirror.files["/vmf.geo.tuwien.ac.at/station_coord_files/orography_ell_1x1"] = orography.encode()
    for tile in ("N48/N48E010", "N48/N48E011", "N49/N49E010", "N49/N49E011"):
        mirror.files[f"/s3.amazonaws.com/elevation-tiles-prod/skadi/{tile}.hgt.gz"] = files.terrain_tile(
            len(mirror.files)
        )

    dataset = bare(people.bob)
    assert [lack.title for lack in archives.lacks(Holdings(dataset))][2:] == ["Weather model", "Terrain"]
    fetched(dataset)
    assert [lack.title for lack in archives.lacks(Holdings(dataset))][2:] == []
    assert selection.inputs(selection.usable_files(dataset), {}).background is not None

    dataset.uploads.get(name__endswith=".H12").delete()
    assert archives.lacks(Holdings(dataset))[-1].part.startswith("only for 2024-04-13 12:00 UTC")


def test_tiles_are_of_land_only_and_go_round_the_date_line():
    assert land_tiles(Box(-31, -29, 20, 22), most=9) == []
    assert {(-17, 179), (-17, -180)} <= set(land_tiles(Box.of([179.2, -179.5, -16.9, -16.2]), most=9))
    assert land_tiles(Box(10, 14, 46, 50), most=15) is None


def test_loading_is_taken_only_for_a_site_of_the_same_name_and_place(world):
    def block(name, latitude):
        rows = ["  " + " ".join([".00100"] * 11)] * 3 + ["  " + " ".join(["10.0"] * 11)] * 3
        return "\n".join([f"  {name}", f"$$ {name}, RADI TANG lon/lat: 11.0000 {latitude} 400.0", *rows, ""])

    place = np.array([4115700.0, 800012.0, 4790860.0])  # 49° N, 11° E
    text = "$$ head\n" + block("HERE", 49.0) + block("TWIN", -49.0) + block("ELSE", 49.0)
    (reading,) = read_upload("a.blq", excerpts.loading_of(text, {"HERE00DEU": place, "TWIN": place}).encode())
    assert list(reading.contents[0].sites) == ["HERE"]


def test_ultra_rapid_orbits_are_cut_to_their_day():
    text = small_files()["orbits.sp3"].decode()
    start = MIDNIGHT + 10 * HOUR
    excerpt = excerpts.orbits_from(text, start)
    (reading,) = read_upload("a.sp3", excerpt.encode())
    assert (reading.span[0], reading.warnings) == (start, [])
    assert excerpt.startswith(f"#dP2024  4 13 10  0  0.00000000 {reading.records:7d} ORBIT")
    assert excerpt.split("\n")[1].split()[1:3] == ["2309", "554400.00000000"]


def test_with_no_network_the_message_is_clear_and_nothing_is_lost(people, settings):
    settings.ARCHIVE_MIRROR = f"http://127.0.0.1:{free_port()}"
    dataset = bare(people.bob)
    for start in (fetching.start_fetch, lambda dataset: jobs.start_run(dataset, fetch=True)):
        execution.finish(job := start(dataset))
        assert job.status == "failed"
        assert "No archive can be reached" in job.error
    assert dataset.files.count() == 2


def test_an_administrator_can_turn_it_off_even_for_the_single_addresses(people, mirror, settings):
    settings.FETCH, settings.ORBIT_URL = "off", mirror.url + "/{name}"
    dataset = bare(people.bob)
    for start in (fetching.start_fetch, lambda dataset: jobs.start_run(dataset, fetch=True)):
        with pytest.raises(InputError, match="turned off"):
            start(dataset)
    with pytest.raises(InputError, match="no orbits"):
        jobs.start_run(dataset)
    assert mirror.asked == []


def test_where_it_is_automatic_a_day_on_rapid_orbits_runs_again_on_final_ones(people, mirror, settings):
    settings.FETCH = "auto"
    mirror.files = {RAPID: orbits("rapid")}
    first = finished(jobs.start_run(dataset := bare(people.bob), {"mask_deg": 10}, files.DAY))

    finished(*fetching.queue_refreshes())
    assert (dataset.runs.count(), fetching.queue_refreshes()) == (1, [])

    # An hour later, the final orbits are there.
    mirror.files[FINAL] = orbits("final")
    cache.forget_absences()
    Fetch.objects.update(created=timezone.now() - timedelta(hours=1))
    finished(*fetching.queue_refreshes())

    second = dataset.runs.first()
    assert (second.pk > first.pk, second.day, second.options) == (True, first.day, first.options)
    assert sources(dataset, "orbits") == ["code-final"]
    assert fetching.outdated_runs(dataset) == []


def test_orbits_that_a_waiting_run_has_recorded_are_not_taken_from_it(people, mirror):
    mirror.files = {RAPID: orbits("rapid")}
    fetched(dataset := bare(people.bob))
    waiting = jobs.start_run(dataset)
    mirror.files[FINAL] = orbits("final")
    fetched(dataset)
    assert jobs.recorded_files(waiting).filter(kind="orbits").exists()


def test_an_administrators_archive_goes_first_and_a_bundled_one_can_be_dropped(people, mirror, settings, tmp_path):
    settings.ARCHIVES_FILE = tmp_path / "archives.toml"
    settings.ARCHIVES_FILE.write_text("""
        [ours]
        kind = "orbits"
        grade = "final"
        mirrors = ["https://down.test/", "https://ann:s3cret@up.test/{Y}/"]
        files.orbits = "{D}.sp3"
        [igs-antennas]
        enabled = false
    """)
    mirror.files = products() | {"/down.test/104.sp3": 500, "/up.test/2024/104.sp3": orbits("ours")}
    (added,) = fetched(bare(people.bob)).files
    assert added["address"] == "https://up.test/2024/104.sp3"


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("[ngl]\nmirror = 'https://a.test/'", "unknown key"),
        ("[ngl]\nmirrors = 'https://ann:s3cret@a.test/{nonsense}/'", "unknown {field}"),
        ("[ngl]\nmirrors = 'a.test/s3cret/'", "does not start with"),
        ("[new]\nkind = 'terrain'", "needs mirrors and files.tile"),
        ("[ngl]\nsince = '2020-01-01'", "dates without quotes"),
        ("mirrors = s3cret", "not TOML"),
    ],
)
def test_a_slip_in_the_administrators_file_is_named_but_not_quoted(settings, tmp_path, text, fault):
    settings.ARCHIVES_FILE = tmp_path / "archives.toml"
    settings.ARCHIVES_FILE.write_text(text)
    with pytest.raises(InputError, match=re.escape(fault)) as error:
        archives.listing()
    assert "s3cret" not in str(error.value)
