"""Which of the site's products a cell names."""

import re

from agent.files.orders.account import Review, as_values
from agent.files.orders.words import LONGEST, Patterns, loose
from agent.files.site import SiteFile
from agent.files.tables.cells import as_text
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import nearest, shown

_CODE_AND_NAME = re.compile(r"\[(.+?)\] ?(.*)")
"""As Odoo writes every product."""
_JOINED = re.compile(r"(\S+?)(?:: | \| | [-\u2013/] | )([^\W\d_].*)|(.+?) ?[(\[](\S+)[)\]]")
"""Such as "100231 - Formalin", "100231: Formalin" and "Formalin (100231)"."""
_UNDER_PARENT = " : "
"""NetSuite writes an item after its group, as in "Chemicals : Formalin"."""
_ARTICLE_NUMBER = re.compile(r"\d{3}")
"""With fewer digits, a text is more likely a grade or a strength."""


class Catalogue:
    def __init__(self, site: SiteFile) -> None:
        products = site.products.items()
        self.spellings = {text: name for name, product in products for text in (name, *product.aliases)}
        self._loosely: dict[str, set[str]] = {}
        for text, name in self.spellings.items():
            self._loosely.setdefault(loose(text), set()).add(name)
        self._ignored = Patterns(site.orders.ignore)

    def _named(self, text: str) -> set[str]:
        return {self.spellings[text]} if text in self.spellings else self._loosely.get(loose(text), set())

    def _code_and_name(self, text: str) -> tuple[str, ...]:
        if found := _CODE_AND_NAME.fullmatch(text[:LONGEST]):
            return found.groups()
        if _UNDER_PARENT in text:
            return (text.rpartition(_UNDER_PARENT)[2],)
        if found := _JOINED.fullmatch(text[:LONGEST]):
            code, name = (found[1], found[2]) if found[1] else (found[4], found[3])
            is_code = _ARTICLE_NUMBER.search(code) or self._named(code) == self._named(name)
            return (code, name) if is_code and (self._named(code) or code in self._ignored) else ()
        return ()

    def meant(self, text: str) -> set[str]:
        return self._named(text) or {name for part in self._code_and_name(text) for name in self._named(part)}

    def is_ignored(self, text: str) -> bool:
        """A `*` never takes in one of the site's own products."""
        if not text or not self._ignored.exact:
            return False
        parts = (text,) if self._named(text) else (text, *self._code_and_name(text))
        if any(loose(part) in self._ignored.exact for part in parts[:2]):
            return True
        return not self.meant(text) and any(part in self._ignored for part in parts)


def read_products(table: Table, catalogue: Catalogue, review: Review) -> list[str]:
    texts = table.texts("product")
    meant = {text: catalogue.meant(text) for text in dict.fromkeys(texts)}
    for text, names in meant.items():
        if len(names) > 1:
            rule = "could be the product " + " or ".join(map(shown, sorted(names)))
            raise table.error("product", texts.index(text), rule)
        if not text:
            raise table.error("product", texts.index(text), "must name a product")
        if not names:
            raise _unknown(
                table, [text for text, names in meant.items() if text and not names], catalogue, review
            )
    products = {text: min(names) for text, names in meant.items()}
    return [products[text] for text in texts]


def _unknown(table: Table, unknown: list[str], catalogue: Catalogue, review: Review) -> InputError:
    text, row = unknown[0], table.texts("product").index(unknown[0])
    rule = f"no product has this name or lists it in its aliases; {nearest(text, catalogue.spellings)}"
    if not text.isascii():
        rule += " If its letters look wrong, set orders.encoding."
    better = [
        table.header.headings[at]
        for at, cells in table.others.items()
        if catalogue.meant(as_text(cells[row]))
    ]
    return review.refusal(
        table.error("product", row, rule),
        *review.column_choices("product", *better[:1]),
        review.remedy("To pass over what is not the site's", "ignore", as_values(unknown)),
    )
