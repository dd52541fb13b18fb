"""`sitepilot export`: the embedded store's history as CSV."""

import contextlib
import sys
from collections.abc import Iterator
from enum import StrEnum
from pathlib import Path
from typing import Annotated, TextIO

import typer

from agent.cli.common import SiteArgument, StateDirOption, data_on_stdout, err, state_folder
from agent.files.site import load_site
from agent.history.output import drafted, time_option
from models.errors import InputError, SitepilotError


class Measurement(StrEnum):
    PROCESS = "process"
    ADVICE = "advice"
    PLAN = "plan"
    EVENTS = "events"


@contextlib.contextmanager
def _opened(path: Path | None, site_path: Path, folder: Path) -> Iterator[TextIO]:
    if path is None:
        data_on_stdout()
        yield sys.stdout
        return
    target = path.resolve()
    if target == site_path.resolve() or target.is_relative_to(folder.resolve()):
        raise InputError(f"--output {path}: must not be the site file, nor lie in the state folder")
    if path.exists() and not path.is_file():
        raise InputError(f"--output {path}: must be a file; leave it out to write to stdout")
    with drafted(target) as draft, draft.open("w", encoding="utf-8", errors="replace", newline="") as file:
        yield file


def export(
    site_path: SiteArgument,
    start: Annotated[
        str | None, typer.Option("--from", help="A date or time, local unless it has an offset.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", help="Up to, but without, this date or time.")] = None,
    signals: Annotated[
        list[str] | None, typer.Option("--signal", help="Such as areas.a1.rate or 'tags.*'. May be repeated.")
    ] = None,
    measurement: Annotated[Measurement | None, typer.Option(help="Default: all but events.")] = None,
    output: Annotated[Path | None, typer.Option(help="The CSV file. Default: stdout.")] = None,
    state_dir: StateDirOption = None,
) -> None:
    """Write history from the embedded store as CSV. The agent may be running."""
    from agent.history.export import choose_signals, write_events, write_points
    from agent.history.reading import open_store

    site, folder = load_site(site_path), state_folder(site_path, state_dir)
    start_ns = 0 if start is None else time_option("--from", start, site)
    end_ns = 2**63 - 1 if end is None else time_option("--to", end, site)
    if end_ns <= start_ns:
        raise InputError(f"--to {end}: must be after --from {start}")
    if measurement == Measurement.EVENTS and signals:
        raise InputError(f"--signal {signals[0]}: events have no signals")
    with open_store(folder) as db, _opened(output, site_path, folder) as file:
        if measurement == Measurement.EVENTS:
            done = write_events(db, file, start_ns, end_ns)
        else:
            done = write_points(db, file, choose_signals(db, measurement, signals or ()), start_ns, end_ns)
    if output is not None:
        err.print(f"Wrote {done.rows:,} rows to {output}", soft_wrap=True)
    if done.unreadable:
        raise SitepilotError(f"{done.unreadable:,} damaged points are left out; the rest is written")


def register(app: typer.Typer) -> None:
    app.command()(export)
