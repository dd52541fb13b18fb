"""Arguments and output that the commands share."""

import io
import json
import os
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from agent.terminal import err as err
from agent.terminal import out as out
from models.errors import InputError

_GUTTER = 2
"""Characters between two columns of a table."""

SiteArgument = Annotated[Path, typer.Argument(metavar="SITE", help="The site file.")]
JsonOption = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, and nothing else, on stdout.")
]
StateDirOption = Annotated[
    Path | None,
    typer.Option(
        "--state-dir",
        help="The agent's own folder. Default: $STATE_DIRECTORY, else sitepilot-state beside the site file.",
    ),
]
ClockOption = Annotated[
    str | None, typer.Option("--clock", help="Share a simulator's fast clock, as `simulate` prints it.")
]


def state_folder(site_path: Path, given: Path | None) -> Path:
    from_systemd = os.environ.get("STATE_DIRECTORY", "").split(":")[0]
    return given or (Path(from_systemd) if from_systemd else site_path.parent / "sitepilot-state")


def check_report(report: Path | None, to_be_made: Path | None = None) -> None:
    """Refuse a bad `--report` before the work, not after it. The command itself makes `to_be_made`."""
    if report is None:
        return
    folder = report.parent
    has_place = os.access(folder, os.W_OK) if folder.is_dir() else folder == to_be_made
    if report.suffix.lower() not in (".html", ".htm") or report.is_dir() or not has_place:
        rule = "must be a file ending in .html, in a folder that exists and can be written"
        raise InputError(f"--report {report}: {rule}")


@contextmanager
def interruptible() -> Iterator[None]:
    """Let Ctrl-C end the process at once.

    Python would wait for HiGHS to return, which can take minutes, and CasADi takes the interruption for one
    failed solve and carries on.
    """
    if signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def progress_bar(label: str, quiet: bool) -> Iterator[Callable[[float], None]]:
    """A bar on stderr, advanced by shares of the work."""
    from rich.console import Console
    from rich.progress import Progress

    if quiet or not err.is_terminal:
        yield lambda _: None
        return
    # A copy of the terminal's descriptor, since Pyomo takes over the process's own while it solves.
    with os.fdopen(os.dup(err.file.fileno()), "w", encoding=err.encoding) as terminal:
        console = Console(file=terminal)
        with Progress(console=console, transient=True, redirect_stdout=False, redirect_stderr=False) as bar:
            task = bar.add_task(label, total=1.0)
            yield lambda share: bar.advance(task, share)


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Floats are rounded and None is blank. A column is set right if all its cells begin as numbers."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    from agent.html_page import number

    texts = [
        ["" if c is None else number(c) if isinstance(c, float) else str(c) for c in row] for row in rows
    ]
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=(0, 1, 0, 0), pad_edge=False)
    numeric = [all(row[column][:1] in "-0123456789" for row in texts) for column in range(len(header))]
    # Where there is room, only words wrap, and a cell such as "0.44 to 0.45" stays on one line.
    whole = sum(
        max(map(len, cells if is_numeric else " ".join(cells).split()), default=0) + _GUTTER
        for is_numeric, cells in zip(numeric, zip(header, *texts, strict=True), strict=True)
    )
    for name, is_numeric in zip(header, numeric, strict=True):
        justify: Literal["left", "right"] = "right" if is_numeric else "left"
        table.add_column(
            Text(name), justify=justify, overflow="fold", no_wrap=is_numeric and whole <= out.width
        )
    for row in texts:
        table.add_row(*map(Text, row))
    out.print("", Text(title, style="bold"), table, sep="\n")


def data_on_stdout() -> None:
    """Data is UTF-8 whatever the locale, since it goes to a file or a program."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")


def print_json(result: dict[str, Any]) -> None:
    print(json.dumps(result, allow_nan=False))
