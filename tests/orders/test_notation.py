"""Numbers, dates and units: one notation for a file, and a refusal where it stays in doubt."""

from datetime import date

import pytest
from hypothesis import given
from hypothesis import strategies as st

from models.errors import InputError


def with_quantities(*cells, separator=";", heading="quantity"):
    rows = [("date", "product", heading), *(("2027-01-04", "p1", f'"{cell}"') for cell in cells)]
    return "".join(separator.join(row) + "\n" for row in rows)


def with_dates(*cells, heading="date"):
    return f"{heading};product;quantity\n" + "".join(f"{cell};p1;1\n" for cell in cells)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.234", "12,5"], [1234, 12.5]),
        (["1.234", "12.5"], [1.234, 12.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1,234", "0,125"], [1.234, 0.125]),
        (["1.234", "1234.567"], [1.234, 1234.567]),
        (["1\xa0234,5", "1\u202f000"], [1234.5, 1000]),
        (["1'234.5", "+7", ".5", "0"], [1234.5, 7, 0.5, 0]),
        (["12,34,567.5"], [1234567.5]),
        (["1,5E+03", "2e2"], [1500, 200]),
        (["\uff11\uff12"], [12]),
    ],
)
def test_one_cell_settles_the_decimal_mark_for_all(read, cells, values):
    assert [line[2] for line in read.lines(with_quantities(*cells))] == values


@pytest.mark.parametrize(
    ("cell", "separator"), [("1.234", ";"), ("1.234", "\t"), ("1,234", ";"), ("1,234", ",")]
)
def test_a_number_in_doubt_needs_the_setting(read, cell, separator):
    text = with_quantities("20", cell, separator=separator)
    message = read.refusal(text)
    assert all(part in message for part in ("line 3", cell, "orders.decimal_mark"))
    assert read.lines(text, decimal_mark=cell[1])[1][2] == 1.234
    assert read.lines(text, decimal_mark=".,".replace(cell[1], ""))[1][2] == 1234


def test_between_commas_a_point_is_decimal(read):
    assert read.lines(with_quantities("1.234", separator=","))[0][2] == 1.234


def test_two_notations_in_one_file_are_refused(read):
    message = read.refusal(with_quantities("12,5", "12.5"))
    assert "line 3" in message and '"12,5" on line 2' in message
    assert "orders.decimal_mark" in read.refusal(with_quantities("12.5"), decimal_mark=",")


@pytest.mark.parametrize(
    "cell",
    [
        "",
        "NaN",
        "inf",
        "#DIV/0!",
        "about 5",
        "1_000",
        "10²",
        "1 23",
        "1.2.3",
        "1e99",
        "5%",
        "3-4",
        "-5",
        "5-",
        "(5)",
    ],
)
def test_what_is_no_quantity_is_refused(read, cell):
    assert f'line 2: quantity = "{cell}"' in read.refusal(with_quantities(cell))


@given(
    st.lists(st.integers(0, 10**9), min_size=1, max_size=4),
    st.sampled_from([("", "."), (",", "."), (" ", "."), ("", ","), (".", ","), (" ", ",")]),
    st.integers(0, 3),
)
def test_numbers_are_read_right_or_refused_as_in_doubt(read, wholes, marks, decimals):
    values = [whole / 10**decimals for whole in wholes]
    notation = str.maketrans({",": marks[0], ".": marks[1]})
    text = with_quantities(*(f"{value:,.{decimals}f}".translate(notation) for value in values))
    assert [line[2] for line in read.lines(text, decimal_mark=marks[1])] == values
    try:
        assert [line[2] for line in read.lines(text)] == values
    except InputError as error:
        assert "could be" in str(error)


@pytest.mark.parametrize(
    "cell",
    [
        *("2027-03-04", "2027/3/4", "2027.03.04.", "20270304", "2027年3月4日"),
        *("04.03.2027", "4. 3. 2027", "04.03.27", "46450", "46450.75"),
        *("4 Mar 2027", "04-MAR-27", "March 4th, 2027", "Thu, 4 March 2027", "4. März 2027", "4 mars 2027"),
        *("4 de marzo de 2027", "2027-03-04 00:00:00", "2027-03-04T03:00", "4 Mar 2027 1:30 PM"),
        *("2027-03-03T23:00:00Z", "2027-03-04T00:00:00+09:00", "2027-03-04 12:00:00 +0100"),
    ],
)  # fmt: skip
def test_date_spellings(read, cell):
    assert read.lines(with_dates(cell))[0][0] == "2027-03-04"


@pytest.mark.parametrize(("other", "first"), [("15/01/2027", "2027-02-01"), ("1/15/2027", "2027-01-02")])
def test_one_date_settles_the_order_for_all(read, other, first):
    assert read.lines(with_dates("01/02/2027", other)) == [(first, "p1", 1), ("2027-01-15", "p1", 1)]


@pytest.mark.parametrize(
    "cells",
    [["01/02/2027"], ["01/02/2027", "2027-01-15"], ["01/02/2027", "15.01.2027"], ["27/01/28"], ["27.01.28"]],
)
def test_a_date_in_doubt_names_the_setting(read, cells):
    message = read.refusal(with_dates(*cells))
    assert all(part in message for part in ("line 2", cells[0], "orders.date_order"))


def test_the_setting_or_the_heading_gives_the_order(read):
    assert read.lines(with_dates("01/02/2027"), date_order="mdy")[0][0] == "2027-01-02"
    assert read.lines(with_dates("27/01/28"), date_order="ymd")[0][0] == "2027-01-28"
    headed = with_dates("01/02/2027", heading="Date (dd/mm/yyyy)")
    assert read.lines(headed)[0][0] == "2027-02-01"
    assert "orders.date_order" in read.refusal(headed, date_order="mdy")
    assert "orders.date_order" in read.refusal(with_dates("15/01/2027"), date_order="mdy")


def test_two_orders_in_one_file_are_refused(read):
    assert '"15/01/2027" on line 2' in read.refusal(with_dates("15/01/2027", "01/15/2027"))
    assert "line 3" in read.refusal(with_dates("15.01.2027", "01/15/2027"))


@pytest.mark.parametrize(
    "cell", ["", "2027-02-30", "31.12.9999", "00.00.0000", "March 2027", "12", "2027-01", "tbd"]
)
def test_what_is_no_date_is_refused(read, cell):
    assert f'line 2: date = "{cell}"' in read.refusal(with_dates(cell))


@given(
    st.lists(st.dates(date(2024, 1, 1), date(2035, 12, 31)), min_size=1, max_size=3),
    st.sampled_from(
        ["%d/%m/%Y", "%m/%d/%Y", "%d-%m-%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%Y", "%d.%m.%y", "%d %b %y"]
    ),
)
def test_dates_are_read_right_or_refused_as_in_doubt(read, days, spelling):
    text = with_dates(*(day.strftime(spelling) for day in days))
    try:
        assert [line.date for line in read.file(text).lines] == days
    except InputError as error:
        assert "could be" in str(error)


@pytest.mark.parametrize(
    ("content", "settings", "tonnes"),
    [
        ("date;product;quantity;unit\n2027-01-04;p1;500;KG\n", {}, 0.5),
        ("date;product;quantity;UoM\n2027-01-04;p1;500;TO\n", {}, 500),
        (with_quantities("1000 lbs"), {}, 0.45359237),
        (with_quantities("500", heading="Quantity [kg]"), {}, 0.5),
        (with_quantities("500", heading="qty_kg"), {"unit": "lb"}, 0.5),
        ("date;product;quantity\n;;(kg)\n2027-01-04;p1;500\n", {}, 0.5),
        (with_quantities("500"), {"unit": "kg"}, 0.5),
        (with_quantities("5 Drums"), {"units": {"drums": 0.2}}, 1),
        ("date;product;quantity;unit\n2027-01-04;p1;5;A3\n", {"columns": {"unit": ""}}, 5),
    ],
)
def test_units(read, content, settings, tonnes):
    assert read.lines(content, **settings)[0][2] == pytest.approx(tonnes, rel=1e-12)


@pytest.mark.parametrize(
    ("content", "named"),
    [
        (with_quantities("5 ton"), "orders.units"),
        (with_quantities("5", heading="Quantity (pallets)"), "orders.units"),
        (with_quantities("5 kg", heading="Quantity (1000 kg)"), "orders.units"),
        (with_quantities("5 kg", heading="Quantity (t)"), "heading"),
        (with_quantities("5 kg", "6"), "orders.unit"),
        ("date;product;quantity;unit\n2027-01-04;p1;5 kg;t\n", "line's"),
        ("date;product;quantity;Einh.\n2027-01-04;p1;500;KG\n", "orders.columns.unit"),
        ("All quantities in kg\n" + with_quantities("500"), "orders.unit"),
    ],
)
def test_a_unit_in_doubt_is_refused(read, content, named):
    assert named in read.refusal(content)


def test_a_site_that_counts_in_something_else_converts_nothing(read):
    assert read.lines(with_quantities("5 m3"), mass_unit="m3")[0][2] == 5
    assert "orders.units" in read.refusal(with_quantities("5 kg"), mass_unit="m3")
