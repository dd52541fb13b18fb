import re
import zipfile
from datetime import date, datetime
from unittest import mock

import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from tests.support.orders import save_workbook

HEADER = ["Delivery date", "Material", "Quantity"]
ROWS = [HEADER, [date(2027, 1, 4), "p1", 1.234], [datetime(2027, 1, 15, 3), 100231, 40]]
LINES = [("2027-01-04", "p1", 1.234), ("2027-01-15", "p1", 40)]
ALIASES = ["0100231"]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return save_workbook(tmp_path / "orders.xlsx", Orders=ROWS)


def rewrite(path, part, change):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, data in parts.items():
            archive.writestr(name, change(data) if name == part else data)
    return path


def test_the_table_is_found_among_notes_titles_and_totals(read, path):
    table = [["Order book"], [], *([None, *row] for row in [*ROWS, ["Total", None, "=SUM(D4:D5)"]])]
    assert read.lines(save_workbook(path, Notes=[["Read me"]], Orders=table), aliases=ALIASES) == LINES


def test_the_content_decides_the_format(read, path):
    assert read.lines(path.read_bytes(), aliases=ALIASES) == LINES


def test_two_tables_need_the_setting(read, path):
    save_workbook(path, Old=ROWS[:2], New=ROWS)
    assert "orders.sheet" in read.refusal(path)
    assert read.lines(path, aliases=ALIASES, sheet="new") == LINES
    assert '"New"' in read.refusal(path, sheet="Neww")


def test_serial_dates_count_from_the_workbooks_own_day(read, path):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    for row in (HEADER, [(date(2027, 1, 4) - date(1904, 1, 1)).days, "p1", 1]):
        book.active.append(row)
    book.save(path)
    assert read.lines(path)[0][0] == "2027-01-04"


def test_a_wrong_extent_loses_no_rows(read, path):
    rewrite(path, SHEET, lambda data: re.sub(rb'<dimension ref="[^"]*"', b'<dimension ref="A1:C2"', data))
    assert read.lines(path, aliases=ALIASES) == LINES


@pytest.mark.parametrize(
    ("row", "named"),
    [
        (["15/01/2027", "p1", 1], "swapped day and month"),
        ([date(2027, 1, 4), "p1", "1.234"], "orders.decimal_mark"),
        ([date(2027, 1, 4), "p1", "=2*3"], "must be a number"),
        ([date(2027, 1, 4), "p1", date(2027, 5, 1)], "must be a number"),
        ([date(2027, 1, 4), "p1", True], "must be a number"),
    ],
)
def test_cells_in_doubt_are_refused(read, path, row, named):
    assert named in read.refusal(save_workbook(path, Orders=[*ROWS[:2], row]))


def test_a_cut_workbook_is_refused(read, path):
    data = path.read_bytes()
    for end in (0, 3, len(data) // 2, len(data) - 10):
        path.write_bytes(data[:end])
        assert "half written" in read.refusal(path)
    path.write_bytes(data)
    assert "half written" in read.refusal(
        rewrite(path, SHEET, lambda data: data[: data.index(b"</sheetData>")])
    )


@pytest.mark.parametrize(
    ("part", "before", "filler", "times"),
    [
        (SHEET, b"</sheetData>", b" ", 151_000_000),
        (SHEET, b"</sheetData>", b"<row/>", 260_000),
        (SHEET, b"</row>", b"<c/>", 1_200_000),
        ("xl/styles.xml", b"</styleSheet>", b"<a/>", 1_200_000),
        (SHEET, b"<worksheet", b'<!DOCTYPE a [<!ENTITY b "c">]>', 1),
    ],
)
def test_a_bomb_is_refused_before_it_is_parsed(read, path, part, before, filler, times):
    rewrite(path, part, lambda data: data.replace(before, filler * times + before, 1))
    with mock.patch("agent.files.tables.workbooks.xlsx._Book") as parser:
        assert re.search("the limit of|entities", read.refusal(path))
    parser.assert_not_called()


def test_cells_far_apart_are_refused(read, path):
    far = b"".join(b'<row r="%d"><c r="XFD%d"/></row>' % (n, n) for n in range(4, 500))
    assert "the limit of" in read.refusal(
        rewrite(path, SHEET, lambda data: data.replace(b"</sheetD", far + b"</sheetD"))
    )


def test_a_lone_cell_in_the_far_corner_takes_no_memory(read, path):
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    rewrite(path, SHEET, lambda data: data.replace(b"</sheetD", far + b"</sheetD"))
    assert read.lines(path, aliases=ALIASES) == LINES


@pytest.mark.parametrize(
    ("part", "old", "new"),
    [
        (SHEET, b"</sheetData>", b'</sheetData><mergeCells count="999999999999"></mergeCells>'),
        (SHEET, b'<dimension ref="A1:C3"', b'<dimension ref="A1:XFD1048576"'),
        ("xl/sharedStrings.xml", b'uniqueCount="', b'uniqueCount="99999999999'),
    ],
)
def test_a_wrong_count_takes_no_memory(read, path, part, old, new):
    assert read.lines(rewrite(path, part, lambda data: data.replace(old, new)), aliases=ALIASES) == LINES
