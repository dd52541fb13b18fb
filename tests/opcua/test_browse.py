"""`sitepilot browse`, and what `check --connect` learns from a server's own account of its nodes."""

import asyncio
import json
import math

import pytest
from asyncua import ua

from agent.opcua import browsing, properties
from agent.opcua.browsing import FoundVariable, nearest_ids
from agent.opcua.properties import Scaling
from agent.opcua.units import scaling_notes
from tests.opcua.bench import (
    A1,
    AVAILABLE,
    EXTRA,
    FOLLOWING,
    LEVEL,
    MODES,
    RATE,
    RATE2,
    STEAM,
    changed_site,
    site_text,
)
from tests.support.programs import free_port, sitepilot


@pytest.fixture
def site(dcs, tmp_path):
    (tmp_path / "site.toml").write_text(site_text(dcs.port))
    return tmp_path / "site.toml"


def found(site, *arguments):
    result = json.loads(sitepilot("browse", site, *arguments, "--json").out)
    return {variable["id"]: variable for variable in result["variables"]}, result["warnings"]


def test_every_variable_is_listed_by_the_id_that_a_site_file_needs(dcs, site, monkeypatch):
    monkeypatch.setattr(properties, "REFERENCES_PER_ANSWER", 3)
    dcs.define(RATE, unit="t/h", range=[0, 12], description="Feed to the\x1b[2J reactor")
    dcs.define(EXTRA, raw=[1.5, 2.5])
    dcs.set(STEAM, math.nan)
    variables, warnings = found(site)
    assert (set(variables), warnings) == ({signal.tag.node for signal in dcs.signals.values()}, [])
    assert variables["s=FI1.PV"] == {
        **{"id": "s=FI1.PV", "name": RATE, "description": "Feed to the\\x1b[2J reactor", "type": "Float"},
        **{"unit": "t/h", "range": [0, 12], "access": "read", "status": "Good", "value": 5, "states": None},
    }
    assert (variables["s=TI1.PV"]["type"], variables["s=TI1.PV"]["value"]) == ("Float[2]", [1.5, 2.5])
    assert (variables["s=FIC1.ADV"]["access"], variables["s=PI1.PV"]["value"]) == ("read, write", "nan")
    assert (dcs.writes, list(site.parent.iterdir())) == ([], [site])


def test_the_text_is_found_in_a_name_a_description_or_an_id(dcs, site):
    dcs.define(FOLLOWING, type="Int32", declared="MODE", states=MODES, raw=3, description="Dampfmenge, Maß")
    for text, ids in (
        ("P1.LEVEL", ["i=1001"]),
        ("mass", ["s=FIC1.REMOTE"]),
        ("fic9", ["s=FIC9.ADV"]),
        ("urn", []),
    ):
        assert list(found(site, text)[0]) == ids
    _, line = sitepilot("browse", site, "dampf").out.splitlines()
    assert line.split()[:7] == ["s=FIC1.REMOTE", FOLLOWING, "MODE", "-", "read", "3", "(CAS)"]
    assert line.endswith("3 = CAS, 4 = RCAS")


def test_a_list_that_is_cut_short_says_so(site, monkeypatch):
    variables, warnings = found(site, "ADV", "--limit", "2")
    assert (len(variables), warnings[0][:16]) == (2, "2 of 6 variables")
    monkeypatch.setattr(browsing, "MOST_NODES", 3)
    assert "more than 3 nodes" in found(site)[1][0]


def test_a_member_is_named_with_its_object_and_circles_end(server, loop, tmp_path):
    async def add():
        loop_object = await server.server.nodes.objects.add_object(ua.NodeId(7000, 1), "FIC200")
        value = await loop_object.add_variable(ua.NodeId(7001, 1), "PV", 1.0)
        await value.add_reference(loop_object.nodeid, ua.ObjectIds.Organizes)

    loop(add())
    (site := tmp_path / "site.toml").write_text(site_text(server.port))
    ((node, variable),) = found(site, "fic200")[0].items()
    assert (node.startswith("nsu=urn:"), node.endswith(";i=7001"), variable["name"]) == (
        True,
        True,
        "FIC200.PV",
    )


def test_browse_without_a_server_is_one_message(tmp_path):
    (site := tmp_path / "site.toml").write_text(site_text(free_port()))
    result = sitepilot("browse", site, "--json")
    assert (result.code, result.out, result.err.count("\n"), "refused" in result.err) == (1, "", 1, True)


def test_check_offers_the_nearest_ids_and_compares_units_ranges_and_flags(dcs, site):
    text = site.read_text().replace("s=PI1.PV", "s=PI1_PV").replace("nsu=urn:test:other;g", "g")
    site.write_text(text.replace("s=TI1.PV", "nsu=urn:none;s=TI1.PV").replace("s=ADV.SEQUENCE", "s=QQQ"))
    dcs.define(RATE, unit="kg/h", range=[0, 12])
    dcs.define(LEVEL, unit="%", range=[0, 100])
    dcs.define(A1, unit="t/h", range=[0, 8])
    dcs.define(FOLLOWING, type="Int32", declared="MODE", states=MODES, raw=1)
    dcs.define(AVAILABLE, type="UInt16", raw=6)
    report = json.loads(sitepilot("check", site, "--connect", "--json").out)
    assert {tag["signal"]: tag["nearest"][:1] for tag in report["tags"] if tag["problem"]} == {
        STEAM: ["s=PI1.PV"],
        RATE2: [dcs.signals[RATE2].tag.node],
        EXTRA: ["s=TI1.PV"],
        "opcua.sequence": [],
    }
    narrow = ["the server's range is 0 to 8 in site units, but the site file goes to 10"]
    assert {tag["signal"]: tag["notes"] for tag in report["tags"] if tag["notes"]} == {
        RATE: ["the server's unit is kg/h and the site's is t/h, which takes scale = 0.001"],
        A1: narrow,
        "areas.a1.setpoint": narrow,
        FOLLOWING: [
            "the node is an enum, not a flag that is 0 or 1: list the states that mean true in true_when"
        ],
        AVAILABLE: ["it holds 6, not 0 or 1: a mode needs true_when, and a status word needs bit"],
    }
    assert report["warnings"] == ["the server's unit or range does not match the site file for 3 of the tags"]
    assert "(BadNodeIdUnknown); nearest: s=PI1.PV" in sitepilot("check", site, "--connect").out


def test_meters_routes_and_accumulators_are_compared_in_their_own_units():
    steam = {"unit": "t/h", "flow_tag": "s=A", "tank": {"max": 30}, "level_tag": "s=B"}
    uses = {"power": {"per_unit": 1, "flow_tag": "s=C"}}
    a1 = {"unit": "MW", "utilities": uses, "routes": {"r": {"max_rate": 4, "rate_tag": "s=D"}}}
    utilities = {"steam": steam, "power": {"capacity": 5, "unit": "MWh"}}
    site = changed_site(1, {"utilities": utilities, "areas": {"a1": a1}})
    stated = {
        "s=A": Scaling("kg/h"),
        "s=B": Scaling("t", (0, 20)),
        "s=C": Scaling("kW"),
        "s=D": Scaling("MW", (0, 3)),
    }
    notes = {
        s.tag.node: scaling_notes(site, s, stated[s.tag.node]) for s in site.signals() if s.tag.node in stated
    }
    assert {node: note.split()[-1] for node, (note,) in notes.items()} == {
        **{"s=A": "0.001", "s=B": "30", "s=C": "0.001", "s=D": "4"}
    }


def test_the_nearest_id_is_found_among_thousands_of_its_kind():
    ids = [
        f"s=Unit{u}.{kind}{n}.PV" for u in range(4) for kind in ("FI", "FIC", "TI") for n in range(100, 400)
    ]
    variables = [FoundVariable(None, text, "PV") for text in ids]
    missing = ["s=Unit2.FIC-217.PV", "s=unit3.ti399.pv", "ns=4;s=Unit0.FI100.PV", "s=Unit1/TI250/PV"]
    assert [nearest[0] for nearest in asyncio.run(nearest_ids(missing, variables))] == [
        *("s=Unit2.FIC217.PV", "s=Unit3.TI399.PV", "s=Unit0.FI100.PV", "s=Unit1.TI250.PV")
    ]


@pytest.mark.parametrize(
    ("name", "tag", "stated", "words"),
    [
        (RATE, {}, Scaling("TPH", (0, 10)), None),
        (RATE, {"scale": 0.001}, Scaling("kg / hr", (0, 12_000)), None),
        (RATE, {"scale": 0.000454}, Scaling("lb/h"), None),
        (RATE, {}, Scaling("kg/s"), "takes scale = 3.6"),
        (RATE, {}, Scaling("t/d"), "takes scale = 0.0416667"),
        (RATE, {"scale": 0.001}, Scaling("t/h"), "takes scale = 1"),
        (RATE, {}, Scaling("m³/h"), "the tag has no scale"),
        (RATE, {"scale": 0.8}, Scaling("m³/h"), None),
        (RATE, {}, Scaling(None, (0, 12_000)), "goes only to 10"),
        (
            RATE,
            {"range": [0, 100]},
            Scaling(None, (0, 12)),
            "the tag's range is 0 to 100, but the server's is 0 to 12",
        ),
        (STEAM, {"unit": "bar"}, Scaling("bar(g)", (0, 16)), None),
        (STEAM, {"unit": "bar"}, Scaling("kPa"), "takes scale = 0.01"),
        (STEAM, {"unit": "°C"}, Scaling("deg F"), "takes scale = 0.555556 and offset = -17.7778"),
        (STEAM, {"unit": "°C", "offset": -273}, Scaling("K"), None),
        (STEAM, {}, Scaling("bar", (0, 10)), "the site file goes to 12"),
    ],
)
def test_units_and_ranges_against_the_site_file(name, tag, stated, words):
    table, owner, role = name.split(".")
    tag = {"node": "s=X", "range": None} | tag if name == STEAM else {"node": "s=X"} | tag
    site = changed_site(1, {table: {owner: {f"{role}_tag": tag}}})
    notes = scaling_notes(site, next(signal for signal in site.signals() if signal.name == name), stated)
    assert [words in note for note in notes] == ([True] if words else [])
