"""Our own OPC UA certificates and the ones that we trust, kept under `certificates/` in the state folder."""

import contextlib
import hashlib
import ipaddress
import os
import socket
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives import serialization as forms
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from agent.files.text import read_bytes
from agent.opcua.pinned import Certificate, load_certificate
from models.errors import InputError
from models.schema import shown

if TYPE_CHECKING:
    from asyncua import Server

LIFETIME = timedelta(days=3650)
EXPIRY_NOTICE = timedelta(days=60)


@dataclass(frozen=True)
class Identity:
    """A certificate with its private key."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey
    path: Path
    """The certificate's file, which is what the other side needs in order to trust us."""

    @property
    def uri(self) -> str:
        """The application URI, which peers compare with the one that we announce."""
        with contextlib.suppress(x509.ExtensionNotFound):
            names = self.certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            for uri in names.get_values_for_type(x509.UniformResourceIdentifier):
                return uri
        raise InputError(f"{self.path}: an OPC UA certificate needs a URI among its alternative names")

    async def install(self, server: "Server") -> None:
        """Make this the certificate of an asyncua server, between its `init` and its `start`."""
        await server.set_application_uri(self.uri)
        await server.load_certificate(der(self.certificate), "der")
        await server.load_private_key(_pem(self.key), format="pem")


def der(certificate: Certificate) -> bytes:
    return certificate.public_bytes(forms.Encoding.DER)


def fingerprint(certificate: Certificate) -> str:
    """SHA-256, in hexadecimal."""
    return hashlib.sha256(der(certificate)).hexdigest()


def thumbprint(certificate: Certificate) -> str:
    """SHA-1, which is what Windows and most OPC UA tools show."""
    return hashlib.sha1(der(certificate)).hexdigest()


def parse_fingerprint(text: str) -> str:
    """A fingerprint or thumbprint as people paste it. Windows copies an invisible U+200E along with it."""
    digits = "".join(c for c in text.lower() if c not in ": -\u200e")
    if len(digits) not in (40, 64) or digits.strip("0123456789abcdef"):
        raise InputError(f"{shown(text)}: a fingerprint has 64 hexadecimal digits (SHA-256) or 40 (SHA-1)")
    return digits


def subject(certificate: Certificate) -> str:
    """Safe for a log or a terminal, though a stranger may have written it."""
    name = certificate.subject
    return "".join(filter(str.isprintable, name if isinstance(name, str) else name.rfc4514_string()))[:200]


def expiry_warning(whose: str, certificate: Certificate) -> str | None:
    end, now = certificate.not_valid_after_utc, datetime.now(UTC)
    if end - now > EXPIRY_NOTICE:
        return None
    return f"{whose} certificate {'expires' if end > now else 'expired'} on {end:%Y-%m-%d}"


def read_certificate(path: Path) -> x509.Certificate:
    data = read_bytes(path)
    load = x509.load_pem_x509_certificate if b"-----BEGIN" in data else x509.load_der_x509_certificate
    try:
        return load(data)
    except ValueError:
        raise InputError(f"{path}: not a certificate in DER or PEM form") from None


def read_identity(certificate_path: Path, key_path: Path) -> Identity:
    certificate, data = read_certificate(certificate_path), read_bytes(key_path)
    load = forms.load_pem_private_key if b"-----BEGIN" in data else forms.load_der_private_key
    try:
        # The key is the user's own, and validating it would hold the event loop up at every connection.
        key = load(data, None, unsafe_skip_rsa_key_validation=True)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, rsa.RSAPrivateKey):
        raise InputError(f"{key_path}: not an RSA private key in PEM or DER form, without a passphrase")
    if key.public_key() != certificate.public_key():
        raise InputError(f"{key_path}: this is not the key of {certificate_path}")
    return Identity(certificate, key, certificate_path)


def identity_path(state_dir: Path, role: str = "client") -> Path:
    return state_dir / "certificates" / f"{role}.der"


def own_identity(state_dir: Path, role: str = "client", hosts: Iterable[str] = ()) -> Identity:
    """Our certificate for a `role`, such as "client" or "hmi". The first call makes it."""
    path = identity_path(state_dir, role)
    if path.exists():
        return read_identity(path, path.with_suffix(".key"))
    return new_identity(state_dir, role, hosts)


def new_identity(state_dir: Path, role: str = "client", hosts: Iterable[str] = ()) -> Identity:
    """Make and save a self-signed certificate that names this machine and any further `hosts`."""
    key = rsa.generate_private_key(public_exponent=65537, key_size=2048)
    certificate, path = _self_signed(key, role, hosts), identity_path(state_dir, role)
    _make_folders(state_dir, path)
    # The certificate goes first and comes last, so that a crash cannot leave it beside another's key.
    path.unlink(missing_ok=True)
    _save(state_dir, path.with_suffix(".key"), _pem(key), 0o600)
    _save(state_dir, path, der(certificate), 0o644)
    return Identity(certificate, key, path)


def _self_signed(key: rsa.RSAPrivateKey, role: str, hosts: Iterable[str]) -> x509.Certificate:
    """As OPC 10000-6, 6.2.2 asks. asyncua's own cannot be backdated for a peer whose clock is behind."""
    machine, now, public = quote(socket.gethostname()), datetime.now(UTC), key.public_key()
    name = x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, f"sitepilot {role} on {machine}"[:64]),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "sitepilot"),
        ]
    )
    uri = x509.UniformResourceIdentifier(f"urn:{machine}:sitepilot:{role}")
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_cert_sign=True,
        key_agreement=False,
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    builder = x509.CertificateBuilder(
        name, name, public, x509.random_serial_number(), now - timedelta(days=2), now + LIFETIME
    )
    for extension, critical in (
        (x509.SubjectAlternativeName([uri, *map(_host_name, dict.fromkeys([machine, *hosts]))]), False),
        (x509.BasicConstraints(ca=False, path_length=None), True),
        (usage, True),
        (x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]), False),
        (x509.SubjectKeyIdentifier.from_public_key(public), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(public), False),
    ):
        builder = builder.add_extension(extension, critical)
    return builder.sign(key, hashes.SHA256())


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


def _pem(key: rsa.RSAPrivateKey) -> bytes:
    return key.private_bytes(forms.Encoding.PEM, forms.PrivateFormat.PKCS8, forms.NoEncryption())


class TrustList:
    """A folder of trusted certificates. It is read at each use, so changes need no restart."""

    def __init__(self, state_dir: Path, name: str = "trusted") -> None:
        self._state_dir = state_dir
        self.folder = state_dir / "certificates" / name

    def certificates(self) -> dict[Path, Certificate]:
        found = {}
        for path in sorted(self.folder.iterdir()) if self.folder.is_dir() else ():
            with contextlib.suppress(InputError, ValueError):  # a stray file trusts nobody
                found[path] = load_certificate(read_bytes(path))
        return found

    def __contains__(self, certificate: Certificate) -> bool:
        return certificate in self.certificates().values()

    def add(self, certificate: Certificate) -> Path:
        path = self.folder / f"{fingerprint(certificate)}.der"
        _save(self._state_dir, path, der(certificate), 0o644)
        return path

    def remove(self, digits: str) -> bool:
        """Stop trusting the certificate with this fingerprint or thumbprint. False if there is none."""
        paths = [p for p, c in self.certificates().items() if digits in (fingerprint(c), thumbprint(c))]
        for path in paths:
            path.unlink()
        return bool(paths)


def _make_folders(state_dir: Path, path: Path) -> tuple[int, int] | None:
    """Make the folders above `path`. Returns the user and group to give files to, if that is not us.

    Under systemd the state folder is private to the service's user, so the certificate commands are run by
    root. What root makes is handed to the folder's owner.
    """
    try:
        state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{state_dir}: cannot be used as the state folder: {error.strerror}") from None
    status = state_dir.stat()
    owner = (status.st_uid, status.st_gid) if os.geteuid() == 0 and status.st_uid else None
    for step in reversed(path.relative_to(state_dir).parents[:-1]):
        folder = state_dir / step
        folder.mkdir(mode=0o700, exist_ok=True)
        if owner and folder.is_symlink():
            raise InputError(f"{folder}: root does not write through a link in another user's folder")
        if owner:
            os.lchown(folder, *owner)
    return owner


def _save(state_dir: Path, path: Path, data: bytes, mode: int) -> None:
    """Write a whole file or none of it."""
    owner = _make_folders(state_dir, path)
    handle, name = tempfile.mkstemp(dir=path.parent, prefix=".")
    try:
        with os.fdopen(handle, "wb") as file:
            file.write(data)
            file.flush()
            os.fchmod(handle, mode)
            if owner:
                os.fchown(handle, *owner)
            os.fsync(handle)
        Path(name).replace(path)
    finally:
        Path(name).unlink(missing_ok=True)
