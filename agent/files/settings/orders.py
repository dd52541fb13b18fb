"""The `[orders]` table of a site file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from agent.files.keys import SitePath
from models.schema import ONE_OR_MANY, Flag, Frozen, Name, Positive


def _check_encoding(name: str) -> str:
    try:
        readable = b"date,1\n".decode(name, "replace") == "date,1\n" or name.lower().startswith("utf")
    except (LookupError, ValueError):
        readable = False
    if not readable:
        raise ValueError('not a known encoding of text files; examples are "cp1252", "cp1250" and "utf-8"')
    return name


_NameOrNone = Annotated[str, Field(max_length=64)]
"""A heading, or "" if no column is to be read as this one."""


_Heading = Annotated[str, Field(min_length=1, max_length=200)]
CellValue = Annotated[
    str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value), Field(max_length=256)
]
_Values = Annotated[tuple[CellValue, ...], Field(max_length=10_000), ONE_OR_MANY]
_SomeValues = Annotated[tuple[CellValue, ...], Field(min_length=1, max_length=10_000), ONE_OR_MANY]


class OrderColumns(Frozen):
    """The heading of each column, where the usual ones do not find it or find two."""

    date: Name | None = None
    """The heading of the day on which a line is due."""
    product: Name | None = None
    """The heading of the product's name or alias."""
    quantity: Name | None = None
    """The heading of the quantity."""
    kind: _NameOrNone | None = None
    """The heading that tells an order from a forecast. "" leaves it unread."""
    unit: _NameOrNone | None = None
    """The heading of the quantity's unit. "" leaves it unread."""
    id: _NameOrNone | None = None
    """The heading of the order's number. "" leaves it unread."""
    delivered: _NameOrNone | None = None
    """The heading of a quantity to take off the ordered one. "" leaves it unread."""
    line: _NameOrNone | None = None
    """The heading of a line's number in its order, which schedule lines share. "" leaves it unread."""


class OrderSettings(Frozen):
    file: SitePath | None = None
    """The file that the agent follows. Without it the table only says how order files are written."""
    contains: Literal["all", "open"] = "all"
    """Whether lines stay in the file once delivered ("all"), or shrink and go as they are ("open")."""
    columns: OrderColumns = OrderColumns()
    """The heading of each column, where the usual ones do not find it or find two."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """The order of day, month and year, where the file leaves it in doubt."""
    periods: Literal["month", "week"] | None = None
    """What a year with a number, such as 202703, stands for."""
    decimal_mark: Literal[".", ","] | None = None
    """The decimal mark, where the file leaves it in doubt."""
    unit: Name | None = None
    """The unit of quantities for which the file gives none. By default the site's mass unit."""
    units: dict[Name, Positive] = {}
    """Further units, each in the site's mass unit."""
    sheet: Name | Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """A sheet's name, a list of names, or "*" for every visible sheet with a header."""
    ignore: _Values = ()
    """Products that are not the site's, whose lines are left out."""
    skip: dict[_Heading, _Values] = {}
    """By heading, the values of the rows to leave out."""
    only: dict[_Heading, _SomeValues] = {}
    """By heading, the values of the only rows to keep."""
    count: dict[_Heading, _Values] = {}
    """By heading, values that are demand whatever they look like."""
    fill_down: Flag | None = None
    """Whether a row with no date or order number continues the row above. By default the file shows it."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
    """The encoding of a text file, such as "cp1250". By default it is found from the file."""
