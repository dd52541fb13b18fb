"""Starts our OPC UA server, and keeps its nodes and events in step with the agent."""

import asyncio
import contextlib
import functools
import logging
from collections import deque
from collections.abc import AsyncIterator
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from asyncua import Server, ua
from asyncua.common.connection import TransportLimits
from asyncua.server.event_generator import EventGenerator

from agent.console.interface import Console
from agent.console.listening import cannot_listen
from agent.console.watch import Watch
from agent.events import Event
from agent.files.settings.hmi import HmiSettings
from agent.hmi import methods
from agent.hmi.address_space import AddressSpace
from agent.hmi.catalog import catalog, checked_catalog
from agent.hmi.gate import GatedListener, GatedServer
from agent.hmi.nodes import NAMESPACE, HmiMethod
from agent.logins.access import shared_access
from agent.opcua.certificates import Identity, own_identity

log = logging.getLogger(__name__)

REFRESH_SECONDS = 0.5
"""Between two updates of the nodes. An HMI's screen is rarely faster."""
MOST_MESSAGE_BYTES = 4_000_000
"""It bounds the memory that one client can take."""
_CHUNK_BYTES = 65_535
"""The usual size of an OPC UA transport buffer."""
_SEVERITY = {"fault": 700, "disturbance": 500, "advice": 200}
"""Of 1000. Other events are for the record, at 100."""
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


class _Server(Server):
    async def prepare(self, settings: HmiSettings, identity: Identity, name: str) -> None:
        self.set_endpoint(settings.opcua or "")
        self.set_server_name(f"sitepilot {name}")
        self.product_uri, self.application_type = NAMESPACE, ua.ApplicationType.Server
        chunks = MOST_MESSAGE_BYTES // _CHUNK_BYTES + 1
        self.limits = TransportLimits(_CHUNK_BYTES, _CHUNK_BYTES, chunks, MOST_MESSAGE_BYTES)
        plain = [ua.SecurityPolicyType.NoSecurity] if settings.security == "none" else []
        self.set_security_policy([*plain, *_ENCRYPTED])
        await self.init()
        await self.set_application_uri(identity.uri)
        self.iserver.certificate, self.iserver.private_key = identity.certificate, identity.key
        await self.set_build_info(
            NAMESPACE, "sitepilot", "sitepilot", version("sitepilot"), "", datetime.now(UTC)
        )

    async def listen(self, settings: HmiSettings) -> None:
        """As `start`, but behind our gate, and with no traceback for a port in use."""
        await self._setup_server_nodes()
        for endpoint in self.iserver.endpoints:
            if endpoint.SecurityMode == ua.MessageSecurityMode.None_:
                tokens = endpoint.UserIdentityTokens
                endpoint.UserIdentityTokens = [t for t in tokens if t.TokenType == ua.UserTokenType.Anonymous]
        listener = GatedListener(self.iserver, *settings.opcua_address, self.limits)
        listener.set_policies(self._policies)
        try:
            await listener.start()
        except OSError as error:
            raise cannot_listen("opcua", settings.opcua or "", error) from None
        self.bserver = listener
        await self.iserver.start()

    async def stop(self) -> None:
        # A session with subscriptions outlives its connection, and would keep this whole server in memory.
        for session in list(self.iserver._external_sessions.values()):
            await session.close_session()
        if clock := self.iserver.time_task:  # asyncua would wait for its next tick
            clock.cancel()
            self.iserver.time_task = None
        await super().stop()


class _Publisher:
    def __init__(self, console: Console, space: AddressSpace, events: EventGenerator) -> None:
        self._watch, self._space, self._events = Watch(console), space, events
        self._console, self._site = console, console.site
        self._pending: deque[Event] = deque(maxlen=1000)
        self._wake = asyncio.Event()

    def announce(self, event: Event) -> None:
        self._pending.append(event)
        self._wake.set()

    async def publish(self) -> None:
        """Values go first, so that a client that reads on an event finds what it tells of."""
        if self._site is not self._console.site:
            self._site = self._console.site
            self._space.read_from(catalog(self._site))
        await self._space.show(self._watch.snapshot())
        while self._pending:
            event = self._pending.popleft()
            self._events.event.Severity = _SEVERITY.get(event.kind, 100)
            self._events.event.SourceName = event.kind
            await self._events.trigger(
                event.time, f"{event.operator}: {event.text}" if event.operator else event.text
            )

    async def run(self) -> None:
        failing = False
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(REFRESH_SECONDS):
                    await self._wake.wait()
            self._wake.clear()
            try:
                await self.publish()
                failing = False
            except Exception:
                if not failing:
                    log.exception("The HMI nodes cannot be brought up to date")
                failing = True
                await self._space.disown()


async def _try_port(settings: HmiSettings) -> None:
    """Building the server takes seconds, and the agent tries again and again while the port is taken."""
    loop = asyncio.get_running_loop()
    try:
        (await loop.create_server(asyncio.Protocol, *settings.opcua_address, start_serving=False)).close()
    except OSError as error:
        raise cannot_listen("opcua", settings.opcua or "", error) from None


@contextlib.asynccontextmanager
async def serve_nodes(console: Console, state_dir: Path) -> AsyncIterator[None]:
    """Serve on `hmi.opcua`, if it is set."""
    site = console.site
    if site.hmi.opcua is None:
        yield
        return
    nodes = checked_catalog(site)
    await _try_port(site.hmi)
    hosts = [site.hmi.opcua_address[0], *site.hmi.host_names]
    identity = await asyncio.to_thread(own_identity, state_dir, "hmi", hosts)
    server = _Server(GatedServer(site.hmi, shared_access(state_dir)))
    await server.prepare(site.hmi, identity, site.site.name)
    space = AddressSpace(server, await server.register_namespace(NAMESPACE), nodes)
    await space.build()
    for node in nodes:
        if isinstance(node, HmiMethod):
            server.link_method(
                server.get_node(space.node_id(node.id)), functools.partial(methods.call, console, node)
            )
    publisher = _Publisher(console, space, await server.get_event_generator())
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(console.listen(publisher.announce))
        await publisher.publish()
        stack.push_async_callback(server.stop)
        await server.listen(site.hmi)
        stack.callback(asyncio.create_task(publisher.run()).cancel)
        yield
