import json
from unittest import mock

from tests.support.cases import DATA, case_path
from tests.support.programs import sitepilot

SITE_IN_KG = case_path("two-areas/site.toml")


def test_json_is_in_the_sites_unit():
    done = sitepilot("orders", SITE_IN_KG, DATA / "orders" / "list-export.txt", "--json")
    assert json.loads(done.out) == {
        "orders": [
            {"date": "2027-01-04", "product": "p1", "quantity": 12_500, "kind": "order"},
            {"date": "2027-01-15", "product": "p2", "quantity": 40_250, "kind": "order"},
        ],
        "warnings": [],
        "columns": mock.ANY,
        "left_out": mock.ANY,
    }


def test_the_table_shows_users_text_as_text_and_totals_all_lines(tmp_path):
    path = tmp_path / "orders.csv"
    path.write_text("id,date,product,quantity\n[red]A,2027-01-04,p1,1\n" + "\x1b[2J,2027-01-05,p1,2\n" * 300)
    done = sitepilot("orders", SITE_IN_KG, path)
    assert "[red]A" in done.out and "\x1b" not in done.out
    assert "of 301 lines" in done.out and " 601 " in done.out


def test_bad_input_is_one_message():
    done = sitepilot("orders", SITE_IN_KG, DATA / "orders" / "unknown-product.csv", "--json")
    assert (done.code, done.out, done.err.count("\n")) == (2, "", 1)
    assert 'unknown-product.csv: line 3: product = "p99"' in done.err
