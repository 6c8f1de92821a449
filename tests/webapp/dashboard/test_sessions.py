"""A session that ends leads to sign-in and back, and a wall display's link can only read."""

import io
from urllib.parse import parse_qs, urlsplit

import pytest
from django.contrib.auth.models import User
from django.core.management import CommandError, call_command
from django.test import Client
from django.urls import reverse

from tests.support.site import API, body, error_of
from tests.webapp.conftest import signed_in
from tests.webapp.test_access import read_statuses, routes, write_succeeds
from webapp.accounts import identity
from webapp.accounts.models import IdempotencyKey
from webapp.catalog import displays
from webapp.catalog.models import Dataset, DisplayLink

PAGE = "/datasets/7/files/?files=2"
FROM_PAGE = {"Referer": f"http://testserver{PAGE}"}


def sign_in_query(response):
    address = urlsplit(response["Location"])
    assert (response.status_code, address.path) == (302, "/sign-in/")
    return {name: value for name, (value,) in parse_qs(address.query).items()}


@pytest.fixture
def dataset(people):
    return Dataset.objects.create(name="Secret network", owner=people.alice)


def display_for(user, dataset):
    client = Client()
    assert client.get(displays.make_link(user, dataset.pk)[1])["Location"] == f"/?dataset={dataset.pk}"
    return client


@pytest.mark.parametrize("has_csrf_cookie", [True, False])
def test_every_form_leads_to_sign_in_and_back_to_its_page(world, has_csrf_cookie):
    client = Client(enforce_csrf_checks=not has_csrf_cookie)
    forms = [reverse(name, args=args) for _, name, args in routes(world)[1] if not name.startswith("api:")]
    forms += ["/account/", "/datasets/new/", "/positions/", "/live/add/", "/archives/"]
    for address in [*forms, reverse("run-export", args=[world.run.pk])]:
        response = client.post(address, {"dataset": world.dataset.pk}, headers=FROM_PAGE)
        assert sign_in_query(response) == {"ended": "user", "next": PAGE}, address


@pytest.mark.parametrize("referrer", ["https://elsewhere.example/x/", "http://testserver//elsewhere.example/", "//["])
def test_no_other_site_is_led_back_to(referrer):
    response = Client(enforce_csrf_checks=True).post("/datasets/7/run/", headers={"Referer": referrer})
    assert response.status_code == 403
    assert ("nothing was changed" in response.text, "CSRF" in response.text) == (True, False)


def test_an_old_form_of_a_signed_in_user_leads_back_with_the_reason(people, dataset):
    client = Client(enforce_csrf_checks=True)
    client.force_login(people.alice)
    from_list = {"Referer": "http://testserver/datasets/"}
    page = client.post(reverse("delete-dataset", args=[dataset.pk]), headers=from_list, follow=True)
    assert page.redirect_chain == [("/datasets/", 302)]
    assert ("too old" in page.text, Dataset.objects.count()) == (True, 1)


def test_an_address_that_only_takes_forms_leads_to_the_page_above(people):
    client = signed_in(people.alice)
    above = {"/runs/3/delete/": "/runs/3/", "/account/tokens/3/revoke/": "/account/", "/sign-out/": "/"}
    assert {address: client.get(address)["Location"] for address in above} == above
    error_of(client.get(f"{API}/alarms/test/"), 405)


def test_a_private_page_offers_sign_in_and_leads_back(people, dataset, client, settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]
    people.alice.set_password("right")
    people.alice.save()
    address = reverse("dataset-files", args=[dataset.pk])

    page = client.get(address)
    assert (page.status_code, "Secret network" in page.text) == (404, False)
    assert f'name="next" value="{address}"' in page.text
    assert client.post("/sign-in/", {"username": "alice", "password": "right", "next": address})["Location"] == address
    assert 'type="password"' not in signed_in(people.bob).get(address).text


@pytest.mark.parametrize(("page", "reached"), [(PAGE, PAGE), ("https://elsewhere.example/", "/")])
def test_the_printed_link_leads_back_to_the_page_too(client, page, reached):
    client.get("/sign-in/", {"ended": "user", "next": page})
    assert client.get(f"/sign-in/link/?token={identity.new_link_secret()}")["Location"] == reached


def test_only_a_program_is_told_of_tokens(dataset, client):
    address = f"{API}/datasets/{dataset.pk}/"
    assert "Bearer" in client.get(address).text
    assert "Reload the page" in client.get(address, headers={"TropNet-Page": "visitor"}).text

    # A page that was drawn for a user gets no visitor's answer, even where there is one.
    for asked in (address, "/"):
        assert client.get(asked, headers={"TropNet-Page": "user"}).json()["error"]["code"] == "session_ended"

    link = client.get(address, headers=FROM_PAGE | {"Accept": "text/html,application/xhtml+xml,*/*;q=0.8"})
    assert sign_in_query(link)["next"] == PAGE


@pytest.mark.long
def test_a_display_reads_its_dataset_by_every_route_and_changes_nothing(world):
    display = display_for(world.alice, world.dataset)
    assert set(read_statuses(display, world).values()) == {200}
    assert [key for key, done in write_succeeds(display, world).items() if done] == []


def test_a_display_has_none_of_its_makers_other_rights(people, dataset):
    User.objects.filter(pk=people.alice.pk).update(is_superuser=True, is_staff=True)
    other = Dataset.objects.create(name="Other", owner=people.alice)
    display = signed_in(people.alice)
    display.get(displays.make_link(people.alice, dataset.pk)[1])

    assert [row["id"] for row in display.get(f"{API}/datasets/").json()["results"]] == [dataset.pk]
    assert display.get(other.get_absolute_url()).status_code == 404
    assert all("next=" in display.get(address)["Location"] for address in ("/account/", "/alarms/", "/admin/"))
    for route in ("displays", "webhooks", "alarms"):
        error_of(display.get(f"{API}/{route}/"), 403)
    error_of(display.post(f"{API}/displays/", {"dataset": other.pk}), 403)
    assert display.cookies["tropnet_display"]["httponly"]


@pytest.mark.parametrize("ending", ["revoked", "unshared", "maker is inactive"])
def test_a_display_whose_link_has_ended_says_so(people, dataset, ending):
    Dataset.objects.update(visibility="group", group=people.team)
    display = display_for(people.carol, dataset)
    assert "Wall display" in display.get("/").text

    if ending == "revoked":
        signed_in(people.carol).post(reverse("revoke-display", args=[DisplayLink.objects.get().pk]))
    elif ending == "unshared":
        Dataset.objects.update(visibility="private")
    else:
        User.objects.filter(pk=people.carol.pk).update(is_active=False)

    assert display.get(f"{API}/datasets/", headers={"TropNet-Page": "display"}).status_code == 401
    assert "This display is not signed in" in display.get("/", follow=True).text
    assert display.get("/").status_code == 200  # it is a visitor from then on


def test_a_link_is_shown_once_stored_hashed_and_its_makers_alone(people, dataset):
    alice, bob = signed_in(people.alice), signed_in(people.bob)
    on_page = alice.post("/account/", {"dataset": dataset.pk, "place": "Hall", "form_key": "k"})
    by_api = alice.post(f"{API}/displays/", {"dataset": dataset.pk}, headers={"Idempotency-Key": "k"}).json()

    stored = str([*DisplayLink.objects.values(), *IdempotencyKey.objects.values()])
    shown = alice.get("/account/").text + alice.get(f"{API}/displays/").text
    for link in (on_page.context["display_address"], by_api["link"]):
        assert Client().get(link)["Location"] == f"/?dataset={dataset.pk}"
        assert link.partition("key=")[2] not in stored + shown

    assert bob.get(f"{API}/displays/").json()["count"] == 0
    error_of(bob.post(f"{API}/displays/", {"dataset": dataset.pk}), 404)
    error_of(bob.delete(f"{API}/displays/{by_api['id']}/"), 404)
    assert bob.post(reverse("revoke-display", args=[by_api["id"]])).status_code == 404
    assert b"may read" in body(bob.post("/account/", {"dataset": dataset.pk}))

    assert alice.delete(f"{API}/displays/{by_api['id']}/").status_code == 204
    assert sign_in_query(Client().get(by_api["link"]))["ended"] == "display"


def test_the_command_makes_lists_and_revokes_links(dataset, settings):
    def display(*words):
        output = io.StringIO()
        call_command("display", *words, stdout=output, stderr=io.StringIO())
        return output.getvalue().strip()

    settings.SITE_URL = "http://testserver"
    link = display(str(dataset.pk), "--name", "Hall")
    assert Client().get(link)["Location"] == f"/?dataset={dataset.pk}"

    link_id = display("--list").split()[0]
    display("--revoke", link_id)
    assert sign_in_query(Client().get(link))["ended"] == "display"
    with pytest.raises(CommandError, match="no display link"):
        display("--revoke", link_id)
