"""Slips at the command line."""

import os
import subprocess
import sys

import pytest

from tests.support.cases import ROOT, case_path
from tests.support.programs import SITEPILOT, sitepilot


@pytest.fixture
def site(tmp_path):
    assert sitepilot("init", tmp_path).code == 0
    return tmp_path / "site.toml"


def rename_area(site, name):
    site.write_text(site.read_text().replace("[areas.formalin]", f'[areas."{name}"]'), encoding="utf-8")


@pytest.mark.parametrize("speed", ["0", "-1", "nan", "7201"])
def test_the_demo_refuses_a_bad_speed(speed):
    result = sitepilot("demo", "--speed", speed)
    assert result.code == 2 and f"--speed {speed}: must be above 0 and at most 7200" in result.err


def test_check_refuses_names_that_share_a_node_only_if_the_nodes_are_served(site):
    rename_area(site, "penta.Plan")
    assert sitepilot("check", site).code == 0
    site.write_text(site.read_text().replace("[hmi]", '[hmi]\nopcua = "opc.tcp://127.0.0.1:4841"'))
    result = sitepilot("check", site)
    assert result.code == 2
    assert str(site) in result.err and "would share the node Areas.penta.Plan" in result.err


def test_a_report_that_is_a_folder_is_refused_before_the_work(site):
    (report := site.parent / "report.html").mkdir()
    for command in (
        ("study", site, "--scenario", site.parent / "scenario.toml"),
        ("grades", "schedule", case_path("hdpe")),
        ("grades", "control"),
    ):
        result = sitepilot(*command, "--report", report)
        assert (result.code, result.out) == (2, "") and f"--report {report}: must be a file" in result.err


def test_nodes_does_not_overwrite_the_order_file(site):
    before = (orders := site.parent / "orders.csv").read_bytes()
    assert sitepilot("nodes", site, "--out", orders).code == 2
    assert orders.read_bytes() == before


def test_a_file_is_refused_as_the_folder_for_certificates(site):
    result = sitepilot("certificate", "create", site, "--state-dir", site)
    assert result.code == 2 and "cannot be used as the state folder" in result.err


@pytest.mark.parametrize(("command", "written"), [("check", rb"\u5de5"), ("nodes", "Areas.工.".encode())])
def test_a_name_that_the_locale_cannot_spell_is_escaped_for_people_and_kept_in_data(site, command, written):
    site.write_text(site.read_text().replace("My site", "NAME"))
    rename_area(site, "NAME")
    site.write_text(site.read_text().replace("NAME", "工"), encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "latin-1"}
    done = subprocess.run([*SITEPILOT, command, site], cwd=ROOT, env=environment, capture_output=True)
    assert done.returncode == 0 and written in done.stdout


@pytest.mark.parametrize(
    "command",
    [
        ["study", "site.toml", "--scenario", "scenario.toml", "--time-limit", "0", "--report"],
        ["plan", "site.toml", "--state", "state.json", "--out"],
        ["grades", "schedule", case_path("hdpe"), "--time-limit", "0.5", "--report"],
    ],
)
def test_the_page_is_written_although_nobody_reads_stdout(site, command):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "wb") as closed:
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        subprocess.run([*SITEPILOT, *command, "page.html"], cwd=site.parent, env=environment, stdout=closed)
    assert "</html>" in (site.parent / "page.html").read_text(encoding="utf-8")


def test_ctrl_c_while_the_commands_load_gives_no_traceback():
    script = """
import signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
press = lambda: signal.raise_signal(signal.SIGINT)
sys.addaudithook(lambda event, given: event == "import" and given[0] == "typer" and press())
from agent.cli.main import main
main()
"""
    done = subprocess.run([sys.executable, "-c", script, "--version"], cwd=ROOT, capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (130, b"", b"")


def test_the_advice_keeps_a_name_on_one_line(site, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    for path in (site, state := site.parent / "state.json"):
        path.write_text(path.read_text().replace("formate", "sodium_formate_wet"))
    assert "sodium_formate_wet" in sitepilot("advise", site, "--state", state).out
