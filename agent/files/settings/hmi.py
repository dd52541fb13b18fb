"""The `[hmi]` table of a site file."""

import ipaddress
import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, model_validator

from agent.files.keys import SitePath, address
from models.schema import Flag, Frozen, Problem

_HOST = r"[A-Za-z0-9_]([A-Za-z0-9_.-]{0,251}[A-Za-z0-9])?"
OPCUA_PORT = 4840


def ip_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(host)
    except ValueError:
        return None


def is_loopback(host: str) -> bool:
    ip = ip_address(host)
    return ip.is_loopback if ip else host.lower() == "localhost"


def _check_listening(text: str) -> str:
    found = re.fullmatch(rf"(?:{_HOST}|\[(?P<v6>[0-9A-Fa-f:.]+)\]):(?P<port>[0-9]{{1,5}})", text)
    if not found or not 0 < int(found["port"]) <= 0xFFFF or (found["v6"] and not ip_address(found["v6"])):
        raise ValueError('must be host:port, such as "127.0.0.1:8080"')
    return text


def _check_host_name(name: str) -> str:
    if not re.fullmatch(_HOST, name):
        raise ValueError('must be a host name with no scheme or port, such as "advice.plant.example"')
    return name.lower()


class HmiSettings(Frozen):
    http: Annotated[str, AfterValidator(_check_listening)] = "127.0.0.1:8080"
    """Where the page listens, as host:port. Beyond loopback it needs TLS or `plain_http`."""
    certificate_file: SitePath | None = None
    """The page's PEM certificate chain, for TLS."""
    key_file: SitePath | None = None
    """The key of that certificate, with no passphrase."""
    host_names: tuple[Annotated[str, AfterValidator(_check_host_name)], ...] = ()
    """Names by which clients reach us, such as that of a proxy in front."""
    plain_http: Flag = False
    """Allows listening beyond loopback with no TLS."""
    anonymous_read: Flag | None = None
    """Whether reading needs no login. By default it needs none only where no other host can reach us."""
    opcua: Annotated[str, address("opc.tcp")] | None = None
    """Where to serve OPC UA to HMIs, such as "opc.tcp://127.0.0.1:4841". By default that is off."""
    security: Literal["sign_and_encrypt", "none"] = "sign_and_encrypt"
    """The security of the OPC UA server for HMIs."""

    @property
    def http_address(self) -> tuple[str, int]:
        host, _, port = self.http.rpartition(":")
        return host.strip("[]").lower(), int(port)

    @property
    def opcua_address(self) -> tuple[str, int]:
        parts = urlsplit(self.opcua or "")
        return parts.hostname or "", OPCUA_PORT if parts.port is None else parts.port

    @property
    def page_is_local(self) -> bool:
        """Other names for a loopback address mean that a proxy brings other hosts to it."""
        return is_loopback(self.http_address[0]) and not self.host_names

    @property
    def page_is_open(self) -> bool:
        return self.page_is_local if self.anonymous_read is None else self.anonymous_read

    @property
    def nodes_are_open(self) -> bool:
        if self.anonymous_read is not None:
            return self.anonymous_read
        return self.security == "none" or is_loopback(self.opcua_address[0])

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.certificate_file is None) != (self.key_file is None):
            missing = "key_file" if self.key_file is None else "certificate_file"
            raise Problem((missing,), "TLS needs both certificate_file and key_file")
        if not (is_loopback(self.http_address[0]) or self.certificate_file or self.plain_http):
            rule = "beyond loopback the page needs TLS (certificate_file and key_file), or plain_http = true"
            raise Problem(("http",), rule, self.http)
        return self
