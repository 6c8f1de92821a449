"""Each layer of the map, and a forecast, can be exported and asked at a point."""

import io

import numpy as np
import pytest
import rasterio
import xarray
from django.core.management import call_command
from django.urls import reverse

from engine.pipeline.maps import LAYERS, SHOWN_LAYERS
from tests.support.site import API, body, error_of
from webapp.runs.models import Export

MEASURED = "2024-04-13T11:00:00Z"
AHEAD = "2024-04-13T14:00:00Z"
GRID = {"cells": 3, "height": 400, "bounds": "10.9,11.1,48.9,49.1"}


@pytest.fixture(params=["runs", "datasets"])
def get(world, alice, request):
    pk = world.run.pk if request.param == "runs" else world.run.dataset_id
    return lambda route, **query: alice.get(f"{API}/{request.param}/{pk}/{route}/", query)


@pytest.mark.parametrize("layer", [name for name in SHOWN_LAYERS if name not in (*LAYERS, "gnss_less_model")])
def test_a_geotiff_begins_with_the_layer_as_the_map_has_it(get, layer):
    drawn_m = get("map", layer=layer, time=MEASURED, **GRID).json()["values_m"]
    with rasterio.open(io.BytesIO(body(get("export/geotiff", layer=layer, time=MEASURED, **GRID)))) as file:
        assert file.descriptions == (layer, *LAYERS)
        assert file.read(1)[::-1] == pytest.approx(np.array(drawn_m), abs=1e-5)


def test_a_cube_takes_a_layer_and_marks_its_forecasts(get):
    response = get("export/netcdf", layer="departure", times=[MEASURED, AHEAD], forecast=True, **GRID)
    assert "departure-forecast" in response["Content-Disposition"]
    drawn_m = get("map", layer="departure", time=AHEAD, forecast=True, **GRID).json()["values_m"]
    with xarray.open_dataset(io.BytesIO(body(response))) as cube:
        assert cube["forecast"].values.tolist() == [0, 1]
        assert cube["departure"].values[1] == pytest.approx(np.array(drawn_m), abs=1e-5)


@pytest.mark.parametrize(
    ("name", "choices", "reason"),
    [
        ("gacos", {"layer": "pwv"}, "no choice of layer"),
        ("gacos", {"time": AHEAD, "forecast": True}, "cannot mark a forecast"),
        ("geotiff", {"time": AHEAD}, "no data for"),
        ("geotiff", {"layer": "gnss_less_model"}, "no layer"),
        ("geotiff", {"layer": "rover", "time": AHEAD, "forecast": True}, "no ionosphere"),
        ("netcdf", {"forecast": True}, "single times"),
    ],
)
def test_what_cannot_be_exported_says_why(get, name, choices, reason):
    response = get(f"export/{name}", **GRID, **choices)
    assert reason in response.json()["error"]["message"]


def test_a_slow_layer_on_many_cells_is_queued_with_its_choices(world, alice):
    address = reverse("dataset-export", args=[world.run.dataset_id])
    view = {"layer": "departure", "time": AHEAD, "forecast": "true", "start": "2024-04-13T10:30:00Z"}
    given = alice.get(address, view).context["form"].initial
    alice.post(address, given | {"pixel_m": given["pixel_m"] / 4})
    options = Export.objects.get().options
    assert [options[key] for key in ("layer", "times", "forecast", "start")] == [
        "departure",
        [AHEAD],
        True,
        view["start"],
    ]
    error_of(alice.get(f"{API}/runs/{world.run.pk}/export/geotiff/", {"layer": "rover", "cells": 450}), 400)


def test_the_command_exports_a_layer_of_a_forecast(world, tmp_path):
    flags = ["--layer", "pwv_sigma", "--forecast", "--time", AHEAD, "--cells", "3"]
    call_command("export", str(world.run.pk), "geotiff", str(tmp_path / "map.tif"), *flags)
    with rasterio.open(tmp_path / "map.tif") as file:
        assert (file.descriptions[0], file.tags()["TIME"]) == ("pwv_sigma", AHEAD)
        assert "This is a forecast" in file.tags()["FORECAST"]


def test_a_series_has_the_rovers_layer_only_if_asked_and_not_in_a_forecast(get):
    place = {"latitude": 49, "longitude": 11, "height": 400}
    assert "rover_m" not in get("series", **place).json()

    series = get("series", rover=True, forecast=True, most=3, **place).json()
    assert [value is None for value in series["rover_m"]] == series["forecast"]
