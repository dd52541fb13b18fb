"""The catalog as a live address space: builds the nodes, and keeps their values and quality true."""

import asyncio
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from asyncua import Server, ua

from agent.console.snapshot import Snapshot
from agent.console.watch import plan_is_valid
from agent.hmi.nodes import TYPE_IDS, UNITS_URI, HmiMethod, HmiNode, HmiVariable, unit_id

_IDS, _CODES = ua.ObjectIds, ua.StatusCodes
_NODES_PER_TURN = 100
"""How much to do before the rest of the agent gets the event loop again."""


def _node_id(identifier: Any, namespace: Any = 0) -> ua.NodeId:
    """asyncua annotates with types of its own, and takes plain numbers and text; so does `status_code`."""
    return ua.NodeId(identifier, namespace)


def status_code(code: Any) -> ua.StatusCode:
    return ua.StatusCode(code)


def _is_valid_flag(variable: HmiVariable) -> bool:
    return variable.path[-1] == "Valid" and variable.type == "Boolean"


def quality(variable: HmiVariable, now: Snapshot) -> tuple[int, datetime | None]:
    """The status of a value that exists, and the time of its source if that is not the present."""
    if variable.source == "advice":
        return _CODES.Good if now.valid else _CODES.UncertainLastUsableValue, now.issued_at
    if variable.source == "plan":
        made = now.plan.start if now.plan else None
        return _CODES.Good if plan_is_valid(now) else _CODES.UncertainLastUsableValue, made
    if variable.source in ("grades", "schedule"):
        grades = now.grades[variable.path[1]]
        if variable.source == "grades":
            good, made = grades.valid, grades.advice.time if grades.advice else None
        else:
            good, made = grades.timetable_valid, grades.timetable.made if grades.timetable else None
        return _CODES.Good if good else _CODES.UncertainLastUsableValue, made
    if variable.source == "outlook":
        signal = now.inputs.get(f"utilities.{variable.path[1]}.signal")
        if signal is not None and signal.quality != "good":
            return _CODES.UncertainLastUsableValue, None
    return _CODES.Good, None


class AddressSpace:
    def __init__(self, server: Server, namespace: int, nodes: list[HmiNode]) -> None:
        self._server, self._namespace, self._nodes = server, namespace, nodes
        self._shown: dict[str, tuple[Any, ...]] = {}
        self.read_from(nodes)

    def read_from(self, nodes: list[HmiNode]) -> None:
        """A reload may keep the nodes as they are, yet change what lies behind them, such as maintenance."""
        if nodes == self._nodes:
            self._variables = [node for node in nodes if isinstance(node, HmiVariable)]

    def node_id(self, *path: str) -> ua.NodeId:
        return _node_id(".".join(path), self._namespace)

    async def build(self) -> None:
        for count, node in enumerate(self._nodes):
            for result in await self._server.iserver.isession.add_nodes(list(self._items(node))):
                result.StatusCode.check()
            if count % _NODES_PER_TURN == 0:
                await asyncio.sleep(0)

    async def show(self, now: Snapshot) -> None:
        """Write what has changed. Valid goes false before the values, and true only after them."""
        for variable in sorted(
            self._variables, key=lambda v: (1 if v.read(now) else -1) if _is_valid_flag(v) else 0
        ):
            value = variable.read(now)
            status, made = (_CODES.BadNoData, None) if value is None else quality(variable, now)
            if self._shown.get(variable.id) == (value, status, made):
                continue
            self._shown[variable.id] = (value, status, made)
            variant = ua.Variant() if value is None else ua.Variant(value, ua.VariantType[variable.type])
            stamps: dict[str, Any] = {"SourceTimestamp": made or now.time, "ServerTimestamp": now.time}
            data = ua.DataValue(variant, status_code(status), **stamps)
            await self._server.write_attribute_value(self.node_id(variable.id), data)

    async def disown(self) -> None:
        """For when the agent cannot be read: nothing stays Good, and nothing stays valid."""
        self._shown.clear()
        for variable in self._variables:
            data = ua.DataValue(ua.Variant(), status_code(_CODES.BadInternalError))
            if _is_valid_flag(variable):
                data = ua.DataValue(ua.Variant(False))
            await self._server.write_attribute_value(self.node_id(variable.id), data)

    def _items(self, node: HmiNode) -> Iterator[ua.AddNodesItem]:
        if isinstance(node, HmiVariable):
            attributes = _variable(TYPE_IDS[node.type], node.array, ua.Variant())
            yield self._item(node, ua.NodeClass.Variable, attributes, _IDS.HasComponent, node.type_definition)
            if node.range:
                yield self._property(node, "EURange", _IDS.Range, ua.Range(*node.range))
            if node.unit:
                unit = ua.EUInformation(UNITS_URI, unit_id(node.unit), ua.LocalizedText(node.unit))
                yield self._property(node, "EngineeringUnits", _IDS.EUInformation, unit)
        elif isinstance(node, HmiMethod):
            runnable = ua.MethodAttributes(Executable=True, UserExecutable=True)
            yield self._item(node, ua.NodeClass.Method, runnable, _IDS.HasComponent, _IDS.Null)
            arguments = [
                ua.Argument(name, _node_id(TYPE_IDS[kind]), -1, [], ua.LocalizedText(about))
                for name, kind, about in node.arguments
            ]
            yield self._property(node, "InputArguments", _IDS.Argument, arguments)
        else:
            link = _IDS.Organizes if len(node.path) <= 2 else _IDS.HasComponent
            definition = _IDS.FolderType if len(node.path) == 1 else _IDS.BaseObjectType
            yield self._item(node, ua.NodeClass.Object, ua.ObjectAttributes(), link, definition)

    def _property(self, owner: HmiNode, name: str, kind: int, value: Any) -> ua.AddNodesItem:
        attributes = _variable(
            kind, isinstance(value, list), ua.Variant(value, ua.VariantType.ExtensionObject)
        )
        node = HmiNode((*owner.path, name), "")
        return self._item(node, ua.NodeClass.Variable, attributes, _IDS.HasProperty, _IDS.PropertyType)

    def _item(
        self, node: HmiNode, kind: ua.NodeClass, attributes: Any, link: int, definition: int
    ) -> ua.AddNodesItem:
        attributes.DisplayName = ua.LocalizedText(node.path[-1])
        attributes.Description = ua.LocalizedText(node.about)
        return ua.AddNodesItem(
            ParentNodeId=self.node_id(*node.path[:-1]) if node.path[1:] else _node_id(_IDS.ObjectsFolder),
            ReferenceTypeId=_node_id(link),
            RequestedNewNodeId=self.node_id(node.id),
            BrowseName=ua.QualifiedName(node.path[-1], 0 if link == _IDS.HasProperty else self._namespace),
            NodeClass=kind,
            NodeAttributes=attributes,
            TypeDefinition=_node_id(definition),
        )


def _variable(kind: int, array: bool, value: ua.Variant) -> ua.VariableAttributes:
    read_only = ua.AccessLevel.CurrentRead.mask
    return ua.VariableAttributes(
        Value=value,
        DataType=_node_id(kind),
        ValueRank=1 if array else -1,
        ArrayDimensions=[0] if array else [],
        AccessLevel=read_only,
        UserAccessLevel=read_only,
    )
