"""Constructed exports in the layouts of real ERP systems, each with its right lines."""

import json
from collections import Counter

import pytest

from agent.files.orders import read_orders
from agent.files.site import load_site
from tests.support.cases import DATA

EXPORTS = sorted(path.parent for path in (DATA / "orders" / "erp-exports").glob("*/expected.json"))


@pytest.mark.parametrize("folder", EXPORTS, ids=lambda folder: folder.name)
def test_each_gives_its_right_lines_with_no_warning(folder):
    expected = json.loads((folder / "expected.json").read_text())
    file = read_orders(next(folder.glob("orders.*")), load_site(folder / "site.toml"))
    found = Counter()
    for line in file.lines:
        day = line.date.replace(day=1) if expected.get("by_month") else line.date
        found[str(day), line.product, line.kind] += line.quantity
    right = {
        (order["date"], order["product"], order["kind"]): order["quantity"] for order in expected["orders"]
    }
    assert (+found, file.warnings) == (pytest.approx(right), [])
