"""A short run through every library that the product uses. `.ci/lowest` runs it, and `make test` does not."""

import asyncio
import json
import shutil
import subprocess
from pathlib import Path

import pytest
from asyncua import Client

from tests.support.cases import EXPECTED, case_path
from tests.support.influx import InfluxDB
from tests.support.programs import SITEPILOT, free_port, sitepilot, wait_for
from tests.support.rig import Rig, tagged
from tests.support.sites import SMALL, merged


def as_json(*arguments):
    """In a process of its own, where a library's banner would spoil the output."""
    done = subprocess.run([*SITEPILOT, *map(str, arguments), "--json"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture
def starter(tmp_path):
    assert sitepilot("init", tmp_path).code == 0
    return tmp_path / "site.toml"


def test_help_and_a_mistaken_option():
    assert "--time-limit" in sitepilot("plan", "--help").out
    assert "transitions" in sitepilot("grades", "--help").out
    assert sitepilot("plan", "--no-such-option").code == 2


def test_the_papers_dispatch(tmp_path):
    case = EXPECTED["advise"][1]
    (state := tmp_path / "state.json").write_text(json.dumps(case["state"]))
    advice = as_json("advise", case_path(case["site"]), "--state", state)
    assert not advice["fallback"]
    assert {area: rates[0] for area, rates in advice["rates"].items()} == pytest.approx(
        case["first_rates"], abs=0.003
    )


@pytest.mark.parametrize("available", [0.8, 0.5, 0.2])
def test_a_disturbed_dispatch_does_not_fall_back(starter, available):
    state = json.loads((path := starter.with_name("state.json")).read_text())
    path.write_text(json.dumps(state | {"utilities": {"steam": [available] * 4 + [1]}}))
    assert not json.loads(sitepilot("advise", starter, "--state", path, "--json").out)["fallback"]


def test_a_plan_as_json_a_workbook_and_a_page(starter):
    book, page = starter.with_name("plan.xlsx"), starter.with_name("plan.html")
    plan = as_json("plan", starter, "--state", starter.with_name("state.json"), "--out", book, "--out", page)
    assert (
        plan["status"] == "optimal" and book.read_bytes().startswith(b"PK") and "Plotly" in page.read_text()
    )


def test_a_study_finds_the_least_loss(starter):
    result = json.loads(
        sitepilot("study", starter, "--scenario", starter.with_name("scenario.toml"), "--json").out
    )
    assert 0 < result["least_loss"] < result["policies"]["pro_rata"]["loss"]


def test_a_fit_is_written_to_a_site_file(starter):
    target = starter.with_name("fitted.toml")
    result = as_json("fit", starter, starter.with_name("history.csv"), "--out", target)
    assert all(f"{term['per_unit']:.4g}" in target.read_text() for term in result["terms"] if term["used"])
    assert any(term["used"] for term in result["terms"])


def test_a_study_on_two_workers(starter):
    scenario = starter.with_name("short.toml")
    scenario.write_text(
        'start = "2027-01-04T00:00"\nhours = 4\n'
        "[random.steam]\nper_week = 80\nhours = [1, 2]\navailable = [0.4, 0.6]\n"
    )
    command = ("study", starter, "--scenario", scenario, "--runs", 2)
    assert (
        as_json(*command, "--workers", 2)["variants"]
        == json.loads(sitepilot(*command, "--json").out)["variants"]
    )


def test_grade_changes_and_their_schedule(tmp_path):
    folder = Path(shutil.copytree(case_path("blender"), tmp_path / "blender"))
    model = ("--model", folder / "model.py")
    result = as_json("grades", "transitions", folder, *model, "--schedule", "--time-limit", 2)
    assert len(result["transitions"]) >= 6 and result["schedule"]["grades"]


def test_from_tag_to_setpoint_history_and_hmi(tmp_path):
    """Steam covers both areas at full rate, 10 + 4 * 5."""
    with InfluxDB(tmp_path / "influx") as influx:
        changes = {
            "history": {"url": influx.url, "bucket": "plant"},
            "hmi": {"opcua": f"opc.tcp://127.0.0.1:{free_port()}"},
            "utilities": {"steam": {"delay_seconds": 0.2}},
        }
        with Rig(tmp_path, merged(tagged(SMALL), changes)) as rig:
            rig.wait_valid()
            rig.dcs.set("Utilities.steam.Limit", 0.6)
            wait_for(lambda: rig.dcs.tag("areas.maker.advice") + 4 * rig.dcs.tag("areas.user.advice") < 19)
            assert not rig.wait_valid()["fallback"]
            wait_for(lambda: influx.count() and influx.count("advice"))
            assert "\nprocess_cpu_seconds_total " in rig.request("/metrics")[1]
            assert rig.act("predict", utility="steam", available=0.7, hours=1)[0] == 200
            assert asyncio.run(Client(rig.site.hmi.opcua, timeout=30).connect_and_get_server_endpoints())
            assert rig.stop_agent() == 0
