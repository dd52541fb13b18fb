"""One session with the DCS: node ids as this server numbers them, and calls cut to its limits."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua
from cryptography import x509

from agent.files.site import Signal, SiteFile
from agent.opcua import login
from agent.opcua.certificates import expiry_warning
from agent.opcua.errors import CALL_FAILURES, LinkError
from agent.opcua.timing import Timing
from models.errors import InputError
from models.schema import nearest, shown

SIMULATOR = "urn:sitepilot:simulator"
"""Our simulator's own namespace, and the product that it says it is."""
MOST_PER_CALL = 500
"""Whatever the server allows: decoding a longer answer would hold up the event loop."""
_STATED_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "subscribe": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
}
_TOO_LONG = {
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
    ua.StatusCodes.BadEncodingLimitsExceeded,
}
NO_ROOM = ua.StatusCodes.BadTooManyMonitoredItems
_ONE_ITEMS_FAULT = {
    NO_ROOM,
    ua.StatusCodes.BadNodeIdInvalid,
    ua.StatusCodes.BadNodeIdUnknown,
    ua.StatusCodes.BadNotReadable,
    ua.StatusCodes.BadUserAccessDenied,
}
_STATES = {state.value: state.name for state in ua.ServerState}
Item = TypeVar("Item")
Result = TypeVar("Result", ua.DataValue, ua.StatusCode, ua.MonitoredItemCreateResult)
Call = Callable[[list[Item]], Awaitable[list[Result]]]


def standard_node(number: Any) -> ua.NodeId:
    return ua.NodeId(number)


class Session:
    def __init__(self, site: SiteFile, timing: Timing, read_only: bool) -> None:
        if site.opcua is None:
            raise InputError("opcua: this table is required in order to connect to a DCS")
        self.site, self.settings, self.timing, self._read_only = site, site.opcua, timing, read_only
        self.client = login.new_client(site.opcua, timing)
        self.policy = ""
        self.certificates: dict[str, x509.Certificate] = {}
        """By whose they are."""
        self.limits = dict.fromkeys(_STATED_LIMITS, MOST_PER_CALL)
        self.last_word: tuple[ua.NodeId, ua.Variant] | None = None
        """Written as the session closes. A frozen server that wakes finds it behind our unanswered writes."""
        self._server_certificate: x509.Certificate | None = None
        self._namespaces: list[str] = []
        self._indexes_used: dict[str, int] = {}
        self._ended = False

    async def open(self, state_dir: Path) -> None:
        offer = await login.discover(self.settings, self.timing)
        self.certificates = await login.log_in(self.client, self.settings, offer, state_dir)
        self.policy, self._server_certificate = login.policy_name(offer.policy), offer.certificate
        stated = await self.read([standard_node(number) for number in _STATED_LIMITS.values()])
        for kind, limit in zip(_STATED_LIMITS, map(plain, stated), strict=True):
            if isinstance(limit, int) and limit > 0:
                self.limits[kind] = min(limit, MOST_PER_CALL)
        await self.probe()

    def warnings(self) -> list[str]:
        return [text for pair in self.certificates.items() if (text := expiry_warning(*pair))]

    def require_trust(self, state_dir: Path) -> None:
        """Raise if trust in the server has been withdrawn since the session opened."""
        if self._server_certificate:
            login.require_trust(self._server_certificate, state_dir)

    async def probe(self) -> None:
        """Raise unless the server is running and our node ids still mean what they did."""
        numbers = (ua.ObjectIds.Server_ServerStatus_State, ua.ObjectIds.Server_NamespaceArray)
        state, namespaces = map(plain, await self.read([standard_node(number) for number in numbers]))
        if isinstance(state, int) and state != ua.ServerState.Running:
            raise LinkError(f"the server's state is {_STATES.get(state, state)}, not Running")
        if not isinstance(namespaces, list):
            raise LinkError("the server does not show its list of namespaces")
        if any(namespaces[index : index + 1] != [uri] for uri, index in self._indexes_used.items()):
            self._ended, self.last_word = True, None  # our ids may now be those of other nodes
            raise LinkError("the server renumbered its namespaces")
        self._namespaces = [uri or "" for uri in namespaces]

    async def is_simulator(self) -> bool:
        """A gateway can list another server's namespace, but it does not take on that server's name."""
        (product,) = await self.read([standard_node(ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductUri)])
        return plain(product) == SIMULATOR and SIMULATOR in self._namespaces

    def node(self, signal: Signal) -> ua.NodeId | str:
        """The signal's node id on this server, or why it has none."""
        name = self.site.node_name(signal.tag)
        index: Any = name.ns
        if name.uri is not None:
            if name.uri not in self._namespaces:
                return f"the server has no namespace {shown(name.uri)}; {nearest(name.uri, self._namespaces)}"
            index = self._indexes_used[name.uri] = self._namespaces.index(name.uri)
        identifier: Any = name.identifier
        return ua.NodeId(identifier, index)

    async def read(
        self, nodes: Sequence[ua.NodeId], attribute: ua.AttributeIds = ua.AttributeIds.Value
    ) -> list[ua.DataValue]:
        def call(chunk: list[ua.NodeId]) -> Awaitable[list[ua.DataValue]]:
            return self.client.uaclient.read_attributes(chunk, attribute)

        return await self.in_chunks("read", nodes, isolating(call, lambda s: ua.DataValue(StatusCode=s)))

    async def write(self, writes: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """A status for each write. Some may have been made even if this raises."""
        if self._read_only:
            raise LinkError("this connection is read-only")

        def send(chunk: list[tuple[ua.NodeId, ua.Variant]]) -> Awaitable[list[ua.StatusCode]]:
            if self._ended:  # nothing may follow the last word
                raise ConnectionError
            return self._send(chunk)

        return await self.in_chunks("write", writes, send)

    async def _send(self, writes: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        # The value alone: strict servers refuse a timestamp or a status.
        values = [ua.DataValue(variant, StatusCode=None) for _, variant in writes]
        return await self.client.uaclient.write_attributes([node for node, _ in writes], values)

    async def in_chunks(self, kind: str, items: Sequence[Item], call: Call[Item, Result]) -> list[Result]:
        """One result for each item. A limit that the server did not state is found by halving."""
        results: list[Result] = []
        while chunk := list(items[len(results) : len(results) + self.limits[kind]]):
            try:
                answers = await call(chunk) or []
            except asyncio.CancelledError:
                # asyncua may raise a subclass, which Python 3.11's asyncio.timeout does not know for its own.
                raise asyncio.CancelledError from None
            except ua.UaStatusCodeError as error:
                if error.code not in _TOO_LONG or len(chunk) == 1:
                    raise
                self.limits[kind] = (len(chunk) + 1) // 2
                continue
            if len(answers) != len(chunk):
                raise LinkError(f"the server gave {len(answers)} results for {len(chunk)} items")
            results += answers
        return results

    async def close(self) -> None:
        """Takes a bounded time, even on a frozen server."""
        self._ended = True
        try:
            if self.last_word:
                with contextlib.suppress(LinkError, *CALL_FAILURES):
                    async with asyncio.timeout(self.timing.close):
                        await self.in_chunks("write", [self.last_word], self._send)
        finally:
            await self._disconnect()

    async def _disconnect(self) -> None:
        # A task of its own, because asyncua swallows a cancellation that arrives while it disconnects.
        leaving = asyncio.create_task(self.client.disconnect())
        try:
            await asyncio.wait([leaving], timeout=self.timing.close)
        finally:
            self.client.disconnect_socket()  # fails the call that `leaving` may wait for, which ends it


@contextlib.asynccontextmanager
async def open_session(
    site: SiteFile, state_dir: Path, timing: Timing, *, read_only: bool
) -> AsyncIterator[Session]:
    session = Session(site, timing, read_only)
    try:
        await session.open(state_dir)
        yield session
    finally:
        await session.close()


def isolating(call: Call[Item, Result], refused: Callable[[ua.StatusCode], Result]) -> Call[Item, Result]:
    """For servers that fail a whole call over one item: halve it until that item stands alone."""

    async def attempt(items: list[Item]) -> list[Result]:
        try:
            return await call(items)
        except ua.UaStatusCodeError as error:
            if error.code not in _ONE_ITEMS_FAULT:
                raise
            result = refused(ua.StatusCode(error.code))
            if len(items) == 1:
                return [result]
            first, rest = await attempt(items[: len(items) // 2]), items[len(items) // 2 :]
            full = error.code == NO_ROOM and first[-1] == result
            return first + ([result] * len(rest) if full else await attempt(rest))

    return attempt


def status_of(data: ua.DataValue) -> int:
    return data.StatusCode.value if data.StatusCode else 0


def plain(data: ua.DataValue) -> Any:
    """The value, or None unless its status is good."""
    return data.Value.Value if data.Value and not status_of(data) >> 30 else None
