"""Adding streams on the page, in the API and by the command: what is kept, what is told, and the choice by a box."""

import io
import re

import pytest
from django.contrib.auth.models import User
from django.contrib.sessions.models import Session
from django.core.management import CommandError, call_command
from django.test import Client
from django.urls import reverse
from django.utils import timezone

from tests.support.casters import Caster, login_of, serving, table_line
from tests.support.site import API, error_of
from webapp.dashboard import stream_choice
from webapp.live.models import DroppedStream, Feed, Stream

LOGIN = "me:hunter-2"
FARMS = [table_line("FARM1", 49.1, 11.1), table_line("FARM2", 49.4, 11.5), table_line("NEAR", 49, 11, solution=1)]
#: 150 stations on the parallel of 17° S from 170° E eastward, with longitudes past 180°; and one with no position.
PACIFIC = [table_line(f"P{number:03}", -17, round(170 + 0.2 * number, 1)) for number in range(150)]
PACIFIC += [table_line("NOWHERE", 0, 0)]
AROUND_180 = ["P049", "P050", "P051"]


@pytest.fixture(autouse=True)
def _no_netrc(settings):
    settings.NETRC_FILE = ""


@pytest.fixture
def farms():
    with Caster(serving(*FARMS)) as caster:
        yield caster


@pytest.fixture
def pacific():
    with Caster(serving(*PACIFIC)) as caster:
        yield caster


@pytest.fixture
def post(admin_client):
    def send(*addresses, **more):
        return admin_client.post(f"{API}/live/", {"addresses": addresses, **more}, content_type="application/json")

    return send


def at(caster, login="", mount=""):
    return f"ntrip://{login}{'@' if login else ''}127.0.0.1:{caster.port}/{mount}"


def outcomes(response):
    assert response.status_code == 201, response.text
    assert "hunter" not in response.text + str(response.headers)
    found = {}
    for change in response.json()["changes"]:
        found.setdefault(change["outcome"], []).extend(change["mounts"])
    return found


def logins():
    return {stream.mount: f"{stream.user}:{stream.password}" for stream in Stream.objects.all()}


def notes(response):
    """The page's messages, each with its colour."""
    assert "hunter" not in response.text + str(response.redirect_chain) + str(response.client.cookies)
    return [(message.level_tag, message.message) for message in response.context["messages"]]


def live(*words):
    printed = io.StringIO()
    call_command("live", "--add", *words, stdout=printed, stderr=printed)
    assert "hunter" not in printed.getvalue()
    return printed.getvalue()


def test_the_stations_of_a_snip_caster_are_added_and_the_computed_one_is_named(post, farms):
    answer = post(at(farms, LOGIN))
    assert outcomes(answer) == {"added": ["FARM1", "FARM2"], "left out": ["NEAR"]}
    assert "warnings" not in answer.json()
    assert outcomes(post(at(farms, LOGIN, "NEAR"))) == {"added": ["NEAR"]}
    assert list(Stream.objects.values_list("from_table", flat=True)) == [True, True, False]


def test_a_mount_point_named_beside_its_caster_gets_its_login_and_is_not_called_left_out(post, farms):
    assert outcomes(post(at(farms, mount="NEAR"), at(farms, LOGIN))) == {"added": ["NEAR", "FARM1", "FARM2"]}
    assert set(logins().values()) == {LOGIN}


def test_a_name_from_another_caster_is_refused_until_it_is_to_replace_the_stream(post, farms):
    post(at(farms, LOGIN))
    Stream.objects.update(heard=timezone.now(), received_bytes=99)
    before = list(Stream.objects.values())

    answer = post("ntrip://127.0.0.1:9/FARM1", "ntrip://127.0.0.1:9/NEW")
    assert outcomes(answer) == {"refused": ["FARM1"], "added": ["NEW"]}
    assert "To replace it" in answer["TropNet-Warning"]
    assert list(Stream.objects.exclude(mount="NEW").values()) == before

    answer = post("ntrip://127.0.0.1:9/FARM1", replace=True)
    assert outcomes(answer) == {"changed": ["FARM1"]}
    assert f"in place of {at(farms)}" in answer.json()["warnings"][0]
    replaced = Stream.objects.get(mount="FARM1")
    assert (replaced.port, replaced.password, replaced.heard, replaced.received_bytes) == (9, "", None, 0)


def test_two_casters_cannot_give_one_name_in_one_request(post):
    answer = post("127.0.0.1:9/A", "127.0.0.1:9/A", "127.0.0.1:19/A", replace=True)
    assert outcomes(answer) == {"refused": ["A"], "added": ["A"]}
    assert Stream.objects.get().port == 9


@pytest.mark.parametrize("login", ["", "me", LOGIN])
@pytest.mark.parametrize("replace", [False, True])
def test_an_address_entered_again_without_its_password_keeps_it(post, login, replace):
    with Caster(serving(*FARMS, login=LOGIN)) as caster:
        post(at(caster, LOGIN))
        assert outcomes(post(at(caster, login), replace=replace))["kept"] == ["FARM1", "FARM2"]
        assert outcomes(post(at(caster, login, "FARM1"), replace=replace)) == {"kept": ["FARM1"]}
    assert logins() == {"FARM1": LOGIN, "FARM2": LOGIN}


def test_a_new_mount_point_gets_its_own_casters_login_and_no_others(post, farms):
    post(at(farms, LOGIN, "FARM1"))
    answer = post(at(farms, mount="FARM2"), "127.0.0.1:9/OTHER")
    assert "the one that the dataset has" in answer.json()["changes"][0]["message"]
    assert logins() == {"FARM1": LOGIN, "FARM2": LOGIN, "OTHER": ":"}


def test_a_password_is_changed_by_entering_the_new_one_and_that_is_told(post, farms):
    post(at(farms, LOGIN), at(farms, LOGIN, "UNLISTED"), at(farms, "you:hunter-9", "FARM2"))
    answer = post(at(farms, "me:hunter-3"))
    assert outcomes(answer) == {"changed": ["FARM1", "UNLISTED"], "kept": ["FARM2"], "left out": ["NEAR"]}
    assert len(answer.json()["warnings"]) == 2
    assert logins() == {"FARM1": "me:hunter-3", "FARM2": "you:hunter-9", "UNLISTED": "me:hunter-3"}

    assert outcomes(post(at(farms, "me:hunter-3", "FARM2"))) == {"changed": ["FARM2"]}
    assert logins()["FARM2"] == "me:hunter-3"


def test_a_login_that_the_caster_refuses_changes_nothing(post):
    with Caster(serving(*FARMS, login=LOGIN)) as caster:
        post(at(caster, LOGIN))
        assert "refuses the login" in error_of(post(at(caster, "me:slip")), 400)
    assert set(logins().values()) == {LOGIN}


def test_a_receiver_that_the_dataset_has_is_not_added_in_another_format(post):
    lines = [table_line("ABCD_RTCM31", details="1004(1)"), table_line("ABCD_MSM7")]
    with Caster(serving(*lines)) as caster:
        post(at(caster, mount="ABCD_RTCM31"))
        assert outcomes(post(at(caster))) == {"kept": ["ABCD_RTCM31"], "left out": ["ABCD_MSM7"]}


def test_the_page_is_green_only_for_what_it_added(admin_client, farms):
    def add(address, **more):
        return notes(admin_client.post("/live/add/", {"addresses": address, **more}, follow=True))

    assert add(at(farms, LOGIN))[0] == ("success", "Added 2 streams: FARM1 and FARM2.")
    assert {colour for colour, _ in add(at(farms))} == {"info"}
    assert [colour for colour, _ in add("127.0.0.1:9/FARM1")] == ["error", "info"]
    assert [colour for colour, _ in add("127.0.0.1:9/FARM1", replace="on")] == ["warning", "info"]
    assert logins() == {"FARM1": ":", "FARM2": LOGIN}


def test_the_command_tells_the_same(farms):
    assert "Added 2 streams: FARM1 and FARM2." in live(at(farms, LOGIN))
    assert "Kept 2 streams" in live(at(farms))
    assert "Warning: Refused 1 stream: FARM1." in live("127.0.0.1:9/FARM1")
    assert "Warning: Changed 1 stream: FARM1." in live("127.0.0.1:9/FARM1", "--replace")
    assert logins() == {"FARM1": ":", "FARM2": LOGIN}


@pytest.mark.parametrize("edges", [(179.8, -179.8), (179.8, 180.2), (-180.2, -179.8)])
def test_a_box_chooses_from_a_large_table_across_180_degrees(post, pacific, edges):
    assert "151 stations" in error_of(post(at(pacific)), 400)
    assert not Feed.objects.exists()

    answer = post(at(pacific), bounds=[*edges, -18, -17])
    assert outcomes(answer)["added"] == AROUND_180
    assert "NOWHERE. The table gives no position" in answer.text


def test_the_command_takes_a_box_and_a_box_around_zero_holds_no_unplaced_station(pacific):
    assert "Added 2 streams: P100 and P101." in live(at(pacific), "--bounds", "-170", "-169.7", "-18", "-16")
    for bounds, words in [("-1 1 -1 1", "holds none"), ("1 2 4 3", "make no box"), ("nan 2 3 4", "make no box")]:
        with pytest.raises(CommandError, match=words):
            live(at(pacific), "--bounds", *bounds.split())
    with pytest.raises(CommandError, match="apply to the addresses"):
        live("--bounds", "1", "2", "3", "4")
    assert "The box is not used" in live(at(pacific, mount="P001"), "--bounds", "1", "2", "3", "4")


def test_a_box_may_hold_many_stations_but_not_more_than_the_limit(post, pacific, settings):
    everywhere = [-180, 180, -90, 90]
    assert len(outcomes(post(at(pacific), bounds=everywhere))["added"]) == 150
    settings.LIMITS = settings.LIMITS | {"gnss_stations": 149}
    assert "smaller box" in post(at(pacific), bounds=everywhere, name="Other").json()["error"]["remedy"]
    assert Feed.objects.count() == 1


def test_the_password_of_a_large_caster_is_changed_without_a_box(post, pacific):
    post(at(pacific, LOGIN), bounds="179.8,180.2,-18,-16")
    assert outcomes(post(at(pacific, "me:hunter-3")))["changed"] == AROUND_180
    assert logins() == dict.fromkeys(AROUND_180, "me:hunter-3")


def test_a_large_table_still_gives_the_few_stations_that_it_gave_in_the_release(post):
    with Caster(serving(*PACIFIC, table_line("PLAIN", nmea=0))) as caster:
        answer = post(at(caster))
    assert outcomes(answer)["added"] == ["PLAIN"]
    assert "Choose some by a box" in answer.json()["warnings"][0]


@pytest.mark.parametrize(
    ("answer", "words"),
    [(b"<html>Welcome</html>\n", "no source table"), (f"{FARMS[2]}\nENDSOURCETABLE".encode(), "It computes NEAR")],
)
def test_an_answer_with_no_station_is_explained(post, answer, words):
    with Caster(lambda _, connection: connection.sendall(b"HTTP/1.1 200 OK\r\n\r\n" + answer)) as caster:
        assert words in error_of(post(at(caster)), 400)


def test_a_large_table_leads_to_the_map_and_the_login_waits_on_the_server(admin_client, admin_user, pacific):
    addresses = f"{at(pacific, LOGIN)}\n127.0.0.1:9/OWN"
    page = admin_client.post("/live/add/", {"addresses": addresses, "name": "<b>Fiji</b>"}, follow=True)
    route = page.redirect_chain[-1][0]
    assert notes(page) == []
    assert "<b>Fiji" not in page.text
    assert len(page.context["map"]["stations"]["name"]) == 150
    assert page.context["map"]["frame"] == pytest.approx([169.8, 200, -17.2, -16.8])
    assert not Feed.objects.exists()

    # The key is of no use in another session, not even the same administrator's.
    elsewhere = Client()
    elsewhere.force_login(admin_user)
    assert "has expired" in notes(elsewhere.get(route, follow=True))[0][1]

    box = {"west": 179.8, "east": -179.8, "south": -18, "north": -16}
    slip = admin_client.post(route, box | {"south": 10, "north": 11}, follow=True)
    assert notes(slip) == []
    assert "holds none" in slip.text
    assert notes(admin_client.post(route, box, follow=True))[0][0] == "success"
    assert logins() == {"OWN": ":"} | dict.fromkeys(AROUND_180, LOGIN)
    assert login_of(pacific.requests[-1]) == LOGIN
    assert "hunter" not in str([session.get_decoded() for session in Session.objects.all()])
    assert "is finished" in notes(admin_client.post(route, box, follow=True))[0][1]


@pytest.mark.parametrize("end", ["cancelled", "expired"])
def test_a_small_table_is_shown_on_request_and_its_login_is_forgotten(admin_client, farms, monkeypatch, end):
    route = admin_client.post("/live/add/", {"addresses": at(farms, LOGIN), "map": ""})["Location"]
    assert re.search("2 stations of", admin_client.get(route).text)
    if end == "expired":
        monkeypatch.setattr(stream_choice, "_LIFE_S", 0)
    admin_client.post(route, {"cancel": ""} if end == "cancelled" else {})
    assert "hunter" not in str(dict(admin_client.session))
    assert not Feed.objects.exists()


def test_only_an_administrator_chooses_or_takes_back(admin_client, admin_user, client, post, farms):
    route = admin_client.post("/live/add/", {"addresses": at(farms), "map": ""})["Location"]
    feed_id = post(at(farms)).json()["id"]
    DroppedStream.objects.create(feed_id=feed_id, mount="OFF", host="127.0.0.1", port=9, reason="Silent.")
    User.objects.filter(pk=admin_user.pk).update(is_superuser=False)

    assert admin_client.get(route).status_code == 403
    assert admin_client.post(f"/live/{feed_id}/take-back/", {"mount": "OFF"}).status_code == 403
    assert "sign-in" in client.get(route)["Location"]
    assert "sign-in" in client.post(f"/live/{feed_id}/take-back/", {"mount": "OFF"})["Location"]
    assert admin_client.get(f"{API}/live/{feed_id}/").json()["dropped_streams"][0]["address"] is None
    assert "127.0.0.1:9" not in admin_client.get("/live/").text


def test_a_name_like_that_of_another_stream_is_added_with_a_warning(post, farms):
    post(at(farms, LOGIN, "S001"), at(farms, LOGIN, "S002_MSM7"))
    answer = post(*(at(farms, LOGIN, mount) for mount in ("s001", "S002_RTCM31", "S003")))
    assert sorted(outcomes(answer)["added"]) == ["S002_RTCM31", "S003", "s001"]
    slip, twin = answer.json()["warnings"]
    assert "differs from S001 only in capitals" in str(slip)
    assert "the same receiver as S002_MSM7" in str(twin)
    assert "differs from farm1 only in capitals" in post(at(farms), at(farms, mount="farm1")).text


def test_a_caster_brings_one_stream_of_ephemerides(post):
    orbits = [
        table_line("GPSEPH", 0, 0, details="1019(5)", nmea=0, solution=1),
        table_line("ALLEPH", 0, 0, details="1019,1020,1042,1046", nmea=0, solution=1),
        table_line("VRS", details="1019,1020,1042,1044,1046,1077", nmea=0, solution=1),
    ]
    with Caster(serving(*FARMS, *orbits)) as caster, Caster(serving(*orbits)) as products:
        whole = outcomes(post(at(caster), name="Whole"))
        assert whole == {"added": ["FARM1", "FARM2", "ALLEPH"], "left out": ["NEAR", "GPSEPH", "VRS"]}
        assert outcomes(post(at(caster), name="Box", bounds="11,11.2,49,49.2"))["added"] == ["FARM1", "ALLEPH"]
        assert post(at(caster), name="Empty", bounds="1,2,3,4").status_code == 400
        assert outcomes(post(at(products), name="Orbits"))["added"] == ["ALLEPH"]


def test_the_form_offers_a_dataset_that_is_fed_and_the_command_tells_what_it_removes(admin_client, admin_user, farms):
    owner = ("--user", admin_user.username)
    live(at(farms), "--name", "Running", *owner)
    live(at(farms), "--name", "NoLogin", *owner)

    printed = io.StringIO()
    call_command("live", "--remove", "FARM1", "--name", "NoLogin", *owner, stdout=printed, stderr=printed)
    assert 'value="NoLogin"' in admin_client.get("/live/").text
    call_command("live", "--stop", "--name", "NoLogin", *owner, stdout=printed, stderr=printed)
    assert 'value="Running"' in admin_client.get("/live/").text
    assert "Removed FARM1." in printed.getvalue()
    assert "which had 1 stream." in printed.getvalue()


def test_the_form_keeps_what_failed_but_never_a_password(admin_client, farms, pacific):
    def send(*lines):
        page = admin_client.post(reverse("add-streams"), {"addresses": "\n".join(lines), "name": "Mine"}, follow=True)
        assert "hunter" not in page.text + str(dict(admin_client.session))
        return re.search(r"<textarea[^>]*>(.*?)</textarea>", page.text, re.DOTALL)[1]

    with Caster(serving(*FARMS, login="other:login")) as locked:
        assert send(at(locked, LOGIN)) == at(locked, "me")
        assert send(at(locked, "me;hunter-2")) == at(locked)
    assert send(at(farms, LOGIN, "FARM1"), "ntrip://me:hunter-2") == at(farms, "me", "FARM1")
    assert send(at(farms, LOGIN, "FARM1")) == ""
    assert send(at(pacific, LOGIN, "FARM1")) == at(pacific, "me", "FARM1")
    assert "addresses" not in admin_client.get("/live/").context["entry"]


def test_entering_the_caster_again_mends_all_streams_as_their_error_says(post, farms):
    post(at(farms))
    post(at(farms, LOGIN))
    assert logins() == {"FARM1": LOGIN, "FARM2": LOGIN}
    with Caster(serving(*FARMS, login=LOGIN)) as locked:
        assert "to mend all its streams" in post(at(locked), name="Locked").text
