"""One dispatch as tables for a terminal. A column in which no row has anything is left out."""

from collections.abc import Iterator, Sequence

from rich.table import Table
from rich.text import Text

from models.dispatch.result import Advice
from models.dispatch.wording import number
from models.schema import Series
from models.site import Site
from models.site.units import amount_unit, price_unit
from models.state import State

Entry = float | str | None
_WHOLE_NAME = 20
"""A name of up to this many characters is never broken across lines."""


def advice_tables(site: Site, state: State, advice: Advice) -> Iterator[Table]:
    yield _areas(site, state, advice)
    yield _products(site, state, advice)
    yield _utilities(site, advice)
    yield _utility_tanks(site, state, advice)
    rows = [(name, values[0], min(values), max(values)) for name, values in advice.series.items()]
    yield _table(["Series", "This hour", "Lowest", "Highest"], rows)


def _table(headings: Sequence[str], rows: Sequence[Sequence[Entry]]) -> Table:
    table = Table(box=None, padding=(0, 2, 0, 0), title=" ")
    shown = [n for n in range(len(headings)) if any(row[n] is not None for row in rows)]
    fits = all(len(_text(row[0])) <= _WHOLE_NAME for row in rows)
    for n in shown:
        is_text = any(isinstance(row[n], str) for row in rows)
        table.add_column(
            Text(headings[n]),
            justify="left" if is_text else "right",
            overflow="fold",
            no_wrap=n == 0 and fits,
        )
    for row in rows:
        table.add_row(*(Text(_text(row[n])) for n in shown))
    return table


def _text(entry: Entry) -> str:
    return "" if entry is None else entry if isinstance(entry, str) else number(entry)


def _first(series: Series | None, name: str) -> float | None:
    return series[name][0] if series and name in series else None


def _areas(site: Site, state: State, advice: Advice) -> Table:
    units = {site.rate_unit(name) for name in site.areas}
    shared = f", {units.pop()}" if len(units) == 1 else ""
    rows: list[list[Entry]] = []
    for name, rates in advice.rates.items():
        unit = None if shared else site.rate_unit(name)
        rows.append([name, state.rates[name], rates[0], unit, advice.reasons[name]])
        for route, by_hour in advice.routes.get(name, {}).items():
            rows.append([f"  {route}", state.routes.get(name, {}).get(route), by_hour[0], None, None])
    return _table(["Area", f"Now{shared}", f"Advised{shared}", "Unit", "What to do"], rows)


def _levels(name: str, state: State, advice: Advice) -> list[Entry]:
    levels = advice.levels[name]
    return [state.levels[name], min(levels), max(levels), _first(advice.back_off, name)]


def _products(site: Site, state: State, advice: Advice) -> Table:
    unit, rows = site.site.mass_unit, []
    for name, product in site.products.items():
        flows = [
            _first(advice.bought, name) if product.buy else None,
            None if product.margin is None else advice.sales[name][0],
            _first(advice.disposed, name) if product.sell else None,
        ]
        row = [name, *flows, *(_levels(name, state, advice) if product.tank else [None] * 4)]
        rows += [row] if any(entry is not None for entry in row[1:]) else []
    headings = [f"{word}, {unit}/h" for word in ("Buy", "Sell", "Dispose of")]
    headings += [f"{word}, {unit}" for word in ("Level", "Lowest", "Highest", "Back-off")]
    return _table(["Product", *headings], rows)


def _utilities(site: Site, advice: Advice) -> Table:
    rows: list[list[Entry]] = []
    for name, utility in site.utilities.items():
        bought = _first(advice.bought, name) if utility.buy else None
        disposed = _first(advice.disposed, name) if utility.sell else None
        unit = utility.unit if utility.buy or utility.sell else None
        price = f"{number(advice.prices[name][0])} {price_unit(site, utility.unit)}"
        if utility.kind == "continuous":
            rows.append([name, bought, disposed, unit, price, advice.price_reasons.get(name)])
    return _table(["Utility", "Buy", "Sell or vent", "Unit", "One more unit earns", "Why it is 0"], rows)


def _utility_tanks(site: Site, state: State, advice: Advice) -> Table:
    rows = [
        [name, *_levels(name, state, advice), amount_unit(utility.unit)]
        for name, utility in site.utilities.items()
        if utility.tank
    ]
    return _table(["Tank", "Level", "Lowest", "Highest", "Back-off", "Unit"], rows)
