"""One step of the handshake: raw values to the DCS's output nodes, and the proof that they are there."""

import asyncio
import time
from collections.abc import Callable
from dataclasses import replace

from asyncua import ua

from agent.opcua.errors import AbandonedError, WriteError, status_name
from agent.opcua.link import Link
from agent.opcua.nodes import SPANS, holds
from agent.opcua.points import CODE_BITS, NOT_SCANNED
from agent.opcua.session import DcsSession, plain, status_of

Writes = dict[str, ua.Variant]
"""Signal -> raw value."""
READ_BACK_SECONDS = (0.02, 0.25)
"""The first and the longest pause between reads of a value that has not shown yet."""


def to_site(link: Link, name: str, raw: ua.Variant) -> float:
    return link.output_signals[name].tag.to_site(raw.Value)


async def write(link: Link, session: DcsSession, writes: Writes) -> None:
    statuses = await session.write([(link.outputs[name].id, raw) for name, raw in writes.items()])
    faults, retyped = [], {}
    for (name, raw), status in zip(writes.items(), statuses, strict=True):
        code = status.value & CODE_BITS
        if code == ua.StatusCodes.BadTypeMismatch and (other := _in_next_type(link, name, raw)):
            retyped[name] = other
        elif not status.is_good() or code == ua.StatusCodes.GoodClamped:
            verb = "clamped" if status.is_good() else "refused"
            faults.append(f"{name}: the DCS {verb} the write ({status_name(code)})")
    if faults:
        raise WriteError(_first(faults))
    if retyped:
        await write(link, session, retyped)


def _in_next_type(link: Link, name: str, raw: ua.Variant) -> ua.Variant | None:
    """The same value in the next type that could hold it, where the node's type was only a guess."""
    node = link.outputs[name]
    for n, kind in enumerate(node.other_types):
        if SPANS[kind][0] <= raw.Value <= SPANS[kind][1]:
            link.outputs[name] = node = replace(node, type=kind, other_types=node.other_types[n + 1 :])
            return node.encode(to_site(link, name, raw))
    return None


async def read(link: Link, session: DcsSession, names: list[str]) -> list[ua.DataValue]:
    """Where a server answers reads from a cache that it never fills, its notifications count."""
    async with asyncio.timeout(session.timing.request):
        found = await session.read([link.outputs[name].id for name in names])
    return [
        (link.notified(name) or data) if status_of(data) & CODE_BITS in NOT_SCANNED else data
        for name, data in zip(names, found, strict=True)
    ]


async def read_back(
    link: Link,
    session: DcsSession,
    writes: Writes,
    *,
    patient: bool = True,
    wanted: Callable[[], bool] = lambda: True,
) -> None:
    settle = session.timing.settle if patient else 0.0
    deadline, pause = time.monotonic() + settle, READ_BACK_SECONDS[0]
    while writes:
        late = time.monotonic() >= deadline
        found = await read(link, session, list(writes))
        wrong = {
            n: data for (n, raw), data in zip(writes.items(), found, strict=True) if not holds(data, raw)
        }
        if wrong and late:
            faults = _first([_mismatch(link, n, writes[n], data) for n, data in wrong.items()])
            raise WriteError(f"{faults} after {settle:g} s (opcua.write_seconds)" if patient else faults)
        if writes := {name: writes[name] for name in wrong}:
            await asyncio.sleep(pause)
            pause = min(2 * pause, READ_BACK_SECONDS[1])
            require(wanted)


def _mismatch(link: Link, name: str, raw: ua.Variant, data: ua.DataValue) -> str:
    found, tag = plain(data), link.output_signals[name].tag
    number = isinstance(found, float | int)
    held = f"{tag.to_site(found):.7g}" if number else f"no number ({status_name(status_of(data))})"
    return f"{name}: we wrote {tag.to_site(raw.Value):.7g}, but the DCS holds {held}"


def require(wanted: Callable[[], bool]) -> None:
    if not wanted():
        raise AbandonedError("the advice was withdrawn while it was being written")


def _first(faults: list[str]) -> str:
    return faults[0] + (f" (and {len(faults) - 1} more)" if len(faults) > 1 else "")
