"""Which rows are demand: by the user's `skip`, `only` and `ignore`, and then by the file's own statuses."""

from collections.abc import Mapping, Sequence

from agent.files.orders.account import MOST_LISTED, Omission, Review, as_values
from agent.files.orders.products import Catalogue
from agent.files.orders.status_words import DEMAND, FORECASTS
from agent.files.orders.statuses import Verdicts, judge
from agent.files.orders.words import LONGEST, Patterns
from agent.files.tables.cells import as_text, bare
from agent.files.tables.table import Table
from models.errors import InputError
from models.schema import nearest, shown

_VALUES_SHOWN = 5


def is_same_heading(first: str, second: str) -> bool:
    return (bare(first) or first) == (bare(second) or second)


def listed_under(setting: Mapping[str, Sequence[str]], heading: str) -> list[str]:
    return [value for key, values in setting.items() if is_same_heading(key, heading) for value in values]


def named_position(table: Table, heading: str, role: str) -> int:
    for position in table.others:
        if is_same_heading(heading, table.header.headings[position]):
            return position
    rule = f"orders.columns.{role} names {shown(heading)}, which is no further column of the header"
    raise InputError(f"{table.where}: {rule}; {nearest(heading, list(filter(None, table.header.headings)))}")


def check_filter_columns(tables: Sequence[Table], review: Review) -> None:
    """A misspelt heading would let every line through."""
    headings = [text for table in tables for text in table.header.headings if text]
    for name in ("skip", "only"):
        for key in getattr(review.settings, name):
            if not any(is_same_heading(key, heading) for heading in headings):
                rule = f"orders.{name} names the column {shown(key)}, which the header lacks"
                raise InputError(f"{tables[0].where}: {rule}; {nearest(key, headings)}")


class Selection:
    """`first_rows` gives, for each row that continues an order, the row on which that order starts."""

    def __init__(
        self, table: Table, review: Review, first_rows: Mapping[int, int], *, is_forecast: bool
    ) -> None:
        self._table, self._review, self._first_rows = table, review, first_rows
        self._is_forecast = is_forecast
        self._out: dict[int, tuple[Omission, str, str]] = {}
        """Row -> the first cause found, with its heading and value."""
        self._doubts: list[tuple[str, dict[int, str]]] = []

    def demand_rows(self, catalogue: Catalogue, unjudged: Sequence[int] = ()) -> list[int]:
        """`unjudged` are positions that hold quantities."""
        table = self._table
        self._apply_filters()
        for position, cells in table.others.items():
            if position not in unjudged:
                self._apply_status(table.header.headings[position], [as_text(cell) for cell in cells])
        for position, seen in table.sightings.items():
            heading = table.header.headings[position]
            counted = self._counted(heading)
            rows = ((row, seen[line]) for row, line in enumerate(table.lines) if line in seen)
            self._doubts.append((heading, {row: text for row, text in rows if text not in counted}))
        self._apply_products(catalogue)
        for row in sorted(self._out):
            self._review.leave_out(table, table.lines[row], *self._out[row])
        for heading, rows_in_doubt in self._doubts:
            self._warn(heading, {row: text for row, text in rows_in_doubt.items() if row not in self._out})
        return [row for row in range(len(table.lines)) if row not in self._out]

    def _mark(self, heading: str, texts: Sequence[str], causes: Mapping[str, Omission]) -> None:
        for row, text in enumerate(texts) if causes else ():
            if text in causes:
                self._out.setdefault(row, (causes[text], heading, text[:LONGEST]))

    def _apply_filters(self) -> None:
        table, settings = self._table, self._review.settings
        columns = {position: table.cells[name] for name, position in table.positions.items()} | table.others
        for position, cells in columns.items():
            heading = table.header.headings[position]
            skip, only = listed_under(settings.skip, heading), listed_under(settings.only, heading)
            if skip or only:
                texts, skipped, kept = [as_text(cell) for cell in cells], Patterns(skip), Patterns(only)
                causes = {text: Omission.NOT_LISTED for text in set(texts) if only and text not in kept}
                causes |= {text: Omission.SKIPPED for text in set(texts) if text in skipped}
                self._mark(heading, texts, causes)
                self._review.use(table, "filter", heading)

    def _counted(self, heading: str) -> Patterns:
        """The values that the user has declared to be demand."""
        settings = self._review.settings
        return Patterns([*listed_under(settings.count, heading), *listed_under(settings.only, heading)])

    def _apply_status(self, heading: str, texts: Sequence[str]) -> None:
        values, counted = dict.fromkeys(texts), self._counted(heading)
        verdicts: Verdicts = judge(
            heading, values, self._table.header.headings, self._review.settings.contains == "open"
        )
        verdicts = {value: DEMAND if value in counted else found for value, found in verdicts.items()}
        causes = {value: found for value, found in verdicts.items() if isinstance(found, Omission)}
        self._mark(heading, texts, causes)
        if any(verdicts.values()):
            self._review.use(self._table, "status", heading)
        unknown = {value for value, found in verdicts.items() if found is None}
        if (
            not self._is_forecast
            and "kind" not in self._table.cells
            and self._review.settings.columns.kind is None
        ):
            unknown |= {v for v in values if v[-1:].isalpha() and bare(v) in FORECASTS and v not in counted}
        doubts = {row: text for row, text in enumerate(texts) if text in unknown} if unknown else {}
        if causes and not {"", "*"} & counted.exact:
            # The order's first row is left out, and this may hold for its other rows too.
            later = {row: first for row, first in self._first_rows.items() if texts[first] in causes}
            if later and not any(texts[row] for row in self._first_rows):
                doubts |= dict.fromkeys(later, "")
        self._doubts.append((heading, doubts))

    def _apply_products(self, catalogue: Catalogue) -> None:
        table = self._table
        texts = table.texts("product")
        causes = {text: Omission.IGNORED for text in set(texts) if catalogue.is_ignored(text)}
        self._mark(table.headings["product"], texts, causes)
        quantities = table.cells.get("quantity")
        for row, text in enumerate(texts):
            if not text and quantities and not as_text(quantities[row]).strip("0.,"):
                self._out.setdefault(row, (Omission.TEXT, "", ""))

    def _warn(self, heading: str, rows: Mapping[int, str]) -> None:
        if not rows:
            return
        table, review, first = self._table, self._review, min(rows)
        for row, text in rows.items():
            if bare(text) in FORECASTS:
                seen = f"{table.where}: line {table.lines[row]} has {shown(text)} under {shown(heading)}"
                raise review.refusal(
                    f"{seen}, and would count as a firm order",
                    review.remedy("To read that column", "columns.kind", heading),
                    review.remedy("To leave such lines out", f"skip.{heading}", [text]),
                )
        values = list(dict.fromkeys(rows.values()))
        names = ", ".join(shown(value) if value else "an empty cell" for value in values[:_VALUES_SHOWN])
        names += f" and {len(values) - _VALUES_SHOWN} more" if len(values) > _VALUES_SHOWN else ""
        counts = "That line counts" if len(rows) == 1 else f"These {len(rows)} lines count"
        remedies = [
            review.remedy("To leave such lines out", f"skip.{heading}", as_values(values)),
            review.remedy(
                "To count them", f"count.{heading}", ["*"] if values[MOST_LISTED:] else as_values(values)
            ),
        ]
        if "" in values:
            why = "Its order's first row is left out, but the rows after it have no such mark."
            remedies = [review.remedy("To leave them out with it", "fill_down", True), remedies[1]]
        else:
            why = "It is not known whether that is demand."
        seen = f"{table.where}: from line {table.lines[first]}, {shown(heading)} has {names}"
        review.warn(f"{seen}. {why} {counts} for now.", *remedies)
