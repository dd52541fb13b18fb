"""The catalog as files that HMI tools import. Neither needs a running server."""

import csv
import io
from typing import Any
from xml.etree import ElementTree as tree

from agent.files.site import SiteFile
from agent.hmi.catalog import checked_catalog
from agent.hmi.nodes import (
    NAMESPACE,
    TYPE_IDS,
    UNITS_URI,
    HmiMethod,
    HmiNode,
    HmiVariable,
    unit_id,
)

_ALIASES = {**TYPE_IDS, "Organizes": 35, "HasTypeDefinition": 40, "HasProperty": 46, "HasComponent": 47}
_ALIASES |= {"Argument": 296, "Range": 884, "EUInformation": 887}
_OBJECTS, _OBJECT_TYPE, _FOLDER_TYPE, _PROPERTY_TYPE = 85, 58, 61, 68
"""Like the aliases, these are node ids from OPC UA's own namespace."""


def tag_list_csv(site: SiteFile) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["node_id", "tag", "data_type", "array", "unit", "low", "high", "description"])
    for node in checked_catalog(site):
        if isinstance(node, HmiVariable):
            # The unit is the one cell that begins with a user's text, which a spreadsheet might run.
            unit = node.unit or ""
            unit = f"'{unit}" if unit.startswith(("=", "+", "-", "@")) else unit
            low, high = (f"{limit:.12g}" for limit in node.range) if node.range else ("", "")
            array = "true" if node.array else "false"
            writer.writerow(
                [f"nsu={NAMESPACE};s={node.id}", node.id, node.type, array, unit, low, high, node.about]
            )
    return text.getvalue()


def nodeset_xml(site: SiteFile) -> str:
    root = tree.Element(
        "UANodeSet",
        {
            "xmlns": "http://opcfoundation.org/UA/2011/03/UANodeSet.xsd",
            "xmlns:uax": "http://opcfoundation.org/UA/2008/02/Types.xsd",
        },
    )
    tree.SubElement(tree.SubElement(root, "NamespaceUris"), "Uri").text = NAMESPACE
    model = tree.SubElement(tree.SubElement(root, "Models"), "Model", ModelUri=NAMESPACE, Version="1.0.0")
    tree.SubElement(model, "RequiredModel", ModelUri="http://opcfoundation.org/UA/", Version="1.04")
    aliases = tree.SubElement(root, "Aliases")
    for alias, number in _ALIASES.items():
        tree.SubElement(aliases, "Alias", Alias=alias).text = f"i={number}"
    for node in checked_catalog(site):
        _add_node(root, node)
    tree.indent(root)
    return f'<?xml version="1.0" encoding="utf-8"?>\n{tree.tostring(root, encoding="unicode")}\n'


def _element(root: tree.Element, tag: str, node: HmiNode, link: str, definition: int | None) -> tree.Element:
    parent = f"ns=1;s={'.'.join(node.path[:-1])}" if len(node.path) > 1 else f"i={_OBJECTS}"
    # The standard's own properties keep their names in its namespace.
    browse_name = node.path[-1] if link == "HasProperty" else f"1:{node.path[-1]}"
    element = tree.SubElement(
        root, tag, NodeId=f"ns=1;s={node.id}", BrowseName=browse_name, ParentNodeId=parent
    )
    tree.SubElement(element, "DisplayName").text = node.path[-1]
    if node.about:
        tree.SubElement(element, "Description").text = node.about
    references = tree.SubElement(element, "References")
    tree.SubElement(references, "Reference", ReferenceType=link, IsForward="false").text = parent
    if definition:
        tree.SubElement(references, "Reference", ReferenceType="HasTypeDefinition").text = f"i={definition}"
    return element


def _add_node(root: tree.Element, node: HmiNode) -> None:
    if isinstance(node, HmiVariable):
        element = _element(root, "UAVariable", node, "HasComponent", node.type_definition)
        element.attrib |= {"DataType": node.type, "ValueRank": "1" if node.array else "-1"}
        if node.range:
            _add_property(root, node, "EURange", "Range", {"Low": node.range[0], "High": node.range[1]})
        if node.unit:
            unit = {
                "NamespaceUri": UNITS_URI,
                "UnitId": unit_id(node.unit),
                "DisplayName": {"Text": node.unit},
            }
            _add_property(root, node, "EngineeringUnits", "EUInformation", unit)
    elif isinstance(node, HmiMethod):
        _element(root, "UAMethod", node, "HasComponent", None)
        arguments = [
            {
                "Name": name,
                "DataType": {"Identifier": f"i={TYPE_IDS[kind]}"},
                "ValueRank": -1,
                "Description": {"Text": about},
            }
            for name, kind, about in node.arguments
        ]
        _add_property(root, node, "InputArguments", "Argument", arguments)
    else:
        link = "Organizes" if len(node.path) <= 2 else "HasComponent"
        _element(root, "UAObject", node, link, _FOLDER_TYPE if len(node.path) == 1 else _OBJECT_TYPE)


def _add_property(root: tree.Element, owner: HmiNode, name: str, kind: str, value: Any) -> None:
    element = _element(root, "UAVariable", HmiNode((*owner.path, name), ""), "HasProperty", _PROPERTY_TYPE)
    many = isinstance(value, list)
    element.attrib |= {"DataType": kind, "ValueRank": "1" if many else "-1"}
    holder = tree.SubElement(element, "Value")
    if many:
        holder = tree.SubElement(holder, "uax:ListOfExtensionObject")
    for one in value if many else [value]:
        # Each of these types is followed, in the standard's numbering, by its XML encoding.
        encoding = {"Identifier": f"i={_ALIASES[kind] + 1}"}
        _add_fields(holder, {"ExtensionObject": {"TypeId": encoding, "Body": {kind: one}}})


def _add_fields(parent: tree.Element, fields: dict[str, Any]) -> None:
    for name, value in fields.items():
        child = tree.SubElement(parent, f"uax:{name}")
        if isinstance(value, dict):
            _add_fields(child, value)
        else:
            child.text = str(value)
