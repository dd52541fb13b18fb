"""What the page and the HMI nodes see of the running agent, and what they may ask of it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import TYPE_CHECKING, Literal, Protocol

from agent.cycle.grades.advice import GradeAdvice
from agent.cycle.grades.timetable import Timetable
from agent.files.site import SiteFile
from models.dispatch.result import Advice
from models.plan.result import Plan
from models.prediction import Prediction

if TYPE_CHECKING:
    from agent.history.store import Store

EventKind = Literal["disturbance", "advice", "plan", "fault", "cleared", "operator", "service"]


@dataclass(frozen=True)
class Event:
    time: datetime
    kind: EventKind
    text: str
    operator: str | None = None


@dataclass(frozen=True)
class Measured:
    """An input in site units. A bridged value is our estimate; a bad one is the last that we had."""

    value: float | None
    quality: Literal["good", "bridged", "bad"]
    cause: str = ""


@dataclass(frozen=True)
class AreaStatus:
    setpoint: float | None = None
    """What the DCS is given. It differs from the advice while a stop or restart waits for an operator."""
    waiting: Literal["stop", "restart"] | None = None
    held: str | None = None
    """Why the area is held, if it is."""
    by_grade: bool = False
    """True while a multi-grade area is held by its grade. Its rate is then an allowance, and no advice."""
    held_until: datetime | None = None
    accepted_by: str | None = None
    followed: float | None = None
    """The share of the last day in which the measured rate was close to valid advice."""


@dataclass(frozen=True)
class GradeStatus:
    """A multi-grade area. Its advice is valid only while the site's is, and can lose validity by itself."""

    valid: bool
    message: str
    advice: GradeAdvice | None
    """That in force, or else the latest."""
    timetable: Timetable | None
    timetable_valid: bool
    units: dict[str, str]
    """By variable of the reactor model."""
    limits: dict[str, tuple[float, float]]
    """By quality, those of the grade aimed at."""
    stocks_kg: dict[str, Measured]
    notes: list[str]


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
    predictions: dict[str, Prediction] = field(default_factory=dict)
    backlog: dict[str, float] = field(default_factory=dict)
    alarms: dict[str, str] = field(default_factory=dict)
    """Standing faults: a short key, and a sentence. The agent is healthy when there are none."""
    notes: list[str] = field(default_factory=list)
    grades: dict[str, GradeStatus] = field(default_factory=dict)
    """By multi-grade area."""


@dataclass(frozen=True)
class WhatIf:
    """The advice that a prediction would give, beside that for the same instant without it."""

    advice: Advice
    without: Advice
    loss: float
    """Money lost against a site with that utility normal."""


class Console(Protocol):
    """Call from the agent's event loop. A request that cannot be met raises InputError or SitepilotError."""

    @property
    def site(self) -> SiteFile: ...

    @property
    def store(self) -> "Store": ...

    def snapshot(self) -> Snapshot: ...

    def listen(self, listener: Callable[[Event], None]) -> Callable[[], None]:
        """Call `listener` for each event from now on. Returns the function that ends this."""

    def metrics(self) -> bytes:
        """In the Prometheus text format."""

    async def what_if(self, prediction: Prediction) -> WhatIf:
        """Solve in a process of its own, and change nothing."""

    async def predict(self, prediction: Prediction, operator: str, comment: str = "") -> None:
        """Enter or revise a utility's prediction."""

    async def withdraw(self, utility: str, operator: str, comment: str = "") -> None: ...

    async def accept(self, area: str, sequence: int, operator: str, comment: str = "") -> None:
        """Accept an area's advice, which releases a waiting stop or restart to the DCS."""

    async def decline(self, area: str, sequence: int, hours: float, operator: str, comment: str = "") -> None:
        """Hold the area at its present rate for `hours`, and solve the rest again."""

    async def release(self, area: str, operator: str, comment: str = "") -> None:
        """End the hold that a decline began."""
