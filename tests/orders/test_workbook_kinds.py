"""xlsx, xls, ods, XML and web pages give the same cells."""

import random
from datetime import date, datetime

import pytest

from agent.files.tables.header import Column
from agent.files.tables.table import open_sheets, read_table
from agent.files.tables.workbooks.values import format_label
from models.errors import InputError
from tests.support import workbooks
from tests.support.workbooks import PAGES, WORKBOOKS, MergedDown, NotAvailable, WithUnit

DAY = datetime(2027, 1, 4)
COLUMNS = [Column("date", key=True), Column("name", key=True), Column("mass", amount=True)]
TABLE = [
    ["Title"],
    [],
    [None, "date", "name", "mass"],
    [None, DAY.date(), "Å & <b>", 1.5],
    [None, DAY, "b", 0],
]


@pytest.fixture
def saved(tmp_path):
    def save(data):
        (tmp_path / "export.xls").write_bytes(data)
        return tmp_path / "export.xls"

    return save


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_cells_keep_their_types_and_lines(saved, kind):
    table = read_table(saved(kind({"Notes": [["x"]], "Data": TABLE, "Old": TABLE}, hidden=["Old"])), COLUMNS)
    assert table.cells == {"date": [DAY, DAY], "name": ["Å & <b>", "b"], "mass": [1.5, 0]}
    assert (table.lines, table.sheet.name) == ([4, 5], "Data")


@pytest.mark.parametrize("kind", PAGES)
def test_a_web_page_gives_texts(saved, kind):
    table = read_table(saved(kind({"": TABLE})), COLUMNS)
    assert (table.cells["name"], table.cells["mass"], table.lines) == (["Å & <b>", "b"], ["1.5", "0"], [4, 5])


@pytest.mark.parametrize("kind", [*WORKBOOKS, *PAGES])
def test_a_merged_cell_holds_for_its_rows_unless_it_is_an_amount(saved, kind):
    rows = [
        ["date", "name", "mass"],
        [MergedDown("x", 2), "a", MergedDown("5", 2)],
        [None, "b"],
        [None, "c", "1"],
    ]
    cells = read_table(saved(kind({"Data": rows})), COLUMNS, names=["b"]).cells
    assert cells == {"date": ["x", "x", ""], "name": ["a", "b", "c"], "mass": ["5", "", "1"]}


@pytest.mark.parametrize("kind", WORKBOOKS)
def test_errors_and_the_texts_of_number_formats_are_kept(saved, kind):
    row = [NotAvailable(), WithUnit(30_000, "kg"), WithUnit(30_000, "t", scaled=True), 7, NotAvailable()]
    with open_sheets(saved(kind({"Data": [row]}))) as (sheet,):
        ((_, cells),) = sheet.rows
    assert cells == ["#N/A", 30_000, 30_000, 7, "#N/A"]
    assert [(cell.label, cell.divisor) for cell in cells[1:3]] == [("kg", 1), ("t", 1000)]
    assert not hasattr(cells[3], "label")


@pytest.mark.parametrize(
    ("code", "label"),
    [
        (r"#,##0.000\ \K\G", ("KG", 1)),
        ('_-* #,##0_-"lbs";[Red]-0" x"', ("lbs", 1)),
        ("0.0 [$kg-407]", ("kg", 1)),
        ('General" metric tons"', ("metric tons", 1)),
        ('0.0,," kt"', ("kt", 1e6)),
        ("0 kg", ("kg", 1)),
        *((code, None) for code in ("General", "#,##0.00", "0.00E+00", "[Blue]0;(0)", "0%", "@", "# ?/?")),
    ],
)
def test_number_formats(code, label):
    assert format_label(code) == label


@pytest.mark.parametrize("kind", [*WORKBOOKS, workbooks.web_page])
def test_a_cut_or_damaged_file_is_refused_or_whole(saved, kind):
    data, draw = kind({"Data": [*TABLE, [None, date(2027, 2, 1), "c", 125]]}), random.Random(0)
    whole = read_table(saved(data), COLUMNS).cells
    for end in draw.sample(range(len(data)), 12):
        try:
            assert read_table(saved(data[:end]), COLUMNS).cells == whole
        except InputError as error:
            assert "export.xls" in str(error)


@pytest.mark.parametrize(
    ("data", "named"),
    [
        (b'<?xml version="1.0"?><orders><line/></orders>', "no spreadsheet"),
        (b"<html><body>Please log in</body></html>", "no table"),
        (b'<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b "c">]><Workbook/>', "entities"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (
            workbooks.flat_ods({"A": [[1]]}).replace(
                b"-row>", b'-row table:number-rows-repeated="999999">', 1
            ),
            "past the limit",
        ),
    ],
)
def test_what_is_no_table_is_named(saved, data, named):
    with pytest.raises(InputError, match=named):
        read_table(saved(data), COLUMNS)
