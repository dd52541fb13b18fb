"""Logins, attempts and sessions, and the settings that decide who may read."""

import asyncio
import hashlib
import io
import json
import os
import threading

import pytest

from agent.files.settings.hmi import HmiSettings
from agent.logins import file as logins
from agent.logins.access import Access, TooManyAttempts, WrongLogin
from agent.logins.file import Login, LoginFile
from models.errors import InputError
from tests.support.cases import case_path
from tests.support.programs import sitepilot

SITE = case_path("two-areas/site.toml")
PASSWORD = "pässword 1"


class Watch:
    seconds = 0.0

    def __call__(self):
        return self.seconds


@pytest.fixture
def access(tmp_path, monkeypatch):
    """With a quick hash, as these tests make dozens."""
    monkeypatch.setattr(logins, "_scrypt", lambda *parts: hashlib.sha256(repr(parts).encode()).hexdigest())
    LoginFile(tmp_path).add("kim", PASSWORD)
    return Access(tmp_path, Watch())


async def outcome(access, name, password, address="a"):
    try:
        return (await access.verify(name, password, address)).name
    except (WrongLogin, TooManyAttempts) as error:
        return type(error)


def test_the_command_adds_replaces_lists_and_removes(tmp_path, monkeypatch):
    def operator(*arguments):
        return sitepilot("operator", arguments[0], SITE, *arguments[1:], "--state-dir", tmp_path / "state")

    name = 'Åsa [b] <i> "x"'
    monkeypatch.setattr("sys.stdin", io.StringIO(f"{PASSWORD}\r\n"))
    assert f"Added {name} as an operator" in operator("add", name).out
    file = tmp_path / "state" / "operators.json"
    stored = json.loads(file.read_text())["logins"][name]
    expected = hashlib.scrypt(
        PASSWORD.encode(), salt=bytes.fromhex(stored["salt"]), n=2**14, r=8, p=5, dklen=32
    )
    assert stored["scrypt"] == expected.hex()
    assert file.stat().st_mode & 0o077 == 0

    monkeypatch.setattr(logins, "PASSES", 1)
    (tmp_path / "secret").write_text("another one\n")
    assert "Replaced" in operator("add", name, "--viewer", "--password-file", tmp_path / "secret").out
    assert json.loads(operator("list", "--json").out) == {"logins": {name: "viewer"}}
    assert LoginFile(file.parent).read()[name].salt != stored["salt"]

    missing = operator("remove", "nobody")
    assert missing.code == 2 and 'no login is named "nobody"' in missing.err
    assert operator("remove", name).code == 0
    assert "no logins" in operator("list").out


def test_an_accent_matches_however_it_was_typed(monkeypatch):
    monkeypatch.setattr(logins, "PASSES", 1)
    login = Login.new("caf\u00e9 au lait", "operator")
    assert login.matches("cafe\u0301 au lait") and not login.matches("cafe au lait")


@pytest.mark.parametrize(
    ("name", "password", "rule"),
    [
        ("kim", "short", "8 to 256"),
        ("a\nb", PASSWORD, "control"),
        ("", PASSWORD, "1 to 64"),
        ("a:b", PASSWORD, "colon"),
    ],
)
def test_a_bad_login_is_refused_and_nothing_is_written(tmp_path, name, password, rule):
    with pytest.raises(InputError, match=rule):
        LoginFile(tmp_path).add(name, password)
    assert not list(tmp_path.iterdir())


def test_logins_made_by_root_belong_to_the_folders_owner(access, tmp_path):
    owner = 65534 if os.geteuid() == 0 else os.geteuid()
    os.chown(tmp_path, owner, -1)
    LoginFile(tmp_path).add("lee", PASSWORD)
    assert {path.stat().st_uid for path in tmp_path.iterdir()} == {owner}


def test_a_damaged_file_lets_nobody_in_and_is_not_overwritten(access, tmp_path):
    token = access.open_session(asyncio.run(access.verify("kim", PASSWORD, "a")))
    (tmp_path / "operators.json").write_text("{")
    assert access.session(token) is None
    with pytest.raises(InputError, match="not valid JSON"):
        LoginFile(tmp_path).add("lee", PASSWORD)
    assert (tmp_path / "operators.json").read_text() == "{"


def test_guesses_are_limited_even_when_sent_side_by_side(access):
    async def scenario():
        assert await outcome(access, "kim", PASSWORD) == "kim"
        results = await asyncio.gather(*(outcome(access, "kim", f"guess {n}") for n in range(12)))
        assert results == [WrongLogin] * 5 + [TooManyAttempts] * 7
        assert await outcome(access, "kim", PASSWORD) is TooManyAttempts
        assert await outcome(access, "kim", PASSWORD, "control room") == "kim"
        access._clock.seconds += 301
        assert await outcome(access, "kim", PASSWORD) == "kim"

    asyncio.run(scenario())


def test_one_address_cannot_try_name_after_name(access):
    async def scenario():
        results = []
        for n in range(22):
            results.append(await outcome(access, f"user {n}", "guess"))
            await outcome(access, "kim", PASSWORD)  # A login of one's own must not wipe the count.
        return results

    assert asyncio.run(scenario()) == [WrongLogin] * 20 + [TooManyAttempts] * 2


def test_the_event_loop_turns_while_a_password_is_hashed(access, monkeypatch):
    turned = threading.Event()
    monkeypatch.setattr(Login, "matches", lambda *_: turned.wait(10))

    async def scenario():
        asyncio.get_running_loop().call_later(0.01, turned.set)
        return await outcome(access, "kim", PASSWORD)

    assert asyncio.run(scenario()) == "kim"


def test_a_session_ends_with_its_login_and_only_reads_after_a_shift(access, tmp_path):
    async def scenario():
        token = access.open_session(await access.verify("kim", PASSWORD, "a"))
        assert access.session(token) == ("kim", "operator")
        access._clock.seconds += 14 * 3600
        assert access.session(token) == ("kim", "viewer")
        LoginFile(tmp_path).add("kim", "a new password")
        assert access.session(token) is None
        assert await outcome(access, "kim", PASSWORD) is WrongLogin

    asyncio.run(scenario())


TLS = {"certificate_file": "c.pem", "key_file": "k.pem"}


@pytest.mark.parametrize(
    ("table", "rule"),
    [
        ({"http": "0.0.0.0:8080"}, "needs TLS"),
        ({"http": "[::]:8080"}, "needs TLS"),
        ({"http": "192.0.2.7:8080", "anonymous_read": True}, "needs TLS"),
        ({"http": "localhost.example:8080"}, "needs TLS"),
        ({"http": "0.0.0.0:8080", "certificate_file": "c.pem"}, "key_file"),
        ({"http": "8080"}, "host:port"),
        ({"http": ":8080"}, "host:port"),
        ({"http": "http://127.0.0.1:8080"}, "host:port"),
        ({"http": "127.0.0.1:70000"}, "host:port"),
        ({"host_names": ["https://a.example"]}, "no scheme"),
    ],
)
def test_unsafe_or_malformed_settings_are_refused(table, rule):
    with pytest.raises(InputError, match=rule):
        HmiSettings.parse(table, "site.toml")


@pytest.mark.parametrize(
    ("table", "page", "nodes"),
    [
        ({}, True, True),
        ({"http": "[::1]:8080", "opcua": "opc.tcp://localhost"}, True, True),
        ({"http": "0.0.0.0:8443", **TLS}, False, True),
        ({"http": "0.0.0.0:8080", "plain_http": True}, False, True),
        ({"http": "0.0.0.0:8443", "anonymous_read": True, **TLS}, True, True),
        ({"host_names": ["proxy.example"]}, False, True),
        ({"opcua": "opc.tcp://0.0.0.0:4841"}, True, False),
        ({"opcua": "opc.tcp://0.0.0.0:4841", "security": "none"}, True, True),
        ({"anonymous_read": False, "security": "none"}, False, False),
    ],
)
def test_reading_needs_a_login_wherever_other_hosts_can_reach(table, page, nodes):
    settings = HmiSettings.parse({"opcua": "opc.tcp://127.0.0.1:4841", **table}, "site.toml")
    assert (settings.page_is_open, settings.nodes_are_open) == (page, nodes)
