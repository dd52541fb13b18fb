"""Dates on first rows, codes with names, weeks, forecasts by month, and several sheets."""

from collections import Counter
from datetime import date, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.cycle.orders import doubt
from agent.files.orders.book import read_order_book
from tests.support.orders import order_site
from tests.support.workbooks import PAGES, WORKBOOKS, MergedDown, WithUnit, xlsx

ORDERS = [("2027-01-04", "p1", 1), ("2027-01-04", "p2", 2), ("2027-01-11", "p1", 3)]


@pytest.mark.parametrize(
    "content",
    [
        "Order no;date;product;qty\n7;2027-01-04;p1;1\n;;p2;2\n8;2027-01-11;p1;3\n",
        "Order no;date;product;qty\n7;2027-01-04;p1;1\n7;;p2;2\n8;2027-01-11;p1;3\n",
        "Kund;Leveransdatum;Artikel;Antal\nNord;2027-01-04;p1;1\n;;p2;2\nSyd;2027-01-11;p1;3\n",
        "Auftragsreferenz;Lieferdatum;Auftragspositionen/Produkt;Auftragspositionen/Menge;Status\n"
        "S1;2027-01-04;p1;1;Verkaufsauftrag\n;;p2;2;\nS2;2027-01-05;p1;9;Abgebrochen\n;;p2;9;\n"
        "S3;2027-01-11;p1;3;Verkaufsauftrag\n",
        "ID;Status;Item Code (Items);Qty (Items);Delivery Date (Items)\nA;To Deliver;p1;1;2027-01-04\n"
        ";;p2;2;2027-01-04\nB;Cancelled;p1;9;2027-01-05\n;;p2;9;2027-01-06\nC;To Deliver;p1;3;2027-01-11\n",
    ],
)
def test_an_orders_date_and_status_hold_for_all_its_rows(read, content):
    assert (read.lines(content), read.file(content).warnings) == (ORDERS, [])


def test_a_lines_own_rejection_and_delivery_stay_its_own(read):
    content = (
        "order;date;product;qty;Delivered qty;Order Lines/Cancelled\n"
        "7;2027-01-04;p1;5;4;\n;;p2;2;;\n8;2027-01-11;p2;9;1;yes\n;;p1;3;;\n"
    )
    assert [line[2] for line in read.lines(content, contains="open")] == [1, 2, 3]


def test_a_mark_that_may_hold_for_the_whole_order_gives_a_warning(read):
    content = "order;date;product;qty;Cancelled\n7;2027-01-04;p1;1;\n8;2027-01-04;p1;2;x\n;2027-01-05;p2;3;\n"
    assert read.settled(content) == [[1], [1, 3]]


@pytest.mark.parametrize(
    "content",
    [
        "date;product;qty\n2027-01-04;p1;1\n;p2;2\n",
        "order;date;product;qty\n7;2027-01-04;p1;1\n;;p1;1\n",
        "order;date;product;qty\n6;2027-01-02;p1;1\n6;2027-01-03;p2;1\n7;2027-01-04;p1;1\n7;;p2;2\n",
    ],
)
def test_a_date_that_may_be_forgotten_gives_a_warning(read, content):
    assert "orders.fill_down" in read.warning(content)
    assert read.sure(content, fill_down=True) and 'date = ""' in read.refusal(content, fill_down=False)


@pytest.mark.parametrize("row", ["8;Nord;;p2;2", ";Syd;;p2;2", ";Subtotal;;p1;1", "7;Nord;#N/A;p2;2"])
def test_another_order_or_a_subtotal_takes_no_date_from_above(read, row):
    assert "line 3: date" in read.refusal(f"order;customer;date;product;qty\n7;Nord;2027-01-04;p1;1\n{row}\n")


@pytest.mark.parametrize("kind", [*WORKBOOKS, *PAGES])
def test_merged_dates_and_statuses(read, kind):
    rows = [
        ["date", "product", "qty", "status"],
        [MergedDown(date(2027, 1, 4), 2), "p1", 1, MergedDown("open", 2)],
        [None, "p2", 2],
        [MergedDown(date(2027, 1, 11), 3), "p1", 3, "open"],
        [None, "p1", 9, MergedDown("cancelled", 2)],
        [None, "p2", 9],
    ]
    assert (read.lines(kind({"A": rows})), read.file(read.path).warnings) == (ORDERS, [])


@pytest.mark.parametrize(
    "text",
    [
        "[100231] Formalin 37%",
        "[X9] p1",
        "Resins : p1",
        "100231 - Formalin",
        "100231: Formalin",
        "Formalin (100231)",
    ],
)
def test_a_code_with_a_name(read, text):
    assert read.lines(f"date;product;qty\n2027-01-04;{text};1\n", aliases=["100231"]) == ORDERS[:1]


@pytest.mark.parametrize("text", ["[100231] p2", "Freight (p1)", "p1 - sample", "[9] Pallet"])
def test_a_code_and_a_name_must_agree(read, text):
    assert text in read.refusal(f"date;product;qty\n2027-01-04;{text};1\n", aliases=["100231"])


@pytest.mark.parametrize(
    ("heading", "cell", "day"),
    [
        *(("date", cell, "2027-01-18") for cell in ("2027W03", "W03 2027", "KW 3/27", "v.2703", "27w03")),
        ("date", "2027-W03-4", "2027-01-21"),
        ("date", "2026-W53", "2026-12-28"),
        ("date", "2026-W01", "2025-12-29"),
        *(("Leveransvecka", cell, "2027-01-18") for cell in ("2703", "202703", "03.2027", "2027-03")),
        ("Year;Week", "2027;3", "2027-01-18"),
        *(("date", cell, "2027-01-14") for cell in ("270114", "14012027")),
    ],
)
def test_weeks_and_compact_dates(read, heading, cell, day):
    assert read.lines(f"{heading};product;qty\n{cell};p1;7\n") == [(day, "p1", 7)]


@pytest.mark.parametrize(
    ("heading", "cell", "named"),
    [
        ("date", "270128", "orders.date_order"),
        ("Week", "3", "no year"),
        ("date", "2027-W53", "must be a date"),
    ],
)
def test_weeks_and_compact_dates_in_doubt(read, heading, cell, named):
    assert named in read.refusal(f"{heading};product;qty\n{cell};p1;7\n")


def test_a_lost_first_zero_makes_no_serial_date(read):
    lines = read.lines(xlsx({"A": [["date", "product", "qty"], [50127, "p1", 1], [140127, "p1", 1]]}))
    assert [line[0] for line in lines] == ["2027-01-05", "2027-01-14"]


def daily(read, content, **site):
    file = read.file(content, **site)
    assert file.warnings == [] and {line.kind for line in file.lines} == {"forecast"}
    return {line.date: line.quantity for line in file.lines}


def days(first, count, quantity):
    return {first + timedelta(day): quantity for day in range(count)}


WINTER = days(date(2027, 12, 1), 31, 2) | days(date(2028, 1, 1), 31, 1) | days(date(2028, 2, 1), 29, 3)


@pytest.mark.parametrize(
    "header",
    [
        "Material;Dec 2027;Jan 2028;Feb 2028",
        "Artikel;Dez-27;Jan-28;Feb-28",
        "product;2027-12;2028-01;2028-02",
        "Material;M 12.2027;M 01.2028;M 02.2028",
        "sku;202712;202801;202802",
        "Produit;Prévision décembre 2027;Prévision janvier 2028;Prévision février 2028",
        "product;2027-12-31;2028-01-31;2028-02-29",
        ";2027;2028;\nproduct;Dec;Jan;Feb",
        "Forecast from 2027\nproduct;December;January;February",
        "物料;2027年12月;2028年1月;2028年2月",
    ],
)
def test_a_column_for_each_month(read, header):
    assert daily(read, f"{header}\np1;62;31;87\np2;;-;0\nTotal;62;31;87\n") == WINTER


def test_months_as_a_spreadsheet_stores_them_with_totals_and_units(read):
    months = [date(2027, 12, 1), date(2028, 1, 1), date(2028, 2, 1)]
    cells = [WithUnit(kg, "kg") for kg in (62_000, 31_000, 87_000)]
    content = xlsx({"A": [["product", *months, "Q1 2028", "Total"], ["p1", *cells, 118_000, 180_000]]})
    assert daily(read, content) == pytest.approx(WINTER)


def test_dates_in_a_column_that_the_settings_name_stay_days(read):
    content, named = "Month;product;qty;kind\n2027-02-01;p1;28;forecast\n", {"date": "Month"}
    assert read.sure(content, columns=named) == [28]
    assert read.sure(content, columns=named, periods="month") == read.sure(content) == [1] * 28
    assert read.file(content, columns=named | {"kind": ""}).lines[0].kind == "order"


def test_a_row_for_each_month(read):
    assert daily(read, "Month;product;Forecast\n2027-12;p1;62\nJan 2028;p1;31\n02/2028;p1;87\n") == WINTER


@pytest.mark.parametrize(
    "header", ["2026-W53;2027-W01", "KW 53/2026;KW 01/2027", "28.12.2026;04.01.2027", "202653;202701"]
)
def test_a_column_for_each_week(read, header):
    expected = days(date(2026, 12, 28), 7, 1) | days(date(2027, 1, 4), 7, 2)
    assert daily(read, f"product;unit;{header}\np1;kg;7000;14000\n") == pytest.approx(expected)


@given(st.integers(2024, 2040), st.lists(st.integers(0, 10**6), min_size=1, max_size=12))
def test_spreading_keeps_each_months_total(read, year, totals):
    header = ";".join(f"{date(year, month, 1):%b %Y}" for month in range(1, len(totals) + 1))
    found = Counter()
    for line in read.file(f"product;{header}\np1;{';'.join(map(str, totals))}\n").lines:
        found[line.date.year, line.date.month] += line.quantity
    assert [found[year, month + 1] for month in range(len(totals))] == pytest.approx(totals)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        ("product;Jan;Feb\np1;1;1\n", "no year"),
        ("product;Jan 2027;2027-W02\np1;1;1\n", "same days"),
        ("product;2026-01-27;2026-02-27\np1;1;1\n", "Jan 2027"),
        ("product;Jan 2027 (EUR)\np1;1\n", "orders.units"),
    ],
)
def test_a_forecast_in_doubt_is_refused(read, content, named):
    assert named in read.refusal(content)


def test_spread_days_count_against_the_limit_on_lines(read, monkeypatch):
    monkeypatch.setattr("agent.files.orders.book.MOST_ROWS", 58)
    assert "limit of 58 lines" in read.refusal("product;Jan 2027;Feb 2027\np1;1;1\n")


def test_a_year_with_a_small_number_could_be_a_month_or_a_week(read):
    assert read.settled("product;202702\np1;28\n") == [[1] * 28, [4] * 7]


def test_a_misspelt_month_and_other_key_figures_give_warnings(read):
    assert "Fbr 2027" in read.warning("product;Jan 2027;Fbr 2027;Mar 2027\np1;1;2;3\n")
    content = "product;Key Figure;2027-W01\np1;Forecast;7\np1;Projected Stock;70\n"
    assert read.settled(content)[0] == [1] * 7


def month(quantity, heading="qty"):
    return [["date", "product", heading], ["2027-01-04", "p1", quantity]]


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_a_sheet_for_each_month(read, kind):
    content = kind({"Notes": [["x"]], "Jan": month(1), "Feb": month(2), "Old": month(4)}, hidden=["Old"])
    assert read.settled(content) == [[1], [1, 2]]
    assert read.sure(content, sheet=["old", "Jan"]) == [4, 1]
    assert '"Notes"' in read.refusal(content, sheet=["Jan", "Notes"])


def test_every_sheet_passes_none_over_in_silence(read):
    assert read.settled(xlsx({"Jan": month(1), "Feb": month(2, "tons")}), sheet="*") == [[1]]
    assert read.settled(xlsx({"Jan": month(1), "Quotes": month(2)}), sheet="*") == [[1], [1, 2]]
    content = xlsx({"Orders": month(1), "Forecast": month(2), "Later": [["product", "2027-W05"], ["p1", 7]]})
    assert [line.kind for line in read.file(content, sheet="*").lines] == ["order", *["forecast"] * 8]


def test_a_forecast_cut_inside_its_last_number_is_doubted(read):
    def book(text):
        read.path.write_text(text)
        return read_order_book(read.path, order_site())

    whole = "product;Jan 2027\np1;310\np2;620\n"
    assert "breaks off" in doubt(book(whole[:-2]), book(whole), 0)
    assert doubt(book(whole.replace("310", "31")[:-1]), book(whole), 0) is None
