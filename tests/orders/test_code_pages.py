"""Grade tables hold names that nothing else predicts, so their code page is told from the text."""

import csv
import shutil
from pathlib import Path

import pytest

from agent.files.market import load_market
from agent.files.tables.encodings import code_page

HDPE = Path(__file__).parents[2] / "config" / "hdpe"


def market_named(tmp_path, name, page):
    folder = shutil.copytree(HDPE, tmp_path / "market")
    rows = list(csv.DictReader((folder / "products.csv").read_text().splitlines()))
    with (folder / "products.csv").open("w", encoding=page, newline="") as file:
        writer = csv.DictWriter(file, dict.fromkeys([*rows[0], "name"]))
        writer.writeheader()
        writer.writerows(row | {"name": f"{name} {number}"} for number, row in enumerate(rows))
    return load_market(folder)


@pytest.mark.parametrize(
    ("name", "page"),
    [
        ("Полиэтилен", "cp1251"),
        ("Плёночная марка", "cp866"),
        ("フィルム用グレード", "cp932"),
        ("高密度聚乙烯", "gbk"),
        ("高密度聚乙烯薄膜級", "cp950"),
        ("폴리에틸렌", "cp949"),
        ("Πολυαιθυλένιο", "cp1253"),
        ("Żywica biała", "cp1250"),
    ],
)
def test_names_in_another_script_are_read_with_a_warning(tmp_path, caplog, name, page):
    assert market_named(tmp_path, name, page).products[0].name == f"{name} 0"
    (warning,) = caplog.messages
    assert all(part in warning for part in ("products.csv", page, name, "UTF-8"))


@pytest.mark.parametrize(("name", "page"), [("Rörkvalitet", "cp1252"), ("Полиэтилен", "utf-8")])
def test_western_and_unicode_tables_need_no_warning(tmp_path, caplog, name, page):
    assert market_named(tmp_path, name, page).products[0].name == f"{name} 0"
    assert caplog.messages == []


@pytest.mark.parametrize(
    "text",
    ["ÄÄNEKOSKI", "Größe", "Produção", "à 20 °C", "Œuvre d\u2019été", "5 m³", "Hostalen® «Ø 40»", "µm", "£5"],
)
def test_western_text_is_never_a_guess(text):
    assert code_page(text.encode("cp1252")) == ("cp1252", False)
