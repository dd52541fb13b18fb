"""Order files, as planners and ERP systems save them. `book` has the steps of reading one."""

from pathlib import Path
from typing import NamedTuple

from agent.files.orders.book import read_order_book
from agent.files.site import SiteFile
from models.orders import OrderLine


class OrderFile(NamedTuple):
    lines: list[OrderLine]
    warnings: list[str]
    ends_cleanly: bool = True
    """False for a text file whose last line has no line end, so that it may have been cut short."""


def read_orders(path: Path, site: SiteFile) -> OrderFile:
    """The lines that are demand, in file order. One line that cannot be understood refuses the whole file."""
    book = read_order_book(path, site)
    return OrderFile(book.lines, [str(warning) for warning in book.account.warnings], book.ends_cleanly)
