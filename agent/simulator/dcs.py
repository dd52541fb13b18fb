"""An asyncua server that refuses what a DCS refuses."""

import asyncio
import hmac
import logging
import os
from collections.abc import Awaitable, Callable, Iterable
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.server.address_space import AttributeService
from asyncua.server.binary_server_asyncio import BinaryServer

from agent.files.keys import NodeName
from agent.files.secrets import read_secret, secret_path
from agent.files.settings.opcua import OpcuaSettings
from agent.opcua.certificates import Identity, der, own_identity, read_certificate
from agent.opcua.session import BEST_LEVEL, SIMULATOR, standard_node
from models.errors import SitepilotError

MOST_ITEMS = 100
"""In one read, write or subscribe call."""
CODES = ua.StatusCodes
OnWrite = Callable[[ua.DataValue], Awaitable[int]]
"""Takes a client's write to one node, and returns its status code."""
DEVICE_TIME_OUT_SECONDS = 1.0
"""What it costs a gateway to ask a controller that is switched off for one tag."""
_POLICIES = {
    "none": [ua.SecurityPolicyType.NoSecurity],
    **{
        security: [
            ua.SecurityPolicyType[f"{policy}_{mode}"]
            for policy in ("Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss")
        ]
        for security, mode in (("sign", "Sign"), ("sign_and_encrypt", "SignAndEncrypt"))
    },
}


def _check_size(items: list[Any]) -> None:
    if len(items) > MOST_ITEMS:
        raise ServiceError(CODES.BadTooManyOperations)


class _Attributes(AttributeService):
    """Clients can write only to the nodes in `writable`, each of which judges its own writes."""

    def __init__(self, server: Server) -> None:
        super().__init__(server.iserver.aspace)
        self.writable: dict[ua.NodeId, OnWrite] = {}
        self.controls: int | None = None
        """The namespace of the control nodes, writes to which are not counted as `written`."""
        self.written = self.refused = 0

    def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        _check_size(params.NodesToRead)
        return super().read(params)

    async def write(self, params: ua.WriteParameters, user: User | None = None) -> list[ua.StatusCode]:
        if user is not None and user.role == UserRole.Admin:  # the server itself
            return await super().write(params, user)
        self.written += sum(item.NodeId.NamespaceIndex != self.controls for item in params.NodesToWrite)
        if len(params.NodesToWrite) > MOST_ITEMS:
            self.refused += len(params.NodesToWrite)
        _check_size(params.NodesToWrite)
        codes = [await self._write_one(item) for item in params.NodesToWrite]
        self.refused += sum(code != CODES.Good for code in codes)
        return [ua.StatusCode(ua.UInt32(code)) for code in codes]

    async def _write_one(self, item: ua.WriteValue) -> int:
        if item.NodeId not in self._aspace:
            return CODES.BadNodeIdUnknown
        if item.AttributeId != ua.AttributeIds.Value or item.NodeId not in self.writable:
            return CODES.BadNotWritable
        return CODES.BadWriteNotSupported if item.IndexRange else await self.writable[item.NodeId](item.Value)


class _Logins:
    """Admits the login that the site file names, from any client certificate."""

    def __init__(self, settings: OpcuaSettings) -> None:
        self._secure, self._name = settings.security != "none", settings.user
        self._password = read_secret(settings.password_file) if settings.password_file else ""
        file = settings.user_certificate_file
        self._certificate = der(read_certificate(secret_path(file))) if file else None
        token = ua.X509IdentityToken if file else ua.AnonymousIdentityToken
        self.token = ua.UserNameIdentityToken if self._name else token

    def get_user(
        self, _: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        # asyncua lets a client open a plain channel that no endpoint offers. That one has no certificate.
        if (self._secure and not certificate) or self._certificate not in (None, certificate):
            return None
        right = hmac.compare_digest((password or "").encode(), self._password.encode())
        return User(UserRole.User) if right and username == self._name else None


class Dcs:
    """One server. Call `prepare`, add the nodes, then `listen`."""

    def __init__(self, settings: OpcuaSettings, endpoint: str, state_dir: Path | None) -> None:
        self._settings, self.endpoint, self._state_dir = settings, endpoint, state_dir
        address = urlsplit(endpoint)
        self.host, self._port = address.hostname or "", address.port or 4840
        logins = _Logins(settings)
        self._server = Server(user_manager=logins)  # type: ignore[arg-type]
        self._server.iserver.supported_tokens = (logins.token,)  # type: ignore[assignment]
        self._server.iserver.attribute_service = self._attributes = _Attributes(self._server)
        self._namespaces: list[str] = []
        self.identity: Identity | None = None
        self.level, self.running = float(BEST_LEVEL), True
        self.frozen = False
        """As a gateway that has lost its controllers, and serves their last values as Good."""
        self.history_offline = False
        """Whether the controller that holds `history_nodes` is switched off."""
        self.history_nodes: set[ua.NodeId] = set()
        self.session_seconds = 0.0
        """How long it takes to create a session."""
        self._health_shown = (self.level, self.running)

    @property
    def writes(self) -> int:
        """How many items clients have asked to write to the site's tags."""
        return self._attributes.written

    @property
    def refused_writes(self) -> int:
        return self._attributes.refused

    async def prepare(self, name: str, nodes: Iterable[NodeName]) -> None:
        """`nodes` shows which namespaces there must be."""
        logging.getLogger("asyncua").setLevel(logging.ERROR)
        server, settings = self._server, self._settings
        server.set_endpoint(self.endpoint)
        server.set_server_name(f"sitepilot simulator of {name}")
        server.set_security_policy(_POLICIES[settings.security])
        await server.init()
        await server.set_build_info(
            SIMULATOR, "sitepilot", "sitepilot simulator", version("sitepilot"), "", datetime.now(UTC)
        )
        if settings.security != "none" or settings.user or settings.user_certificate_file:
            if self._state_dir is None:
                raise SitepilotError(
                    "a simulator with security or a login needs a folder for its certificate"
                )
            self.identity = own_identity(self._state_dir, "simulator", [self.host])
            await self.identity.install(server)
        await self._lay_out_namespaces(list(nodes))
        for limit in ("MaxNodesPerRead", "MaxNodesPerWrite", "MaxMonitoredItemsPerCall"):
            node = server.get_node(
                getattr(ua.ObjectIds, f"Server_ServerCapabilities_OperationLimits_{limit}")
            )
            await node.write_value(MOST_ITEMS, ua.VariantType.UInt32)
        service = server.iserver.subscription_service
        create = service.create_monitored_items

        async def create_a_few(params: ua.CreateMonitoredItemsParameters) -> Any:
            _check_size(params.ItemsToCreate)
            return await create(params)

        service.create_monitored_items = create_a_few  # type: ignore[method-assign]
        self._slow_sessions_down()

    def _slow_sessions_down(self) -> None:
        """asyncua answers a client's calls in turn, so a slow one holds up the rest, as on a small PLC."""
        inner = self._server.iserver
        new_session = inner.create_session

        def slowed_session(*arguments: Any, **options: Any) -> Any:
            session: Any = new_session(*arguments, **options)
            create, read = session.create_session, session.read

            async def create_slowly(*arguments: Any, **options: Any) -> Any:
                await asyncio.sleep(self.session_seconds)
                return await create(*arguments, **options)

            async def read_slowly(params: ua.ReadParameters) -> Any:
                if self.history_offline:
                    values = [r.NodeId for r in params.NodesToRead if r.AttributeId == ua.AttributeIds.Value]
                    await asyncio.sleep(
                        DEVICE_TIME_OUT_SECONDS * len(self.history_nodes.intersection(values))
                    )
                return await read(params)

            session.create_session, session.read = create_slowly, read_slowly
            return session

        inner.create_session = slowed_session  # type: ignore[method-assign]

    async def _lay_out_namespaces(self, nodes: list[NodeName]) -> None:
        """Each URI gets an index that no tag names by number, so that the two kinds of id cannot clash."""
        names = await self._server.get_namespace_array()
        numbered = {node.ns for node in nodes if node.ns is not None}
        uris = [uri for uri in dict.fromkeys(node.uri for node in nodes) if uri and uri not in names]
        while uris or len(names) <= max(numbered, default=0):
            free = uris and len(names) not in numbered
            names.append(uris.pop(0) if free else f"urn:sitepilot:simulator:ns{len(names)}")
        await self._server.get_node(ua.ObjectIds.Server_NamespaceArray).write_value(names)
        self._namespaces = names
        self._attributes.controls = names.index(SIMULATOR) if SIMULATOR in names else None

    def node_id(self, name: NodeName) -> ua.NodeId:
        index = self._namespaces.index(name.uri or "") if name.ns is None else name.ns
        return ua.NodeId(name.identifier, index)  # type: ignore[arg-type]

    def has(self, node: ua.NodeId) -> bool:
        return node in self._server.iserver.aspace

    async def add_folder(self, parent: ua.NodeId | None, node: ua.NodeId, name: str) -> ua.NodeId:
        above = self._server.get_node(parent or ua.ObjectIds.ObjectsFolder)
        return (await above.add_folder(node, ua.QualifiedName(name, node.NamespaceIndex))).nodeid

    async def add_variable(
        self, folder: ua.NodeId, node: ua.NodeId, name: str, value: ua.Variant, on_write: OnWrite | None
    ) -> None:
        title = ua.QualifiedName(name, node.NamespaceIndex)
        variable = await self._server.get_node(folder).add_variable(node, title, value)
        if on_write is not None:
            await variable.set_writable()
            self._attributes.writable[node] = on_write

    async def show(
        self, node: ua.NodeId, value: ua.Variant, time: datetime, status: int = CODES.Good
    ) -> None:
        code = ua.StatusCode(ua.UInt32(status))
        data = ua.DataValue(value, code, SourceTimestamp=time, ServerTimestamp=time)  # type: ignore[arg-type]
        await self._server.iserver.aspace.write_attribute_value(node, ua.AttributeIds.Value, data)

    async def show_health(self, time: datetime) -> None:
        if self._health_shown != (health := (self.level, self.running)):
            self._health_shown, ids = health, ua.ObjectIds
            state = ua.ServerState.Running if self.running else ua.ServerState.Suspended
            await self.show(
                standard_node(ids.Server_ServiceLevel),
                ua.Variant(round(self.level), ua.VariantType.Byte),
                time,
            )
            await self.show(
                standard_node(ids.Server_ServerStatus_State), ua.Variant(state, ua.VariantType.Int32), time
            )

    async def listen(self) -> None:
        """As asyncua's `start`, which would log a traceback for a port in use."""
        server = self._server
        await server._setup_server_nodes()
        if self._settings.security != "sign_and_encrypt":
            self._protect_logins()
        listener = BinaryServer(server.iserver, self.host, self._port, server.limits)
        listener.set_policies(server._policies)
        await server.iserver.start()
        try:
            await listener.start()
        except OSError as error:
            await self.stop()
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            raise SitepilotError(f"cannot listen on {self.endpoint}: {cause}") from None
        server.bserver = listener

    def _protect_logins(self) -> None:
        """Where the channel does not encrypt a login, its token policy must."""
        kind = ua.UserTokenType.UserName if self._settings.user else ua.UserTokenType.Certificate
        policy = ua.UserTokenPolicy(
            kind.name.lower(), kind, SecurityPolicyUri=SecurityPolicyBasic256Sha256.URI
        )
        if self._settings.user or self._settings.user_certificate_file:
            for endpoint in self._server.iserver.endpoints:
                endpoint.UserIdentityTokens = [policy]

    async def stop(self) -> None:
        inner = self._server.iserver
        if inner.time_task:  # asyncua would wait for its next tick
            inner.time_task.cancel()
            inner.time_task = None
        await self._server.stop()
        for session in list(inner._external_sessions.values()):
            await session.close_session()
