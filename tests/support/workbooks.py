"""The same sheets, saved in each kind of workbook.

A cell is a text, a number, a date, None, or one of the three classes here.
"""

import io
import re
import zipfile
from dataclasses import dataclass
from datetime import date
from email.message import EmailMessage
from functools import partial
from itertools import pairwise
from xml.sax.saxutils import escape, quoteattr

import openpyxl
import xlwt


@dataclass
class WithUnit:
    """A number whose format shows `unit`, in thousands if `scaled`."""

    value: float
    unit: str
    scaled: bool = False

    @property
    def code(self):
        return f'#,##0.0{"," * self.scaled}" {self.unit}"'


@dataclass
class MergedDown:
    value: object
    rows: int


class NotAvailable:
    value = "#N/A"


def _cells(rows):
    """Row, column, the cell, its plain value and the rows that it spans."""
    for row, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            if cell is not None:
                yield row, column, cell, getattr(cell, "value", cell), getattr(cell, "rows", 1)


def xlsx(sheets, hidden=()):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row, column, cell, value, span in _cells(rows):
            stored = sheet.cell(row + 1, column + 1, value)
            if isinstance(cell, WithUnit):
                stored.number_format = cell.code
            if span > 1:
                sheet.merge_cells(None, row + 1, column + 1, row + span, column + 1)
    book.save(saved)
    return saved.getvalue()


def _with_sheet_xml(book, change):
    saved = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as source, zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            data = source.read(name)
            target.writestr(name, change(data) if name.startswith("xl/worksheets/") else data)
    return saved.getvalue()


def xlsx_with_prefixes(sheets, hidden=()):
    """As Microsoft's Open XML SDK writes it."""
    return _with_sheet_xml(
        xlsx(sheets, hidden),
        lambda xml: xml.replace(b"<", b"<x:").replace(b"<x:/", b"</x:").replace(b"xmlns=", b"xmlns:x="),
    )


def xlsx_without_addresses(sheets, hidden=()):
    """Each cell then follows the one before it, so that empty ones must be written too."""

    def in_sequence(row):
        cells, xml = re.findall(rb'<c r="([A-Z])\d+"(.*?(?:</c>|/>(?=<c |$)))', row[2]), b""
        for (before, _), (letter, rest) in pairwise([(b"@", b""), *cells]):
            xml += b"<c/>" * (letter[0] - before[0] - 1) + b"<c" + rest
        return row[1] + xml + b"</row>"

    return _with_sheet_xml(xlsx(sheets, hidden), partial(re.sub, rb"(<row [^>/]*>)(.*?)</row>", in_sequence))


def xls(sheets, hidden=()):
    book, saved = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name in hidden)
        for row, column, cell, value, span in _cells(rows):
            code = "YYYY-MM-DD" if isinstance(value, date) else getattr(cell, "code", "General")
            if isinstance(cell, NotAvailable):
                sheet.row(row).set_cell_error(column, "#N/A!")
            else:
                sheet.write_merge(row, row + span - 1, column, column, value, xlwt.easyxf("", code))
    book.save(saved)
    return saved.getvalue()


def flat_ods(sheets, hidden=()):
    styles = '<style:style style:name="off"><style:table-properties table:display="false"/></style:style>'
    tables = ""
    for name, rows in sheets.items():
        tables += f'<table:table table:name="{name}" table:style-name="{"off" if name in hidden else "on"}">'
        for cells in rows:
            tables += "<table:table-row>"
            for cell in cells:
                value, key = getattr(cell, "value", cell), f"s{len(styles)}"
                if isinstance(cell, WithUnit):
                    styles += (
                        f'<number:number-style style:name="n{key}"><number:number number:display-factor='
                        f'"{1000**cell.scaled}"/><number:text> {cell.unit}</number:text>'
                        "</number:number-style>"
                        f'<style:style style:name="{key}" style:data-style-name="n{key}"/>'
                    )
                    tables += f'<table:table-cell table:style-name="{key}" '
                else:
                    tables += f'<table:table-cell table:number-rows-spanned="{getattr(cell, "rows", 1)}" '
                if isinstance(value, date):
                    tables += f'office:value-type="date" office:date-value="{value.isoformat()}"'
                elif isinstance(value, int | float):
                    tables += f'office:value-type="float" office:value="{value}"'
                note = "<office:annotation><text:p>a note</text:p></office:annotation>"
                tables += f">{note}<text:p>{escape(str(value or ''))}</text:p></table:table-cell>"
            tables += '<table:table-cell table:number-columns-repeated="16000"/></table:table-row>'
        tables += '<table:table-row table:number-rows-repeated="99999"><table:table-cell/></table:table-row>'
        tables += "</table:table>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style", "number")
    )
    return f'<?xml version="1.0"?><office:document {spaces}>{styles}{tables}</office:document>'.encode()


def ods(sheets, hidden=()):
    saved = io.BytesIO()
    with zipfile.ZipFile(saved, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("content.xml", flat_ods(sheets, hidden))
    return saved.getvalue()


def spreadsheet_xml(sheets, hidden=()):
    styles = tables = ""
    for name, rows in sheets.items():
        by_row = {}
        for row, column, cell, value, span in _cells(rows):
            key, code = f"s{len(styles)}", quoteattr(getattr(cell, "code", "Fixed"))
            styles += f'<Style ss:ID="{key}"><NumberFormat ss:Format={code}/></Style>'
            kind = "String" if isinstance(value, str) else "DateTime" if isinstance(value, date) else "Number"
            text = f"{value:%Y-%m-%dT%H:%M:%S}.000" if kind == "DateTime" else escape(str(value))
            by_row[row] = by_row.get(row, "") + (
                f'<Cell ss:Index="{column + 1}" ss:StyleID="{key}" ss:MergeDown="{span - 1}">'
                f'<Data ss:Type="{kind}">{text}</Data><Comment><ss:Data>a note</ss:Data></Comment></Cell>'
            )
        body = "".join(f'<Row ss:Index="{row + 1}">{cells}</Row>' for row, cells in by_row.items())
        options = "<WorksheetOptions><Visible>SheetHidden</Visible></WorksheetOptions>" * (name in hidden)
        tables += f'<Worksheet ss:Name="{name}"><Table>{body}</Table>{options}</Worksheet>'
    space = '"urn:schemas-microsoft-com:office:spreadsheet"'
    root = f"<Workbook xmlns={space} xmlns:ss={space}><Styles>{styles}</Styles>{tables}</Workbook>"
    return f'<?xml version="1.0"?>\n<?mso-application progid="Excel.Sheet"?>\n{root}'.encode()


def web_page(sheets):
    (rows,), body, covered = sheets.values(), "", set()
    for row, cells in enumerate(rows):
        body += "<tr>"
        for column, cell in enumerate(cells or [None]):
            value, span = getattr(cell, "value", cell), getattr(cell, "rows", 1)
            if (row, column) not in covered:
                body += f"<td rowspan={span}><font>{escape(str('' if value is None else value))}</font>"
            covered |= {(row + below, column) for below in range(span)}
    return f'<html><meta charset="utf-8"><body><table>{body}</table></body></html>'.encode()


def web_archive(sheets):
    message = EmailMessage()
    message.set_content(web_page(sheets).decode(), subtype="html", cte="quoted-printable")
    return b"MIME-Version: 1.0\n" + message.as_bytes()


WORKBOOKS = (xlsx, xlsx_with_prefixes, xlsx_without_addresses, xls, ods, flat_ods, spreadsheet_xml)
PAGES = (web_page, web_archive)
