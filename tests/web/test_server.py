"""The HTTP server under settings other than the defaults. It binds to loopback throughout."""

import asyncio
import contextlib
import socket
import ssl
from types import SimpleNamespace

import aiohttp
import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from agent.console.snapshot import Snapshot
from agent.logins import file as logins
from agent.opcua.certificates import own_identity
from agent.web.demo import Demo
from agent.web.server import serve_page
from models.errors import InputError, SitepilotError
from tests.support.programs import free_port
from tests.support.sites import MIDNIGHT, small_site

LOGIN = {"name": "kim", "password": "correct horse"}
DISTURBANCE = {"utility": "steam", "hours": 2, "available": 0.5}


def console(**hmi):
    """These tests end at the door, so an agent that has only just started will do."""
    starting = Snapshot(MIDNIGHT, "live", False, "Not valid: starting", 0, 0)
    return SimpleNamespace(
        site=small_site(hmi={"http": f"127.0.0.1:{free_port()}", **hmi}), snapshot=lambda: starting
    )


@contextlib.asynccontextmanager
async def visit(agent, folder, demo=None, trust=True):
    async with (
        serve_page(agent, folder, demo) as url,
        aiohttp.ClientSession(
            url, cookie_jar=aiohttp.CookieJar(unsafe=True), connector=aiohttp.TCPConnector(ssl=trust)
        ) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def login(tmp_path, monkeypatch):
    monkeypatch.setattr(logins, "PASSES", 1)
    logins.LoginFile(tmp_path).add(*LOGIN.values(), "viewer")


def test_behind_tls_and_a_login_a_stranger_learns_nothing(tmp_path):
    identity = own_identity(tmp_path, "page", ["127.0.0.1"])
    (tmp_path / "page.pem").write_bytes(identity.certificate.public_bytes(Encoding.PEM))
    files = {
        "certificate_file": str(tmp_path / "page.pem"),
        "key_file": str(identity.path.with_suffix(".key")),
    }
    trust = ssl.create_default_context(cafile=files["certificate_file"])

    async def scenario():
        async with visit(console(anonymous_read=False, **files), tmp_path, trust=trust) as client:
            paths = (await (await client.get("/api/v1/openapi.json")).json())["paths"]
            statuses = {path: (await client.get(path)).status for path in paths if "get" in paths[path]}
            assert {path for path, status in statuses.items() if status != 401} == {
                "/healthz",
                "/api/v1/session",
                "/api/v1/openapi.json",
            }
            assert await (await client.get("/healthz")).json() == {"healthy": False, "causes": []}

            cookie = (await client.post("/api/v1/session", json=LOGIN)).headers["Set-Cookie"]
            assert all(flag in cookie for flag in ("Secure", "HttpOnly", "SameSite=Strict"))
            health = await client.get("/healthz")
            assert (health.status, (await health.json())["causes"]) == (503, ["Not valid: starting"])
            advice = await (await client.get("/api/v1/advice")).json()
            assert (advice["valid"], advice["issued_at"]) == (False, None)

            await client.delete("/api/v1/session")
            assert (
                await client.get("/api/v1/advice", headers={"Cookie": cookie.split(";")[0]})
            ).status == 401

    asyncio.run(scenario())


def test_a_login_outlasts_a_reload_and_a_proxys_name_must_be_listed(tmp_path):
    agent = console(host_names=["Advice.example"])

    async def scenario():
        async with visit(agent, tmp_path) as client:
            reply = await client.post(
                "/api/v1/session", json=LOGIN, headers={"Origin": "https://advice.example"}
            )
            cookie = reply.headers["Set-Cookie"].split(";")[0]
        async with visit(agent, tmp_path) as client:
            for host, status in (("advice.example", 200), ("other.example", 403)):
                assert (
                    await client.get("/api/v1/site", headers={"Host": host, "Cookie": cookie})
                ).status == status
            assert (await client.get("/api/v1/site")).status == 401

    asyncio.run(scenario())


def test_the_demo_needs_no_login_but_still_refuses_other_sites(tmp_path):
    started = []

    async def disturb(*given, kind):
        started.append((kind, *given))

    async def scenario():
        async with visit(console(), tmp_path, Demo(disturb)) as client:
            foreign = {"Origin": "http://other.example"}
            assert (
                await client.post("/api/v1/demo/disturb", json=DISTURBANCE, headers=foreign)
            ).status == 403
            assert (await client.post("/api/v1/demo/disturb", json=DISTURBANCE)).status == 200

    asyncio.run(scenario())
    assert started == [("utility", "steam", 2, 0.5)]


def failure(agent, folder, demo=None):
    async def scenario():
        async with serve_page(agent, folder, demo):
            pass

    with pytest.raises(SitepilotError) as error:
        asyncio.run(scenario())
    return error.value


def test_what_keeps_the_page_from_starting_is_said_in_one_message(tmp_path):
    assert "loopback alone" in str(failure(console(host_names=["proxy.example"]), tmp_path, Demo(print)))

    junk = str(tmp_path / "operators.json")
    for path, rule in ((junk, "must be a PEM certificate"), (junk + "x", "cannot be read")):
        error = failure(console(certificate_file=path, key_file=path), tmp_path)
        assert isinstance(error, InputError) and rule in str(error)

    agent = console()
    with socket.create_server(agent.site.hmi.http_address):
        message = str(failure(agent, tmp_path))
    assert agent.site.hmi.http in message and "already in use" in message
