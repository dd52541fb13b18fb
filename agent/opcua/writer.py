"""Advice out to the DCS: values, read-back, sequence, valid.

The DCS trusts our values while valid is true and the heartbeat moves. So whatever goes wrong, one of the two
must fail: valid is cleared at once, and until that is confirmed the heartbeat stands still.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from asyncua import ua

from agent.opcua.errors import CALL_FAILURES, LinkError, WriteError, describe
from agent.opcua.link import Link
from agent.opcua.nodes import Node, holds
from agent.opcua.points import Point
from agent.opcua.session import DcsSession
from agent.opcua.transfer import Writes, read, read_back, require, to_site, write

HEARTBEAT, VALID, SEQUENCE = "opcua.heartbeat", "opcua.valid", "opcua.sequence"


class Published(NamedTuple):
    values: dict[str, float]
    """As the DCS holds them, in site units: rounded where a node is an integer."""
    sequence: int | None
    """As written; None without a sequence tag."""


class Writer:
    """Writes output signals and nothing else. It keeps no queue: what fails is never sent again."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._lock = asyncio.Lock()
        self._confirmed: Writes = {}
        """What valid vouches for, and valid itself. Empty when valid should be false."""
        self._confirmed_in: DcsSession | None = None

    @property
    def valid(self) -> bool:
        """Whether a publication stands, confirmed over the present connection."""
        return bool(self._confirmed) and self._confirmed_in is self._link.session

    def resolution(self, signal: str) -> float:
        """The step between the values that an output can hold, in site units; 0 if it has none."""
        node = self._link.outputs.get(signal)
        return node.resolution if node else 0.0

    def rounded(self, values: Mapping[str, float]) -> dict[str, float]:
        """`values` as `publish` would leave them, so that they can be checked first. It writes nothing."""
        return {
            name: to_site(self._link, name, self._link.outputs[name].encode(value))
            if self.resolution(name)
            else value
            for name, value in values.items()
        }

    async def publish(
        self,
        values: Mapping[str, float],
        sequence: int,
        *,
        only_changed: bool = False,
        wanted: Callable[[], bool] = lambda: True,
        depths: Mapping[str, int] = {},
    ) -> Published:
        """Write `values`, in site units, and mark them valid; or raise WriteError, having cleared valid.

        `values` is the whole set that valid vouches for. With `only_changed`, those that stand confirmed
        already are read back but not written again. A slow DCS takes many seconds over a set, so it is
        abandoned as soon as it is no longer `wanted`. `depths` marks utilities' makers: see `_in_order`.
        """
        async with self._lock:
            session = self._session()
            try:
                with _as_write_error():
                    return await self._publish(session, values, sequence, only_changed, wanted, depths)
            except WriteError as error:
                raise await self._withdraw(session, error) from None
            except BaseException:
                self._confirmed = {}  # the next beat clears valid, or else the session's last word
                raise

    async def invalidate(self) -> None:
        """Clear valid. Raises WriteError unless the DCS confirms it."""
        async with self._lock:
            self._confirmed = {}
            if VALID in self._link.output_signals:
                await self._clear(session := self._session())
                # An area's own flag must not outlive its tags, should they leave the site file.
                nodes = {
                    n: o for n, o in self._link.outputs.items() if o.signal.multi_grade and not o.problem
                }
                with contextlib.suppress(WriteError), _as_write_error():
                    await write(
                        self._link,
                        session,
                        {n: o.encode(0) for n, o in nodes.items() if o.signal.kind == "flag"},
                    )

    async def beat(self, count: int) -> None:
        """Write the heartbeat, wrapped to fit. With no publication standing, valid must first be false."""
        if HEARTBEAT not in self._link.output_signals:
            return
        session = self._session()
        with _as_write_error():
            if not self.valid:
                await self._keep_clear(session)
            node = self._link.outputs[HEARTBEAT]
            try:
                await write(self._link, session, {HEARTBEAT: node.encode(node.wrapped(count))})
            except WriteError:
                await self._link.survey_outputs(session, [HEARTBEAT])  # its type may have changed
                raise

    async def verify(self) -> None:
        """Raise WriteError, having cleared valid, if the DCS no longer holds the last publication."""
        async with self._lock:
            if not self._confirmed:
                return
            try:
                session = self._session()
            except WriteError:
                self._confirmed = {}
                raise
            try:
                with _as_write_error():
                    if not self.valid:
                        raise WriteError("the connection to the DCS was lost since the advice was written")
                    await read_back(self._link, session, self._confirmed, patient=False)
            except WriteError as error:
                raise await self._withdraw(session, error) from None

    def _session(self) -> DcsSession:
        if self._link.read_only:
            raise WriteError("the link is read-only")
        if self._link.session is None:
            raise WriteError(f"the link to the DCS is down: {self._link.problem}")
        return self._link.session

    async def _publish(
        self,
        session: DcsSession,
        values: Mapping[str, float],
        sequence: int,
        only_changed: bool,
        wanted: Callable[[], bool],
        depths: Mapping[str, int],
    ) -> Published:
        for name in values:
            if name not in self._link.output_signals or name in (HEARTBEAT, VALID, SEQUENCE):
                raise WriteError(f"{name}: not an output that takes advice")
        if not self._link.connected:
            raise WriteError(f"the link to the DCS is down: {self._link.problem}")
        kept = self._unchanged(values) if only_changed and self.valid else {}
        handshake = [name for name in (SEQUENCE, VALID) if name in self._link.output_signals]
        async with asyncio.timeout(session.timing.request):
            await session.require_fit()
            nodes = await self._link.survey_outputs(
                session, [*(n for n in values if n not in kept), *handshake]
            )
        # Everything is encoded before anything is sent, so that one unfit value changes nothing.
        writes = {name: nodes[name].encode(value) for name, value in values.items() if name not in kept}
        # A multi-grade area's own valid flag vouches for other values, so it is set only after them.
        flags = {n: writes.pop(n) for n in list(writes) if nodes[n].signal.kind == "flag" and values[n]}
        steps = [flags] if flags else []
        if SEQUENCE in nodes:
            steps.append({SEQUENCE: _next_sequence(nodes[SEQUENCE], sequence)})
        if VALID in nodes:
            steps.append({VALID: nodes[VALID].encode(1)})
            # However this session ends, valid is cleared first.
            session.last_word = (nodes[VALID].id, nodes[VALID].encode(0))
        *firsts, raises = _in_order(writes, {n for n in writes if _is_cut(nodes[n], values[n])}, depths)
        confirmed = kept
        # With the last raises, all values are read back.
        for step in (*firsts, raises, *steps):
            require(wanted)
            await write(self._link, session, step)
            confirmed = confirmed | step
            await read_back(self._link, session, confirmed if step is raises else step, wanted=wanted)
        self._confirmed, self._confirmed_in = confirmed, session
        written = round(to_site(self._link, SEQUENCE, confirmed[SEQUENCE])) if SEQUENCE in confirmed else None
        return Published(self.rounded(values), written)

    def _unchanged(self, values: Mapping[str, float]) -> Writes:
        old, nodes = self._confirmed, self._link.outputs
        return {n: old[n] for n, value in values.items() if n in old and nodes[n].encode(value) == old[n]}

    async def _withdraw(self, session: DcsSession, error: WriteError) -> WriteError:
        """Clear valid after `error`, and return the error to raise."""
        self._confirmed = {}
        try:
            if VALID in self._link.output_signals:
                await self._clear(session)
        except WriteError:
            return WriteError(f"{error}; valid could not be cleared, so the heartbeat stops until it is")
        return error

    async def _clear(self, session: DcsSession) -> None:
        with _as_write_error():
            try:
                await self._write_false(session)
            except WriteError:
                await self._link.survey_outputs(session, [VALID])  # its type may have changed
                await self._write_false(session)

    async def _write_false(self, session: DcsSession) -> None:
        node = self._link.outputs[VALID]
        false = node.encode(0)
        session.last_word = (node.id, false)
        await write(self._link, session, {VALID: false})
        await read_back(self._link, session, {VALID: false})
        session.last_word = None

    async def _keep_clear(self, session: DcsSession) -> None:
        """Valid may be true from before this connection, or from a write that timed out and landed late."""
        if VALID not in self._link.output_signals:
            return
        node = self._link.outputs[VALID]
        # Read outside the lock, so that the heartbeat goes on while a slow DCS takes its first set.
        if node.problem or not holds((await read(self._link, session, [VALID]))[0], node.encode(0)):
            async with self._lock:
                if not self.valid:
                    await self._clear(session)


def _in_order(writes: Writes, cuts: set[str], depths: Mapping[str, int]) -> list[Writes]:
    """Steps after each of which the utilities suffice, as far as an order can see to that.

    The users' cuts come first, and their raises last. Between them the makers are raised, the deepest
    first, and then cut, the deepest last.
    """
    steps: dict[tuple[int, int], Writes] = {(0, 0): {}, (3, 0): {}}
    for name, raw in writes.items():
        depth = depths.get(name, 0)
        place = ((2, depth) if depth else (0, 0)) if name in cuts else ((1, -depth) if depth else (3, 0))
        steps.setdefault(place, {})[name] = raw
    return [steps[place] for place in sorted(steps)]


def _is_cut(node: Node, value: float) -> bool:
    """Against what the DCS holds now. A value that is not known to fall goes with the raises."""
    point = Point(node.signal)
    point.take(node.data)
    return point.value is not None and value < point.value


def _next_sequence(node: Node, sequence: int) -> ua.Variant:
    """The DCS acts on a change, so the number that it holds, perhaps from our last run, is passed over."""
    raw = node.encode(node.wrapped(sequence))
    return node.encode(node.wrapped(sequence + 1)) if holds(node.data, raw) else raw


@contextlib.contextmanager
def _as_write_error() -> Iterator[None]:
    try:
        yield
    except (LinkError, *CALL_FAILURES) as error:
        raise WriteError(f"the write was not confirmed: {describe(error)}") from None
