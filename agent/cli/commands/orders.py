"""`sitepilot orders`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.table import Column, Table

from agent.cli.common import JsonOption, SiteArgument, err, out, print_json
from agent.files.site import load_site
from agent.logs import one_line
from models.orders import OrderLine
from models.schema import shown

if TYPE_CHECKING:
    from agent.files.orders.account import OrderAccount

_MOST_SHOWN = 200


def register(app: typer.Typer) -> None:
    app.command()(orders)


def orders(
    site_path: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Delimited text, an ERP list or a workbook.")],
    as_json: JsonOption = False,
) -> None:
    """Show the lines of an order file, the columns used, and the lines left out."""
    from agent.files.orders.book import read_order_book

    site = load_site(site_path)
    lines, account, _ = read_order_book(file, site)
    if as_json:
        print_json(_as_json(lines, account))
        return
    if lines:
        out.print(_lines_table(lines, site.site.mass_unit))
        out.print(_totals_table(lines, site.site.mass_unit))
    out.print(_columns_table(account))
    out.print(_left_out_table(account) if account.left_out else "No line was left out.")
    for warning in account.warnings:
        err.print(f"Warning: {one_line(warning.text)}", soft_wrap=True)
        for way in warning.remedies:
            err.print(f"  {one_line(way.purpose)}, set {one_line(way.setting)}:", soft_wrap=True)
            err.print(f"    [orders]\n    {way.line}", soft_wrap=True)


def _as_json(lines: list[OrderLine], account: "OrderAccount") -> dict[str, Any]:
    return {
        "orders": [
            {
                "date": line.date.isoformat(),
                "product": line.product,
                "quantity": line.quantity,
                "kind": line.kind,
            }
            for line in lines
        ],
        "warnings": list(map(str, account.warnings)),
        "columns": list(map(vars, account.columns)),
        "left_out": [vars(group) | {"reason": group.reason} for group in account.left_out],
    }


def _by_sheet(account: "OrderAccount", title: str, headings: list[str], rows: list[list[str]]) -> Table:
    """Each row starts with its sheet, which is shown if there are several."""
    first = 0 if len({use.sheet for use in account.columns}) > 1 else 1
    columns = (Column(heading, overflow="fold") for heading in ["Sheet", *headings][first:])
    table = Table(*columns, title=title, title_justify="left")
    for row in rows:
        table.add_row(*map(one_line, row[first:]))
    return table


def _columns_table(account: "OrderAccount") -> Table:
    rows = [[use.sheet, use.role, use.heading, use.remark] for use in account.columns]
    return _by_sheet(account, "Columns used", ["For", "Column", "Remark"], rows)


def _left_out_table(account: "OrderAccount") -> Table:
    from agent.files.orders.account import MOST_GROUPS_SHOWN

    rows = [
        [group.sheet, group.reason, group.heading, group.value, str(len(group.lines)), group.line_ranges]
        for group in account.left_out[:MOST_GROUPS_SHOWN]
    ]
    table = _by_sheet(account, "Lines left out", ["Why", "Column", "Value", "Count", "Lines"], rows)
    if len(rows) < len(account.left_out):
        table.caption = f"The first {len(rows)} of {len(account.left_out)} groups; --json gives all."
    return table


def _amount(value: float) -> str:
    """With no thousands separator, so that nobody can take it for a decimal mark."""
    return f"{value:.12g}"


def _lines_table(lines: list[OrderLine], unit: str) -> Table:
    numbers = [Column(heading, justify="right") for heading in ("Line", f"Quantity ({unit})")]
    table = Table(numbers[0], "Date", "Product", numbers[1], "Kind", "Id")
    if len(lines) > _MOST_SHOWN:
        table.caption = f"The first {_MOST_SHOWN} of {len(lines)} lines; --json gives all."
    for line in lines[:_MOST_SHOWN]:
        name = line.id or ""
        name = name if name.isprintable() else shown(name.encode("ascii", "replace").decode())
        table.add_row(str(line.line), str(line.date), line.product, _amount(line.quantity), line.kind, name)
    return table


def _totals_table(lines: list[OrderLine], unit: str) -> Table:
    by_product: dict[str, list[OrderLine]] = {}
    for line in lines:
        by_product.setdefault(line.product, []).append(line)
    headings = ("Lines", f"Ordered ({unit})", f"Forecast ({unit})")
    table = Table("Product", *(Column(heading, justify="right") for heading in headings), "From", "To")
    for product, own in by_product.items():
        totals = (sum(line.quantity for line in own if line.kind == kind) for kind in ("order", "forecast"))
        dates = [line.date for line in own]
        table.add_row(product, str(len(own)), *map(_amount, totals), str(min(dates)), str(max(dates)))
    return table
