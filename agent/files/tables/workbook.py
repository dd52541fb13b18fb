"""Workbooks as rows. The content shows which kind a file is: ERP systems call nearly anything ".xls"."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from agent.files.tables.cells import Row, Sheet, folded
from agent.files.tables.workbooks import opendocument, spreadsheet_xml, web_page, xls, xlsx
from agent.files.tables.workbooks.limits import checked_archive
from agent.files.text import unicode_encoding
from models.errors import InputError
from models.schema import nearest, shown

EVERY_SHEET = "*"
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_ZIP_SUFFIXES = (".xlsx", ".xlsm", ".ods")
_MARKUP = re.compile(
    r"\s*(<(\?xml|!doctype|!--|html|head|meta|body|table|style|div|(\w+:)?Workbook)|MIME-Version)", re.I
)
_OPENING_BYTES = 8_000
"""Enough to hold the root element of an XML file, with all its namespaces."""


def is_workbook(data: bytes, suffix: str = "") -> bool:
    """Whether this is anything but plain text. A workbook cut off in its first bytes is known by `suffix`."""
    return (
        data.startswith((_ZIP, _COMPOUND_FILE))
        or _MARKUP.match(_opening(data)) is not None
        or (suffix.lower() in _ZIP_SUFFIXES and _ZIP.startswith(data[: len(_ZIP)]))
    )


@contextmanager
def workbook_sheets(data: bytes, where: str, names: str | Sequence[str] | None) -> Iterator[list[Sheet]]:
    """The visible sheets, or those in `names`. Formulas give the values last saved with them."""
    with _damage_refused(where):
        sheets = [sheet._replace(rows=_guarded(sheet.rows, where)) for sheet in _reader(data)(data, where)]
    if names is None or names == EVERY_SHEET:
        yield [sheet for sheet in sheets if not sheet.hidden]
        return
    by_name = {folded(sheet.name): sheet for sheet in sheets}
    wanted = {folded(name): name for name in ([names] if isinstance(names, str) else names)}
    for key, name in wanted.items():
        if key not in by_name:
            hint = nearest(name, [sheet.name for sheet in sheets])
            raise InputError(f"{where}: no sheet is called {shown(name)}; {hint}")
    yield [by_name[key] for key in wanted]


def _opening(data: bytes) -> str:
    return data[:_OPENING_BYTES].decode(unicode_encoding(data), "replace")


def _reader(data: bytes) -> Callable[[bytes, str], list[Sheet]]:
    if data.startswith(_COMPOUND_FILE):
        return xls.read_sheets
    opening = _opening(data)
    if data.startswith(_ZIP) or not _MARKUP.match(opening):
        return _zipped_sheets
    if web_page.is_web_page(opening):
        return web_page.read_sheets
    return opendocument.read_flat_sheets if "opendocument" in opening else spreadsheet_xml.read_sheets


def _zipped_sheets(data: bytes, where: str) -> list[Sheet]:
    archive = checked_archive(data, where)
    if "content.xml" in archive.namelist():
        return opendocument.read_sheets(archive, where)
    if "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{where}: this is a binary workbook (xlsb); save it as xlsx or CSV")
    return xlsx.read_sheets(data, archive, where)


def _guarded(rows: Iterator[Row], where: str) -> Iterator[Row]:
    with _damage_refused(where):
        yield from rows


@contextmanager
def _damage_refused(where: str) -> Iterator[None]:
    try:
        yield
    except (InputError, GeneratorExit, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers share no error class, and a panic in Rust is no Exception
        rule = "not a whole workbook; it is damaged, only half written or of another format"
        raise InputError(f"{where}: {rule} ({shown(str(error))})") from None
