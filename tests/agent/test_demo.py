import os
import subprocess
import sys
import zipfile

import pytest

from tests.support.cases import ROOT

pytestmark = pytest.mark.long


def test_the_demo_runs_from_a_wheel_in_any_folder_and_meets_a_boiler_trip(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "installed")
    (tmp_path / "elsewhere").mkdir()
    start = "import agent.cli.main as cli; assert 'installed' in cli.__file__; cli.main()"
    demo = subprocess.run(
        [sys.executable, "-c", start, "demo", "--hours", "1.5", "--speed", "360", "--no-browser"],
        cwd=tmp_path / "elsewhere",
        env=os.environ | {"PYTHONPATH": str(tmp_path / "installed"), "PYTHONIOENCODING": "utf-8"},
        capture_output=True,
        encoding="utf-8",
        timeout=120,
    )
    assert (demo.returncode, demo.stderr) == (0, "")
    for words in (
        "New plan from",
        "Read series power_price",
        "boiler_1 has stopped",
        "EUR/MWh",
        "spare_boiler",
        "bar",
        "formalin",
        "http://127.0.0.1:",
    ):
        assert words in demo.stdout
    assert "fallback" not in demo.stdout and not list((tmp_path / "elsewhere").iterdir())
