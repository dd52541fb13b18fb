"""The JSON that the API takes and gives. The OpenAPI document is made from these."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field

from agent.console.requests import Hours
from agent.events import EventKind
from agent.grades.timetable import GradeChange, Timetable
from agent.logins.file import Role
from models.dispatch.result import Advice
from models.plan.result import Plan
from models.prediction import Prediction, Shortage
from models.schema import Frozen

AreaAction = Literal["stop", "restart", "cut", "raise", "shift"]


class Credentials(Frozen):
    name: str
    password: str


class DisturbRequest(Shortage):
    hours: Hours


class HistoryQuery(Frozen):
    signal: str = Field(max_length=200, description="Such as `areas.a1.rate` or `products.p1.level`.")
    measurement: Literal["process", "advice"] = "process"
    hours: float = Field(24, gt=0, le=744, description="How far back from now.")
    points: int = Field(500, ge=10, le=5000, description="A longer series is thinned to about this many.")


class EventQuery(Frozen):
    limit: int = Field(200, ge=1, le=1000)
    kind: EventKind | None = None


class Reply(BaseModel):
    model_config = ConfigDict(extra="forbid", defer_build=True)


class Done(Reply):
    done: Literal[True]


class Refusal(Reply):
    error: str


class Health(Reply):
    healthy: bool
    causes: list[str]


class Session(Reply):
    name: str | None
    role: Role | None
    may_read: bool
    demo: bool
    has_logins: bool


class Validity(Reply):
    """All that a reply holds until the first result exists."""

    valid: bool = Field(description="Act on the numbers only while this is true.")
    issued_at: datetime | None
    valid_until: datetime | None


class NoAdvice(Validity):
    message: str
    sequence: int


class AdviceReply(Advice, NoAdvice):
    """One number per hour from `issued_at`. Levels are at the end of the hour."""


class PlanReply(Plan, Validity):
    """Amounts per plant day. Levels and backlog are at the end of the day."""


class WhatIfReply(Reply):
    time: datetime = Field(description="When hour 0 begins.")
    advice: Advice
    without: Advice = Field(description="The advice for the same instant, with the prediction not entered.")
    loss: float = Field(description="Money lost against a site with that utility or area normal.")


class Reading(Reply):
    """A bridged value is an estimate. A bad one is the last that was known."""

    value: float | None
    quality: Literal["good", "bridged", "bad"]
    cause: str


class Step(Reply):
    time: datetime
    value: float


class SetpointNow(Reply):
    in_use: Reading | None
    advice: float | None
    unit: str


class QualityNow(Reply):
    """`low` and `high` are the limits of the grade aimed at."""

    measured: Reading | None
    low: float
    high: float
    unit: str


class GradesNow(Validity):
    """A multi-grade area. Its advice can lose validity while the rest of the site's keeps it."""

    message: str
    present: str | None = Field(description="During a change, the old grade.")
    next: str | None = Field(description="The present grade, if no change is scheduled.")
    changing: bool
    change: GradeChange | None = Field(description="The one under way, or else the next.")
    on_spec: bool | None = Field(description="Whether the product is estimated to be in the grade aimed at.")
    setpoints: dict[str, SetpointNow]
    qualities: dict[str, QualityNow]
    stocks_kg: dict[str, Reading]
    schedule: Validity


class ScheduleReply(Timetable):
    valid: bool = Field(description="Whether the area is being run by it.")


class GradesReply(Reply):
    schedules: dict[str, ScheduleReply] = Field(description="By multi-grade area, for those that have one.")


class DoubtNow(Reply):
    """The rate meter shows a stop or a start that nobody ordered. Answer with `POST /api/v1/confirm`."""

    shows: Literal["stop", "start"]
    since: datetime
    answer_by: datetime = Field(description="With no answer or second sign, the advice is valid until then.")
    dismissed_by: str | None = Field(description="The operator who has said that the meter is wrong.")
    tanks_show_running: bool | None = Field(description="Null while no tank's balance can tell.")


class RouteNow(Reply):
    measured: Reading | None = Field(description="Null if the route has no meter.")
    advice: float | None


class AreaNow(Reply):
    measured: Reading | None
    running: bool | None = Field(description="Null while the rate is bad, or a stop or start is suspected.")
    advice: float | None
    action: AreaAction | None = Field(description="Null if none is needed. A shift is between routes.")
    start_rate: float | None = Field(description="While it must be warming up, its first rate.")
    routes: dict[str, RouteNow]
    disturbed: bool = Field(description="Whether it has tripped, or is predicted to be short now.")
    available: list[float] = Field(description="The share of `max_rate` expected in each hour from now.")
    prediction: Prediction | None
    next: Step | None = Field(description="The first later change in the advice.")
    reason: str
    worth: float = Field(description="Money per hour at stake in following the advice.")
    setpoint: float | None = Field(description="What the DCS is given.")
    waiting: Literal["stop", "restart"] | None = Field(description="What waits for an operator to accept it.")
    held: str | None
    by_grade: bool = Field(description="True while its grade holds it. `advice` is then only an allowance.")
    held_until: datetime | None
    accepted_by: str | None
    followed: float | None = Field(description="The share of the last day spent close to valid advice.")
    meter_doubt: DoubtNow | None
    grades: GradesNow | None = Field(description="Null unless the area is multi-grade.")


class CommodityNow(Reply):
    """`bought`, `disposed` and `unmet` are this hour's advice."""

    level: Reading | None
    bought: float | None
    disposed: float | None = Field(description="What goes through `sell`, which may be a vent.")
    demand: float | None
    unmet: float | None = Field(description="The part of the demand that gives way.")


class ProductNow(CommodityNow):
    sales: Reading | None
    advice: float | None = Field(description="Advised sales.")
    action: Literal["cut", "raise"] | None
    backlog: float


class UtilityNow(CommodityNow):
    signal: Reading | None
    disturbed: bool
    maintenance: float | None = Field(description="The share that planned work leaves, while it goes on.")
    available: list[float] = Field(description="The share expected in each hour from now.")
    use: float | None
    makers: dict[str, float | None] = Field(description="By area, at its present rate. Null if that is bad.")
    users: dict[str, float | None]
    missing: float = Field(description="Supply that the header shows to be missing for no known reason.")
    price: float | None = Field(description="Null under fallback advice, which works out no prices.")
    price_reason: str | None = Field(description="Why the price is 0, if it is.")
    prediction: Prediction | None


class OrderFileNow(Reply):
    revision: str = Field(description="Changes when the reply of `orders` does.")
    warnings: list[str] = Field(description="Each also opens one of `notes`, with the lines that settle it.")


class StatusReply(NoAdvice):
    """The present. Times are plant time."""

    time: datetime
    mode: Literal["live", "shadow"]
    cause: str | None = Field(description="Why the advice is not valid. Null while it is.")
    heartbeat: int
    fallback: bool
    site_revision: str = Field(description="Changes when the site's description does.")
    plan: Validity
    late_orders: int
    order_file: OrderFileNow | None
    areas: dict[str, AreaNow]
    products: dict[str, ProductNow]
    utilities: dict[str, UtilityNow]
    profit: float | None = Field(description="In this hour, if the advice is followed.")
    alarms: list[str]
    notes: list[str]
    outage_hours: float | None = Field(
        description="How long an outage of InfluxDB the store can hold from now, at the present rate."
    )


class History(Reply):
    times: list[datetime]
    values: list[float | None] = Field(description="Each holds until the next. Null begins a gap.")


class LoggedEvent(Reply):
    time: datetime
    kind: EventKind
    text: str
    operator: str | None


class Events(Reply):
    events: list[LoggedEvent] = Field(description="Newest first.")
