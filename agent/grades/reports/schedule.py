"""A multi-grade schedule as tables for people. The terminal and the HTML page show the same ones."""

from itertools import groupby
from typing import NamedTuple

from models.grades.market.case import Deal, Label, MarketCase
from models.grades.market.result import Schedule
from models.status import Status

_WHEELS = {
    "back_and_forth": "Back and forth, one length",
    "cycle": "Cycle, one length",
    "back_and_forth_by_grade": "Back and forth, by grade",
    "cycle_by_grade": "Cycle, by grade",
}


class Listing(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[object]]
    """Whole numbers, amounts as floats, texts, and None for nothing."""
    note: str = ""


class GradeRun(NamedTuple):
    grade: Label
    first: int
    last: int
    """The last slot, at whose end the change to `next_grade` takes `change_hours`."""
    next_grade: Label | None
    mode: int
    change_hours: float


def runs(case: MarketCase, schedule: Schedule) -> list[GradeRun]:
    grades, modes = schedule.decisions.grades, schedule.decisions.modes
    hours = {change[:3]: change.hours for change in case.changes}
    found, last = [], 0
    for grade, slots in groupby(grades[:-1]):
        first, last = last + 1, last + len(list(slots))
        mode = modes[last - 1]
        found.append(
            GradeRun(
                grade,
                first,
                last,
                grades[last] if mode else None,
                mode,
                hours.get((grade, grades[last], mode), 0),
            )
        )
    return found


def item_name(case: MarketCase, deal: Deal) -> str:
    stocks = case.products if deal.kind == "sale" else case.materials
    return next(stock.name for stock in stocks if stock.label == deal.item)


def summary(schedule: Schedule) -> str:
    gap = schedule.bound - schedule.objective
    within = f" ({gap / abs(schedule.objective):.2%} more)" if schedule.objective else ""
    verdict = f"No schedule is worth more than {schedule.bound:,.2f}{within}."
    if schedule.status == Status.OPTIMAL:
        verdict = "This is the optimum."
    elif schedule.status == Status.RELAXED:
        verdict = "It does NOT keep every firm order and stock limit: see the warnings."
    worth = f"The schedule is worth {schedule.objective:,.2f}"
    return f"{worth} and makes {schedule.off_spec_kg:,.0f} kg off-spec. {verdict}"


def listings(case: MarketCase, schedule: Schedule) -> list[Listing]:
    slots = [
        [
            str(run.grade),
            run.first,
            run.last,
            None if run.next_grade is None else str(run.next_grade),
            run.mode or None,
        ]
        for run in runs(case, schedule)
    ]
    tables = [
        Listing("Runs", ["Grade", "From slot", "To slot", "Then", "In mode"], slots),  # type: ignore[arg-type]
        _deals(case, schedule, firm=False),
        _deals(case, schedule, firm=True),
        _wheels(schedule),
    ]
    return [table for table in tables if table.rows]


def _deals(case: MarketCase, schedule: Schedule, firm: bool) -> Listing:
    done, rows = schedule.decisions.deals, []
    for deal in sorted(case.deals, key=lambda deal: done.get(deal.key, case.horizon + 1)):
        if deal.firm == firm:
            action = "sell" if deal.kind == "sale" else "buy"
            advice = action if deal.key in done else "NOT MET" if firm else f"do not {action}"
            row: list[object] = [advice, done.get(deal.key), item_name(case, deal), str(deal.number)]
            rows.append([*row, float(deal.amount_kg), float(deal.price_per_kg)])
    return Listing(
        "Firm orders" if firm else "Opportunities", ["Advice", "Slot", "Item", "No.", "kg", "Price"], rows
    )


def _wheels(schedule: Schedule) -> Listing:
    rows: list[list[object]] = []
    for wheel in schedule.wheels:
        name, gain = _WHEELS[wheel.kind] + ("" if wheel.exhaustive else " *"), schedule.gain_over(wheel)
        visits = " ".join(
            f"{grade}x{length}" for grade, length in zip(wheel.order, wheel.lengths, strict=True)
        )
        rows.append(
            [
                name,
                visits or ("none is feasible" if wheel.exhaustive else "none found"),
                wheel.objective,
                None if gain is None else f"{gain:.2%}",
            ]
        )
    note = (
        "" if all(wheel.exhaustive for wheel in schedule.wheels) else "* The best found; not all were tried."
    )
    return Listing("Gain over product wheels", ["Wheel", "Grade x slots", "Worth", "Gain"], rows, note)
