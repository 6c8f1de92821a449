"""Weather that covers none of a run's time is named as such, by the engine and on the site. The data are simulated."""

import io
from datetime import date

import pytest
from django.core.management import call_command

from engine.simulation.network import scattered
from tests.support.simulated import as_bytes, gather, small_files, zenith_table
from tests.support.site import dataset_of, finished
from webapp.catalog import selection
from webapp.catalog.models import Dataset
from webapp.runs import jobs

DELAYS = {"delays.csv": zenith_table(scattered(6), 4)[0]}
COMPLAINT = "covers none of the time of the GNSS data"


def weather(site, day):
    """At 60 m above sea level, this pressure may be the sensor's own or reduced."""
    rows = [f"{site},{day}T{hour:02d}:00:00Z,49.0,11.0,60,1012.{hour % 7},10" for hour in range(6, 18)]
    return {f"{site}.csv": "\n".join(["station,time,latitude,longitude,altitude,pressure,temperature", *rows])}


def test_the_engine_names_the_site_and_claims_nothing_about_its_pressure():
    in_time = gather(DELAYS | weather("ROOF", "2024-04-13")).warnings
    assert any("It was taken" in warning for warning in in_time)
    assert not any(COMPLAINT in warning for warning in in_time)

    warnings = gather(DELAYS | weather("ROOF", "2023-04-13")).warnings
    (complaint,) = (warning for warning in warnings if COMPLAINT in warning)
    assert all(word in complaint for word in ("ROOF", "2023-04-13", "2024-04-13", "date_order"))
    assert not any("was taken" in warning for warning in warnings)


@pytest.mark.parametrize("span", [{}, {"day": date(2024, 4, 13)}])
@pytest.mark.parametrize("has_other_weather", [False, True])
def test_the_site_says_so_before_a_run_and_once_in_it(people, span, has_other_weather):
    files = DELAYS | weather("ROOF", "2024-12-04") | (weather("LAWN", "2024-04-13") if has_other_weather else {})
    dataset = dataset_of(people.alice, files)
    (finding,) = selection.findings(dataset)
    assert f"ROOF.csv {COMPLAINT}" in finding.cause

    run = finished(jobs.start_run(dataset, send=False, **span))
    (complaint,) = (warning for warning in run.warnings if COMPLAINT in warning)
    assert "ROOF" in complaint
    assert "LAWN" not in complaint


def test_the_command_says_so_of_observations_and_of_weather_that_is_added_later(tmp_path):
    files = {name: data for name, data in small_files().items() if name.startswith(("S001", "S002", "orbits"))}
    for name, data in (files | weather("ROOF", "2023-04-13")).items():
        (tmp_path / name).write_bytes(as_bytes(data))

    def printed(*words):
        call_command("process", *map(str, words), stdout=(output := io.StringIO()), stderr=output)
        return " ".join(output.getvalue().split())

    assert printed(tmp_path).count(f"ROOF.csv {COMPLAINT}") == 1

    (tmp_path / "LAWN.csv").write_text(weather("LAWN", "2025-04-13")["LAWN.csv"])
    assert f"LAWN.csv {COMPLAINT}" in printed(tmp_path / "LAWN.csv", "--dataset", Dataset.objects.get().pk)
