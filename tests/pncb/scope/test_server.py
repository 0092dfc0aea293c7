"""Whom the scope's server answers. No cell runs behind it."""

import json
import tempfile
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from common.config.load import checked
from common.errors import UsageError
from pncb.scope.server import serving

JSON = {"Content-Type": "application/json"}
SWITCH = '{"command": "strategy", "strategy": "direct"}'


@pytest.fixture(scope="module")
def config():
    with tempfile.TemporaryDirectory(dir="/tmp") as run_dir:
        yield checked({"cell": {"run_dir": run_dir}, "ue": [{"name": "u1", "position": [900, 0]}]})


@pytest.fixture(scope="module")
def host(config):
    with serving(lambda: config, 0) as address:
        yield urlsplit(address).netloc


def ask(host, path, body=None, headers=()):
    with closing(HTTPConnection(host)) as connection:
        connection.request("GET" if body is None else "POST", path, body, dict(headers))
        response = connection.getresponse()
        return response.status, response.read()


def test_its_own_page_is_told_that_the_cell_is_not_running(host):
    assert host.startswith("127.0.0.1:")
    own = {"Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert json.loads(ask(host, "/view", headers=own)[1])["running"] is False
    assert "not running" in json.loads(ask(host, "/command", SWITCH, JSON | own)[1])["error"]


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "other.example"},
        {"Host": "localhost.other.example"},
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Sec-Fetch-Site": "cross-site"},
    ],
)
def test_other_sites_are_refused(host, headers):
    assert ask(host, "/view", headers=headers)[0] == 403
    assert ask(host, "/command", SWITCH, JSON | headers)[0] == 403


@pytest.mark.parametrize(
    ("path", "body", "headers", "status", "cause"),
    [
        ("/command", SWITCH, {"Content-Type": "text/plain"}, 415, "application/json"),
        ("/command", None, {}, 404, "no such page"),
        ("/command", '{"command": "stop"}', JSON, 400, "no command 'stop'"),
        ("/command", "{", JSON, 400, "bad command"),
        ("/command", "", JSON | {"Content-Length": "5000"}, 400, "4096 bytes"),
        ("/view?tone=x", None, {}, 400, "whole number"),
        ("/view?tone=0", None, {}, 400, "carries no data"),
        ("/server.py", None, {}, 404, "no such page"),
    ],
)
def test_a_bad_request_is_told_why(host, path, body, headers, status, cause):
    got, answer = ask(host, path, body, headers)
    assert got == status
    assert cause in json.loads(answer)["error"]


def test_a_port_in_use_is_named(config, host):
    port = int(host.partition(":")[2])
    with pytest.raises(UsageError, match=f"port {port}.*--port"), serving(lambda: config, port):
        pass
