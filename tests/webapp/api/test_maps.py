"""Maps on the ground and their exports, through the API, the form and the command."""

import base64
import gzip
import io
import zipfile

import numpy as np
import pytest
from django.core.management import call_command
from django.urls import reverse

from engine.geodesy.boxes import Box
from engine.geodesy.ground import Ground
from engine.geodesy.lattice import Lattice
from engine.geodesy.time import HOUR
from engine.simulation.network import scattered
from tests.support import weather_model_samples as weather
from tests.support.samples import elevation_model
from tests.support.simulated import WHEN, zenith_table
from tests.support.site import API, body, dataset_of, error_of, finished, run_of, uploads
from tests.support.terrain_samples import srtm_tile
from webapp.catalog.models import Dataset
from webapp.runs import jobs
from webapp.runs.models import Export
from webapp.runs.queries.colours import fit_moment

JSON = {"content_type": "application/json"}
#: From the Danube into the Alps.
BOUNDS = "10.2,11.8,47.4,49.6"
STACK = {"format": "insar-stack", "times": [WHEN], "bounds": [10.5, 11.5, 48.5, 49.5], "pixel_m": 5000}


@pytest.fixture
def get(world, alice):
    return lambda route, **query: alice.get(f"{API}/runs/{world.run.pk}/{route}/", query)


@pytest.fixture
def queue(world, alice):
    return lambda client=alice, **more: client.post(f"{API}/exports/", {"run": world.run.pk, **STACK, **more}, **JSON)


def test_a_call_with_no_surface_stays_level_and_one_for_the_terrain_climbs_the_alps(get):
    level = get("map", layer="ztd", cells=12, bounds=BOUNDS).json()
    ground = get("map", layer="ztd", cells=12, bounds=BOUNDS, surface="terrain").json()
    assert "above the ellipsoid" in level["surface"]
    assert "bundled terrain" in ground["surface"]
    assert np.ptp(level["values_m"]) < 0.05 < 0.2 < np.ptp(ground["values_m"])

    summit = {"latitude": 46.9, "longitude": 10.9}
    assert (
        get("series", **summit).json()["height"]
        < 1000
        < 2000
        < get("series", **summit, surface="terrain").json()["height"]
    )


@pytest.mark.parametrize("layer", ["ztd", "zwd_sigma", "departure"])
def test_the_levels_draped_on_the_ground_are_the_map(get, layer):
    asked = {"layer": layer, "bounds": BOUNDS, "surface": "terrain"}
    exact, answer = get("map", cells=12, **asked).json(), get("levels", **asked).json()
    values_m = np.array(answer["values_m"], float)
    lattice = Lattice(Box.of(BOUNDS.split(",")), *values_m.shape[1:], np.array(answer["levels_m"]))

    axes = np.array(exact["latitude"]), np.array(exact["longitude"])
    draped_m = lattice.drape(values_m, *axes, Ground.on_grid(*axes).heights_m)
    shown = np.array(exact["support"]) > 0.05
    assert draped_m[shown] == pytest.approx(np.array(exact["values_m"])[shown], abs=0.001)  # the page shows whole mm
    assert answer["stations"] == exact["stations"]


def test_the_differences_of_a_point_are_those_of_the_map_under_it(world, alice, get):
    assert "no layer" in error_of(get("levels", layer="gnss_less_model"), 400)

    # The model has a wet delay of 3 cm, which is far too dry.
    model = {f"vmf{hours}": weather.vmf(weather.TIME + hours * HOUR, wet_m=0.03) for hours in (-6, 0)}
    files = {"delays": zenith_table(scattered(5, seed=1), 3)[0], "orography": weather.orography(), **model}
    address = f"{API}/runs/{run_of(dataset_of(world.alice, files)).pk}"
    series = alice.get(f"{address}/series/", {"latitude": 49, "longitude": 11, "height": 400}).json()
    assert series["background"] == "vmf1"
    assert series["gnss_less_model_m"][1] == pytest.approx(series["zwd_m"][1] - 0.03, abs=0.01)  # 400 m of height

    for layer in ("gnss_less_model", "departure"):
        asked = {"layer": layer, "time": series["time"][1], "height": 400, "bounds": "10.999,11.001,48.999,49.001"}
        values_m = alice.get(f"{address}/map/", asked | {"cells": 2}).json()["values_m"]
        assert np.mean(values_m) == pytest.approx(series[f"{layer}_m"][1], abs=5e-5)


def test_the_colours_of_the_run_stay_and_those_of_a_moment_follow_it(get):
    times = ("2024-04-13T10:00:00Z", "2024-04-13T11:45:00Z")
    run, moment = ([get("levels", time=time, fit=fit).json()["range_m"] for time in times] for fit in ("run", "moment"))
    assert run[0] == run[1]
    assert moment[0] != moment[1]


def test_a_false_storm_does_not_set_the_colours():
    values_m = np.linspace(0.06, 0.10, 1000)
    values_m[500:550] = 0.22
    assert fit_moment(values_m, np.ones(1000)) == pytest.approx((0.06, 0.10), abs=0.001)


def test_a_view_far_from_the_network_is_empty_and_no_error(get):
    answer = get("levels", bounds="100,110,-10,0").json()
    assert np.isnan(np.array(answer["values_m"], float)).all()


def test_tiles_of_both_formats_make_one_mosaic(world, alice, get):
    tiles = {
        f"N{south}E010.tif": elevation_model(np.full((10, 10), 1500), west=10, north=south + 1) for south in (48, 49)
    }
    tiles |= {"N48E011.hgt.gz": gzip.compress(srtm_tile(1500), 1)}
    alice.post(f"{API}/datasets/{world.dataset.pk}/files/", {"files": uploads(tiles)})

    def total_m(bounds):
        files = zipfile.ZipFile(io.BytesIO(body(get("export/gacos", cells=10, bounds=bounds))))
        assert {entry.external_attr >> 16 for entry in files.infolist()} == {0o100644}
        return np.frombuffer(files.read(files.namelist()[0]), "<f4"), files.read(files.namelist()[1])

    values_m, header = total_m("10,12,48,49")
    assert values_m == pytest.approx(1.97, abs=0.04)  # the weather's share
    assert b" uploaded_terrain" in header
    assert b"uploaded_and_bundled_terrain" in total_m("10,12,48,50")[1]

    asked = {"dataset": world.dataset.pk, "bounds": "10,12,48,50", "rows": 4, "columns": 4}
    relief = alice.get(f"{API}/relief/", asked).json()
    heights_m = np.frombuffer(base64.b64decode(relief["heights_m"]), "<i2").reshape(4, 4)
    assert (heights_m == 1500).sum(axis=1).tolist() == [2, 2, 4, 4]
    assert heights_m.min() > 200


def test_the_geography_of_a_view_across_180(client):
    answer = client.get(f"{API}/geography/", {"bounds": "176,-178,-20,-15"}).json()
    assert "Suva" in [town["name"] for town in answer["towns"]]
    assert min(filter(None, answer["land"]["longitude"])) < 180 < max(filter(None, answer["land"]["longitude"])) < 184


def test_the_packed_base_map_of_half_of_europe_leaves_room_in_half_a_megabyte(client):
    asked = {"bounds": "0,36,41,52", "columns": 963, "rows": 436, "pixels": 1280}
    assert 10_000 < len(client.get(f"{API}/base-map/", asked).content) < 330_000


def test_a_town_is_found_by_anyone(client):
    budapest = {"name": "Budapest", "region": "Hungary", "latitude": 47.502, "longitude": 19.081, "is_capital": True}
    assert client.get(f"{API}/places/", {"name": "budapest"}).json() == {"places": [budapest]}
    error_of(client.get(f"{API}/places/"), 400)


def test_a_stack_is_the_same_from_the_job_the_route_and_the_command(world, alice, get, queue, tmp_path):
    export = queue().json()
    error_of(alice.get(f"{API}/exports/{export['id']}/file/"), 409)
    finished(Export.objects.get())
    page = body(alice.get(reverse("export", args=[export["id"]])))
    assert b"gacosDir" in page
    assert b"cells of 9 km" in page

    arguments = f"insar-stack {tmp_path}/stack.zip --times {WHEN} --bounds 10.5 11.5 48.5 49.5 --pixel-m 5000"
    call_command("export", str(world.run.pk), *arguments.split(), stderr=io.StringIO())
    contents = [
        body(alice.get(f"{API}/exports/{export['id']}/file/")),
        body(get("export/insar-stack", times=WHEN, bounds="10.5,11.5,48.5,49.5", pixel_m=5000)),
        (tmp_path / "stack.zip").read_bytes(),
    ]
    delays = {zipfile.ZipFile(io.BytesIO(content)).read("20240413.ztd") for content in contents}
    assert [len(data) for data in delays] == [4 * 22 * 15]


def test_a_cube_that_is_too_large_for_an_answer_is_queued_as_a_job(get, queue):
    large = {"bounds": "10.5,11.5,48.5,49.5", "pixel_m": 100, "step": 1}  # 121 maps of 810,000 cells
    assert "background" in error_of(get("export/netcdf", **large), 400)
    assert queue(format="netcdf", times=[], **large).status_code == 202
    assert "pass the limit" in error_of(queue(format="netcdf", times=[], heights=list(range(6)), **large), 400)


def test_bad_choices_queue_nothing(get, queue):
    assert "2024-05-01" in error_of(queue(times=[WHEN, "2024-05-01T11:00:00Z"]), 422)
    assert "no box" in error_of(queue(bounds="10,11,49,48"), 400)
    assert "background" in error_of(get("export/insar-stack", pixel_m=10), 400)
    assert not Export.objects.exists()


def test_an_export_is_its_owners_alone(world, alice, bob, client, queue):
    error_of(queue(bob), 404)
    Dataset.objects.update(visibility="public")
    error_of(queue(client), 401)
    pk = finished(Export.objects.get(pk=queue(bob).json()["id"])).pk

    def statuses(who):
        reads = [who.get(reverse(name, args=[pk])) for name in ("export", "api:exports-detail", "api:exports-file")]
        posts = [who.post(reverse(name, args=[pk])) for name in ("api:exports-cancel", "cancel-export")]
        return [response.status_code for response in reads + posts]

    assert statuses(bob) == [200, 200, 200, 200, 302]
    assert statuses(alice) == [404] * 5
    assert statuses(client) == [302, 404, 404, 401, 302]
    assert [who.get(f"{API}/exports/").json()["count"] for who in (bob, alice, client)] == [1, 0, 0]
    assert alice.post(reverse("delete-export", args=[pk])).status_code == 404
    assert alice.delete(f"{API}/exports/{pk}/").status_code == 404

    Dataset.objects.update(visibility="private")
    assert statuses(bob) == [404] * 5


def test_only_the_latest_exports_are_kept(queue, monkeypatch):
    monkeypatch.setattr("webapp.runs.exporting.EXPORTS_KEPT", 2)
    ids = []
    for _ in range(3):
        ids.append(queue().json()["id"])
        jobs.cancel(Export.objects.get(pk=ids[-1]))
    assert sorted(Export.objects.values_list("pk", flat=True)) == ids[1:]


def test_the_form_starts_from_the_view_and_explains_what_it_refuses(world, alice):
    address = reverse("run-export", args=[world.run.pk])
    view = {"bounds": "10.5,11.5,48.5,49.5", "time": "2024-04-13T10:59:42Z"}
    given = alice.get(address, view).context["form"].initial
    assert [str(given[key]) for key in ("dates", "time_of_day", "west", "pixel_m")] == [
        "2024-04-13",
        "11:00:00",
        "10.5",
        "90",
    ]
    assert alice.get(address, {"bounds": "x", "time": "y"}).status_code == 200

    assert b"is no date" in body(alice.post(address, given | {"dates": "13/04/2024"}))
    assert b"no data for 2024-04-25" in body(alice.post(address, given | {"dates": "20240413_20240425"}))
    assert alice.post(address, given)["Location"] == Export.objects.get().get_absolute_url()

    small = alice.post(address, given | {"format": "geotiff", "pixel_m": 20_000}, follow=True)
    assert b"bundled terrain" in body(small)


def test_only_a_tile_server_that_is_set_may_send_pictures(client, settings):
    assert "img-src 'self' data: blob:;" in client.get("/sign-in/")["Content-Security-Policy"]
    settings.TILE_URL = "http://127.0.0.1:8080/tiles/{z}/{x}/{y}.png"
    assert "blob: http://127.0.0.1:8080;" in client.get("/sign-in/")["Content-Security-Policy"]
