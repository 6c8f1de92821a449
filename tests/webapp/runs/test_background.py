"""A weather model, from its upload to the run's pages."""

from engine.geodesy.time import DAY, HOUR
from engine.simulation.network import scattered
from tests.support import weather_model_samples as samples
from tests.support.simulated import WHEN, WHERE, zenith_table
from tests.support.site import API, body, dataset_of, run_of
from tests.support.weather_model_samples import TIME
from webapp.catalog import selection


def grids():
    return {"orography": samples.orography(), "early": samples.vmf(TIME - 6 * HOUR), "noon": samples.vmf()}


def test_a_run_names_its_weather_model_and_answers_without_its_files(world, alice):
    dataset = dataset_of(world.alice, grids() | {"delays.csv": zenith_table(scattered(4, seed=1), hours=3)[0]})
    run = run_of(dataset)
    dataset.uploads.filter(name__in=grids()).delete()

    assert alice.get(f"{API}/runs/{run.pk}/").json()["background"] == "vmf1"
    answer = alice.get(f"{API}/runs/{run.pk}/predict/", {"time": WHEN, **WHERE}).json()
    assert answer["background"] == "vmf1"
    assert answer["zwd_sigma_m"] < 0.012  # the climatology's pressure alone would give 0.02

    page = body(alice.get(f"{run.get_absolute_url()}diagnostics/")).decode()
    assert ": VMF1" in page
    assert "GNSS less the weather model" in page
    assert alice.get(f"{API}/runs/{run.pk}/map/", {"layer": "gnss_less_model", "cells": 4}).status_code == 200


def test_a_run_without_one_names_the_climatology(world, alice):
    assert alice.get(f"{API}/runs/{world.run.pk}/").json()["background"] == "unb3m"
    assert b"GNSS less the weather model" not in body(alice.get(f"{world.run.get_absolute_url()}diagnostics/"))


def test_a_session_loads_only_the_grids_near_it_and_their_orography(world):
    dataset = dataset_of(world.alice, grids() | {"later": samples.vmf(TIME + 9 * DAY)})
    files = selection.usable_files(dataset, (TIME, TIME + HOUR))
    assert {file.name for file in files} == set(grids())
