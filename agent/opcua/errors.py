"""The link's failures, and OPC UA status codes in words."""

from asyncua import ua

from models.errors import SitepilotError

CALL_FAILURES = (OSError, ua.UaError)
"""What a call to the server can raise. TimeoutError and ConnectionError are kinds of OSError."""


class LinkError(SitepilotError):
    """There is no usable connection to the DCS."""


class LoginError(LinkError):
    """The server refused our login."""


class TagError(SitepilotError):
    """What a node holds cannot be read in the way that its tag says."""

    def __init__(self, status: int, cause: str) -> None:
        super().__init__(cause)
        self.status = status


class WriteError(SitepilotError):
    """The DCS is not known to hold what we meant it to."""

    @property
    def cause(self) -> str:
        return str(self)


class AbandonedError(WriteError):
    """The advice was withdrawn while it was being written, and valid is false. Nothing has failed."""


def status_name(code: int) -> str:
    """The standard's name, which the low 16 bits (limit and overflow flags) do not change."""
    name = ua.StatusCode(ua.UInt32(code & 0xFFFF0000)).name
    return f"{name} (0x{code:08X})" if code >> 16 & 0x3FFF and name in ("Good", "Uncertain", "Bad") else name


def describe(error: BaseException) -> str:
    if isinstance(error, TimeoutError):
        return "the server did not answer in time"
    if isinstance(error, ConnectionRefusedError):
        return "the connection was refused; is the server running, on this port?"
    if isinstance(error, ConnectionError):
        return "the connection was closed"
    if isinstance(error, ua.UaStatusCodeError):
        return f"the server answered {status_name(error.code)}"
    return (error.strerror if isinstance(error, OSError) else None) or str(error) or type(error).__name__
