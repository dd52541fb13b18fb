"""One session with the DCS: node ids as this server numbers them, and calls cut to its limits."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from asyncua import ua

from agent.files.site import Signal, SiteFile
from agent.opcua import login
from agent.opcua.certificates import expiry_warning
from agent.opcua.client import DcsClient
from agent.opcua.errors import CALL_FAILURES, LinkError
from agent.opcua.pinned import Certificate
from agent.opcua.timing import Timing
from models.errors import InputError
from models.schema import nearest, shown

SIMULATOR = "urn:sitepilot:simulator"
"""Our simulator's own namespace, and the product that it says it is."""
MOST_PER_CALL = 500
"""Whatever the server allows: decoding a longer answer would hold up the event loop."""
BEST_LEVEL, HEALTHY_LEVEL = 255, 200
"""ServiceLevel, as in OPC 10000-4, 6.6.2.4.2. Below the second, a server is degraded."""
_LEVELS_WITHOUT_DATA = {0: "under maintenance", 1: "no data"}
CACHED_MS = 2**31 - 1
"""The MaxAge of a read that a server is to answer without asking its controller."""
_STATED_LIMITS = {
    "read": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead,
    "write": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite,
    "subscribe": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall,
    "browse": ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerBrowse,
}
_PROBED = (
    ua.ObjectIds.Server_ServerStatus_State,
    ua.ObjectIds.Server_ServiceLevel,
    ua.ObjectIds.Server_NamespaceArray,
)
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
Result = TypeVar("Result", ua.DataValue, ua.StatusCode, ua.MonitoredItemCreateResult, ua.BrowseResult)
Call = Callable[[list[Item]], Awaitable[list[Result]]]


def standard_node(number: Any) -> ua.NodeId:
    return ua.NodeId(number)


class DcsSession:
    def __init__(self, site: SiteFile, endpoint: str, timing: Timing, read_only: bool) -> None:
        if site.opcua is None:
            raise InputError("opcua: this table is required in order to connect to a DCS")
        self.site, self.settings, self.timing, self._read_only = site, site.opcua, timing, read_only
        self.endpoint, self.client = endpoint, DcsClient(endpoint, timing)
        self.policy = ""
        self.certificates: dict[str, Certificate] = {}
        """By whose they are."""
        self.limits = dict.fromkeys(_STATED_LIMITS, MOST_PER_CALL)
        self.last_word: tuple[ua.NodeId, ua.Variant] | None = None
        """Written as the session closes. A frozen server that wakes finds it behind our unanswered writes."""
        self.namespaces: list[str] = []
        self.level = BEST_LEVEL
        """The ServiceLevel at the last probe. A server that states none counts as healthy."""
        self.unfit: str | None = None
        """Why, by its own account at the last probe, the server's data cannot be trusted."""
        self._server_certificate: Certificate | None = None
        self._indexes_used: dict[str, int] = {}
        self._ended = False

    async def open(self, state_dir: Path) -> None:
        endpoints = await login.list_endpoints(self.endpoint, self.timing)
        offer = login.choose_offer(self.endpoint, endpoints, self.settings)
        self.certificates = await login.log_in(self.client, self.settings, offer, state_dir)
        self.policy, self._server_certificate = login.policy_name(offer.policy), offer.certificate
        stated = await self.read([standard_node(number) for number in _STATED_LIMITS.values()])
        for kind, limit in zip(_STATED_LIMITS, map(plain, stated), strict=True):
            if isinstance(limit, int) and limit > 0:
                self.limits[kind] = min(limit, self.limits[kind])
        await self.probe()

    def warnings(self) -> list[str]:
        return [text for pair in self.certificates.items() if (text := expiry_warning(*pair))]

    def require_trust(self, state_dir: Path) -> None:
        """Raise if trust in the server has been withdrawn since the session opened."""
        if self._server_certificate:
            login.require_trust(self._server_certificate, state_dir)

    async def probe(self) -> None:
        """Ask the server how it is. Raises unless our node ids still mean what they did."""
        state, level, namespaces = map(plain, await self.read([standard_node(number) for number in _PROBED]))
        self.level = level if isinstance(level, int) and self.settings.use_service_level else BEST_LEVEL
        self.unfit = None
        if isinstance(state, int) and state != ua.ServerState.Running:
            self.unfit = f"the server's state is {_STATES.get(state, state)}, not Running"
        elif self.level in _LEVELS_WITHOUT_DATA:
            self.unfit = f"the server's ServiceLevel is {self.level} ({_LEVELS_WITHOUT_DATA[self.level]})"
        if not isinstance(namespaces, list):
            raise LinkError(self.unfit or "the server does not show its list of namespaces")
        if any(namespaces[index : index + 1] != [uri] for uri, index in self._indexes_used.items()):
            self._ended, self.last_word = True, None  # our ids may now be those of other nodes
            raise LinkError("the server renumbered its namespaces")
        self.namespaces = [uri or "" for uri in namespaces]

    async def require_fit(self) -> None:
        await self.probe()
        if self.unfit:
            raise LinkError(self.unfit)

    async def is_simulator(self) -> bool:
        """A gateway can list another server's namespace, but it does not take on that server's name."""
        (product,) = await self.read([standard_node(ua.ObjectIds.Server_ServerStatus_BuildInfo_ProductUri)])
        return plain(product) == SIMULATOR and SIMULATOR in self.namespaces

    def node(self, signal: Signal) -> ua.NodeId | str:
        """The signal's node id on this server, or why it has none."""
        name = self.site.node_name(signal.tag)
        index: Any = name.ns
        if name.uri is not None:
            if name.uri not in self.namespaces:
                return f"the server has no namespace {shown(name.uri)}; {nearest(name.uri, self.namespaces)}"
            index = self._indexes_used[name.uri] = self.namespaces.index(name.uri)
        identifier: Any = name.identifier
        return ua.NodeId(identifier, index)

    async def read(
        self,
        nodes: Sequence[ua.NodeId],
        attribute: ua.AttributeIds = ua.AttributeIds.Value,
        max_age_ms: float = 0,
    ) -> list[ua.DataValue]:
        """With no `max_age_ms`, a gateway asks its controller for each value, however long that takes."""

        def call(chunk: list[ua.NodeId]) -> Awaitable[list[ua.DataValue]]:
            wanted = [ua.ReadValueId(node, attribute) for node in chunk]
            return self.client.uaclient.read(ua.ReadParameters(max_age_ms, NodesToRead=wanted))

        return await self.in_chunks("read", nodes, isolating(call, lambda s: ua.DataValue(StatusCode=s)))

    async def write(self, writes: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        """A status for each write. Some may have been made even if this raises."""
        if self._read_only:
            raise LinkError("this connection is read-only")

        def send(chunk: list[tuple[ua.NodeId, ua.Variant]]) -> Awaitable[list[ua.StatusCode]]:
            if self._ended:  # nothing may follow the last word
                raise ConnectionError
            return self._send(chunk)

        return await self.in_chunks("write", writes, send, self.timing.request)

    async def _send(self, writes: Sequence[tuple[ua.NodeId, ua.Variant]]) -> list[ua.StatusCode]:
        # The value alone: strict servers refuse a timestamp or a status.
        values = [ua.DataValue(variant, StatusCode=None) for _, variant in writes]
        return await self.client.uaclient.write_attributes([node for node, _ in writes], values)

    async def in_chunks(
        self, kind: str, items: Sequence[Item], call: Call[Item, Result], seconds: float | None = None
    ) -> list[Result]:
        """One result for each item. A limit that the server did not state is found by halving.

        Each call gets `seconds`, and at most the timing's `session`.
        """
        results: list[Result] = []
        while chunk := list(items[len(results) : len(results) + self.limits[kind]]):
            try:
                async with asyncio.timeout(seconds):
                    answers = await _cancellable(call(chunk)) or []
            except ua.UaStatusCodeError as error:
                if error.code not in _TOO_LONG or len(chunk) == 1:
                    raise
                self.limits[kind] = (len(chunk) + 1) // 2
                continue
            if len(answers) != len(chunk):
                raise LinkError(f"the server gave {len(answers)} results for {len(chunk)} items")
            results += answers
        return results

    async def end_writes(self, seconds: float) -> None:
        """Write the last word, waiting `seconds` at most, and refuse every write after it."""
        last_word, self.last_word, self._ended = self.last_word, None, True
        if last_word:
            with contextlib.suppress(LinkError, *CALL_FAILURES):
                await self.in_chunks("write", [last_word], self._send, seconds)

    async def close(self) -> None:
        """Takes a bounded time, even on a frozen server."""
        try:
            await self.end_writes(self.timing.close)
        finally:
            await self._disconnect()

    async def _disconnect(self) -> None:
        # A task of its own, because asyncua swallows a cancellation that arrives while it disconnects.
        leaving = asyncio.create_task(self.client.disconnect())
        try:
            await asyncio.wait([leaving], timeout=self.timing.close)
        finally:
            self.client.disconnect_socket()  # fails the call that `leaving` may wait for, which ends it


async def _cancellable(call: Awaitable[list[Result]]) -> list[Result]:
    try:
        return await call
    except asyncio.CancelledError:
        # asyncua may raise a subclass, which Python 3.11's asyncio.timeout does not know for its own.
        raise asyncio.CancelledError from None


@contextlib.asynccontextmanager
async def open_session(
    site: SiteFile, endpoint: str, state_dir: Path, timing: Timing, *, read_only: bool
) -> AsyncIterator[DcsSession]:
    session = DcsSession(site, endpoint, timing, read_only)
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
