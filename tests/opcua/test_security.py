"""Certificates, trust and the login keys."""

import hashlib
import os
import shutil
import stat
import subprocess
from dataclasses import replace
from datetime import timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.opcua import certificates
from agent.opcua.certificates import TrustList, fingerprint, own_identity, parse_fingerprint, read_identity
from agent.opcua.pinned import load_certificate
from models.errors import InputError
from tests.opcua.bench import RATE, make_site, site_text
from tests.support.programs import need, sitepilot


@pytest.fixture
def secure(server):
    return make_site(server.port, security="sign_and_encrypt")


@pytest.fixture(scope="module")
def some_certificate(tmp_path_factory):
    return certificates.der(own_identity(tmp_path_factory.mktemp("some")).certificate)


def test_security_is_on_unless_it_is_switched_off(server, start):
    site = server.site.model_copy(
        update={
            "opcua": type(server.site.opcua)(endpoint=server.site.opcua.endpoint, namespace="urn:test:dcs")
        }
    )
    assert "it offers None (None)" in start(site).down('no endpoint for opcua.security = "sign_and_encrypt"')
    assert not server.subscriptions


def test_a_changed_certificate_is_refused_until_the_command_in_the_message_is_run(
    server, secure, start, loop, tmp_path
):
    old, new = (own_identity(tmp_path / name, "dcs") for name in ("old", "new"))
    TrustList(tmp_path).add(old.certificate)
    loop(server.present(old))
    bench = start(secure, audit=0.05).up()
    loop(server.present(new))
    message = bench.down("has changed and is not trusted")
    bench.fails(RATE, "link to the DCS is down")
    site = tmp_path / "site.toml"
    site.write_text(site_text(server.port, security="sign_and_encrypt"))
    command = message.partition("run: sitepilot ")[2].replace("SITE", str(site))
    assert sitepilot(*command.split()).code == 0
    bench.up(2).reads(RATE, 5)

    assert TrustList(tmp_path).remove(fingerprint(new.certificate))
    bench.down("is not trusted")


def test_without_security_a_changed_certificate_does_not_matter(server, start, loop, tmp_path):
    bench = start(server.site).up()
    loop(server.present(own_identity(tmp_path, "dcs")))
    assert "it offers Basic256Sha256 (SignAndEncrypt)" in bench.down('opcua.security = "none"')
    loop(server.present(None))  # it keeps the certificate that it has just been given
    bench.up(2)


def loosened(data, habit):
    """The same certificate in BER that is not DER. Its signature no longer fits, which pinning ignores."""
    if habit == "false written out":
        old, new = bytes.fromhex("0603551d130101ff"), bytes.fromhex("0603551d13010100")
    elif habit == "true as 1":
        old, new = bytes.fromhex("0603551d0f0101ff"), bytes.fromhex("0603551d0f010101")
    elif habit == "underscore in a PrintableString":
        old, new = b"\x0c\x09sitepilot", b"\x13\x09site_ilot"
    else:
        old, new = data[:4], b"\x30\x83\x00" + data[2:4]
    assert old in data
    return data.replace(old, new)


@pytest.mark.parametrize(
    "habit", ["false written out", "true as 1", "underscore in a PrintableString", "long length"]
)
def test_a_certificate_that_is_not_strict_der_is_pinned_by_its_bytes(
    server, secure, start, loop, tmp_path, habit
):
    theirs = own_identity(tmp_path, "dcs")
    data = loosened(certificates.der(theirs.certificate), habit)
    TrustList(tmp_path).add(theirs.certificate)
    loop(server.present(theirs, as_bytes=data))
    bench = start(secure)
    digits = hashlib.sha1(data).hexdigest()
    assert f"SHA-1 {digits}" in bench.down("is not trusted")
    (site := tmp_path / "site.toml").write_text(site_text(server.port))
    assert sitepilot("certificate", "trust", site, digits, "--state-dir", tmp_path).code == 0
    bench.up().reads(RATE, 5)


@given(st.data())
def test_damaged_bytes_are_refused_or_kept_as_they_are(some_certificate, data):
    damaged = bytearray(some_certificate)
    damaged[data.draw(st.integers(0, len(damaged) - 300))] = data.draw(st.integers(0, 255))
    try:
        loaded = load_certificate(bytes(damaged) + some_certificate)
    except ValueError:
        return
    assert (damaged + some_certificate).startswith(certificates.der(loaded))
    assert certificates.subject(loaded).isprintable()


def test_a_server_that_only_signs_is_told_apart(server, secure, start, loop, tmp_path):
    theirs = own_identity(tmp_path, "dcs")
    loop(server.present(theirs, "Sign"))
    start(secure).down('The best that it allows is security = "sign"')
    TrustList(tmp_path).add(theirs.certificate)
    start(make_site(server.port, security="sign")).up().reads(RATE, 5)


def test_a_trusted_certificate_without_its_key_gets_no_session(server, secure, start, loop, tmp_path):
    real, other = (own_identity(tmp_path, role) for role in ("dcs", "other"))
    TrustList(tmp_path).add(real.certificate)
    loop(server.present(replace(real, key=other.key)))
    bench = start(secure, session=0.5)
    bench.down("cannot open a session")
    assert bench.link.generation == 0


def test_expiry_is_warned_of_but_does_not_cut_a_pinned_server_off(
    server, secure, start, loop, tmp_path, monkeypatch
):
    monkeypatch.setattr(certificates, "LIFETIME", timedelta(days=-1))
    theirs = own_identity(tmp_path, "dcs")
    monkeypatch.setattr(certificates, "LIFETIME", timedelta(days=30))
    TrustList(tmp_path).add(theirs.certificate)
    loop(server.present(theirs))
    warnings = start(secure).up().link.warnings
    assert [text[:-11] for text in warnings] == [
        "our certificate expires on",
        "the server's certificate expired on",
    ]


def test_our_certificate_is_as_openssl_and_the_standard_expect(tmp_path):
    ours = own_identity(tmp_path, hosts=["10.1.2.3", "plant.example"])
    command = [need("openssl", "openssl"), "x509", "-inform", "der", "-in", ours.path, "-noout"]
    text = subprocess.check_output([*command, "-text", "-fingerprint", "-sha256"], text=True)
    assert parse_fingerprint(text.strip().rpartition("=")[2]) == fingerprint(ours.certificate)
    for words in (
        f"URI:{ours.uri}",
        "IP Address:10.1.2.3",
        "DNS:plant.example",
        "CA:FALSE",
        "Data Encipherment",
    ):
        assert words in text
    assert stat.S_IMODE(ours.path.with_suffix(".key").stat().st_mode) == 0o600


def test_create_keeps_our_certificate_unless_told_to_replace_it(tmp_path, monkeypatch):
    site, state = tmp_path / "site.toml", tmp_path / "state"
    site.write_text(site_text(1))
    monkeypatch.setenv("STATE_DIRECTORY", str(state))
    seen = []
    for flags in ([], [], ["--replace"]):
        result = sitepilot("certificate", "create", site, *flags)
        seen.append(fingerprint(own_identity(state).certificate))
        assert seen[-1] in result.out
    assert seen[0] == seen[1] != seen[2]


def test_what_root_makes_is_handed_to_the_owner_of_the_state_folder(tmp_path, monkeypatch):
    if os.geteuid() == 0:
        os.chown(tmp_path, 61234, 61235)  # as for a DynamicUser
    else:
        monkeypatch.setattr(os, "geteuid", lambda: 0)
    TrustList(tmp_path).add(own_identity(tmp_path).certificate)
    owners = [(path.stat().st_uid, path.stat().st_gid) for path in [tmp_path, *tmp_path.rglob("*")]]
    assert (len(owners), len(set(owners))) == (6, 1)

    shutil.rmtree(tmp_path / "certificates")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "certificates").symlink_to("elsewhere")
    (tmp_path / "elsewhere" / "client.der").write_text("kept")
    with pytest.raises(InputError, match="through a link"):
        certificates.new_identity(tmp_path)
    assert [path.read_text() for path in (tmp_path / "elsewhere").iterdir()] == ["kept"]


def test_damaged_files_are_named_and_trust_nobody(tmp_path):
    one, two = (own_identity(tmp_path, role) for role in ("one", "two"))
    with pytest.raises(InputError, match=r"two\.key: this is not the key of .*one\.der"):
        read_identity(one.path, two.path.with_suffix(".key"))
    with pytest.raises(InputError, match=r"two\.der: not an RSA private key"):
        read_identity(one.path, two.path)
    trusted = TrustList(tmp_path)
    trusted.add(one.certificate).write_bytes(b"\x30\x82junk")
    assert one.certificate not in trusted
    shutil.copy(two.path, trusted.folder / "any name")
    assert two.certificate in trusted


@pytest.mark.parametrize("text", ["", "ab" * 19, "zz" * 32, "ab" * 15 + "zz" + "ab" * 16])
def test_only_a_whole_fingerprint_is_taken(text):
    with pytest.raises(InputError, match="64 hexadecimal digits"):
        parse_fingerprint(text)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"user": "u"}, "opcua.password_file: this key is required with user"),
        ({"user_key_file": "k"}, "opcua.user_certificate_file: this key is required with user_key_file"),
        ({"user": "u", "password_file": "p", "user_certificate_file": "c", "user_key_file": "k"}, "either"),
        ({"user": "u", "password": "hunter2"}, "a password goes in a file"),
        ({"endpoint": "opc.tcp://u:hunter2@dcs:4840"}, "secrets go in files"),
    ],
)
def test_a_login_that_is_incomplete_or_would_show_a_secret_is_refused(keys, words):
    with pytest.raises(InputError, match=words) as refusal:
        make_site(1, **keys)
    assert "hunter2" not in str(refusal.value)
