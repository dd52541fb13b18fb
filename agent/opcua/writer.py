"""Advice out to the DCS: values, read-back, sequence, valid.

The DCS trusts our values while valid is true and the heartbeat moves. So whatever goes wrong, one of the two
must fail: valid is cleared at once, and until that is confirmed the heartbeat stands still.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

from asyncua import ua

from agent.opcua.errors import CALL_FAILURES, AbandonedError, LinkError, WriteError, describe, status_name
from agent.opcua.link import Link
from agent.opcua.nodes import SPANS, Node, holds
from agent.opcua.points import CODE_BITS, NOT_SCANNED, Point
from agent.opcua.session import Session, plain, status_of

HEARTBEAT, VALID, SEQUENCE = "opcua.heartbeat", "opcua.valid", "opcua.sequence"
Writes = dict[str, ua.Variant]
"""Signal -> raw value."""
READ_BACK_SECONDS = (0.02, 0.25)
"""The first and the longest pause between reads of a value that has not shown yet."""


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
        self._confirmed_in: Session | None = None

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
            name: self._to_site(name, self._link.outputs[name].encode(value))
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
    ) -> Published:
        """Write `values`, in site units, and mark them valid; or raise WriteError, having cleared valid.

        `values` is the whole set that valid vouches for. With `only_changed`, those that stand confirmed
        already are read back but not written again. A slow DCS takes many seconds over a set, so it is
        abandoned as soon as it is no longer `wanted`.
        """
        async with self._lock:
            session = self._session()
            try:
                with _as_write_error():
                    return await self._publish(session, values, sequence, only_changed, wanted)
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
                    await self._write(
                        session, {n: o.encode(0) for n, o in nodes.items() if o.signal.kind == "flag"}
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
                await self._write(session, {HEARTBEAT: node.encode(node.wrapped(count))})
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
                    await self._read_back(session, self._confirmed, patient=False)
            except WriteError as error:
                raise await self._withdraw(session, error) from None

    def _session(self) -> Session:
        if self._link.read_only:
            raise WriteError("the link is read-only")
        if self._link.session is None:
            raise WriteError(f"the link to the DCS is down: {self._link.problem}")
        return self._link.session

    async def _publish(
        self,
        session: Session,
        values: Mapping[str, float],
        sequence: int,
        only_changed: bool,
        wanted: Callable[[], bool],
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
        cuts = {name: raw for name, raw in writes.items() if _is_cut(nodes[name], values[name])}
        raises = {name: raw for name, raw in writes.items() if name not in cuts}
        confirmed = kept
        # A raise may need the steam that a cut frees. With the raises, all values are read back.
        for step in (cuts, raises, *steps):
            _require(wanted)
            await self._write(session, step)
            confirmed = confirmed | step
            await self._read_back(session, confirmed if step is raises else step, wanted=wanted)
        self._confirmed, self._confirmed_in = confirmed, session
        written = round(self._to_site(SEQUENCE, confirmed[SEQUENCE])) if SEQUENCE in confirmed else None
        return Published(self.rounded(values), written)

    def _unchanged(self, values: Mapping[str, float]) -> Writes:
        old, nodes = self._confirmed, self._link.outputs
        return {n: old[n] for n, value in values.items() if n in old and nodes[n].encode(value) == old[n]}

    def _to_site(self, name: str, raw: ua.Variant) -> float:
        return self._link.output_signals[name].tag.to_site(raw.Value)

    async def _write(self, session: Session, writes: Writes) -> None:
        statuses = await session.write([(self._link.outputs[name].id, raw) for name, raw in writes.items()])
        faults, retyped = [], {}
        for (name, raw), status in zip(writes.items(), statuses, strict=True):
            code = status.value & CODE_BITS
            if code == ua.StatusCodes.BadTypeMismatch and (other := self._in_next_type(name, raw)):
                retyped[name] = other
            elif not status.is_good() or code == ua.StatusCodes.GoodClamped:
                verb = "clamped" if status.is_good() else "refused"
                faults.append(f"{name}: the DCS {verb} the write ({status_name(code)})")
        if faults:
            raise WriteError(_first(faults))
        if retyped:
            await self._write(session, retyped)

    def _in_next_type(self, name: str, raw: ua.Variant) -> ua.Variant | None:
        """The same value in the next type that could hold it, where the node's type was only a guess."""
        node = self._link.outputs[name]
        for n, kind in enumerate(node.other_types):
            if SPANS[kind][0] <= raw.Value <= SPANS[kind][1]:
                self._link.outputs[name] = node = replace(
                    node, type=kind, other_types=node.other_types[n + 1 :]
                )
                return node.encode(self._to_site(name, raw))
        return None

    async def _read(self, session: Session, names: list[str]) -> list[ua.DataValue]:
        """Where a server answers reads from a cache that it never fills, its notifications count."""
        async with asyncio.timeout(session.timing.request):
            found = await session.read([self._link.outputs[name].id for name in names])
        return [
            (self._link.notified(name) or data) if status_of(data) & CODE_BITS in NOT_SCANNED else data
            for name, data in zip(names, found, strict=True)
        ]

    async def _read_back(
        self,
        session: Session,
        writes: Writes,
        *,
        patient: bool = True,
        wanted: Callable[[], bool] = lambda: True,
    ) -> None:
        settle = session.timing.settle if patient else 0.0
        deadline, pause = time.monotonic() + settle, READ_BACK_SECONDS[0]
        while writes:
            late = time.monotonic() >= deadline
            found = await self._read(session, list(writes))
            wrong = {
                n: data for (n, raw), data in zip(writes.items(), found, strict=True) if not holds(data, raw)
            }
            if wrong and late:
                faults = _first([self._mismatch(n, writes[n], data) for n, data in wrong.items()])
                raise WriteError(f"{faults} after {settle:g} s (opcua.write_seconds)" if patient else faults)
            if writes := {name: writes[name] for name in wrong}:
                await asyncio.sleep(pause)
                pause = min(2 * pause, READ_BACK_SECONDS[1])
                _require(wanted)

    def _mismatch(self, name: str, raw: ua.Variant, data: ua.DataValue) -> str:
        found, tag = plain(data), self._link.output_signals[name].tag
        number = isinstance(found, float | int)
        held = f"{tag.to_site(found):.7g}" if number else f"no number ({status_name(status_of(data))})"
        return f"{name}: we wrote {tag.to_site(raw.Value):.7g}, but the DCS holds {held}"

    async def _withdraw(self, session: Session, error: WriteError) -> WriteError:
        """Clear valid after `error`, and return the error to raise."""
        self._confirmed = {}
        try:
            if VALID in self._link.output_signals:
                await self._clear(session)
        except WriteError:
            return WriteError(f"{error}; valid could not be cleared, so the heartbeat stops until it is")
        return error

    async def _clear(self, session: Session) -> None:
        with _as_write_error():
            try:
                await self._write_false(session)
            except WriteError:
                await self._link.survey_outputs(session, [VALID])  # its type may have changed
                await self._write_false(session)

    async def _write_false(self, session: Session) -> None:
        node = self._link.outputs[VALID]
        false = node.encode(0)
        session.last_word = (node.id, false)
        await self._write(session, {VALID: false})
        await self._read_back(session, {VALID: false})
        session.last_word = None

    async def _keep_clear(self, session: Session) -> None:
        """Valid may be true from before this connection, or from a write that timed out and landed late."""
        if VALID not in self._link.output_signals:
            return
        node = self._link.outputs[VALID]
        # Read outside the lock, so that the heartbeat goes on while a slow DCS takes its first set.
        if node.problem or not holds((await self._read(session, [VALID]))[0], node.encode(0)):
            async with self._lock:
                if not self.valid:
                    await self._clear(session)


def _require(wanted: Callable[[], bool]) -> None:
    if not wanted():
        raise AbandonedError("the advice was withdrawn while it was being written")


def _is_cut(node: Node, value: float) -> bool:
    """Against what the DCS holds now. A value that is not known to fall goes with the raises."""
    point = Point(node.signal)
    point.take(node.data)
    return point.value is not None and value < point.value


def _next_sequence(node: Node, sequence: int) -> ua.Variant:
    """The DCS acts on a change, so the number that it holds, perhaps from our last run, is passed over."""
    raw = node.encode(node.wrapped(sequence))
    return node.encode(node.wrapped(sequence + 1)) if holds(node.data, raw) else raw


def _first(faults: list[str]) -> str:
    return faults[0] + (f" (and {len(faults) - 1} more)" if len(faults) > 1 else "")


@contextlib.contextmanager
def _as_write_error() -> Iterator[None]:
    try:
        yield
    except (LinkError, *CALL_FAILURES) as error:
        raise WriteError(f"the write was not confirmed: {describe(error)}") from None
