"""Pages offer a hint only where it could change how a file is read."""

import ast
from pathlib import Path

import pytest

import engine
from engine.core.errors import InputError
from engine.formats.identify import check_hints, read_upload
from engine.simulation.network import scattered
from tests.support.raw_logs import rtcm_2
from tests.support.rtcm_samples import stream, without
from tests.support.simulated import as_bytes, small_files, zenith_table
from tests.support.site import body, dataset_of
from webapp.catalog.models import DataFile, Upload
from webapp.dashboard import hints
from webapp.dashboard.forms import HintsForm

OFFER = "Say what it means"
SOURCE_TABLE = b"SOURCETABLE 200 OK\r\n\r\nSTR;BASE;Town;RTCM 3.2;;2;GPS;NET;DEU;49;11;0;0;x;none;B;N;0;\r\n"


def offered(client, dataset):
    """Whether the list of files offers hints, and the fields on the file's page."""
    listing = body(client.get(f"/datasets/{dataset.pk}/files/")).decode()
    page = client.get(f"/files/{dataset.files.get().pk}/")
    fields = set(page.context["form"].fields)
    assert (OFFER in body(page).decode()) == bool(fields)
    return OFFER in listing, fields


@pytest.mark.parametrize(
    "make",
    [
        rtcm_2,
        lambda: SOURCE_TABLE,
        lambda: b"<!DOCTYPE html><html>Sign in</html>",
        lambda: b'{"a": 1}',
        lambda: b"HTTP/1.1 503 Busy\r\n\r\n",
        lambda: small_files()["orbits.sp3"][:200],
    ],
)
def test_a_refused_file_that_no_hint_can_help_is_offered_none(people, bob, make):
    dataset = dataset_of(people.bob, {"file.dat": make()})
    assert dataset.files.get().kind == "refused"
    assert offered(bob, dataset) == (False, set())


@pytest.mark.parametrize("text", ["when,what\n2024-04-13,1\n2024-04-14,2\n", "time,pressure\n03/04/2024 10:00,990\n"])
def test_a_refused_table_is_offered_those_of_tables(people, bob, text):
    is_listed, fields = offered(bob, dataset_of(people.bob, {"met.csv": text}))
    assert is_listed
    assert {"date_order", "time_zone", "pressure_column"} <= fields


def test_an_undated_stream_is_offered_its_date_and_is_read_with_it(people, bob):
    dataset = dataset_of(people.bob, {"base.rtcm": without(stream(), 1013, 1019, 1045)})
    assert offered(bob, dataset) == (True, {"date"})

    bob.post(f"/files/{dataset.files.get().pk}/", {"date": "2024-04-13"})
    assert dataset.files.get().kind == "observations"
    assert offered(bob, dataset) == (False, {"date", "site"})


def _messages_of_the_engine():
    """Yield each text in the engine's source that speaks of a hint, with `pressure` for whatever it fills in."""
    for path in Path(engine.__file__).parent.rglob("*.py"):
        source = path.read_text()
        for node in ast.walk(ast.parse(source)) if "hint" in source else ():
            if isinstance(node, ast.JoinedStr):
                yield "".join(part.value if isinstance(part, ast.Constant) else "pressure" for part in node.values)
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                yield node.value


def _is_hint(word):
    try:
        check_hints({"": {word: ""}})
    except InputError:
        return False
    return True


def test_every_hint_that_a_message_names_has_a_field_on_the_page_of_its_file():
    asked = set()
    for message in set(_messages_of_the_engine()):
        named = set(filter(_is_hint, hints.hints_named_in(message)))
        if named:
            file = DataFile(name="met.csv", kind="refused", format="table", error=message, upload=Upload())
            form = HintsForm(["time", "pressure"])
            form.keep_only(hints.useful_hints(file))
            assert named <= set(form.fields), message
            asked |= named
    assert {"pressure_level", "date", "rover", "region", "humidity_unit", "pressure_scale"} <= asked


def test_a_table_of_weather_is_offered_what_a_runs_warnings_ask_for(people, bob):
    dataset = dataset_of(people.bob, {"met.csv": "time,pressure\n2024-04-13 10:00,971\n"})
    assert {"pressure_level", "temperature_unit", "humidity_unit", "position"} <= offered(bob, dataset)[1]


def test_a_file_keeps_its_address_and_shows_its_values_as_a_hint_changes_them(people, bob):
    dataset = dataset_of(people.bob, {"met.csv": "time,pressure_kPa,temperature_C\n2024-04-13 10:00,97.1,12.5\n"})
    address = f"/files/{dataset.files.get().pk}/"
    assert bob.get(address).context["values"].rows == [["2024-04-13 10:00", "met", "971.0", "12.5", "–"]]

    assert bob.post(address, {"time_zone": "+02:00"})["Location"] == address
    assert bob.get(address).context["values"].rows[0][0] == "2024-04-13 08:00"


def test_each_kind_of_file_has_a_page_with_its_values(alice, world):
    delays = dataset_of(world.alice, {"delays.csv": zenith_table(scattered(3), 2)[0]})
    files = [*world.dataset.files.all(), delays.files.get()]
    shown = {file.kind for file in files if "As it was read" in body(alice.get(f"/files/{file.pk}/")).decode()}
    assert {"observations", "weather", "soundings", "zenith"} <= shown


def test_rinex_is_offered_no_time_zone_and_says_that_it_takes_none(people, bob):
    name = "S00100SIM_U_20241041000_MM.rnx"
    assert offered(bob, dataset_of(people.bob, {name: small_files()[name]}))[1] == {"site", "position"}

    (reading,) = read_upload(name, as_bytes(small_files()[name]), {name: {"time_zone": "+01:00"}})
    assert "The hint time_zone was not used, since RINEX holds no local times." in reading.warnings
