"""The files in docker/: the site behind a real nginx, and what the compose file passes on."""

import os
import re
import subprocess
import sys

import pytest
import requests
import yaml
from django.conf import settings

from tests.support.processes import ROOT, Installation, free_port, wait_for
from tests.support.real import program

SERVICES = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text())["services"]
HOST = "tropnet.example.org"
PASSWORD = "a long enough phrase"
NGINX = """
daemon off;
master_process off;
pid {folder}/nginx.pid;
events {{}}
http {{
    access_log off;
    client_body_temp_path {folder}/body;
    proxy_temp_path {folder}/proxy;
    fastcgi_temp_path {folder}/fastcgi;
    uwsgi_temp_path {folder}/uwsgi;
    scgi_temp_path {folder}/scgi;
    {server}
}}
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """gunicorn as the compose file starts it, and a certificate for 127.0.0.1."""
    folder = tmp_path_factory.mktemp("proxied")
    words = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    words += ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", "key.pem", "-out", "certificate.pem"]
    subprocess.run([program("openssl"), *words], cwd=folder, check=True, capture_output=True)

    environment = {"TROPNET_HOSTS": HOST, "TROPNET_HTTPS": "true", "TROPNET_PROXIES": "1"}
    with Installation(folder, **environment, DJANGO_SUPERUSER_PASSWORD=PASSWORD) as own:
        own.gunicorn(*SERVICES["web"]["command"], "--workers", "1")
        own.command("createsuperuser", "--no-input", "--username", "ada", "--email", "")
        yield own


def start_nginx(site, server):
    """With the given `server` block, moved to this test's ports and certificate. Returns a browser and the address."""
    address = f"127.0.0.1:{free_port()}"
    server = server.replace("listen 443", f"listen {address}")
    server = server.replace("http://127.0.0.1:8000", site.url)
    server = server.replace("/etc/ssl/tropnet", str(site.folder))
    configuration = site.folder / "nginx.conf"
    configuration.write_text(NGINX.format(folder=site.folder, server=server))
    site.start(program("nginx"), "-e", "stderr", "-c", configuration)

    # It sends what a browser would send to the site's public name.
    browser = requests.Session()
    browser.trust_env = False
    browser.verify = str(site.folder / "certificate.pem")
    browser.headers.update({"Host": HOST, "Origin": f"https://{HOST}"})
    wait_for(lambda: browser.get(f"https://{address}/readyz").ok, "nginx")
    return browser, f"https://{address}"


def sign_in(browser, url, **headers):
    form = browser.get(f"{url}/sign-in/")
    token = form.cookies["csrftoken"]
    fields = {"username": "ada", "password": PASSWORD, "csrfmiddlewaretoken": token}
    headers["Cookie"] = f"csrftoken={token}"
    return browser.post(f"{url}/sign-in/", fields, headers=headers, allow_redirects=False)


def test_behind_nginx_one_can_sign_in_and_upload_and_addresses_are_the_public_ones(site):
    browser, url = start_nginx(site, (ROOT / "docker" / "nginx.conf").read_text())
    assert "sessionid" in sign_in(browser, url).cookies
    assert sign_in(browser, url, Origin="https://elsewhere.example").status_code == 403

    browser.headers["Authorization"] = f"Bearer {site.token}"
    over_nginx_default = b"x" * 2**21
    for _ in range(2):
        assert browser.post(f"{url}/api/v1/datasets/", files={"files": over_nginx_default}).status_code == 201
    assert browser.get(f"{url}/api/v1/datasets/?page_size=1").json()["next"].startswith(f"https://{HOST}/api/")


def test_one_can_sign_in_behind_a_proxy_that_does_not_pass_on_the_host(site):
    server, removed = re.subn(r"proxy_set_header Host .*", "", (ROOT / "docker" / "nginx.conf").read_text())
    assert removed == 1
    assert "sessionid" in sign_in(*start_nginx(site, server)).cookies


def test_the_compose_file_passes_on_every_setting():
    source = (ROOT / "webapp" / "settings.py").read_text()
    names = set(re.findall(r'env\.\w+\(\s*"(TROPNET_\w+)"', source))
    names |= {f"TROPNET_MAX_{name.upper()}" for name in settings.LIMITS}
    names -= {"TROPNET_DATA_DIR", "TROPNET_WORKERS"}  # the image sets the one, and only `serve` reads the other
    assert names - set(SERVICES["web"]["environment"]) == set()


def test_one_service_builds_the_image_and_the_others_wait_for_it():
    ours = {name: service for name, service in SERVICES.items() if service["image"] == "tropnet"}
    assert [name for name, service in ours.items() if "build" in service] == ["migrate"]
    assert all("migrate" in service["depends_on"] for name, service in ours.items() if name != "migrate")


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("postgres://ada:12/b#c?d@e@db:5433/trop?sslmode=require", "12/b#c?d@e db 5433 trop"),
        ("postgres://ada:a%2Fb@db/trop", "a/b db  trop"),
        ("postgres://db:5433/trop?user=ada@home", " db 5433 trop"),
    ],
)
def test_a_password_in_the_database_address_may_hold_any_character(url, expected):
    code = (
        "from webapp.settings import DATABASES as d; print(*map(d['default'].get, 'PASSWORD HOST PORT NAME'.split()))"
    )
    environment = os.environ | {"DATABASE_URL": url}
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, env=environment, text=True)
    assert printed == expected + "\n"
