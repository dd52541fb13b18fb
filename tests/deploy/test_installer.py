"""The installer, offline and under a prefix. Small wheels stand in for sitepilot's, which take a minute."""

import shutil
import subprocess
import sys
import zipfile

import pip
import pytest

from tests.support.cases import ROOT

PROGRAM = """
import os, sys, pinned
def main():
    print("sitepilot {version}", pinned.VERSION, os.environ.get("STATE_DIRECTORY"))
    sys.exit(2 if sys.argv[1] == "check" and {fussy} else 0)
"""


def add_wheel(folder, name, version, code, more=""):
    info = f"{name}-{version}.dist-info"
    with zipfile.ZipFile(folder / f"{name}-{version}-py3-none-any.whl", "w") as wheel:
        wheel.writestr(f"{name}.py", code)
        wheel.writestr(f"{info}/METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{more}")
        wheel.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        wheel.writestr(f"{info}/entry_points.txt", f"[console_scripts]\n{name} = {name}:main\n")
        wheel.writestr(f"{info}/RECORD", "")


def wheel_folder(tmp_path, version, fussy=False):
    """As `--download` leaves it, with a newer dependency than the pinned one beside it."""
    folder = shutil.copytree(ROOT / "deploy", tmp_path / f"wheels {version}")
    (folder / "constraints.txt").write_text("pinned==1\n")
    for number in ("1", "2"):
        add_wheel(folder, "pinned", number, f"VERSION = {number}")
    add_wheel(
        folder, "sitepilot", version, PROGRAM.format(version=version, fussy=fussy), "Requires-Dist: pinned\n"
    )
    return folder


def run(*command):
    return subprocess.run(command, capture_output=True, text=True)


def install(folder, prefix, *more):
    """With a Python whose new environments borrow our pip, since installing it takes seconds each time."""
    (python := folder / "python").write_text(
        f"""#!/bin/sh
        case "$2" in
        venv) '{sys.executable}' -m venv --without-pip "$3" &&
            ln -s '{pip.__path__[0]}' "$3"/lib/*/site-packages ;;
        *realpath*) echo "$0" ;;
        *) exec '{sys.executable}' "$@" ;;
        esac"""
    )
    python.chmod(0o755)
    return run(folder / "install.sh", "--prefix", prefix, "--python", python, *more)


def test_install_upgrade_and_an_upgrade_that_is_refused(tmp_path):
    root = tmp_path / "root"
    home, command, site = (
        root / "opt/sitepilot",
        root / "usr/local/bin/sitepilot",
        root / "etc/sitepilot/site.toml",
    )
    first = install(wheel_folder(tmp_path, "1.0"), root)
    assert first.returncode == 0, first.stderr
    site.write_text("mine")
    assert run(command, "export", site).stdout == f"sitepilot 1.0 1 {root}/var/lib/sitepilot\n"
    assert run(command, "export", tmp_path / "other.toml").stdout == "sitepilot 1.0 1 None\n"
    unit = (root / "etc/systemd/system/sitepilot.service").read_text()
    assert f"ExecStart={home}/current/bin/sitepilot run {site}\n" in unit
    assert list(home.glob("current/lib/*/site-packages/__pycache__/sitepilot.*.pyc"))

    (home / "releases" / "stale").mkdir()
    assert install(wheel_folder(tmp_path, "1.1"), root).returncode == 0
    refused = install(wheel_folder(tmp_path, "2.0", fussy=True), root)
    assert refused.returncode == 1 and "the new version refuses" in refused.stderr
    assert run(command, "--version").stdout.startswith("sitepilot 1.1")
    assert run(home / "previous/bin/sitepilot", "--version").stdout.startswith("sitepilot 1.0")
    assert len(list((home / "releases").iterdir())) == 2 and site.read_text() == "mine"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--wheels", "/nonexistent"], "must hold exactly one sitepilot wheel"),
        (["--python", "false"], "is not Python 3.11 or later"),
        (["--extras", "all"], "must be grades, cluster"),
        (["--wheels"], "needs a value"),
        (["--force"], "unknown option"),
        ([], "was not copied whole"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(tmp_path, options, message):
    folder = wheel_folder(tmp_path, "1.0")
    (folder / "SHA256SUMS").write_text(f"{'0' * 64}  constraints.txt\n")
    refused = install(folder, tmp_path / "root", *options)
    assert refused.returncode == 2 and message in refused.stderr and not (tmp_path / "root").exists()
