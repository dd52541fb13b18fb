"""The code that the manual's page of equations points to is there."""

import ast
import re

from tests.support.cases import ROOT

NAMES = set(re.findall(r"`(models\.[\w.]+)`", (ROOT / "docs" / "equations.md").read_text()))


def is_defined(name):
    """Reads the source, since importing every solver would take seconds."""
    path, parts = ROOT, name.split(".")
    while parts and path.is_dir():
        path /= parts.pop(0)
    if not path.with_suffix(".py").is_file():
        return False
    scope = ast.parse(path.with_suffix(".py").read_text())
    for part in parts:
        inner = {getattr(node, "name", None): node for node in scope.body}
        inner |= {ast.unparse(node.targets[0]): node for node in scope.body if isinstance(node, ast.Assign)}
        if (scope := inner.get(part)) is None:
            return False
    return True


def test_every_function_that_it_names_exists():
    assert "models.formulation.balance.balance" in NAMES
    assert [name for name in sorted(NAMES) if not is_defined(name)] == []
    assert not is_defined("models.formulation.balance.imbalance")
