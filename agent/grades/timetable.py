"""A grade schedule in calendar time, as it is stored, followed and shown. Masses are in kg."""

from datetime import datetime, timedelta
from typing import Literal

from pydantic import BaseModel, Field

from models.status import Status

LATE = timedelta(hours=1)
"""A change that cannot begin within this of its time is missed, and the area is scheduled anew."""


class Slot(BaseModel):
    start: datetime
    end: datetime
    grade: str = Field(description="The grade as the slot begins.")
    stocks_kg: dict[str, float] = Field(description="By product, as the slot begins and before its deals.")
    materials_kg: dict[str, float]


class GradeChange(BaseModel):
    source: str
    target: str
    mode: int
    start: datetime
    end: datetime


class Trade(BaseModel):
    kind: Literal["sale", "purchase"]
    item: str = Field(description="The label of the product, or the name of the material.")
    number: str
    amount_kg: float
    price_per_kg: float
    firm: bool
    time: datetime | None = Field(description="When its slot begins. Null for an order that cannot be met.")

    @property
    def key(self) -> tuple[str, str, str]:
        return self.kind, self.item, self.number


class Timetable(BaseModel):
    made: datetime
    status: Status
    slots: list[Slot]
    changes: list[GradeChange]
    deals: list[Trade]
    done: list[Trade] = Field(description="The deals of earlier slots, which count as done.")
    warnings: list[str]

    @property
    def end(self) -> datetime:
        return self.slots[-1].end

    def ahead(self, grade: str, now: datetime) -> list[GradeChange] | None:
        """The changes still to begin for a line that is in, or heading for, `grade`.

        None if the line is not where this timetable has it, so that its changes do not apply.
        """
        coming = [change for change in self.changes if change.start >= now - LATE]
        if coming and coming[0].start <= now and coming[0].target == grade:
            coming = coming[1:]
        last = self.changes[-1].target if self.changes else self.slots[-1].grade
        expected = coming[0].source if coming else last
        return coming if expected == grade or now >= self.end else None
