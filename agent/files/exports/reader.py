"""Historian exports as samples of a site's signals."""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from agent.files.exports.blocks import ExportPart, file_size, open_export
from agent.files.exports.roles import value_columns
from agent.files.exports.table import EMPTY, Collected, ExportTable, RowTimes
from agent.files.exports.tags import TagNames, TagSource
from agent.files.timed.times import Notation
from models.errors import InputError
from models.fit.samples import Flaw, Samples, Values
from models.local_time import HOUR_SECONDS, Seconds
from models.schema import shown

MOST_VALUES = 80_000_000
"""A year of 150 tags at one minute. A value takes up to 11 bytes until all files are read."""
_MOST_NAMES_SHOWN = 8
_MOST_CLASHES = 0.25
"""The share of a tag's times that may have two values, as where a historian records both sides of a step."""
_ROUNDING = 0.01
"""Two exports of one sample may differ by this share."""
_MINUTE_SECONDS = 60
"""A spreadsheet saves times without their seconds, so faster samples then share a time."""


class Exports:
    """Reads all of `paths`. They may hold different tags, different periods or both, in any layouts."""

    def __init__(
        self,
        paths: Sequence[Path],
        sources: Sequence[TagSource],
        notation: Notation,
        good: Collection[str] = (),
        progress: Callable[[float], None] = lambda share: None,
    ) -> None:
        self._names, self._notation, self._progress = TagNames(sources), notation, progress
        self._bytes, self._values = sum(map(file_size, paths)), 0
        self._collected: dict[str, list[tuple[str, Collected]]] = {}
        self._latest: tuple[RowTimes, Seconds] | None = None
        self.warnings: list[str] = []
        for path in paths:
            with open_export(path, self._names.expected) as parts:
                seen: list[str] = []
                if not sum(self._read(part, path, good, seen) for part in parts):
                    raise self._no_tags(path, seen)

    @property
    def signals(self) -> list[str]:
        return [source.signal for source in self._names.sources if source.signal in self._collected]

    def span(self) -> tuple[float, float]:
        """Two times between which all samples lie."""
        clocks = {one.clock.stamps for group in self._collected.values() for _, one in group}
        firsts, lasts = zip(*(stamps.span() for stamps in clocks), strict=True)
        return min(firsts), max(lasts)

    def samples(self, progress: Callable[[float], None] = lambda share: None) -> Iterator[Samples]:
        """Each signal in turn. Its rows are then let go, so this can be done only once."""
        for signal in (signals := self.signals):
            progress(1 / len(signals))
            parts = [self._samples(where, one) for where, one in self._collected.pop(signal)]
            if len(parts) > 1 and _differ_at_one_time(parts):
                self.warnings.append(
                    f"The files or sheets give different values of {parts[0].name} for the same times. "
                    "The last of them counts."
                )
            yield Samples.joined(parts)

    def _read(self, part: ExportPart, path: Path, good: Collection[str], seen: list[str]) -> int:
        layout = part.layout
        columns = value_columns(layout, self._names, path.stem)
        if not columns:
            seen += [
                layout.name(at)
                for at, labels in enumerate(layout.labels)
                if labels and at not in layout.timed
            ]
            return 0
        table = ExportTable(part, columns, self._names, self._notation, good)

        def check(more: int) -> None:
            if self._values + more > MOST_VALUES:
                rule = f"the exports hold more values than the limit of {MOST_VALUES:,}"
                raise InputError(f"{path}: {rule}; export a shorter period, or means over five minutes")

        def advance(size: int, values: int) -> None:
            check(values)
            self._values += values
            self._progress(size / self._bytes)

        check(table.likely_values)
        table.read(advance)
        self.warnings += table.warnings
        seen += table.seen_names
        for one in (collected := table.collected()):
            self._collected.setdefault(one.match.source.signal, []).append((layout.where, one))
        return len(collected)

    def _no_tags(self, path: Path, seen: list[str]) -> InputError:
        tagged = [
            name for name, source in zip(self._names.expected, self._names.sources, strict=True) if source.tag
        ]
        has, wanted = (
            ", ".join(map(shown, names[:_MOST_NAMES_SHOWN])) + ", ..." * (len(names) > _MOST_NAMES_SHOWN)
            for names in (seen, tagged or self._names.expected)
        )
        remedy = 'give a tag its name in the export, as in rate_tag = { node = "s=FI1", column = "Load" }'
        return InputError(
            f"{path}: it has none of the site's tags ({wanted}), only {has or 'no names'}; {remedy}"
        )

    def _samples(self, where: str, one: Collected) -> Samples:
        times, raw = self._times(where, one.clock), np.concatenate(one.values).astype(float)
        one.values.clear()
        flaws: Counter[Flaw] = Counter()
        given = raw != EMPTY
        flaws[Flaw.TIME] = int((given & np.isnan(times)).sum())
        is_shared = one.clock.users > 1 and 2 * given.sum() > len(given)
        given &= ~np.isnan(times)
        times, raw = times[given], raw[given]
        flaws[Flaw.TEXT] = int(np.isnan(raw).sum())
        faults = {}
        if one.quality:
            faults[Flaw.QUALITY] = ~one.quality.good()[np.concatenate(one.qualities)[given]]
        if (tag := one.match.tag) and tag.range:
            low, high = np.float32(tag.range[0]), np.float32(tag.range[1])
            faults[Flaw.RANGE] = (raw < low) | (raw > high)
        for flaw, bad in faults.items():
            flaws[flaw] = int((bad & ~np.isnan(raw)).sum())
            raw[bad] = np.nan
        _refuse_mixed(where, one.name, times, raw)
        values = raw * tag.scale + tag.offset if tag else raw
        return Samples(one.match.source.signal, one.name, times, values, flaws, in_rows=is_shared)

    def _times(self, where: str, clock: RowTimes) -> Seconds:
        if self._latest is None or self._latest[0] is not clock:
            codes, later = (np.concatenate(parts) for parts in zip(*clock.blocks, strict=True))
            times = clock.stamps.instants(codes, later).times
            self._latest = clock, times
            self._check_zone(where, clock, times)
        return self._latest[1]

    def _check_zone(self, where: str, clock: RowTimes, times: Seconds) -> None:
        """Times in an hour that the zone skips show another zone. So does an extra hour."""
        steps = np.diff(times)
        back = steps[steps < 0]
        repeats = (
            0 < len(back) < len(steps) / 1000
            and (np.abs(back + HOUR_SECONDS / 2 + 1) <= HOUR_SECONDS / 2).all()
        )
        if (skips := np.isnan(times).any()) or repeats:
            fault = (
                "has times in the hour that is skipped" if skips else "repeats an hour that comes only once"
            )
            remedy = f"If its times are in another zone, such as UTC, give {self._notation.zone_setting}."
            warning = f"{where}: it {fault} in {clock.stamps.zone}. {remedy}"
            self.warnings += [warning] * (warning not in self.warnings)


def _clashes(times: Seconds, values: Values) -> tuple[Seconds, Seconds]:
    """The distinct times that have a value, and those of them that have different ones."""
    known = np.flatnonzero(~np.isnan(values))
    order = known[np.argsort(times[known], kind="stable")]
    times, values = times[order], values[order]
    is_again = np.diff(times, prepend=np.nan) == 0
    differs = np.abs(np.diff(values, prepend=np.nan)) > _ROUNDING * np.abs(values)
    return times[~is_again], np.unique(times[is_again & differs])


def _differ_at_one_time(parts: Sequence[Samples]) -> bool:
    """Whether two of `parts` disagree, beyond the times at which one ends and the next begins."""
    parts = [Samples.joined([part]) for part in parts]
    _, clashing = _clashes(
        np.concatenate([p.times for p in parts]), np.concatenate([p.values for p in parts])
    )
    return len(clashing) > len(parts)


def _refuse_mixed(where: str, name: str, times: Seconds, values: Values) -> None:
    """Several values for many times are of several tags or statistics, or lack their time of day."""
    steps = np.diff(times)
    if (steps > 0).all() or (steps < 0).all():
        return
    distinct, clashing = _clashes(times, values)
    if len(clashing) <= _MOST_CLASHES * len(distinct) or np.ptp(clashing) <= HOUR_SECONDS:
        return
    comes_back = np.count_nonzero(steps) >= (1 + _MOST_CLASHES) * len(np.unique(times))
    step = Samples(name, name, distinct, np.zeros(len(distinct))).step
    if comes_back or (step or 0.0) > _MINUTE_SECONDS:
        rule = f"{shown(name)} has different values for the same time, at {len(clashing):,} of its times"
        remedy = "export one value for each tag and time, with the time of day, and one table in a file"
        raise InputError(f"{where}: {rule}; {remedy}")
