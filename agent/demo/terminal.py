"""The demo's view in a terminal: redrawn in place, or printed at each change when output is piped."""

import asyncio
from collections import deque
from typing import Self

from rich import box
from rich.console import Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from agent.console.snapshot import Snapshot
from agent.events import Event
from agent.files.settings.grades import signal_name
from agent.files.site import SiteFile
from agent.service import Service
from agent.terminal import out
from models.site.units import price_unit

_BAR = 8
"""The width of a bar, in characters."""
_EVENTS = 3
"""How many of the latest events stay on the screen."""
_REDRAW_SECONDS = 0.25
"""Often enough to look smooth in fast time."""
_MOVE_SHARE = 0.04
"""A rate this share of `max_rate` from its advice is shown as moving. Less may be noise."""


class Terminal:
    def __init__(self, service: Service, nodes: str) -> None:
        self._service, self._nodes = service, nodes
        self._events: deque[str] = deque(maxlen=_EVENTS)
        self._live = Live(console=out, auto_refresh=False) if out.is_terminal else None
        self._news = False

    def __enter__(self) -> Self:
        self._stop_listening = self._service.console.listen(self._hear)
        if self._live is not None:
            self._live.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._live is not None:
            self._live.stop()

    def close(self) -> None:
        self._stop_listening()

    async def run(self) -> None:
        while True:
            now = self._service.console.snapshot()
            if self._live is not None:
                self._live.update(self._screen(now), refresh=True)
            elif self._news and now.valid:
                self._news = False
                out.print(self._view(now))
            await asyncio.sleep(_REDRAW_SECONDS)

    def _hear(self, event: Event) -> None:
        line = f"{event.time.astimezone(self._service.console.site.zone):%a %H:%M}  {event.text}"
        self._events.append(line)
        if event.kind == "advice":
            self._news = True
        if self._live is None:
            out.print(line, soft_wrap=True)

    def _screen(self, now: Snapshot) -> RenderableType:
        """A terminal that is too short for everything loses the table of utilities."""
        events = [_line(text, "dim") for text in self._events]
        whole = Group(self._view(now), *events)
        fits = len(out.render_lines(whole)) + _EVENTS - len(events) <= out.height
        return whole if fits else Group(self._view(now, utilities=False), *events)

    def _view(self, now: Snapshot, *, utilities: bool = True) -> RenderableType:
        site = self._service.console.site
        title = f"{site.site.name}  {now.time.astimezone(site.zone):%a %d %b %H:%M}  "
        return Group(
            Text.assemble((title, "bold"), (now.message, "" if now.valid else "bold red"), no_wrap=True),
            _line(f"Page: {self._service.page_url or 'starting'}   Ctrl-C ends the demo", "cyan"),
            _line(f"HMI nodes: {self._nodes}", "dim"),
            *([_utilities(site, now)] if utilities else []),
            _areas(site, now),
            *(line for area in now.grades for line in _grades(now, area)),
            _reason(now),
        )


def _line(text: str, style: str = "") -> Text:
    return Text(text, style=style, no_wrap=True, overflow="ellipsis")


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for column, heading in enumerate(headings):
        table.add_column(Text(heading), justify="right" if column else "left", no_wrap=True)
    return table


def _value(now: Snapshot, signal: str) -> float | None:
    measured = now.inputs.get(signal)
    return measured.value if measured else None


def _number(value: float | None, unit: str = "") -> str:
    return "-" if value is None else f"{value:.1f} {unit}".strip()


def _utilities(site: SiteFile, now: Snapshot) -> Table:
    table = _table("Utility", "Signal", "Available", "In use", "One more unit earns")
    for name, utility in site.utilities.items():
        share, signal = now.available[name][0], utility.signal_tag
        has_amounts = utility.kind == "continuous"
        price = f"{now.advice.prices[name][0]:.0f} {price_unit(site, utility.unit)}" if now.advice else ""
        cells = (
            name,
            _number(_value(now, f"utilities.{name}.signal"), signal.unit or "") if signal else "",
            f"SHORT {share:.0%}" if share < 1 else "" if utility.why_not_at(0) else "100%",
            _number(now.use[name], utility.unit or "") if has_amounts else "",
            price if has_amounts else "",
        )
        table.add_row(*map(Text, cells), style="" if share >= 1 else "bold yellow")
    return table


def _areas(site: SiteFile, now: Snapshot) -> Table:
    table = _table("Area", "Rate", "Advice", "", "Makes", "Tank")
    for name, area in site.areas.items():
        rate, advised = _value(now, f"areas.{name}.rate"), now.advice.setpoint(name) if now.advice else None
        gap = 0.0 if rate is None or advised is None or area.swing else (advised - rate) / area.max_rate
        move: str = now.areas[name].waiting or (
            "raise" if gap > _MOVE_SHARE else "cut" if gap < -_MOVE_SHARE else ""
        )
        if now.advice and name in now.advice.starts and not now.areas[name].waiting:
            move = "warming"
        made = next((flow.name for flow in area.flows() if flow.side == "outputs"), "")
        cells = (name, _number(rate), _number(advised, site.rate_unit(name)), move.upper(), made)
        table.add_row(*map(Text, (*cells, _gauge(site, now, made))), style="bold" if move else "")
    return table


def _gauge(site: SiteFile, now: Snapshot, name: str) -> str:
    table = "products" if name in site.products else "utilities"
    level = _value(now, f"{table}.{name}.level")
    if level is None:
        return ""
    percent = getattr(site, table)[name].level_tag.to_raw(level)  # the demo's level transmitters read in %
    filled = min(_BAR, max(0, round(percent * _BAR / 100)))
    return f"{'█' * filled}{'░' * (_BAR - filled)} {percent:3.0f}%"


def _grades(now: Snapshot, area: str) -> list[Text]:
    status = now.grades[area]
    if not status.valid or status.advice is None:
        return [_line(f"{area}: {status.message}", "bold red")]
    qualities = [
        f"{name} {reading:.2f} (aim {low:g} to {high:g})"
        for name, (low, high) in status.limits.items()
        if (reading := _value(now, signal_name(area, "measurement", name))) is not None
    ]
    setpoints = [
        f"{name} {value:.3g} {status.units[name]}" for name, value in status.advice.setpoints.items()
    ]
    return [
        _line(f"{area}: {status.message}", "bold blue" if status.advice.changing else "bold"),
        _line("  " + ", ".join(qualities)),
        _line("  " + ", ".join(setpoints)),
    ]


def _reason(now: Snapshot) -> Text:
    """The reason with most money at stake."""
    if now.advice is None or not any(now.advice.worth.values()):
        return Text()
    name = max(now.advice.worth, key=now.advice.worth.__getitem__)
    return Text(f"{name}: {now.advice.reasons[name]}", style="italic")
