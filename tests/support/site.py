"""Fill the database with simulated data."""

import io

from django.core.files.uploadedfile import SimpleUploadedFile

from tests.support.simulated import as_bytes
from webapp.catalog.importing import add_files
from webapp.catalog.models import Dataset
from webapp.runs import execution, jobs

API = "/api/v1"


def dataset_of(owner, files, **fields):
    dataset = Dataset(owner=owner, **{"name": "Simulated network"} | fields)
    add_files(dataset, [(name, io.BytesIO(as_bytes(data)).read) for name, data in files.items()])
    return dataset


def finished(job):
    execution.finish(job)
    assert job.status == "done", job.error
    return job


def run_of(dataset, **options):
    return finished(jobs.start_run(dataset, options))


def uploads(files):
    return [SimpleUploadedFile(name, as_bytes(data)) for name, data in files.items()]


def error_of(response, status):
    """The message of an error, which must have the API's one form."""
    assert response.status_code == status, response.content[:300]
    assert list(response.json()) == ["error"]
    assert list(response.json()["error"]) == ["code", "message", "remedy"]
    return response.json()["error"]["message"]


def body(response):
    assert response.status_code == 200, response.content[:300]
    return b"".join(response.streaming_content) if response.streaming else response.content
