"""The API's reference is whole, and its examples work on the demonstration.

Words go into `extend_schema(summary=...)` and `help_text`, or into the tables of webapp/api/reference. Examples go into
examples.py there.
"""

import re

import pytest
from django.contrib.staticfiles import finders
from django.core.files.uploadedfile import SimpleUploadedFile
from django.db import transaction

from tests.support.site import API, finished
from tests.webapp.conftest import signed_in
from webapp.api.reference import operations_of
from webapp.api.reference.examples import DEMONSTRATION
from webapp.catalog.models import DataFile
from webapp.operations.demonstration import demonstration_run
from webapp.runs.models import Export, Position, Study

UNIT = re.compile(
    r"metres|\bk?m\b|\bmm\b|degrees|°|hPa|kelvin|\bK\b|GHz|ppm|per cent|%|seconds|minutes|hours|days?\b|TEC|MB"
    r"|share|from 0 to 1|from 1\b|multiple|no unit",
    re.IGNORECASE,
)
#: They would contact an archive, a caster or a webhook, or work on what only such a contact makes.
OUTSIDE = re.compile(r"archive|fetch|/live/|/webhooks/|/alarms/test/")

#: What to do when a test fails.
ADD_SUMMARY = 'In webapp/api/reference/operations.toml, add a section [OPERATION_ID] with summary = "Do a thing".'
ADD_DESCRIPTION = (
    'For each OWNER.name, add name = "What it is." to webapp/api/reference/fields.toml: under [OWNER], or under [any] '
    "if it means the same everywhere. A help_text on the serializer's field does as well."
)
ADD_UNIT = "Name the unit in each one's description (webapp/api/reference/fields.toml), or write 'no unit'."
ADD_EXAMPLE = (
    "Add one that works on the demonstration to webapp/api/reference/examples.py, by the operation's id: "
    "a parameter to _PARAMETERS, a body to _bodies, and the id of a new kind of row to _ids."
)
ADD_KEYS = (
    "Add them to the answer's serializer or, if it has none, to `answer` in webapp/api/reference/operations.toml."
)


@pytest.fixture
def schema(client):
    return client.get(f"{API}/schema/?format=json").json()


def fields_of(schema):
    """Every parameter and every property, by a name that says where it is."""
    objects = dict(schema["components"]["schemas"])
    for _, _, operation in operations_of(schema):
        for parameter in operation.get("parameters", []):
            yield f"{operation['operationId']}.{parameter['name']}", parameter["schema"] | parameter
        objects[operation["operationId"]] = answer_schema(operation, "200")

    for owner, own in objects.items():
        for name, field in own.get("properties", {}).items():
            yield f"{owner}.{name}", field


def answer_schema(operation, status):
    content = operation["responses"].get(status, {}).get("content", {})
    return content.get("application/json", {}).get("schema", {})


def is_quantity(field):
    while "items" in field:
        field = field["items"]
    return field.get("type") == "number"


def test_every_operation_has_a_summary_of_its_own(schema):
    summaries = {operation["operationId"]: operation.get("summary") for _, _, operation in operations_of(schema)}
    assert [name for name, summary in summaries.items() if not summary] == [], ADD_SUMMARY
    assert len(set(summaries.values())) == len(summaries) > 50


def test_every_field_has_a_description_and_every_quantity_its_unit(schema):
    fields = dict(fields_of(schema))
    assert len(fields) > 500
    assert [name for name, field in fields.items() if not field.get("description")] == [], ADD_DESCRIPTION

    quantities = {name: field["description"] for name, field in fields.items() if is_quantity(field)}
    assert [name for name, description in quantities.items() if not UNIT.search(description)] == [], ADD_UNIT


def send_example(client, method, path, operation, own_ids):
    """As Swagger does, when its form is left as it is."""
    query = {}
    for parameter in operation.get("parameters", []):
        name = parameter["name"]
        example = parameter.get("example")
        if name == "id":
            example = own_ids.get(path.split("/")[3], example)
        if parameter.get("required"):
            assert example is not None, f"{operation['operationId']}: {name} has no example. {ADD_EXAMPLE}"

        if parameter["in"] == "path":
            path = path.replace(f"{{{name}}}", str(example))
        elif example is not None:
            query[name] = example

    content = operation.get("requestBody", {}).get("content", {})
    send = getattr(client, method)
    if "application/json" in content:
        assert "example" in content["application/json"], f"{operation['operationId']}: the body has none. {ADD_EXAMPLE}"
        return send(path, content["application/json"]["example"], content_type="application/json", query_params=query)
    if (
        path.endswith(("/virtual-station/", "/positions/")) and content
    ):  # one of the demonstration's stations as the rover
        upload = DataFile.objects.filter(kind="observations", dataset__name=DEMONSTRATION).first().upload
        return send(path, {"rover": SimpleUploadedFile(upload.name, upload.file.read())})
    if content:  # a file must be chosen: the site's own template of a sounding
        with open(finders.find("dashboard/templates/sounding.csv"), "rb") as file:  # noqa: PTH123
            return send(path, {"files": file})
    return send(path, query_params=query)


def undescribed_keys(schema, operation, response):
    """Of the answer's top level."""
    described = answer_schema(operation, str(response.status_code))
    described = described.get("anyOf", [described])[0]  # the whole form, and not the short one
    if "$ref" in described:
        described = schema["components"]["schemas"][described["$ref"].rpartition("/")[2]]
    is_study = operation["operationId"] in ("studies_retrieve", "studies_cancel_create")  # the manual has its findings
    if described.get("type") != "object" or is_study:
        return set()
    return set(response.json()) - set(described.get("properties", {}))


@pytest.mark.long
def test_every_example_works_on_the_demonstration(client):
    run = finished(demonstration_run())
    owner = signed_in(run.dataset.owner)

    # The demonstration has no study, export, position, display or sounding until these examples have made them.
    schema = owner.get(f"{API}/schema/?format=json").json()
    by_name = {operation["operationId"]: (method, path, operation) for method, path, operation in operations_of(schema)}
    made = {name: send_example(owner, *by_name[name], {}).json() for name in ("studies_create", "exports_create")}
    finished(Study.objects.get(pk=made["studies_create"]["id"]))
    export = finished(Export.objects.get(pk=made["exports_create"]["id"]))
    position = finished(Position.objects.get(pk=send_example(owner, *by_name["positions_create"], {}).json()["id"]))
    display = send_example(owner, *by_name["displays_create"], {}).json()
    send_example(owner, *by_name["datasets_files_create"], {})
    made_ids = {"exports": export.pk, "positions": position.pk, "displays": display["id"]}

    schema = owner.get(f"{API}/schema/?format=json").json()
    faults = {}
    for method, path, operation in operations_of(schema):
        if OUTSIDE.search(path):
            continue
        with transaction.atomic():  # so that each finds the demonstration as it was
            response = send_example(owner, method, path, operation, made_ids)
            transaction.set_rollback(True)

        if response.status_code >= 300:
            faults[operation["operationId"]] = f"Its example fails with {response.json()}. {ADD_EXAMPLE}"
        elif warning := response.get("TropNet-Warning"):
            faults[operation["operationId"]] = f"Its example is warned of: {warning}"
        elif keys := undescribed_keys(schema, operation, response):
            faults[operation["operationId"]] = f"The reference lacks {sorted(keys)}. {ADD_KEYS}"
    assert not faults, "\n".join(f"{name}: {fault}" for name, fault in faults.items())

    # The quick start's first request needs no token.
    quick_start = client.get(f"{API}/docs/").content.decode()
    address = re.search(r'href="(/api/v1/delay/[^"]+)"', quick_start)[1].replace("&amp;", "&")
    assert 2.0 < client.get(address).json()["ztd_m"] < 2.5
