"""The systemd unit, by systemd's own analyser, and the notifications, on a real socket."""

import os
import socket
import subprocess
import sys

import pytest

from agent import systemd
from tests.support.cases import ROOT
from tests.support.programs import SITEPILOT, need, sitepilot

UNIT = (ROOT / "deploy" / "sitepilot.service").read_text()
PROGRAM = "/opt/sitepilot/current/bin/sitepilot"


def analyze(tmp_path, text, *arguments):
    """The analyser wants the program to exist."""
    (unit := tmp_path / "sitepilot.service").write_text(text.replace(PROGRAM, sys.executable))
    command = [need("systemd-analyze", "systemd"), *arguments, unit]
    return subprocess.run(command, capture_output=True, text=True)


def settings(key):
    return [line.partition("=")[2] for line in UNIT.splitlines() if line.startswith(f"{key}=")]


def test_systemd_accepts_every_line(tmp_path):
    verify = ("verify", "--recursive-errors=no")
    verdict = analyze(tmp_path, UNIT, *verify)
    assert verdict.returncode == 0, verdict.stderr
    assert analyze(tmp_path, UNIT.replace("WatchdogSec", "WatchdogSecs"), *verify).returncode != 0


def test_the_exposure_is_at_most_1_2(tmp_path):
    security = ("security", "--offline=true", "--threshold=12")
    verdict = analyze(tmp_path, UNIT, *security)
    assert verdict.returncode == 0, verdict.stdout
    assert analyze(tmp_path, UNIT.replace("CapabilityBoundingSet=\n", ""), *security).returncode != 0


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("Type", "notify"),
        ("Restart", "always"),
        ("KillMode", "mixed"),  # else the solvers get SIGTERM too
        ("OOMPolicy", "continue"),  # else one solver that runs out of memory stops the agent
        ("SystemCallErrorNumber", "EPERM"),  # else importing NumPy kills the process
        ("StateDirectory", "sitepilot"),
        ("ExecReload", "/bin/kill -HUP $MAINPID"),
    ],
)
def test_settings_that_no_analyser_would_miss(key, value):
    assert settings(key) == [value]


def test_the_process_metrics_can_read_proc_stat():
    assert settings("ProcSubset") in ([], ["all"])


def test_an_invalid_site_file_ends_with_the_status_that_prevents_a_restart(tmp_path):
    (site := tmp_path / "site.toml").write_text("[site")
    _, command, _ = settings("ExecStart")[0].split()
    done = subprocess.run([*SITEPILOT, command, site], cwd=ROOT, capture_output=True)
    assert [str(done.returncode)] == settings("RestartPreventExitStatus") and b"not valid TOML" in done.stderr


def test_commands_find_the_state_folder_that_systemd_names(tmp_path, monkeypatch):
    monkeypatch.setenv("STATE_DIRECTORY", str(tmp_path / "lib"))
    (site := tmp_path / "site.toml").touch()
    assert str(tmp_path / "lib" / "store.db") in sitepilot("outbox", site).err


@pytest.mark.parametrize("abstract", [False, True])
def test_notifications_arrive_and_a_listener_that_is_stuck_or_gone_does_no_harm(
    tmp_path, monkeypatch, abstract
):
    monkeypatch.setenv("NOTIFY_SOCKET", address := f"{'@' * abstract}{tmp_path}/n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(address.replace("@", "\0"))
        listener.settimeout(10)
        for message in ("READY=1", "STATUS=" + "å" * 5000, *["WATCHDOG=1"] * 2000):
            systemd.notify(message)
        assert listener.recv(99_999) == b"READY=1"
        assert len(status := listener.recv(99_999)) < 4096 and status.decode().endswith("å")
    systemd.notify("STOPPING=1")


@pytest.mark.parametrize(
    ("microseconds", "pid", "seconds"),
    [
        ("120000000", "ours", 120),
        ("500000", None, 0.5),
        ("120000000", "1", None),
        ("0", None, None),
        ("x", None, None),
    ],
)
def test_the_watchdog_is_only_ours_if_systemd_says_so(monkeypatch, microseconds, pid, seconds):
    monkeypatch.setenv("WATCHDOG_USEC", microseconds)
    monkeypatch.delenv("WATCHDOG_PID", raising=False)
    if pid:
        monkeypatch.setenv("WATCHDOG_PID", pid.replace("ours", str(os.getpid())))
    assert systemd.watchdog_seconds() == seconds
