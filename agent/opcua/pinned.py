"""Another party's certificate, kept byte for byte.

Some embedded servers have certificates that are not strict DER. OpenSSL takes them and `cryptography` does
not. Trust is in the exact bytes, so all that we need from such a one is its key, its name and its end.
"""

import warnings
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from asn1crypto import parser, pem
from asn1crypto import x509 as lenient
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import Encoding, load_der_public_key


@dataclass(frozen=True)
class LooseCertificate:
    """The part of `x509.Certificate` that we and asyncua use."""

    data: bytes
    key: Any = field(compare=False)
    subject: str = field(compare=False)
    not_valid_after_utc: datetime = field(compare=False)

    def public_bytes(self, _: Encoding) -> bytes:
        return self.data

    def public_key(self) -> Any:
        return self.key


Certificate = x509.Certificate | LooseCertificate


def load_certificate(data: bytes) -> Certificate:
    """The first certificate in `data`, which may be a chain, in DER or PEM form. Raises ValueError."""
    try:
        data = pem.unarmor(data)[2] if b"-----BEGIN" in data else data
        data = data[: parser.peek(data)]
        try:
            with warnings.catch_warnings(action="ignore"):  # of a serial number of 0, which some servers have
                strict = x509.load_der_x509_certificate(data)
            _ = strict.subject, strict.not_valid_after_utc, strict.public_key()  # each is parsed at first use
        except (ValueError, x509.InvalidVersion):
            return _load_loose(data)
    except (TypeError, KeyError, UnsupportedAlgorithm) as error:
        raise ValueError(str(error)) from None
    return strict


def _load_loose(data: bytes) -> LooseCertificate:
    found = lenient.Certificate.load(data)
    name, end = found.subject.human_friendly, found.not_valid_after
    return LooseCertificate(data, load_der_public_key(found.public_key.dump(force=True)), name, end)
