"""Where the archives keep each era's products, and the antenna model that belongs with them. All data are simulated."""

from datetime import UTC, date, datetime

import ncompress
import pytest
from django.utils import timezone

from tests.support.archives import ANTEX, orbits, packed, simulated_on, terrain_tile
from tests.support.site import body, dataset_of, finished
from tests.webapp.sources.test_completing import bare, clocks, fetched, sources
from webapp.catalog import selection
from webapp.runs import fetching, jobs
from webapp.sources import archives
from webapp.sources.downloads.holdings import Holdings
from webapp.sources.downloads.registry import time_fields

BKG = "/igs.bkg.bund.de/root_ftp/IGS"
ESA = "/navigation-office.esa.int/products/gnss-products"
CODE = "/www.aiub.unibe.ch/download/CODE_MGEX/CODE"
IGS14 = ANTEX.replace("igs20", "igs14")
OLD_DAY = date(2010, 7, 1)
M14_DAY, M20_DAY = date(2021, 5, 1), date(2021, 5, 2)


def stating(model, day):
    return simulated_on(day)[1]["orbits.sp3"].replace(b"/*\n", f"/* PCV:{model}\n".encode(), 1)


def code_orbits(day):
    path = f"{CODE}/{{Y}}/COD0MGXFIN_{{T}}_01D_05M_ORB.SP3.gz".format_map(time_fields(day))
    return {path: packed(stating("IGS14", day))}


def antex(mark):
    """The simulated antenna file, told apart by its length."""
    return simulated_on(M20_DAY)[1]["antennas.atx"] + b"\n" * mark


def antenna_files(dataset):
    return sorted(dataset.files.filter(kind="antennas").values_list("name", flat=True))


def used_on(day, dataset):
    """The file whose satellite antennas a run of that day takes, and that run's warnings."""
    interval = jobs.day_interval(day)
    inputs = selection.inputs(selection.usable_files(dataset), {}, interval=interval)
    return inputs.antennas.satellite("G01", interval[0]).file, " ".join(inputs.warnings)


@pytest.mark.long
def test_a_day_of_2010_gets_broadcast_and_then_final_orbits_without_a_login(people, mirror):
    observations, files = simulated_on(OLD_DAY)
    mirror.files = {f"{BKG}/BRDC/2010/182/brdc1820.10n.Z": ncompress.compress(files["broadcast.rnx"])}
    fetched(dataset := dataset_of(people.bob, observations))
    assert sources(dataset, "navigation", "orbits") == ["broadcast"]

    mirror.files[f"{BKG}/products/orbits/1590/igs15904.sp3.Z"] = ncompress.compress(files["orbits.sp3"])
    mirror.files[ANTEX.replace("igs20", "igs05")] = files["antennas.atx"]
    run = finished(finished(fetching.start_fetch(dataset, run=True)).run)
    assert {entry["name"] for entry in run.inputs} > {"igs15904.sp3.Z", "igs05.atx"}
    assert not any("cddis" in path for path in mirror.asked)


@pytest.mark.parametrize("sampling", ["30S", "05M"])
def test_esas_rapid_orbits_come_with_their_clocks(people, mirror, sampling):
    stem = f"{ESA}/2309/ESA0OPSRAP_20241040000_01D_"
    mirror.files = {f"{stem}05M_ORB.SP3.gz": orbits("rapid"), f"{stem}{sampling}_CLK.CLK.gz": packed(clocks())}
    fetched(dataset := bare(people.bob))
    assert sources(dataset, "orbits", "clocks") == ["esa-rapid"] * 2


def test_just_after_midnight_the_ultra_rapid_issue_of_30_hours_before_is_found(people, mirror, monkeypatch):
    monkeypatch.setattr(timezone, "now", lambda: datetime(2024, 4, 13, 1, 30, tzinfo=UTC))
    mirror.files = {f"{BKG}/products/2309/IGS0OPSULT_20241021800_02D_15M_ORB.SP3.gz": orbits("ultra")}
    dataset = bare(people.bob)
    notes = archives.complete(dataset, using=archives.downloader())
    assert sources(dataset, "orbits") == ["igs-ultra-rapid"]
    assert any("Fetch again later" in note for note in notes)


def test_an_issue_that_ends_before_the_observations_is_not_asked_for(people, mirror):
    dataset = bare(people.bob)
    dataset.files.update(last=datetime(2024, 4, 13, 15, tzinfo=UTC))
    fetched(dataset)
    issues = {path.split("_")[-4] for path in mirror.asked if "IGS0OPSULT" in path}
    assert min(issues) == "20241021800"


def test_codes_multi_gnss_orbits_get_the_model_of_their_day(people, mirror):
    mirror.files = code_orbits(M14_DAY) | code_orbits(M20_DAY)
    mirror.files |= {f"{CODE}/M14.ATX": antex(1), f"{CODE}/M20.ATX": antex(2), IGS14: antex(3)}
    both_days = {f"{day}-{name}": data for day in (M14_DAY, M20_DAY) for name, data in simulated_on(day)[0].items()}
    dataset = dataset_of(people.bob, both_days)
    assert [file.name for file in archives.lacks(Holdings(dataset))[1].files] == ["M20.ATX"]

    for _ in range(2):
        fetched(dataset)
        assert antenna_files(dataset) == ["M14.ATX", "M20.ATX"]
    for day, file in ((M14_DAY, "M14.ATX"), (M20_DAY, "M20.ATX")):
        used, warnings = used_on(day, dataset)
        assert (used, "were made with" in warnings) == (file, False)


def test_the_igs_model_stands_in_with_a_warning_until_codes_can_be_had(people, mirror):
    mirror.files = code_orbits(M20_DAY) | {IGS14: antex(3)}
    dataset = dataset_of(people.bob, simulated_on(M20_DAY)[0])
    assert "The antenna file M20.ATX could not be had." in fetched(dataset).warnings
    assert "were made with CODE's M20.ATX" in used_on(M20_DAY, dataset)[1]

    mirror.files[f"{CODE}/M20.ATX"] = antex(2)
    fetched(dataset)
    assert antenna_files(dataset) == ["M20.ATX"]


def test_another_centres_orbits_of_that_day_keep_the_igs_model(people, mirror):
    mirror.files = {f"{ESA}/2156/ESA0MGNFIN_20211220000_01D_05M_ORB.SP3.gz": stating("IGS14", M20_DAY)}
    mirror.files |= {f"{CODE}/M20.ATX": antex(2), IGS14: antex(3)}
    fetched(dataset := dataset_of(people.bob, simulated_on(M20_DAY)[0]))
    assert antenna_files(dataset) == ["igs14.atx"]


def test_an_owners_wrong_antenna_file_stays_and_the_run_warns_of_it(people, mirror):
    mirror.files = code_orbits(M20_DAY) | {f"{CODE}/M20.ATX": antex(2)}
    dataset = dataset_of(people.bob, simulated_on(M20_DAY)[0] | {"igs14.atx": antex(3)})
    run = finished(jobs.start_run(dataset, fetch=True))
    assert antenna_files(dataset) == ["igs14.atx"]
    assert any("CODE's M20.ATX" in warning and "igs14.atx holds" in warning for warning in run.warnings)

    # Nor does it pass for CODE's in the owner's other datasets.
    fetched(other := dataset_of(people.bob, simulated_on(M20_DAY)[0]))
    assert antenna_files(other) == ["M20.ATX"]


def test_a_single_address_keeps_its_antenna_file_whatever_its_name(people, mirror, settings):
    settings.ANTEX_URL = f"{mirror.url}/latest.atx"
    mirror.files = {"/latest.atx": antex(1)}
    archives.complete(dataset := bare(people.bob))
    upload = dataset.uploads.get(name="latest.atx")
    del upload.origin["model"]  # as earlier releases stored it
    upload.save()

    archives.complete(dataset)
    assert antenna_files(dataset) == ["latest.atx"]


def test_tiles_of_an_earlier_release_get_the_whole_credit(people, mirror, bob):
    mirror.files = {"/s3.amazonaws.com/elevation-tiles-prod/skadi/N49/N49E011.hgt.gz": terrain_tile()}
    fetch = fetched(dataset := bare(people.bob))
    (tile,) = dataset.uploads.filter(origin__role="tile")
    tile.origin["credit"] = "Mapzen Terrain Tiles, from SRTM and other sources"
    tile.save()

    for page in (fetch, dataset):
        assert "Norway terrain data © Kartverket" in body(bob.get(page.get_absolute_url())).decode()
