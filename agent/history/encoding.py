"""From what the agent hands in to rows of the store, with InfluxDB's line protocol for the outbox."""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from agent.clock import nanoseconds
from agent.events import Event
from agent.history.packing import POINT, digest, pack_json, pack_points, signal_id, squeeze
from agent.history.schema import LogRow
from agent.logs import one_line
from models.orders import OrderLine
from models.state import State

ROW_POINTS = 5000
"""The most in one row: the size of request that InfluxDB advises, and the least that is lent at once."""
LATEST_NS = 2**63 - 2
"""InfluxDB's last instant, in the year 2262."""
LONGEST_TEXT = 10_000
"""Characters of an event. Escaped and in UTF-8, they stay under the 64 kB that InfluxDB takes in a field."""
TICK_NS = 1000
"""The resolution of the agent's clock."""
MS_NS = 10**6
"""Times in fields are in milliseconds, which Grafana shows as dates."""
SAME_MOMENT_NS = 10**9
"""An event up to this much before the last one is moved behind it. Any earlier, the clock was set back."""
_TAG = str.maketrans({",": r"\,", "=": r"\=", " ": r"\ "})
_STRING = str.maketrans({'"': r"\"", "\\": r"\\"})

Point = tuple[str, str, int, float | None, int]
"""Measurement, signal, time in ns, value and status."""


class Solve(NamedTuple):
    kind: str
    time_ns: int
    state: State
    orders: Sequence[OrderLine] | None
    result: BaseModel
    site_text: str


class IssuedPlan(NamedTuple):
    issued_ns: int
    starts_ns: Sequence[int]
    figures: Mapping[str, Sequence[float]]


@dataclass
class Intake:
    """What has been handed in since the last commit."""

    points: list[Point] = field(default_factory=list)
    plans: list[IssuedPlan] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    solves: list[Solve] = field(default_factory=list)
    memory: dict[str, str] = field(default_factory=dict)
    dropped: int = 0

    def __len__(self) -> int:
        return len(self.points) + len(self.plans) + len(self.events) + len(self.solves)

    def halves(self) -> list["Intake"]:
        """The same items in two or more smaller parts, in order."""
        kinds = {name: getattr(self, name) for name in ("points", "plans", "events", "solves")}
        return [
            Intake(**{name: part})
            for name, items in kinds.items()
            for part in (items[: len(items) // 2], items[len(items) // 2 :])
            if part
        ]


def pack_lines(lines: Sequence[str]) -> bytes:
    """No line holds a line break, so a batch may be split at any of them."""
    return squeeze("\n".join(lines).encode(errors="replace"))


class Encoder:
    def __init__(self, new_id: Callable[[], int]) -> None:
        self._new_id = new_id
        self._site = ""
        self._series: dict[tuple[str, str], tuple[int, str]] = {}
        """By measurement and signal: its id, and how its lines begin."""
        self._last_event_ns = 0
        self.names: list[tuple[int, str, str]] = []
        """The signals that the store has yet to be told of."""
        self.latest_sample_ns = 0

    def rows(self, intake: Intake, site: str, deliver: bool) -> Iterator[LogRow]:
        if site != self._site:
            self._site = site
            self.forget_names()
        for start in range(0, len(intake.points), ROW_POINTS):
            yield from self._point_rows(intake.points[start : start + ROW_POINTS], deliver)
        for plan in intake.plans:
            yield from self._plan_rows(plan, deliver)
        for event in intake.events:
            yield from self._event_rows(event, deliver)
        for solve in intake.solves:
            yield from self._solve_rows(solve)

    def forget_names(self) -> None:
        self._series.clear()

    def _head(self, measurement: str, signal: str) -> str:
        signal, site = (one_line(name).translate(_TAG) for name in (signal, self._site))
        return f"{measurement},signal={signal},site={site} "

    def _learn(self, measurement: str, signal: str) -> tuple[int, str]:
        found = self._series[measurement, signal] = (
            signal_id(measurement, signal),
            self._head(measurement, signal),
        )
        self.names.append((found[0], measurement, signal))
        return found

    def _point_rows(self, points: list[Point], deliver: bool) -> Iterator[LogRow]:
        """This runs for every sample, so the lines are formatted here and not by the client's `Point`."""
        known, records, lines, timeless, latest = self._series, [], [], [], 0
        for measurement, signal, time_ns, value, status in points:
            key, head = known.get((measurement, signal)) or self._learn(measurement, signal)
            finite = value is not None and math.isfinite(value)
            number = float(value) if finite else math.nan  # type: ignore[arg-type]
            if not 0 <= time_ns <= LATEST_NS:
                timeless.append(f"{head}value={number!r} {time_ns}")
                continue
            records.append((key, time_ns, number, status & 0xFFFFFFFF))
            if measurement == "process":
                latest = time_ns if time_ns > latest else latest
                if deliver:
                    reading = f"value={number!r}," if finite else ""
                    lines.append(f"{head}{reading}status={status:d}i {time_ns:d}")
            elif deliver and finite:
                lines.append(f"{head}value={number!r} {time_ns:d}")
        self.latest_sample_ns = latest or self.latest_sample_ns
        if records:
            data, count = pack_points(np.array(records, POINT)), len(records)
            yield LogRow("journal", self._new_id(), latest, count, 0 if deliver else count, (), data)
        if lines:
            yield self.outbox_row(latest, len(lines), pack_lines(lines))
        if timeless:
            yield self.rejected_row(latest, "the time is not from 1970 to 2262", timeless)

    def _plan_rows(self, plan: IssuedPlan, deliver: bool) -> Iterator[LogRow]:
        """`plan` is stamped with each day's start, where the next plan overwrites it.

        InfluxDB 3 may keep either version of such a point, so `issued_plan` has the same figures stamped
        with the time of issue. Its tag counts days ahead: a tag of dates would add series without end.
        """
        records, issued = [], plan.issued_ns
        lines: list[str] = []
        for signal, values in plan.figures.items():
            key, head = self._series.get(("plan", signal)) or self._learn("plan", signal)
            tags = head.removeprefix("plan,")
            for ahead, (start, value) in enumerate(zip(plan.starts_ns, map(float, values), strict=True)):
                records.append((key, start, value if math.isfinite(value) else math.nan, 0))
                if deliver and math.isfinite(value):
                    lines += (
                        f"{head}value={value!r},issued={issued // MS_NS}i {start}",
                        f"issued_plan,ahead={ahead},{tags}value={value!r},begins={start // MS_NS}i {issued}",
                    )
        for first in range(0, len(records), ROW_POINTS):
            part = np.array(records[first : first + ROW_POINTS], POINT)
            yield LogRow(
                "journal", self._new_id(), 0, len(part), 0 if deliver else len(part), (), pack_points(part)
            )
        for first in range(0, len(lines), ROW_POINTS):
            some = lines[first : first + ROW_POINTS]
            yield self.outbox_row(0, len(some), pack_lines(some))

    def outbox_row(self, time_ns: int, points: int, data: bytes) -> LogRow:
        return LogRow("outbox", self._new_id(), time_ns, points, points, (), data)

    def rejected_row(self, time_ns: int, reason: str, lines: Sequence[str]) -> LogRow:
        return LogRow(
            "rejected", self._new_id(), time_ns, len(lines), len(lines), (reason, 0), pack_lines(lines)
        )

    def _event_rows(self, event: Event, deliver: bool) -> Iterator[LogRow]:
        time_ns, text = nanoseconds(event.time), event.text[:LONGEST_TEXT]
        data = pack_json({"text": text, "operator": event.operator})
        yield LogRow("events", self._new_id(), time_ns, 1, int(not deliver), (event.kind,), data)
        if deliver:
            if 0 <= self._last_event_ns - time_ns < SAME_MOMENT_NS:  # InfluxDB keeps one point per instant
                time_ns = self._last_event_ns + TICK_NS
            self._last_event_ns = time_ns
            texts = {"text": text, "operator": event.operator}
            fields = "".join(f',{key}="{one_line(t).translate(_STRING)}"' for key, t in texts.items() if t)
            line = f"{self._head('events', event.kind)}value=1.0{fields} {time_ns}"
            yield self.outbox_row(time_ns, 1, pack_lines([line]))

    def _solve_rows(self, solve: Solve) -> Iterator[LogRow]:
        """The site and the orders are kept apart under their digests, so that each is stored once."""
        number, result = self._new_id(), solve.result.model_dump(mode="json")
        saved: dict[str, Any] = {"state": solve.state.model_dump(mode="json"), "result": result}
        orders = (
            None if solve.orders is None else json.dumps([line[:5] for line in solve.orders], default=str)
        )
        for key, text in (("site", solve.site_text), ("orders", orders)):
            if text is not None:
                data = text.encode(errors="replace")
                saved[key] = digest(data)
                yield LogRow("texts", saved[key], 0, 0, 0, (number,), squeeze(data))
        status = "fallback" if result.get("fallback") else result.get("status")
        yield LogRow("solves", number, solve.time_ns, 0, 0, (solve.kind, status), pack_json(saved))
