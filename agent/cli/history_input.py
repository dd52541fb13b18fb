"""What `fit` and `report` share: their options, and the history that these lead to."""

import os
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, NamedTuple
from zoneinfo import ZoneInfo

import typer

from agent.cli.common import out, progress_bar, state_folder
from models.errors import InputError

if TYPE_CHECKING:
    from agent.files.site import SiteFile
    from agent.reports.history_tables import TitledRows
    from models.fit.history import PlantHistory

_PANEL = "Reading exports"
_READING = 0.8
"""The share of the progress bar for reading files. The rest is for putting their samples on one grid."""


class DateOrder(StrEnum):
    DMY = "dmy"
    MDY = "mdy"
    YMD = "ymd"


class DecimalMark(StrEnum):
    POINT = "."
    COMMA = ","


FilesArgument = Annotated[
    list[Path] | None,
    typer.Argument(metavar="FILE", help="Historian exports. With none, the agent's own store is read."),
]
FromOption = Annotated[
    str | None, typer.Option("--from", help="A date or time, local unless it has an offset.")
]
ToOption = Annotated[str | None, typer.Option("--to", help="Up to, but without, this date or time.")]
ReportOption = Annotated[Path | None, typer.Option("--report", help="Write a self-contained HTML page here.")]
ZoneOption = Annotated[
    str | None,
    typer.Option(
        "--timezone",
        help="Of times with no offset. Default: the heading's, else the site's.",
        rich_help_panel=_PANEL,
    ),
]
OrderOption = Annotated[
    DateOrder | None,
    typer.Option("--date-order", help="For dates such as 01/02/2027.", rich_help_panel=_PANEL),
]
DecimalOption = Annotated[
    DecimalMark | None, typer.Option("--decimal", help="For numbers such as 1.234.", rich_help_panel=_PANEL)
]
GoodOption = Annotated[
    list[str] | None,
    typer.Option(
        "--good",
        metavar="<str>",
        help="A value of the quality column that means good. May be repeated.",
        rich_help_panel=_PANEL,
    ),
]


class LoadedHistory(NamedTuple):
    history: "PlantHistory"
    plans: dict[str, dict[date, float]]
    warnings: list[str]


@dataclass(frozen=True)
class HistoryOptions:
    site_path: Path
    files: list[Path] | None
    start: str | None
    end: str | None
    zone: str | None
    date_order: DateOrder | None
    decimal: DecimalMark | None
    good: list[str] | None
    state_dir: Path | None

    def check_target(self, option: str, target: Path | None) -> None:
        """Refuse an output that would replace an input, before the work."""
        if target is None:
            return
        if any(target.resolve() == given.resolve() for given in (self.site_path, *(self.files or ()))):
            raise InputError(f"{option} {target}: must not be the site file or an export; name a new file")
        if (
            target.suffix.lower() != ".toml"
            or target.is_dir()
            or not os.access(target.absolute().parent, os.W_OK)
        ):
            raise InputError(
                f"{option} {target}: must be a file ending in .toml, in a folder that can be written"
            )

    def load(self, site: "SiteFile", quiet: bool) -> LoadedHistory:
        from agent.history.output import time_option
        from agent.reports.history_tables import tag_warnings

        start = -float("inf") if self.start is None else time_option("--from", self.start, site) / 1e9
        end = float("inf") if self.end is None else time_option("--to", self.end, site) / 1e9
        if end <= start:
            raise InputError(f"--to {self.end}: must be after --from {self.start}")
        with progress_bar("Reading", quiet) as progress:
            loaded = (self._from_exports if self.files else self._from_store)(site, start, end, progress)
        tagged = (signal.name for signal in site.signals())
        return loaded._replace(warnings=loaded.warnings + tag_warnings(loaded.history, tagged))

    def _from_exports(
        self, site: "SiteFile", start: float, end: float, progress: Callable[[float], None]
    ) -> LoadedHistory:
        from agent.files.exports.reader import Exports
        from agent.files.exports.tags import site_sources
        from agent.files.timed.times import Notation
        from models.fit.history import gather

        if self.state_dir is not None:
            raise InputError("--state-dir: the store is read only if no file is given; leave out one of them")
        notation = Notation(
            site.zone, self._zone(), self.date_order, self.decimal, "--timezone", "--date-order", "--decimal"
        )
        exports = Exports(
            self.files or (),
            site_sources(site),
            notation,
            self.good or (),
            lambda share: progress(_READING * share),
        )
        count = len(exports.signals)
        span = self._within(exports.span(), start, end)
        history = gather(site, exports.samples(lambda share: progress((1 - _READING) * share)), count, *span)
        return LoadedHistory(history, {}, exports.warnings)

    def _from_store(
        self, site: "SiteFile", start: float, end: float, progress: Callable[[float], None]
    ) -> LoadedHistory:
        from agent.history.reading import open_store
        from agent.history.samples import StoredSamples
        from models.fit.history import gather
        from models.fit.terms import signal_sizes

        given = {
            "--timezone": self.zone,
            "--date-order": self.date_order,
            "--decimal": self.decimal,
            "--good": self.good,
        }
        if flag := next((flag for flag, value in given.items() if value), None):
            raise InputError(f"{flag}: this applies only to exports, and no file is given")
        with open_store(state_folder(self.site_path, self.state_dir)) as db:
            store = StoredSamples(db, site, signal_sizes(site))
            span = self._within(store.span(), start, end)
            history = gather(site, store.samples(*span, progress), len(store.signals), *span)
            return LoadedHistory(history, store.plans(), store.warnings)

    def _zone(self) -> ZoneInfo | None:
        try:
            return None if self.zone is None else ZoneInfo(self.zone)
        except (KeyError, ValueError, OSError):
            raise InputError(
                f'--timezone {self.zone}: not an IANA time zone, such as "Europe/Stockholm" or "UTC"'
            ) from None

    def _within(self, span: tuple[float, float] | None, start: float, end: float) -> tuple[float, float]:
        if span is None or max(start, span[0]) >= min(end, span[1]):
            raise InputError("the history has no usable sample of the site's tags in this period")
        return max(start, span[0]), min(end, span[1])


def write_text(target: Path, text: str) -> None:
    from agent.history.output import drafted

    with drafted(target) as draft:
        draft.write_bytes(text.encode())


def show(lines: Sequence[str], listings: "Iterable[TitledRows]", warnings: Sequence[str]) -> None:
    from agent.cli.common import print_table

    for line in lines:
        out.print(line)
    for listing in listings:
        if listing.rows:
            print_table(*listing)
    for warning in warnings:
        out.print(f"Warning: {warning}")
