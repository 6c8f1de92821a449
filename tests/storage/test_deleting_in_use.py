"""Datasets that are deleted while uploads arrive, on a real server with PostgreSQL, whose transactions overlap."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests

from engine.simulation.network import scattered
from tests.support.processes import Installation
from tests.support.simulated import zenith_table

_UPLOADERS = 3


@pytest.mark.long
def test_a_deletion_amid_uploads_succeeds_and_each_upload_is_kept_or_told(tmp_path):
    tables = [zenith_table(scattered(30), 3, seed=seed)[0] for seed in range(_UPLOADERS)]
    with Installation(tmp_path).with_postgres() as site, ThreadPoolExecutor(_UPLOADERS) as pool:
        server = site.serve()
        has_failed = threading.Event()

        def upload_until_refused(address, table, has_uploaded):
            while not has_failed.is_set():
                response = requests.post(f"{address}files/", files={"files": ("z", table)}, headers=site.http.headers)
                has_uploaded.set()
                if response.status_code != 201:
                    return response.status_code
            return None

        for _ in range(10):
            address = f"{site.url}/api/v1/datasets/{site.upload({'z': tables[0]})}/"
            has_uploaded = threading.Event()
            uploads = [pool.submit(upload_until_refused, address, table, has_uploaded) for table in tables]
            has_uploaded.wait()

            status = site.http.delete(address).status_code
            if status != 204:
                has_failed.set()  # the uploads would never end
            assert (status, {upload.result() for upload in uploads}) == (204, {404}), server.log.read_text()
    assert not list(tmp_path.glob("data/files/datasets/*"))
