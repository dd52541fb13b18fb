"""asyncua's client, taken through its connection step by step so that a failure can say which step it was."""

import asyncio
import logging
import time
from datetime import UTC, datetime, timedelta
from enum import Enum
from typing import Any
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.client.ua_client import UaClientState
from asyncua.crypto import security_policies

from agent.opcua.errors import CALL_FAILURES, describe
from agent.opcua.timing import Timing

SESSION_MS = 30_000
"""How long a server keeps a session that we could not close. Some have room for only two or three."""
RENEW_AT = 0.75
"""The share of a channel token's life after which it is renewed: OPC 10000-4, OpenSecureChannel."""
_CAUSE_LENGTH = 200
"""Characters of asyncua's account of a failure, which can quote a whole message."""


class OpeningStep(Enum):
    GREETING = "answer"
    CHANNEL = "open a channel"
    SESSION = "create a session"
    LOGIN = "activate the session"


class _FirstError(logging.Logger):
    """Stands in for the logger of one socket, the only place where asyncua tells why it hangs up."""

    def __init__(self) -> None:
        super().__init__("asyncua socket", logging.ERROR)
        self.text: str | None = None

    def handle(self, record: logging.LogRecord) -> None:
        if self.text is not None:
            return
        cause = record.args[0] if isinstance(record.args, tuple) and record.args else None
        if isinstance(cause, ua.ErrorMessage):
            reason = "" if cause.Error.is_good() else f" with {cause.Error.name} {cause.Reason or ''}"
            text = f"the server hung up{reason.rstrip()}"
        else:
            error = record.exc_info[1] if record.exc_info else cause
            text = describe(error) if isinstance(error, BaseException) else record.getMessage()
            text = f"a message from the server could not be taken: {text}"
        self.text = "".join(filter(str.isprintable, text))[:_CAUSE_LENGTH]


class DcsClient(Client):
    """For one attempt. asyncua's own watchdog is never started: a busy event loop would trip it."""

    def __init__(self, endpoint: str, timing: Timing) -> None:
        # The link reports each failure once, in its own words. asyncua would add tracebacks at every attempt,
        # and at debug level whole requests, passwords included.
        logging.getLogger("asyncua.client").setLevel(logging.CRITICAL + 1)
        logging.getLogger("asyncua.uaprotocol").setLevel(logging.ERROR)
        url = urlsplit(endpoint)
        url = url if url.port else url._replace(netloc=f"{url.netloc.removesuffix(':')}:4840")
        super().__init__(url.geturl(), timeout=timing.silence)
        self.name = self.description = "sitepilot"
        self.application_uri, self.product_uri = "urn:sitepilot:client", "urn:sitepilot"
        self.session_timeout = SESSION_MS
        self.step = OpeningStep.GREETING
        self.token_policy = ua.UserTokenPolicy()
        """How to log in."""
        self.server_key: Any = None
        """The public key of the trusted certificate, to which a password is encrypted."""
        self._timing, self._socket_log = timing, _FirstError()
        self._renewing: asyncio.Task[None] | None = None

    @property
    def loss(self) -> str | None:
        """Why the connection has ended, if it has."""
        ended = self.state in (UaClientState.DISCONNECTED, UaClientState.DISCONNECTING)
        return self._socket_log.text or ("the connection was closed" if ended else None)

    def explain(self, error: BaseException) -> str:
        return (
            self.loss if isinstance(error, ConnectionError) and self._socket_log.text else None
        ) or describe(error)

    async def open_channel(self) -> None:
        """A server that greets us is there, and from then on it gets the time that a small PLC needs."""
        await self.connect_socket()
        protocol: Any = self.uaclient.protocol
        protocol.logger = self._socket_log
        await self.send_hello()
        self.step, protocol.timeout = OpeningStep.CHANNEL, self._timing.session
        await self.open_secure_channel()
        self._renewing = asyncio.create_task(self._keep_renewing(protocol))

    async def start_session(self) -> ua.CreateSessionResult:
        """On a secure channel the server proves here that it holds the key of the pinned certificate."""
        self.step, policy = OpeningStep.SESSION, self.security_policy
        # asyncua would compare the pinned bytes with its own cut of the server's, which assumes strict DER.
        pinned, policy.peer_certificate = policy.peer_certificate, None
        try:
            return await self.create_session()
        finally:
            policy.peer_certificate = pinned

    async def log_in(self, user: str | None, password: str | None, server_certificate: bytes | None) -> None:
        self.step, policy = OpeningStep.LOGIN, self.security_policy
        # A login signs the server's certificate, which a channel without security must not otherwise name.
        pinned, policy.peer_certificate = policy.peer_certificate, server_certificate
        try:
            await self.activate_session(user, password, self.user_certificate)
        finally:
            policy.peer_certificate = pinned

    def server_policy(self, token_type: ua.UserTokenType) -> ua.UserTokenPolicy:
        return self.token_policy

    def _encrypt_password(self, password: str, policy_uri: str) -> tuple[bytes, str]:
        secret = ua.ua_binary.Primitives.Bytes.pack(password.encode() + (self._server_nonce or b""))
        return security_policies.encrypt_asymmetric(self.server_key, secret, policy_uri)

    async def _keep_renewing(self, protocol: Any) -> None:
        """Answers that are on their way at a renewal still bear the old token.

        asyncua accepts them until a time that it counts on our clock from the server's date on that token.
        So the token is dated afresh by our own clock, and neither side's clock matters.
        """
        try:
            while True:
                issued = time.monotonic()
                await asyncio.sleep(RENEW_AT * max(self.secure_channel_timeout / 1000, 1.0))
                age = timedelta(seconds=time.monotonic() - issued)
                protocol._connection.security_token.CreatedAt = datetime.now(UTC) - age
                await self.open_secure_channel(renew=True)
                self.uaclient.revolve_security_token()
        except CALL_FAILURES as error:
            self._socket_log.text = self.loss or f"the channel could not be renewed: {describe(error)}"

    def disconnect_socket(self) -> None:
        if self._renewing is not None:
            self._renewing.cancel()
        super().disconnect_socket()
