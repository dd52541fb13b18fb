"""Who may do what on our OPC UA server.

asyncua's own hooks are not enough. Its permission rules are skipped on a channel that names no policy, its
user manager cannot wait for a slow hash, and a method never learns who calls it. So every request passes
through the processor below, which refuses whatever it does not know to be harmless.
"""

import asyncio
import contextvars
import secrets
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import Buffer, ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor
from asyncua.ua.ua_binary import struct_from_binary

from agent.files.settings.hmi import HmiSettings
from agent.hmi.subscriptions import OwnSubscriptions
from agent.logins.access import Access, ProvenLogin, TooManyAttempts, WrongLogin

_CODES = ua.StatusCodes
_OPEN = ["GetEndpoints", "FindServers", "CloseSession", "CloseSecureChannel"]
_READING = ["Read", "Browse", "TranslateBrowsePathsToNodeIds", "RegisterNodes", "UnregisterNodes", "Call"]
_READING += ["CreateSubscription", "ModifySubscription", "DeleteSubscriptions", "TransferSubscriptions"]
_READING += ["CreateMonitoredItems", "ModifyMonitoredItems", "DeleteMonitoredItems", "Publish", "Republish"]
_READING += ["SetMonitoringMode", "SetPublishingMode"]
_SERVICES = {
    ua.NodeId(getattr(ua.ObjectIds, f"{name}Request_Encoding_DefaultBinary")): name
    for name in (*_OPEN, *_READING, "CreateSession", "ActivateSession")
}

caller: contextvars.ContextVar[str | None] = contextvars.ContextVar("caller", default=None)
"""The operator whose request is being handled, or None for anyone else. Methods must look at it."""
_admitted: contextvars.ContextVar[User | None] = contextvars.ContextVar("admitted", default=None)


@dataclass
class HmiClient(User):
    identity: ProvenLogin | None = None


class GatedServer(InternalServer):
    def __init__(self, settings: HmiSettings, access: Access) -> None:
        super().__init__(user_manager=self)  # type: ignore[arg-type]
        self.settings, self.access = settings, access
        self.allow_remote_admin = False
        self.max_connections, self.max_subscriptions = 100, 500
        self.max_monitored_item_queue_size = self.max_unacked_messages_per_subscription = 1000
        anonymous = (ua.AnonymousIdentityToken,) if settings.nodes_are_open else ()
        self.supported_tokens = (*anonymous, ua.UserNameIdentityToken)  # type: ignore[assignment]

    def get_user(self, *_: Any, **__: Any) -> User | None:
        """As the user manager, hand over whom the processor has just admitted."""
        return _admitted.get()

    def register_external_session(self, session: InternalSession) -> None:
        # The token lets a new connection take the session over, and asyncua's are 1000, 1001, ...
        session.auth_token = ua.NodeId(ua.ByteString(secrets.token_bytes(32)))
        session.subscription_service = OwnSubscriptions(self.subscription_service, session.session_id)
        super().register_external_session(session)


class _Processor(UaProcessor):
    iserver: GatedServer
    _visitor: HmiClient | None = None
    """Who logged in on this very connection."""

    @property
    def _encrypted(self) -> bool:
        return bool(self._connection.security_policy.Mode == ua.MessageSecurityMode.SignAndEncrypt)

    async def _process_message(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        service = _SERVICES.get(typeid)
        caller.set(None)
        _admitted.set(None)
        if service is None:
            raise ServiceError(_CODES.BadUserAccessDenied)
        if service not in _OPEN and not (self._encrypted or self.iserver.settings.security == "none"):
            raise ServiceError(_CODES.BadSecurityModeRejected)
        if service == "ActivateSession":
            return await self._activate(typeid, requesthdr, seqhdr, body)
        if service == "CreateSession":
            await self._drop_session()
        elif service in _READING:
            caller.set(self._operator())
        return await super()._process_message(typeid, requesthdr, seqhdr, body)

    async def _drop_session(self) -> None:
        """A connection has one session. asyncua would keep each earlier one for good."""
        self._visitor = None
        if self._session_watchdog_task is not None:
            self._session_watchdog_task.cancel()
        if self.session is not None and not self.session.is_activated():
            await self.session.close_session()

    def _operator(self) -> str | None:
        """Raises unless this connection may still read. The login may have been removed meanwhile."""
        if self._visitor is None:
            raise ServiceError(_CODES.BadSessionNotActivated)
        role = self.iserver.access.role(self._visitor.identity)
        if role is None and not self.iserver.settings.nodes_are_open:
            raise ServiceError(_CODES.BadUserAccessDenied)
        return self._visitor.name if role == "operator" else None

    async def _activate(self, typeid: ua.NodeId, requesthdr: Any, seqhdr: Any, body: Buffer) -> Any:
        token = struct_from_binary(ua.ActivateSessionParameters, body.copy()).UserIdentityToken
        visitor = HmiClient(UserRole.User)
        if isinstance(token, ua.UserNameIdentityToken):
            session = self.session or self.iserver.lookup_external_session(requesthdr.AuthenticationToken)
            visitor.identity = await self._log_in(session, token)
            visitor.name = visitor.identity.name
        _admitted.set(visitor)
        result = await super()._process_message(typeid, requesthdr, seqhdr, body)
        self._visitor = visitor
        return result

    async def _log_in(self, session: InternalSession | None, token: ua.UserNameIdentityToken) -> ProvenLogin:
        if session is None:
            raise ServiceError(_CODES.BadSessionIdInvalid)
        if not self._encrypted:
            raise ServiceError(_CODES.BadIdentityTokenRejected)
        try:
            name, password = self.iserver.decrypt_user_token(session, token)
        except Exception:  # Whatever the ciphers raise, the client must not learn which step failed.
            raise ServiceError(_CODES.BadUserAccessDenied) from None
        try:
            return await self.iserver.access.verify(name or "", password or "", self.name[0])
        except (WrongLogin, TooManyAttempts):
            raise ServiceError(_CODES.BadUserAccessDenied) from None


class _Protocol(OPCUAProtocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        super().connection_made(transport)
        if self.processor is not None:
            self.processor = _Processor(self.iserver, transport, self.limits)
            self.processor.set_policies(self.policies)

    def data_received(self, data: bytes) -> None:
        # asyncua waits for a whole chunk, however large its header says that it is.
        if len(self._buffer) > self.limits.max_message_size and self.transport is not None:
            self.transport.abort()
        else:
            super().data_received(data)


class GatedListener(BinaryServer):
    def _make_protocol(self) -> OPCUAProtocol:
        return _Protocol(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)
