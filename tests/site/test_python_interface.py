"""The manual's page on the Python interface is true."""

import importlib
import re

import pytest

from tests.support.cases import EXPECTED, ROOT

PAGE = (ROOT / "docs" / "python.md").read_text()


def test_every_name_that_it_lists_can_be_imported():
    names = re.findall(r"`((?:agent|models)\.[\w.]+)", PAGE)
    assert len(names) == 13
    for name in names:
        module, _, last = name.rpartition(".")
        assert hasattr(importlib.import_module(module), last) or importlib.import_module(name)


def test_its_script_prints_what_the_page_shows_and_the_known_values(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    script, shown = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
    exec(script, {})
    printed = capsys.readouterr().out
    assert printed == shown
    for label in ("50%", "agent"):
        loss = re.search(rf"{label}: loss ([\d.]+)", printed)[1]
        assert float(loss) == pytest.approx(EXPECTED["study"][0]["least_loss"], abs=0.002)
    assert "complete on 2027-01-03" in printed  # 12 kg at 4.8 kg a day
