"""A unit in a number format, or in a column with an unusual heading."""

import pytest

from tests.support.workbooks import WORKBOOKS, WithUnit, xlsx


def book(*quantities, kind=xlsx, unit=None):
    rows = [["2027-01-04", "p1", quantity, unit] for quantity in quantities]
    return kind({"Orders": [["date", "product", "quantity", unit and "unit"], *rows]})


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_each_cells_format_gives_its_unit(read, kind):
    cells = (WithUnit(500, "kg"), WithUnit(500, "t"), WithUnit(2500, "t", scaled=True), WithUnit(4, "drums"))
    assert read.sure(book(*cells, kind=kind), units={"drums": 0.25}) == pytest.approx([0.5, 500, 2.5, 1])


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_a_number_stored_as_text_keeps_its_cells_format(read, kind):
    assert read.sure(book(WithUnit("500", "kg"), WithUnit("500", "t"), kind=kind)) == [0.5, 500]


def test_a_format_in_doubt(read):
    assert read.settled(book(WithUnit(8, "pallets"))) == [[4], [8]]
    assert read.settled(book(WithUnit(8, "kg"), unit="t")) == [[8]]
    assert read.settled(book(WithUnit(500, "kg"), 2)) == [[0.5, 0.002], [0.5, 2]]
    assert read.sure(book(WithUnit(2500, "t", scaled=True), unit="kg")) == [2.5]


def under(headings, cells, quantity="quantity"):
    return f"date;product;{quantity};{headings}\n2027-01-04;p1;500;{cells}\n"


@pytest.mark.parametrize(
    "heading", ["Order Lines/Unit of Measure", "Stock UOM", "BME", "Enhetskod", "Unité de mesure", "Ед. изм."]
)
def test_less_usual_headings(read, heading):
    assert read.sure(under(heading, "kg")) == [0.5]


def test_the_base_unit_gives_way_to_any_other(read):
    assert read.sure(under("Base Unit of Measure;Sales UoM", "KG;TO")) == [500]
    assert read.sure(under("Base Unit of Measure", "KG", "Quantity (t)")) == [500]
    assert read.sure(under("Base Unit of Measure", "KG"), unit="t") == [500]


@pytest.mark.parametrize(("heading", "unit"), [("Mértékegység", "L"), ("Delivery unit", "tote"), ("X", "kg")])
def test_a_unit_in_an_unread_column_is_not_passed_over(read, heading, unit):
    assert read.settled(under(heading, unit), units={"L": 0.001, "tote": 0.001}) == [[0.5], [500]]


@pytest.mark.parametrize(
    ("heading", "text"), [("Packaging", "Drum"), ("Business unit", "Resins"), ("X", "TO")]
)
def test_what_is_no_unit_of_the_quantity(read, heading, text):
    assert read.sure(under(heading, text)) == [500]


@pytest.mark.parametrize("header", [";;kg\ndate;product;qty", "date;product;qty\n;;kg"])
def test_a_unit_over_or_under_the_heading(read, header):
    assert read.sure(f"{header}\n2027-01-04;p1;500\n") == [0.5]


def test_an_unknown_unit_is_settled_by_its_size(read):
    assert read.settled(under("UoM", "IBC")) == [[250], [500]]
