"""What every request passes first: the host and cross-site checks, and finding out who asks."""

import base64
from typing import NamedTuple
from urllib.parse import urlsplit

from aiohttp import web

from agent.files.settings.hmi import HmiSettings, ip_address
from agent.logins.access import Access
from agent.logins.file import Role
from agent.web.demo import Demo
from models.errors import SitepilotError
from models.schema import shown

# Plotly adds an empty style element and fills it rule by rule. This is the hash of nothing.
_EMPTY_STYLE = "'sha256-47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU='"
HEADERS = {
    "Content-Security-Policy": (
        f"default-src 'none'; script-src 'self'; style-src 'self' {_EMPTY_STYLE}; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Server": "sitepilot",
}


class Refused(SitepilotError):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Visitor(NamedTuple):
    name: str | None = None
    role: Role | None = None


def _parts(url: str) -> tuple[str, str]:
    """The host name, and the host with its port. Both are empty if the address is malformed."""
    try:
        parts = urlsplit(url.lower())
        return parts.hostname or "", parts.netloc
    except ValueError:
        return "", ""


class Guard:
    def __init__(self, settings: HmiSettings, access: Access, demo: Demo | None) -> None:
        self.settings, self.access, self.demo = settings, access, demo
        # Browsers share cookies between ports, and one host may run an agent for each of several sites.
        self.cookie = f"sitepilot-{settings.http_address[1]}"

    def check_host(self, request: web.Request) -> None:
        """Against DNS rebinding, where a stranger's name is pointed at us. TLS defeats that by itself."""
        host, _ = _parts("//" + request.headers.get("Host", "localhost"))
        ours = ("localhost", self.settings.http_address[0], *self.settings.host_names)
        if not (request.secure or host in ours or ip_address(host)):
            raise Refused(403, f"The host name {shown(host)} is not listed in hmi.host_names.")

    def check_change(self, request: web.Request) -> None:
        """Browsers say where a request comes from, and send JSON across sites only with our consent."""
        own = request.headers.get("Sec-Fetch-Site", "none") in ("same-origin", "none")
        if "Origin" in request.headers:
            host, place = _parts(request.headers["Origin"])
            own &= place == request.host.lower() or host in self.settings.host_names
        if not own:
            raise Refused(403, "Requests from other sites are refused.")
        if request.method == "POST" and request.content_type != "application/json":
            raise Refused(415, "Send the body as JSON, with Content-Type: application/json.")

    async def visitor(self, request: web.Request) -> Visitor:
        scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() == "basic":
            try:
                name, _, password = base64.b64decode(encoded, validate=True).decode().partition(":")
            except ValueError:
                raise Refused(401, "The Authorization header is not name:password in Base64.") from None
            identity = await self.access.verify(name, password, request.remote or "")
            return Visitor(identity.name, identity.login.role)
        if found := self.access.session(request.cookies.get(self.cookie, "")):
            return Visitor(*found)
        return Visitor(self.demo.operator, "operator") if self.demo else Visitor()

    def may_read(self, visitor: Visitor) -> bool:
        return visitor.role is not None or self.settings.page_is_open

    def require(self, needs: Role | None, visitor: Visitor) -> None:
        if needs == "viewer" and not self.may_read(visitor):
            raise Refused(401, "Log in to read this.")
        if needs == "operator" and visitor.role != "operator":
            raise Refused(403 if visitor.role else 401, "Log in as an operator to change anything.")
