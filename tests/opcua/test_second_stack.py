"""Security, `check --connect` and recovery, against node-opcua."""

import asyncio
import json
import logging
import math
import time

import pytest

from agent.opcua import login, session
from agent.opcua.certificates import TrustList, fingerprint, own_identity, read_certificate, thumbprint
from agent.opcua.errors import WriteError
from agent.opcua.timing import Timing
from agent.opcua.writer import HEARTBEAT, SEQUENCE, VALID
from tests.opcua.bench import (
    A1,
    A2,
    AVAILABLE,
    EXTRA,
    FOLLOWING,
    LEVEL,
    RATE,
    RATE2,
    SALES,
    STEAM,
    make_site,
    site_text,
)
from tests.support.programs import sitepilot, wait_for


def secure_site(dcs, **keys):
    return make_site(dcs.port, security="sign_and_encrypt", **keys)


def test_each_side_must_trust_the_other_and_is_told_how(dcs, start, tmp_path):
    bench = start(secure_site(dcs))
    assert f"certificate trust SITE {fingerprint(dcs.identity.certificate)}" in bench.down("is not trusted")
    TrustList(tmp_path).add(dcs.identity.certificate)
    ours = own_identity(tmp_path)
    assert str(ours.path) in bench.down("may not trust our certificate")
    dcs.trust(ours.certificate)
    bench.up().publish({A1: 3})
    assert (bench.link.session.policy, dcs.get(A1), dcs.get(VALID)) == ("Aes256_Sha256_RsaPss", 3, 1)


@pytest.mark.parametrize("uri", list(login.POLICIES)[1:])
def test_the_other_policies_work_too(dcs, start, tmp_path, monkeypatch, uri):
    monkeypatch.setattr(login, "POLICIES", {uri: login.POLICIES[uri]})
    dcs.introduce(tmp_path)
    bench = start(secure_site(dcs)).up()
    bench.reads(RATE, 5)
    assert uri.endswith(f"#{bench.link.session.policy}")


def test_the_channel_is_renewed_without_a_break_though_the_servers_clock_is_slow(
    dcs, start, tmp_path, monkeypatch
):
    def short_lived(*arguments, make=session.DcsClient):
        client = make(*arguments)
        client.secure_channel_timeout = 1000
        return client

    monkeypatch.setattr(session, "DcsClient", short_lived)
    dcs.behave(clock_seconds=-3600)
    dcs.introduce(tmp_path)
    bench = start(secure_site(dcs)).up()
    channel = bench.link.session.client.uaclient.protocol._connection
    first = channel.security_token.TokenId
    wait_for(lambda: channel.security_token.TokenId > first + 1)
    dcs.set(RATE, 7)
    bench.reads(RATE, 7)
    assert bench.link.generation == 1


def test_a_password_comes_from_a_credential_and_is_never_logged(dcs, start, tmp_path, monkeypatch, caplog):
    dcs.introduce(tmp_path)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    with caplog.at_level(logging.DEBUG):
        bench = start(secure_site(dcs, user="advisor", password_file="/etc/none/dcs-password"))
        bench.down("dcs-password: cannot be read")
        (tmp_path / "dcs-password").write_text("wrong-secret\n")
        bench.down("refused the login of user 'advisor'")
        (tmp_path / "dcs-password").write_bytes(f"{dcs.password}\r\n".encode("utf-8-sig"))
        bench.up().reads(RATE, 5)
    assert "refused the login" in caplog.text
    assert not any(word in caplog.text for word in ("wrong-secret", dcs.password[:9], "IdentityToken("))


def test_a_refused_login_is_not_repeated_at_the_usual_pace(dcs, start, tmp_path, monkeypatch):
    attempts = []
    monkeypatch.setattr(login, "read_secret", lambda path: attempts.append(path) or "wrong")
    dcs.introduce(tmp_path)
    start(secure_site(dcs, user="advisor", password_file="p"), retry=0.01, login_retry=600).down("refused")
    time.sleep(0.5)
    assert len(attempts) == 1


def test_login_with_a_certificate(dcs, start, tmp_path):
    dcs.introduce(tmp_path)
    user = own_identity(tmp_path, "user")
    site = secure_site(dcs, user_certificate_file=user.path, user_key_file=user.path.with_suffix(".key"))
    bench = start(site)
    bench.down("refused the login with")
    dcs.trust(user.certificate, user=True)
    bench.up().reads(RATE, 5)


def test_commissioning_by_the_commands_alone(dcs, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(dcs.port, security="sign_and_encrypt"))
    result = sitepilot("check", site, "--connect")
    assert (result.code, "certificate create" in result.err) == (1, True)
    assert list(tmp_path.iterdir()) == [site]

    assert sitepilot("certificate", "create", site).code == 0
    shown = json.loads(sitepilot("certificate", "show", site, "--json").out)
    theirs = dcs.identity.certificate
    assert (shown["server"]["sha256"], shown["server"]["trusted"]) == (fingerprint(theirs), False)
    dcs.trust(read_certificate(tmp_path / shown["ours"]["file"]))

    result = sitepilot("certificate", "trust", site, shown["ours"]["sha256"])
    assert (result.code, "nothing was trusted" in result.err) == (1, True)
    assert "is not trusted" in sitepilot("check", site, "--connect").err
    as_windows_shows_it = "\u200e" + bytes.fromhex(thumbprint(theirs)).hex(" ").upper()
    assert sitepilot("certificate", "trust", site, as_windows_shows_it).code == 0
    assert "The server's certificate, trusted" in sitepilot("certificate", "show", site).out
    result = sitepilot("check", site, "--connect")
    assert (result.code, "Aes256_Sha256_RsaPss" in result.out, "FAULT" in result.out) == (0, True, False)

    assert sitepilot("certificate", "distrust", site, fingerprint(theirs)).code == 0
    assert sitepilot("certificate", "distrust", site, fingerprint(theirs)).code == 2
    assert sitepilot("check", site, "--connect").code == 1


def test_check_shows_each_tag_and_writes_nothing(dcs, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(dcs.port))
    dcs.set(STEAM, 17)
    dcs.set(RATE, 5, "UncertainSubNormal")
    dcs.set(RATE2, 600)
    dcs.set(EXTRA, math.nan)
    dcs.set(FOLLOWING, 0)
    dcs.set(VALID, 1)
    dcs.remove(AVAILABLE)
    dcs.define(A1, type="Int16")
    dcs.define(A2, writable=False)
    dcs.define(SEQUENCE, type="Boolean")
    dcs.define(HEARTBEAT, type="String", raw="x")
    result = sitepilot("check", site, "--connect", "--json")
    report = json.loads(result.out)
    tags = {tag["signal"]: tag for tag in report["tags"]}
    assert (result.code, report["ok"], list(tags)) == (1, False, list(dcs.signals))
    assert tags[LEVEL] == {
        **{"signal": LEVEL, "node": "i=1001", "output": False, "type": "Float", "access": "read"},
        **{"status": "Good", "raw": 50, "value": 210, "problem": None, "notes": []},
        **{"unit": None, "range": None, "nearest": []},
    }
    assert {name: tag["problem"] for name, tag in tags.items() if tag["problem"]} == {
        STEAM: "its raw value 17 is outside its range, 0 to 16",
        RATE: "its status is UncertainSubNormal",
        EXTRA: "its value is NaN",
        AVAILABLE: "the server has no such node (BadNodeIdUnknown)",
        A2: "our login may not write the node",
        SEQUENCE: "the node's type is Boolean, but a number goes there",
        HEARTBEAT: "the node's type is String, not a number or Boolean",
    }
    assert {name: tag["notes"] for name, tag in tags.items() if tag["notes"]} == {
        RATE2: ["far outside 0 to 10: are the tag and its scale right?"],
        FOLLOWING: ["not following: the area is held at its measured rate"],
        A1: ["values are rounded to steps of 1"],
        VALID: ["valid is true: is an agent running?"],
    }
    result = sitepilot("check", site, "--connect")
    (line,) = (line for line in result.out.splitlines() if line.startswith(EXTRA))
    assert line.endswith("FAULT: its value is NaN")
    assert "7 of 14 tags cannot be used" in result.err
    assert (dcs.writes, list(tmp_path.iterdir())) == ([], [site])


def test_check_finds_an_output_that_cannot_take_the_whole_span(dcs, tmp_path):
    site = tmp_path / "site.toml"
    site.write_text(site_text(dcs.port).replace("max_sales = 10", "max_sales = 12"))
    tags = json.loads(sitepilot("check", site, "--connect", "--json").out)["tags"]
    assert {tag["signal"]: tag["problem"] for tag in tags if tag["problem"]} == {
        SALES: "it cannot take 12: the raw value 120 does not fit its range, 0 to 100"
    }


def test_stated_limits_are_kept_and_sessions_are_closed(dcs, start):
    before = dcs.sessions
    bench = start(dcs.site).up()
    bench.reads(EXTRA, 80)
    assert bench.link.session.limits == {"read": 4, "write": 4, "subscribe": 4, "browse": 500}
    assert (bench.link.tag_problems, dcs.sessions) == ({}, before + 1)
    bench.stop()
    assert dcs.sessions <= before


def test_a_stall_of_our_own_event_loop_does_not_drop_the_link(dcs, start):
    bench = start(dcs.site, silence=1.5).up()

    async def stall():
        time.sleep(1.7)
        return bench.link.connected

    assert not bench.run(stall()), "what we hold is old until the waiting messages are read"
    bench.up().run(asyncio.sleep(0.4))
    assert bench.link.generation == 1


def test_the_link_ends_promptly_on_a_frozen_server(dcs, start):
    bench = start(dcs.site, request=600, silence=600, close=0.2).up()
    with dcs.frozen():
        bench.stop()  # it would give up long before either time-out
    assert not bench.link.connected


def test_a_killed_and_renumbered_server_is_back_within_ten_seconds(dcs, start, tmp_path):
    dcs.introduce(tmp_path)
    bench = start(secure_site(dcs), timing=Timing()).up()
    bench.publish({A1: 3})
    dcs.kill()
    bench.fails(RATE, "link to the DCS is down")
    dcs.spare_namespaces += 3
    dcs.start()
    wait_for(lambda: bench.link.connected, seconds=10)
    dcs.set(RATE, 2)
    bench.reads(RATE, 2)
    assert (bench.writer.valid, dcs.writes) == (False, [])
    with pytest.raises(WriteError, match="connection to the DCS was lost"):
        bench.verify()
    bench.publish({A1: 4}, 2)
    assert (dcs.get(A1), dcs.get(VALID), dcs.refusals) == (4, 1, 0)
