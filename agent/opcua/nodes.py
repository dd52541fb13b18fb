"""What a tag is on the server (its type, access and value), and numbers in the form that it takes."""

import math
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.ua_utils import data_type_to_variant_type

from agent.files.site import Signal
from agent.opcua.errors import WriteError, status_name
from agent.opcua.points import FLOAT_ERROR
from agent.opcua.session import Session, plain, status_of

Type = ua.VariantType
WHOLE = {
    Type.Boolean: (0, 1),
    Type.SByte: (-(2**7), 2**7 - 1),
    Type.Byte: (0, 2**8 - 1),
    Type.Int16: (-(2**15), 2**15 - 1),
    Type.UInt16: (0, 2**16 - 1),
    Type.Int32: (-(2**31), 2**31 - 1),
    Type.UInt32: (0, 2**32 - 1),
    Type.Int64: (-(2**63), 2**63 - 1),
    Type.UInt64: (0, 2**64 - 1),
}
_FLOAT_MAX = struct.unpack(">f", b"\x7f\x7f\xff\xff")[0]
SPANS = {**WHOLE, Type.Float: (-_FLOAT_MAX, _FLOAT_MAX), Type.Double: (-math.inf, math.inf)}
WRAP = 32767
"""Counters go from here to 0, so that they fit any DCS's integers."""
_READ, _WRITE = 1, 2
_REFUSALS = {
    "BadNodeIdUnknown": "the server has no such node",
    "BadAttributeIdInvalid": "the node is not a variable",
    "BadNotReadable": "the node cannot be read",
    "BadUserAccessDenied": "our login has no access to the node",
    "BadTooManyMonitoredItems": "the server has no room for more subscribed tags",
}


def refusal(status: int) -> str:
    name = status_name(status)
    return f"{_REFUSALS.get(name, 'the server refused the node')} ({name})"


@dataclass(frozen=True)
class Node:
    """A signal's node as it was when surveyed. Without a `problem`, it has an id, a type and data."""

    signal: Signal
    problem: str | None = None
    id: Any = None
    type: Any = None
    access: int = 0
    data: Any = None

    @property
    def access_text(self) -> str:
        return ("none", "read", "write", "read, write")[self.access & (_READ | _WRITE)]

    @property
    def resolution(self) -> float:
        """The step between the values that it can hold, in site units; 0 for Float and Double."""
        return abs(self.signal.tag.scale) if self.type in WHOLE else 0.0

    def encode(self, value: float) -> ua.Variant:
        """A site value in the node's own type, rounded to the nearest if that is a whole number."""
        if self.problem:
            raise WriteError(f"{self.signal.name}: {self.problem}")
        tag = self.signal.tag
        raw = tag.to_raw(float(value))
        if not math.isfinite(raw):
            raise WriteError(f"{self.signal.name}: {value} is not a finite number")
        raw = round(raw) if self.type in WHOLE else raw
        for what, span in ((self.type.name, SPANS[self.type]), ("its range", tag.range)):
            slack = abs(raw) * FLOAT_ERROR if span is tag.range else 0  # scaling is not exact
            if span and not span[0] - slack <= raw <= span[1] + slack:
                limits = f"{what}, {span[0]:g} to {span[1]:g}"
                raise WriteError(f"{self.signal.name}: the raw value {raw:.7g} does not fit {limits}")
        return ua.Variant(bool(raw) if self.type is Type.Boolean else raw, self.type)

    def wrapped(self, count: int) -> int:
        return count % (min(WRAP, WHOLE.get(self.type, (0, WRAP))[1]) + 1)


def holds(data: ua.DataValue, variant: ua.Variant) -> bool:
    """Whether a read shows a written value. A Double node may stand for a Float in the controller."""
    found = plain(data)
    if variant.VariantType in WHOLE or not isinstance(found, float | int):
        return bool(found == variant.Value)
    return math.isclose(found, variant.Value, rel_tol=4 * FLOAT_ERROR, abs_tol=1e-30)


async def survey(session: Session, signals: Sequence[Signal]) -> dict[str, Node]:
    """Look each signal up. This only reads."""
    ids = {signal.name: session.node(signal) for signal in signals}
    known = {name: node for name, node in ids.items() if not isinstance(node, str)}
    attributes = (ua.AttributeIds.DataType, ua.AttributeIds.UserAccessLevel, ua.AttributeIds.Value)
    columns = [await session.read(list(known.values()), attribute) for attribute in attributes]
    rows = dict(zip(known, zip(*columns, strict=True), strict=True))
    return {
        signal.name: await _describe(session, signal, known[signal.name], *rows[signal.name])
        if signal.name in known
        else Node(signal, str(ids[signal.name]))
        for signal in signals
    }


async def _describe(
    session: Session,
    signal: Signal,
    node: ua.NodeId,
    data_type: ua.DataValue,
    level: ua.DataValue,
    data: ua.DataValue,
) -> Node:
    if plain(data_type) is None:
        return Node(signal, refusal(status_of(data_type) or ua.StatusCodes.BadAttributeIdInvalid), node)
    kind = await _variant_type(session, plain(data_type), data)
    access = plain(level) if isinstance(plain(level), int) else _READ | _WRITE
    problem = None
    if data.Value and isinstance(data.Value.Value, list):
        problem = "the node holds an array, not one number"
    elif kind not in SPANS:
        problem = f"the node's type is {kind.name}, not a number or Boolean"
    elif not access & _READ:
        problem = "our login may not read the node"
    elif signal.output and not access & _WRITE:
        problem = "our login may not write the node"
    elif signal.output and kind is Type.Boolean and signal.kind != "flag":
        problem = "the node's type is Boolean, but a number goes there"
    return Node(signal, problem, node, kind, access, data)


async def _variant_type(session: Session, data_type: ua.NodeId, data: ua.DataValue) -> ua.VariantType:
    number = data_type.Identifier
    if data_type.NamespaceIndex == 0 and isinstance(number, int) and 0 < number <= Type.LocalizedText.value:
        return Type(number)
    # An abstract type such as Number, or a vendor's own: the present value shows what it takes.
    if data.Value and data.Value.VariantType is not Type.Null:
        return data.Value.VariantType
    try:
        kind = await data_type_to_variant_type(session.client.get_node(data_type))
    except (ua.UaError, ValueError):
        return Type.Null
    return Type.Double if kind is Type.Variant else kind


def shared_outputs(session: Session, signals: Sequence[Signal]) -> dict[str, str]:
    """Outputs that share a node with another signal. Only the server can tell that `ns=2` is some URI."""
    owners: dict[ua.NodeId, list[Signal]] = {}
    for signal in signals:
        if (signal.output or not signal.may_share) and not isinstance(node := session.node(signal), str):
            owners.setdefault(node, []).append(signal)
    return {
        signal.name: f"the node is also that of {other.name}"
        for group in owners.values()
        for signal in group
        if signal.output
        for other in group
        if other is not signal
    }
