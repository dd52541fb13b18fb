"""The running agent at one instant, as the page and the HMI nodes see it."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from agent.files.orders.account import OrderAccount, OrderWarning
from agent.grades.interface import GradeStatus
from agent.runtime.measured import Measured
from models.corrections import Corrections
from models.dispatch.result import Advice
from models.plan.result import Plan
from models.prediction import Prediction


@dataclass(frozen=True)
class MeterDoubt:
    """An area's rate meter shows a stop or a start that nobody ordered, and that nothing has confirmed."""

    shows: Literal["stop", "start"]
    since: datetime
    answer_by: datetime
    """When the advice loses its validity, unless the doubt has been dismissed."""
    dismissed_by: str | None = None
    """The operator who has said that the meter is wrong."""
    tanks_show_running: bool | None = None


@dataclass(frozen=True)
class AreaStatus:
    setpoint: float | None = None
    """What the DCS is given. It differs from the advice while a stop or restart waits for an operator, and
    while the area warms up."""
    waiting: Literal["stop", "restart"] | None = None
    held: str | None = None
    """Why the area is held, if it is."""
    by_grade: bool = False
    """True while a multi-grade area is held by its grade. Its rate is then an allowance, and no advice."""
    held_until: datetime | None = None
    accepted_by: str | None = None
    followed: float | None = None
    """The share of the last day in which the measured rate was close to valid advice."""
    meter_doubt: MeterDoubt | None = None
    prediction: Prediction | None = None
    available: list[float] = field(default_factory=lambda: [1.0])
    """The share of `max_rate` expected in each hour from now, without maintenance. The last one holds."""
    routes: dict[str, float] = field(default_factory=dict)
    """The present rate of each route: measured, or else its advised share of the area's."""

    @property
    def suspected(self) -> Literal["stop", "start"] | None:
        """What operators are being asked to confirm."""
        doubt = self.meter_doubt
        return doubt.shows if doubt and doubt.dismissed_by is None else None


@dataclass(frozen=True)
class OrderFileStatus:
    """How the last good version of the order file was read."""

    name: str
    read_at: datetime | None = None
    lines: int = 0
    account: OrderAccount = field(default_factory=OrderAccount)
    refusal: OrderWarning | None = None
    """Why a newer version is not in force."""


@dataclass(frozen=True)
class Snapshot:
    """The agent at one instant. Times are plant time, in UTC."""

    time: datetime
    mode: Literal["live", "shadow"]
    valid: bool
    message: str
    """One line: why the advice is not valid, or else how things stand."""
    heartbeat: int
    sequence: int
    """Counts the advice issued. An answer quotes it, to show which advice the operator saw."""
    advice: Advice | None = None
    """Its hour 0 begins at `issued_at`."""
    issued_at: datetime | None = None
    valid_until: datetime | None = None
    plan: Plan | None = None
    """Issued at its `start`."""
    plan_valid_until: datetime | None = None
    """None once the plan no longer steers the dispatch."""
    inputs: dict[str, Measured] = field(default_factory=dict)
    """By signal name, such as `areas.a1.rate`."""
    areas: dict[str, AreaStatus] = field(default_factory=dict)
    available: dict[str, list[float]] = field(default_factory=dict)
    """By utility, the share expected in each hour from now."""
    use: dict[str, float] = field(default_factory=dict)
    """By utility, the present draw in its own unit per hour."""
    made: dict[str, float] = field(default_factory=dict)
    """By utility, what the areas make of it at present."""
    missing: dict[str, float] = field(default_factory=dict)
    """By made utility, the supply that its header shows to be missing at present."""
    predictions: dict[str, Prediction] = field(default_factory=dict)
    """By utility. An area's is in its status."""
    backlog: dict[str, float] = field(default_factory=dict)
    alarms: dict[str, str] = field(default_factory=dict)
    """Standing faults: a short key, and a sentence. The agent is healthy when there are none."""
    notes: list[str] = field(default_factory=list)
    grades: dict[str, GradeStatus] = field(default_factory=dict)
    """By multi-grade area."""
    order_file: OrderFileStatus | None = None
    outage_hours: float | None = None
    """How long an outage of InfluxDB the store could hold from now on, if that is known."""
    outage_warning: str | None = None
    cause: str | None = None
    """Why the advice is not valid, if it is not."""
    corrections: Corrections = field(default_factory=Corrections)
    """Those with which the advice was made."""


def not_valid(cause: str | None) -> str:
    """The `message` that goes with a cause."""
    return f"Not valid: {cause}"
