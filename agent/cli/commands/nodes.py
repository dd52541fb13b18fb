"""`sitepilot nodes`: what our OPC UA server offers, for import into an HMI."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from agent.cli.common import SiteArgument, data_on_stdout
from agent.files.site import load_site
from models.errors import InputError


def nodes(
    site: SiteArgument,
    out: Annotated[
        Path | None, typer.Option(help="A .xml file for NodeSet2, or a .csv file. Default: CSV on stdout.")
    ] = None,
) -> None:
    """Export the OPC UA nodes for HMIs, from the site file alone."""
    from agent.hmi.export import nodeset_xml, tag_list_csv

    if out is None:
        data_on_stdout()
        sys.stdout.write(tag_list_csv(load_site(site)))
        return
    # Without the byte-order mark, Excel reads a CSV file in the local code page.
    formats = {".xml": (nodeset_xml, "utf-8"), ".csv": (tag_list_csv, "utf-8-sig")}
    if out.suffix.lower() not in formats:
        raise InputError(f"--out {out}: the name must end in .xml or .csv")
    export, encoding = formats[out.suffix.lower()]
    loaded = load_site(site)
    if loaded.orders.file and out.resolve() == loaded.orders.file.resolve():
        raise InputError(f"--out {out}: this is the site's order file, and would be overwritten")
    data = export(loaded).encode(encoding)
    try:
        out.write_bytes(data)
    except OSError as error:
        raise InputError(f"--out {out}: cannot be written: {error.strerror}") from None


def register(app: typer.Typer) -> None:
    app.command()(nodes)
