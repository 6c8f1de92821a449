"""Fill an empty installation with simulated data, and note its answers. `record` runs this in a release's checkout.

    python fill_store.py ANSWERS.json

The project's own things are asked for by their released names, which every later release serves too.
"""

import gzip
import json
import sys
from pathlib import Path
from pkgutil import resolve_name
from unittest import mock

import django
from django.apps import apps
from django.core.files.uploadedfile import SimpleUploadedFile
from visitor import PASSWORD, TOKEN, Visitor, finish

PLACE = "time=2024-04-13T10:40:00Z&latitude=49&longitude=11&height=400"
EXPORTS = ("zenith-csv", "baselines-csv", "sinex-tro", "cost716", "netcdf", "geotiff", "gacos")
#: Its dates could be read in two ways, so a run has the weather right only while the hint is kept.
WEATHER = "site;date;time;pressure;temp;rh\nS001;04/05/24;10:00;971,2;11,5;70\nS001;04/05/24;10:10;971,0;11,9;68\n"


def make_account():
    user = apps.get_model("auth.User").objects.create_user("simulated", password=PASSWORD)
    user.groups.create(name="simulated group")
    with mock.patch("secrets.token_urlsafe", return_value=TOKEN.removeprefix("tn_")):
        apps.get_model("accounts.Token").issue(user, "Opens the simulated store")


def upload(visitor, name, files, **fields):
    uploads = [SimpleUploadedFile(file_name, content) for file_name, content in files.items()]
    return visitor.send("POST", "datasets/", {"name": name, "files": uploads, **fields}, as_json=False)["id"]


def fill(visitor):
    """Datasets 1 to 4, runs 1 to 4, and studies 1 and 2."""
    simulated = resolve_name("tests.support.simulated")
    samples = resolve_name("tests.support.samples")

    # Receivers, with one station corrected.
    scenario = simulated.varied(hours=1.25, interval_s=150.0, systems="G")
    files = simulated.files_in(simulated.write(scenario))
    packed = {f"{name}.gz": gzip.compress(content, mtime=0) for name, content in files.items()}
    receivers = upload(visitor, "Simulated receivers", packed, visibility="group", group="simulated group")
    station = visitor.send("GET", f"stations/?dataset={receivers}")["results"][1]
    visitor.send("PATCH", f"stations/{station['id']}/", {"name": "RENAMED"})
    visitor.send("POST", "runs/", {"dataset": receivers, "options": {"mask_deg": 8}})
    finish("PredictionRun", 1)

    # A table of zenith delays, on terrain, with one station left out.
    table = simulated.zenith_table(simulated.scattered(9, seed=2), hours=4)[0]
    heights = [[200 + 40 * row + 15 * column for column in range(8)] for row in range(8)]
    terrain = samples.elevation_model(heights, west=7.0, north=53.0, step=1.0)
    delays = upload(visitor, "Simulated zenith delays", {"delays.csv": table.encode(), "terrain.tif": terrain})
    station = visitor.send("GET", f"stations/?dataset={delays}")["results"][-1]
    visitor.send("PATCH", f"stations/{station['id']}/", {"left_out": True})
    visitor.send("POST", "runs/", {"dataset": delays})
    finish("PredictionRun", 2)

    # The other kinds of content that a decoded file can hold.
    kinds = ("clocks", "BLQ", "site log", "CRD", "IGRA2", "BRT")
    weather = f"# {simulated.SIMULATED}\n{WEATHER}".encode()
    others = {kind.replace(" ", "-"): samples.valid_files()[kind] for kind in kinds} | {"met.csv": weather}
    upload(visitor, "Simulated odds and ends", others, hints=json.dumps({"met.csv": {"date_order": "mdy"}}))

    # An upgrade may find a run that waits, and one of two days of which only the first is solved.
    visitor.send("POST", "runs/", {"dataset": delays})
    two_days = {}
    for day in range(2):
        start = simulated.START + day * 86_400
        stations = simulated.scattered(3, seed=3)
        scenario = simulated.varied(stations=stations, start=start, hours=1.25, interval_s=300.0, systems="G")
        for name, content in simulated.files_in(simulated.write(scenario)).items():
            if name.endswith(("MO.rnx", ".sp3")):
                two_days[f"{day}-{name}"] = content
    visitor.send("POST", "runs/", {"dataset": upload(visitor, "Simulated two days", two_days)})
    first_day = apps.get_model("runs.Task").objects.filter(run=4).earliest("pk")
    resolve_name("webapp.runs.execution:execute")(first_day.pk)
    first_day.refresh_from_db()
    assert first_day.part, first_day.error

    for number, study in enumerate([{"kind": "tec", "run": 1}, {"kind": "budget"}], 1):
        visitor.send("POST", "studies/", study)
        finish("Study", number)


def questions(visitor):
    routes = ["datasets/", "files/", "stations/", "sessions/", "soundings/", "runs/", "studies/"]
    routes += ["weather/?page_size=5", "weather/?dataset=3", "wvr/?page_size=5", f"delay/?{PLACE}"]
    routes += [f"datasets/{dataset}/" for dataset in (1, 2, 3, 4)]
    routes += [f"files/{file['id']}/download/" for file in visitor.send("GET", "files/")["results"]]

    for run in ("runs/1", "runs/2"):
        routes += [f"{run}/{part}" for part in ("", "stations/", "baselines/", "zenith/", "diagnostics/")]
        routes += [f"{run}/comparisons/", f"{run}/series/?latitude=49&longitude=11"]
        routes += [f"{run}/predict/?{PLACE}", f"{run}/predict/?{PLACE}&azimuth=120&elevation=15"]
        routes += [f"{run}/map/?cells=5&layer={layer}" for layer in resolve_name("engine.maps:LAYERS")]
        routes += [f"{run}/what-if/?cells=5&add=49.1,11.1"]
        routes += [f"{run}/export/{name}/?cells=4" for name in EXPORTS if (run, name) != ("runs/2", "baselines-csv")]

    pair = visitor.send("GET", "runs/1/baselines/")["results"][0]
    routes.append(f"runs/1/double-differences/?station={pair['station']}&reference={pair['reference']}")
    routes += [f"runs/1/predict/?{PLACE}&satellite=G{number:02d}" for number in range(1, 7)]
    routes += ["studies/1/", "studies/2/", "studies/1/files/stations.csv/"]
    routes += [f"studies/1/files/{name}/" for name in visitor.send("GET", "studies/1/")["files"]]
    routes += [f"studies/1/predict/?{PLACE}&azimuth=120&elevation=40"]
    return routes


def main(target):
    django.setup()
    visitor = Visitor()
    make_account()
    fill(visitor)
    answers = {"api": {route: visitor.ask(route) for route in questions(visitor)}, "decoded": visitor.decoded()}
    Path(target).write_text(json.dumps(answers))


if __name__ == "__main__":
    main(sys.argv[1])
