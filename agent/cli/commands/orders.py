"""`sitepilot orders`"""

from pathlib import Path
from typing import Annotated

import typer
from rich.table import Column, Table

from agent.cli.common import JsonOption, SiteArgument, err, out, print_json
from agent.files.site import load_site
from models.orders import OrderLine
from models.schema import shown

_MOST_SHOWN = 200


def register(app: typer.Typer) -> None:
    app.command()(orders)


def orders(
    site_path: SiteArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV, TSV, an ERP list export or xlsx.")],
    as_json: JsonOption = False,
) -> None:
    """Show the lines of an order file as they are understood."""
    from agent.files.orders import read_orders

    site = load_site(site_path)
    lines, warnings, _ = read_orders(file, site)
    if as_json:
        rows = [
            {
                "date": line.date.isoformat(),
                "product": line.product,
                "quantity": line.quantity,
                "kind": line.kind,
            }
            for line in lines
        ]
        print_json({"orders": rows, "warnings": warnings})
        return
    if lines:
        out.print(_lines_table(lines, site.site.mass_unit))
        out.print(_totals_table(lines, site.site.mass_unit))
    for warning in warnings:
        err.print(f"Warning: {warning}", soft_wrap=True)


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
