"""The tag list and the NodeSet2 file, from the site file alone."""

import csv
import io
from xml.etree import ElementTree

import pytest

from agent.hmi.export import nodeset_xml, tag_list_csv
from models.errors import InputError
from tests.support.cases import case_path
from tests.support.programs import sitepilot
from tests.support.sites import SMALL, small_site

SITE = case_path("polyol-chain/site.toml")
UA = "{http://opcfoundation.org/UA/2011/03/UANodeSet.xsd}"


def rows(text):
    return {row["tag"]: row for row in csv.DictReader(io.StringIO(text))}


def test_the_tag_list_has_every_fixed_name_with_its_unit_and_range():
    tags = rows(sitepilot("nodes", SITE).out)
    fixed = {
        "Status": "Valid Message Heartbeat IssuedAt ValidUntil",
        "Areas.penta": "Advice Reason Trajectory Plan",
        "Products.penta": "Advice LevelTrajectory Backlog",
        "Utilities.mp_steam": "Available Price Prediction.Start Prediction.Hours Prediction.Available",
    }
    assert {f"{owner}.{name}" for owner, names in fixed.items() for name in names.split()} <= tags.keys()
    advice = list(tags["Areas.penta.Advice"].values())[:-1]
    assert advice == [
        "nsu=urn:sitepilot;s=Areas.penta.Advice",
        "Areas.penta.Advice",
        "Double",
        "false",
        "t/h",
        "0",
        "5",
    ]
    assert tags["Utilities.mp_steam.Price"]["unit"] == "EUR/t"
    assert tags["Products.formalin.LevelTrajectory"]["array"] == "true"


def test_the_format_follows_the_files_name(tmp_path):
    for name in ("nodes.XML", "tags.csv"):
        assert sitepilot("nodes", SITE, "--out", tmp_path / name).code == 0
    assert ElementTree.parse(tmp_path / "nodes.XML").findtext(f"{UA}NamespaceUris/{UA}Uri") == "urn:sitepilot"
    assert (tmp_path / "tags.csv").read_bytes().startswith(b"\xef\xbb\xbfnode_id,")
    for name, rule in (("tags.xlsx", ".xml or .csv"), ("missing/tags.csv", "cannot be written")):
        result = sitepilot("nodes", SITE, "--out", tmp_path / name)
        assert result.code == 2 and rule in result.err


def test_names_stay_text():
    name = '=A1 <b>&"x", y;z.å'
    site = small_site(areas={name: SMALL["areas"]["maker"]}, site={"mass_unit": "=1+1"})
    assert rows(tag_list_csv(site))[f"Areas.{name}.Advice"]["unit"] == "'=1+1/h"
    objects = ElementTree.fromstring(nodeset_xml(site)).iter(f"{UA}UAObject")
    assert {node.get("NodeId"): node.findtext(f"{UA}DisplayName") for node in objects}[
        f"ns=1;s=Areas.{name}"
    ] == name


@pytest.mark.parametrize("name", ["maker.Plan", "maker.Advice.EURange"])
def test_names_that_would_share_a_node_are_refused(name):
    with pytest.raises(InputError, match=f'"maker" and "{name}" would share the node Areas.{name}'):
        tag_list_csv(small_site(areas={name: SMALL["areas"]["maker"]}))
