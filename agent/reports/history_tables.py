"""What the pages and the terminal output of `fit` and `report` share."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from models.fit.history import ADVISED, PlantHistory, TagUse
from models.fit.samples import Flaw
from models.fit.scale import WRONG_SCALE
from models.fit.terms import signal_sizes

_FLAWS = {
    Flaw.TEXT: "text or empty",
    Flaw.QUALITY: "of bad quality",
    Flaw.RANGE: "outside the tag's range",
    Flaw.ABSURD: "absurd",
    Flaw.FROZEN: "frozen",
    Flaw.TIME: "at no real time",
}
_FEW_USABLE = 0.5
_WRONG_SIGNAL = 5.0
"""Times the end of a utility's curve. A healthy signal may be well past that end, but psi are 14.5 a bar."""
_MOST_NAMED = 8


class TitledRows(NamedTuple):
    title: str
    header: Sequence[str]
    rows: list[Sequence[object]]


def percent(share: float | None) -> str | None:
    """Never 100% for a share that is less."""
    return None if share is None else f"{min(share, 0.999) if share < 1 - 1e-9 else 1:.1%}"


def local(history: PlantHistory, step: int) -> datetime:
    return history.moment(step).astimezone(history.site.zone)


def period(history: PlantHistory) -> str:
    return f"{local(history, 0):%Y-%m-%d %H:%M} to {local(history, history.count):%Y-%m-%d %H:%M}"


def period_json(history: PlantHistory) -> dict[str, Any]:
    return {"from": local(history, 0).isoformat(), "to": local(history, history.count).isoformat()}


def tags_json(history: PlantHistory) -> list[dict[str, Any]]:
    return [
        {
            "signal": tag.signal,
            "column": tag.name,
            "samples": tag.samples,
            "usable": tag.usable,
            "hours": tag.hours,
            "left_out": {str(flaw): count for flaw, count in tag.flaws.items() if count},
        }
        for tag in _measured(history)
    ]


def tags_listing(history: PlantHistory) -> TitledRows:
    rows: list[Sequence[object]] = [
        (tag.name, f"{tag.samples:,}", percent(tag.usable), tag.hours, _left_out(tag))
        for tag in _measured(history)
    ]
    return TitledRows("The data", ("Tag", "Samples", "Usable", "Hours", "Left out"), rows)


def tag_warnings(history: PlantHistory, tagged: Iterable[str]) -> list[str]:
    """`tagged` are the signals for which the site file has a tag."""
    sizes, warnings = signal_sizes(history.site), []
    if absent := [signal for signal in tagged if signal in sizes and signal not in history.tags]:
        more = f" and {len(absent) - _MOST_NAMED} more" * (len(absent) > _MOST_NAMED)
        warnings.append(f"The data lacks the tags of {', '.join(absent[:_MOST_NAMED])}{more}.")
    for tag in _measured(history):
        if tag.usable < _FEW_USABLE:
            warnings.append(
                f"Only {tag.usable:.0%} of {tag.name} is usable: {_left_out(tag) or 'it is empty'}."
            )
        elif tag.hours and (doubt := _doubt_of_scale(history, tag.signal, sizes.get(tag.signal, np.inf))):
            warnings.append(f"{tag.name} is mostly about {doubt}. Check the tag's scale.")
    return warnings


def _doubt_of_scale(history: PlantHistory, signal: str, size: float) -> str | None:
    """The signal's usual value, and what speaks against it."""
    usual, (owner, _, role) = float(np.nanmedian(history.means[signal])), signal.rpartition(".")
    if role in ("rate", "level") and usual > WRONG_SCALE * size:
        return f"{usual:.4g}, but the file's limit is {size:g}"
    if role == "signal" and usual > _WRONG_SIGNAL * size:
        return f"{usual:.4g}, but the file expects about {size:g}"
    area = owner.removeprefix("areas.")
    if role == "rate" and area in history.site.areas and usual > 0 and not history.running(area).any():
        return f"{usual:.4g}, so {area} counts as stopped throughout"
    return None


def _measured(history: PlantHistory) -> list[TagUse]:
    return [tag for tag in history.tags.values() if not tag.signal.startswith(ADVISED)]


def _left_out(tag: TagUse) -> str:
    return ", ".join(f"{count:,} {_FLAWS[flaw]}" for flaw, count in tag.flaws.most_common() if count)
