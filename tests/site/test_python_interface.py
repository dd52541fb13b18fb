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


def test_its_example_gives_the_known_least_loss(monkeypatch, capsys):
    monkeypatch.chdir(ROOT)
    exec(PAGE.partition("```python\n")[2].partition("```")[0], {})
    loss = re.search(r"50%: loss ([\d.]+)", capsys.readouterr().out)[1]
    assert float(loss) == pytest.approx(EXPECTED["study"][0]["least_loss"], abs=0.002)
