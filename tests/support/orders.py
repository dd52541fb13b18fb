"""Writing order files, and reading them for a small site."""

import re
import tomllib

import openpyxl
import pytest

from agent.files.orders import read_orders
from agent.files.orders.book import read_order_book
from agent.files.site import SiteFile
from models.errors import InputError


def order_site(mass_unit="t", aliases=(), **settings):
    return SiteFile.parse(
        {
            "site": {"name": "North", "timezone": "Europe/Stockholm", "mass_unit": mass_unit},
            "products": {"p1": {"margin": 1, "aliases": list(aliases)}, "p2": {"margin": 1}},
            "areas": {"a1": {"product": "p1", "min_rate": 0, "max_rate": 1}},
            "orders": settings,
        },
        "site",
    )


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


class Reader:
    """Takes text or bytes, or the path of a file, and the keywords of `order_site`."""

    def __init__(self, folder):
        self.path = folder / "orders.csv"

    def file(self, content, **site):
        if not isinstance(content, str | bytes):
            return read_orders(content, order_site(**site))
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_orders(self.path, order_site(**site))

    def lines(self, content, **site):
        return [(str(line.date), line.product, line.quantity) for line in self.file(content, **site).lines]

    def sure(self, content, **site):
        """The quantities of a file that gives no warning."""
        file = self.file(content, **site)
        assert file.warnings == []
        return [line.quantity for line in file.lines]

    def warning(self, content, **site):
        (warning,) = self.file(content, **site).warnings
        return warning

    def account(self, content, **site):
        self.file(content, **site)
        return read_order_book(self.path, order_site(**site)).account

    def settled(self, content, **site):
        """The quantities that each way of settling the one warning or refusal gives, as it is printed."""
        try:
            message = self.warning(content, **site)
        except InputError as error:
            message = str(error)
        ways = re.findall(r"\[orders\] (.+?)(?= \| |$)", message)
        return [self.sure(content, **site | tomllib.loads(way.replace("SIZE", "0.5"))) for way in ways]

    def refusal(self, content, **site):
        with pytest.raises(InputError) as caught:
            self.file(content, **site)
        assert "\n" not in str(caught.value)
        return str(caught.value)
