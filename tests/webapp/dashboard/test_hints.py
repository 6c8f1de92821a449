"""Pages offer a hint only where it could change how a file is read."""

import pytest

from tests.support.raw_logs import rtcm_2
from tests.support.rtcm_samples import stream, without
from tests.support.simulated import small_files
from tests.support.site import body, dataset_of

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
