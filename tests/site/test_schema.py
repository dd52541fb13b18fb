"""The site file's JSON Schema, under a real validator, and the help of the commands."""

import json
import pkgutil
import re
import tomllib

import pytest
import typer
from jsonschema import Draft7Validator

from agent.cli import commands
from agent.cli.app import GROUPS, build_app
from agent.files.site import SiteFile
from models.errors import InputError
from tests.support.cases import ROOT
from tests.support.programs import sitepilot


def as_an_editor_reads(text):
    """TOML's own dates and times become strings."""
    return json.loads(json.dumps(tomllib.loads(text), default=str))


SITES = {
    str(path.relative_to(ROOT)): path
    for folder in ("config", "benchmarks/sites", "tests/data")
    for path in sorted((ROOT / folder).rglob("*.toml"))
    if re.search(r"^\[site\]", path.read_text(encoding="utf-8"), re.MULTILINE)
}
SMALL = """
site = { name = "Small", timezone = "UTC", day_start = 06:00:00 }
series.spot = { file = "prices.csv", published = "13:00" }
maintenance = [{ area = "a", start = 2027-03-01T06:00:00, end = "2027-03-02" }]
plan.weights = { backlog = 1, band = { p = 2 } }
orders = { ignore = 4711, skip = { Status = ["closed", 9] }, sheet = ["a", "b"], columns.unit = "" }
history.tags = { mode = { node = "s=M", true_when = ["AUTO", 2] }, on = { node = "s=M", true_when = 1 } }

[opcua]
endpoint = ["opc.tcp://127.0.0.1:1", "opc.tcp://127.0.0.1:2"]
namespace = "urn:dcs"
alive_tag = "s=ALIVE"

[utilities]
steam = { capacity = 9, curve = [[9, 0], [12, 1]], signal_tag = { node = "s=PI", range = [0, 20] } }
power.buy = [{ price = "spot", max = 2 }, { price = { "00:00" = 40, "06:00" = 90 } }]

[products]
p = { margin = 5, tank = { max = 10, band = [2, 8] }, level_tag = "s=LI" }
q.buy = { price = 3 }

[areas.a]
product = "p"
max_rate = 4
utilities = { steam = 1, power = { per_unit = 1, flow_tag = "s=FI" } }
routes.r = { inputs = { q = { per_unit = 1, fixed = 0.1 } }, rate_tag = "s=R" }
"""


@pytest.fixture(scope="module")
def schema():
    return json.loads(sitepilot("schema").out)


@pytest.fixture(scope="module")
def validator(schema):
    Draft7Validator.check_schema(schema)
    return Draft7Validator(schema, format_checker=Draft7Validator.FORMAT_CHECKER)


def test_every_key_has_a_meaning(schema):
    tables = {"the file": schema} | schema["definitions"]
    keys = {
        (name, key): value for name, table in tables.items() for key, value in table["properties"].items()
    }
    assert schema["properties"].keys() == SiteFile.model_fields.keys()
    assert [key for key, value in keys.items() if not value.get("description")] == []
    assert [key for key, value in keys.items() if "$ref" in value] == [], "draft 7 would hide the meaning"


def test_every_site_file_is_valid(validator):
    assert {"config/demo-grades/site.toml", "benchmarks/sites/site-200/site.toml"} <= SITES.keys()
    for name, path in SITES.items():
        errors = validator.iter_errors(as_an_editor_reads(path.read_text(encoding="utf-8")))
        assert [error.message for error in errors] == [], name


def test_short_and_long_forms_are_valid_to_both_the_schema_and_the_program(validator):
    SiteFile.parse(tomllib.loads(SMALL), "small")
    validator.validate(as_an_editor_reads(SMALL))


@pytest.mark.parametrize(
    ("right", "wrong"),
    [
        ("[opcua]", "[opc_ua]"),
        ("namespace", "name_space"),
        ("ignore", "ignored"),
        ("published", "publish"),
        ("rate_tag", "rate_tags"),
        ("range", "ranges"),
        ("fixed", "fix"),
        ("flow_tag", "flowtag"),
        ("price = 3", "prize = 3"),
        ("max = 2", "most = 2"),
        ("max_rate = 4", ""),
        ("max_rate = 4", "max_rate = -4"),
        ("max_rate = 4", 'max_rate = "4"'),
        ("steam = 1", "steam = -1"),
        ("[12, 1]", "[12, 100]"),
        ("[2, 8]", "[2, 5, 8]"),
        ('"s=LI"', "101"),
    ],
)
def test_a_slip_is_refused_by_both_the_schema_and_the_program(validator, right, wrong):
    assert SMALL.count(right) == 1
    text = SMALL.replace(right, wrong)
    assert not validator.is_valid(as_an_editor_reads(text))
    with pytest.raises(InputError):
        SiteFile.parse(tomllib.loads(text), "small")


def test_init_points_the_site_file_to_a_copy_of_the_schema(schema, tmp_path):
    assert sitepilot("init", tmp_path).code == 0
    directive, target = (tmp_path / "site.toml").read_text().splitlines()[0].split()
    assert directive == "#:schema" and json.loads((tmp_path / target).read_text()) == schema


def test_init_writes_nothing_beside_a_schema_that_is_there(tmp_path):
    (mine := tmp_path / "site.schema.json").write_text("{}")
    assert sitepilot("init", tmp_path).code == 2
    assert list(tmp_path.iterdir()) == [mine] and mine.read_text() == "{}"


def command_lines(command, words=()):
    yield words
    for name, below in getattr(command, "commands", {}).items():
        yield from command_lines(below, (*words, name))


def test_help_lists_every_command_under_its_group():
    listed = re.findall(r"^╭─ (.+?) ─|^│ (\w+) ", sitepilot("--help").out, re.MULTILINE)
    expected = ["Options", *(word for group, names in GROUPS.items() for word in (group, *names))]
    assert [group or name for group, name in listed] == expected
    assert {module.name for module in pkgutil.iter_modules(commands.__path__)} <= set(expected)


def test_no_flag_seems_to_take_a_value():
    lines = list(command_lines(typer.main.get_command(build_app())))
    assert ("certificate", "trust") in lines
    for words in lines:
        shown = sitepilot(*words, "--help").out
        assert re.search(r"--help +Show this", shown) and "<bool>" not in shown, words
