"""What a tag is on the server (its type, access and value), and numbers in the form that it takes."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from agent.files.site import Signal
from agent.opcua.errors import WriteError, status_name
from agent.opcua.points import FLOAT_ERROR, WAITING
from agent.opcua.properties import standard_type
from agent.opcua.session import DcsSession, plain, status_of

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
_NO_SUCH_VARIABLE = (
    ua.StatusCodes.BadNodeIdUnknown,
    ua.StatusCodes.BadNodeIdInvalid,
    ua.StatusCodes.BadAttributeIdInvalid,
)
_SIGNED = (Type.Int32, Type.Int16, Type.Int64, Type.SByte)
_UNSIGNED = (Type.UInt32, Type.UInt16, Type.UInt64, Type.Byte)
_REAL = (Type.Double, Type.Float)
_ABSTRACT = {
    ua.ObjectIds.BaseDataType: (Type.Boolean, *_SIGNED, *_UNSIGNED, *_REAL),
    ua.ObjectIds.Number: (*_SIGNED, *_UNSIGNED, *_REAL),
    ua.ObjectIds.Integer: _SIGNED,
    ua.ObjectIds.UInteger: _UNSIGNED,
    ua.ObjectIds.Enumeration: (Type.Int32,),
}
"""The types that a node of each abstract type may take, in the order in which a flag tries them."""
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


def access_text(level: int) -> str:
    return ("none", "read", "write", "read, write")[level & (_READ | _WRITE)]


@dataclass(frozen=True)
class Node:
    """A signal's node as it was when surveyed. Without a `problem`, it has an id, a type and data."""

    signal: Signal
    problem: str | None = None
    id: Any = None
    type: Any = None
    access: int = 0
    data: Any = None
    other_types: tuple[ua.VariantType, ...] = ()
    """To try next, if `type` is only a guess: the node's own is abstract, and it has no value yet."""
    is_enum: bool = False
    missing: bool = False
    """Whether the problem is that the server has no variable with this id."""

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


async def survey(
    session: DcsSession, signals: Sequence[Signal], notified: Mapping[str, ua.DataValue] | None = None
) -> dict[str, Node]:
    """Look each signal up. This only reads, and given what was `notified`, it reads no value."""
    ids = {signal.name: session.node(signal) for signal in signals}
    known = {name: node for name, node in ids.items() if not isinstance(node, str)}
    nodes = list(known.values())
    types = await session.read(nodes, ua.AttributeIds.DataType)
    levels = await session.read(nodes, ua.AttributeIds.UserAccessLevel)
    nothing = ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(WAITING)))
    values = (
        await session.read(nodes) if notified is None else [notified.get(name, nothing) for name in known]
    )
    standard = {kind: await standard_type(session, kind) for kind in {plain(data) for data in types} if kind}
    rows = dict(zip(known, zip(types, levels, values, strict=True), strict=True))
    return {
        signal.name: _describe(signal, known[signal.name], standard, *rows[signal.name])
        if signal.name in known
        else Node(signal, str(ids[signal.name]), missing=True)
        for signal in signals
    }


def _describe(
    signal: Signal,
    node: ua.NodeId,
    standard: Mapping[ua.NodeId, int | None],
    data_type: ua.DataValue,
    level: ua.DataValue,
    data: ua.DataValue,
) -> Node:
    if plain(data_type) is None:
        status = status_of(data_type) or ua.StatusCodes.BadAttributeIdInvalid
        return Node(signal, refusal(status), node, missing=status in _NO_SUCH_VARIABLE)
    number = standard[plain(data_type)]
    kind, *others = _types(signal, number, data)
    access = plain(level) if isinstance(plain(level), int) else _READ | _WRITE
    problem = _unusable(signal, kind, access, data)
    return Node(signal, problem, node, kind, access, data, tuple(others), number == ua.ObjectIds.Enumeration)


def _unusable(signal: Signal, kind: ua.VariantType, access: int, data: ua.DataValue) -> str | None:
    if not access & _READ:
        return "our login may not read the node"
    if not signal.output:  # what it holds is judged sample by sample
        return None
    if data.Value and isinstance(data.Value.Value, list):
        return "the node holds an array, not one number"
    if kind not in SPANS:
        return f"the node's type is {kind.name}, not a number or Boolean"
    if not access & _WRITE:
        return "our login may not write the node"
    if kind is Type.Boolean and signal.kind != "flag":
        return "the node's type is Boolean, but a number goes there"
    return None


def _types(signal: Signal, standard: int | None, data: ua.DataValue) -> Sequence[ua.VariantType]:
    """The type in which to write, and any to try after it."""
    if standard is not None and 0 < standard <= Type.ExtensionObject.value:
        return [Type(standard)]
    if data.Value and data.Value.VariantType is not Type.Null:  # the present value shows what it takes
        return [data.Value.VariantType]
    allowed = _ABSTRACT.get(standard or 0, (Type.Null,))
    if signal.kind == "number" and Type.Double in allowed:
        return _REAL
    return [kind for kind in allowed if kind is not Type.Boolean or signal.kind == "flag"]


def shared_outputs(session: DcsSession, signals: Sequence[Signal]) -> dict[str, str]:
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
