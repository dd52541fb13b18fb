"""Telling rows of data from what else stands under a header, and refusing rows that do not fit it."""

import re
from collections.abc import Collection, Iterator

from agent.files.tables.cells import Cell, Row, Sheet, as_text, folded
from agent.files.tables.delimited import SEPARATORS
from agent.files.tables.encodings import HALF_WRITTEN
from agent.files.tables.header import HeaderRow
from models.errors import InputError
from models.schema import shown

_WORD = r"(?:grand |sub-? ?|overall )?(?:totals?|totalt|totale|totaal|sum|summa|delsumma|result)"
_WORD = rf"(?:{_WORD}|(?:gesamt|zwischen)?(?:summe|ergebnis)|gesamt)"
_TOTAL = re.compile(rf"(?:\*+ ?)?{_WORD} ?:?|\*+", re.IGNORECASE)
_TOTAL_OF = re.compile(rf"(?:\*+ ?)?{_WORD}\b.*|.* {_WORD}:?", re.IGNORECASE)
_RULE = re.compile(r"[-=_+|:*~ \u2500-\u257f]+|```\w*")
_COMMENT = re.compile(r"#(?!#|[A-Z/0]+[!?]?$)")  # but not a spreadsheet's #N/A or #####
_PAGE_OR_COUNT = re.compile(
    r"(page|seite|sida) \d.*|end of .*|\(?[\d,.]+ (record|row|line|item|order|entrie)\(?s?\)?\b\D*",
    re.IGNORECASE,
)
_UNIT_OR_FORMAT = re.compile(r"|-|[(\[].*[)\]]|[dmytj]+([-./ ][dmytj]+){2}", re.IGNORECASE)
_MOST_CELLS = 20_000_000
_DIGITS = re.compile(r"\d+")


class Body:
    """The rows of data under `header`, each padded to its width.

    `read` are the positions that the caller reads, `keys` those of its key columns, and `names` folded
    words that are data even if they look like the label of a total.
    """

    def __init__(
        self,
        sheet: Sheet,
        header: HeaderRow,
        read: list[int],
        keys: list[int],
        names: Collection[str],
        where: str,
    ) -> None:
        self._sheet, self._header, self._read, self._keys = sheet, header, read, keys
        self._names, self._where = names, where
        self._width = len(header.headings)
        self._named_width = max(position for position, text in enumerate(header.headings) if text) + 1
        self._titles = {_outline(cells) for _, cells in header.above}
        self._familiar: set[Cell] = set()
        self.units: list[Cell] = []
        """A row of units right under the header, if there is one."""
        self.remarks: list[tuple[int, str]] = []
        """Lone texts that were passed over."""
        self.totals: list[int] = []
        self.comments: list[int] = []
        """The lines of both."""

    def __iter__(self) -> Iterator[Row]:
        line, narrowest, spanned = self._header.line, self._width, 0
        last: tuple[int, int, int] | None = None
        for line, cells in self._sheet.rows:
            width = len(cells)
            cells += [""] * (self._width - width)
            if (spanned := spanned + len(cells)) > _MOST_CELLS:
                raise InputError(f"{self._where}: the table has more cells than the limit of {_MOST_CELLS:,}")
            if self._sheet.separator and "\n" in "".join(cells):  # type: ignore[arg-type]
                self._check_quotes(line, cells)
            if not self._is_data(line, cells):
                continue
            if last is None and not self.units and self._is_units(cells):
                self.units = cells
                continue
            if self._sheet.separator and width > self._named_width:
                self._check_width(line, cells)
            last, narrowest = (line, width, narrowest), min(narrowest, width)
            yield line, cells
        if self._sheet.separator:
            self._check_end(line, last)

    def _is_data(self, line: int, cells: list[Cell]) -> bool:
        """Most rows only combine keys that have already stood in data, which spares the closer look."""
        keys = [cells[position] for position in self._keys]
        if self._familiar.issuperset(keys) and not str(cells[0]).startswith("#"):
            return True
        if self._is_furniture(line, cells):
            return False
        if "" not in keys:
            self._familiar.update(keys)
        return True

    def _is_furniture(self, line: int, cells: list[Cell]) -> bool:
        """Whether this is a blank, a rule, a comment, a total, or the title or header of a new page."""
        filled = [as_text(cell) for cell in cells if cell != ""]
        if all(cells[position] == "" for position in self._read) and len(filled) < 3:
            return True
        if all(_RULE.fullmatch(text) for text in filled):
            return True
        if self._is_total(cells, filled):
            self.totals.append(line)
            return True
        if all(cells[position] == self._header.headings[position] for position in self._read):
            return True
        lacks_key = any(cells[position] == "" for position in self._keys)
        first = as_text(cells[0])
        if _COMMENT.match(first) and (lacks_key or first.startswith("# ")):
            if is_comment := folded(first) not in self._names:
                self.comments.append(line)
            return is_comment
        if lacks_key and _outline(cells) in self._titles:
            return True
        return len(filled) == 1 and self._is_remark(line, filled[0])

    def _is_total(self, cells: list[Cell], filled: list[str]) -> bool:
        keys = [as_text(cells[position]) for position in self._keys]
        labels = [key for key in keys if is_total_label(key)]
        if labels := [label for label in labels if folded(label) not in self._names]:
            # "Total Fluid 5" beside a date is a product, however unknown.
            return "" in keys or any(map(_TOTAL.fullmatch, labels))
        if not any(keys):
            return any(map(is_total_label, filled))
        # In another column the word may be a customer's name, so only a list's stars count.
        return "" in keys and not filled[0].strip("*")

    def _is_remark(self, line: int, text: str) -> bool:
        if _PAGE_OR_COUNT.fullmatch(text):
            return True
        if any(text.count(mark) >= 2 for mark in SEPARATORS) and _DIGITS.search(text):
            raise InputError(f"{self._where}: line {line}: {shown(text)} is not separated as the header is")
        if not text[0].isalpha() or folded(text) in self._names:
            return False
        self.remarks.append((line, text))
        return True

    def _is_units(self, cells: list[Cell]) -> bool:
        return all(
            _UNIT_OR_FORMAT.fullmatch(as_text(cells[position])) for position in self._keys
        ) and not any(as_text(cell)[:1].isdigit() for cell in cells)

    def _check_quotes(self, line: int, cells: list[Cell]) -> None:
        """Two stray quotation marks make one cell of all the rows between them."""
        for cell in cells:
            breaks = cell.count("\n") if isinstance(cell, str) else 0
            if breaks and str(cell).count(self._sheet.separator) >= breaks * (self._named_width - 1):
                rule = f"a quotation mark is not closed, so {shown(cell)} takes in the lines after it"
                raise InputError(f"{self._where}: line {line}: {rule}")

    def _check_width(self, line: int, cells: list[Cell]) -> None:
        """An unquoted 12,5 or "Smith, J" moves every later cell one column on."""
        separator = self._sheet.separator
        extra = [
            cell for cell in cells[self._named_width if separator == "," else self._width :] if cell != ""
        ]
        if extra:
            rule = f"{shown(extra[0])} has no heading; a value that holds {shown(separator)} needs quotes"
            raise InputError(f"{self._where}: line {line}: {rule}")

    def _check_end(self, end: int, last: tuple[int, int, int] | None) -> None:
        """Refuse a last row that is shorter than all before it, or that is short and has no line end."""
        is_open = not self._sheet.ends_cleanly
        if is_open and self.remarks and self.remarks[-1][0] == end:
            raise InputError(
                f"{self._where}: line {end}: it ends in {shown(self.remarks[-1][1])}; {HALF_WRITTEN}"
            )
        if last is None or last[0] != end:
            return
        _, width, narrowest = last
        if width < (max(narrowest, self._named_width) if is_open else min(narrowest, self._named_width)):
            rule = f"the last row has only {width} of {self._width} cells; {HALF_WRITTEN}"
            raise InputError(f"{self._where}: line {end}: {rule}")


def is_total_label(text: str) -> bool:
    return bool(_TOTAL.fullmatch(text) or _TOTAL_OF.fullmatch(text))


def _outline(cells: list[Cell]) -> tuple[str, ...]:
    """A title as it recurs on every page, whatever the page's number."""
    return tuple(_DIGITS.sub("0", as_text(cell)) for cell in cells if cell != "")
