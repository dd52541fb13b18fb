"""What the feedback gets to see."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class PlantSample:
    """Good readings only.

    Flows are taken to have held since the sample before, and levels are those of now.
    """

    time: datetime
    rates: Mapping[str, float]
    """Of every area, with 0 for one that is stopped."""
    setpoints: Mapping[str, float] = field(default_factory=dict)
    """Of the areas that follow one."""
    routes: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    levels: Mapping[str, float] = field(default_factory=dict)
    sales: Mapping[str, float] = field(default_factory=dict)
    meters: Mapping[str, float] = field(default_factory=dict)
    """By signal, as `meter_name` gives it."""
    available: Mapping[str, float] = field(default_factory=dict)
    """The share of each utility that the advice counts on."""
    series: Mapping[str, float] = field(default_factory=dict)
