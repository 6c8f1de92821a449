"""The export form takes dates with their own times, gives round times, and starts again from an earlier export."""

import csv
import io

import pytest

from engine.geodesy.time import to_iso
from tests.support.site import body
from webapp.dashboard.export_form import ExportForm, fields_of

STACK = {"format": "insar-stack", "pixel_m": 5000, "west": 10, "east": 12, "south": 48, "north": 50}


def times_of(values):
    form = ExportForm(values)
    assert form.is_valid(), form.errors
    return [to_iso(time) for time in form.choices()["times"]]


def test_a_date_may_have_its_own_time():
    dates = "2024-02-03T16:42\n2024-02-08 04:51:10, 20240213"
    expected = ["2024-02-03T16:42:00Z", "2024-02-08T04:51:10Z", "2024-02-13T12:00:00Z"]
    assert times_of(STACK | {"dates": dates, "time_of_day": "12:00"}) == expected
    assert times_of(STACK | {"dates": "2024-02-03T17:42+01:00"}) == expected[:1]
    assert list(ExportForm(STACK | {"dates": dates}).errors) == ["time_of_day"]


def test_a_format_of_one_time_refuses_two_in_the_menu_s_words():
    form = ExportForm(STACK | {"format": "geotiff", "dates": "20240203 20240208", "time_of_day": "12:00"})
    assert "Maps through time, CF netCDF" in form.errors["dates"][0]
    assert "many" not in form.parts_by_format["geotiff"]["dates"]


@pytest.mark.parametrize("second", ["2024-02-08T16:42:00Z", "2024-02-08T04:51:10Z"])
def test_an_export_s_options_give_the_same_export_again(second):
    options = {"times": ["2024-02-03T16:42:00Z", second], "bounds": [10, 12, 48, 50], "pixel_m": 700}
    values = fields_of("insar-stack", options)
    assert times_of(values) == options["times"]
    assert (values["pixel_m"], values["north"]) == (700, 50)


def test_without_a_step_the_form_gives_round_times_and_the_api_the_exact_ones(alice, world):
    def times(answer):
        return [row["time"] for row in csv.DictReader(io.StringIO(body(answer).decode()))]

    exact = times(alice.get(f"/api/v1/runs/{world.run.pk}/export/zenith-csv/"))
    rounded = times(alice.post(f"/runs/{world.run.pk}/export/", {"format": "zenith-csv"}, follow=True))
    assert {time[17:19] for time in exact} == {"42"}
    assert {time[17:19] for time in rounded} == {"00"}
    assert len(rounded) == len(exact)
