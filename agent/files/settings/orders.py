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
_Value = Annotated[
    str, BeforeValidator(lambda value: str(value) if isinstance(value, int) else value), Field(max_length=256)
]
_Values = Annotated[tuple[_Value, ...], Field(max_length=10_000), ONE_OR_MANY]
_SomeValues = Annotated[tuple[_Value, ...], Field(min_length=1, max_length=10_000), ONE_OR_MANY]


class OrderColumns(Frozen):
    """The heading of each column, where the usual ones do not find it or find two."""

    date: Name | None = None
    product: Name | None = None
    quantity: Name | None = None
    kind: _NameOrNone | None = None
    unit: _NameOrNone | None = None
    id: _NameOrNone | None = None
    delivered: _NameOrNone | None = None
    """A quantity to take off the ordered one."""
    line: _NameOrNone | None = None
    """The number of a line in its order, which its schedule lines share."""


class OrderSettings(Frozen):
    file: SitePath | None = None
    """The file that the agent follows. Without it the table only says how order files are written."""
    contains: Literal["all", "open"] = "all"
    """Whether lines stay in the file once delivered ("all"), or shrink and go as they are ("open")."""
    columns: OrderColumns = OrderColumns()
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    periods: Literal["month", "week"] | None = None
    """What a year with a number, such as 202703, stands for."""
    decimal_mark: Literal[".", ","] | None = None
    unit: Name | None = None
    """Of quantities for which the file gives none. By default the site's mass unit."""
    units: dict[Name, Positive] = {}
    """Further units, each in the site's mass unit."""
    sheet: Name | Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """One, several, or "*" for every visible sheet with a header."""
    ignore: _Values = ()
    """Products that are not the site's."""
    skip: dict[_Heading, _Values] = {}
    only: dict[_Heading, _SomeValues] = {}
    """By heading, the values of the rows to leave out, and of the only rows to keep."""
    count: dict[_Heading, _Values] = {}
    """By heading, values that are demand whatever they look like."""
    fill_down: Flag | None = None
    """Whether a row with no date or order number continues the row above. By default the file shows it."""
    encoding: Annotated[str, AfterValidator(_check_encoding)] | None = None
