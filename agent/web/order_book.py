"""What the API says of the order file."""

import hashlib
from dataclasses import asdict
from datetime import datetime

from pydantic import Field

from agent.console.snapshot import OrderFileStatus
from agent.files.orders.account import MOST_GROUPS_SHOWN, Omission, OrderWarning
from agent.web.bodies import OrderFileNow, Reply


class OrderRemedy(Reply):
    purpose: str
    setting: str
    line: str = Field(description="It belongs under `[orders]`, in place of any line with the same key.")


class OrderDoubt(Reply):
    text: str
    remedies: list[OrderRemedy]


class OrderColumnUsed(Reply):
    sheet: str
    role: str
    heading: str
    remark: str


class OrderLinesLeftOut(Reply):
    sheet: str
    cause: Omission
    reason: str
    heading: str
    value: str
    count: int
    lines: str = Field(description="Such as `2-4, 9`, and cut if long.")


class OrderBookReply(Reply):
    """How the last good version of the order file was read, and why a newer one is not in force."""

    file: str | None = None
    read_at: datetime | None = None
    lines: int = 0
    refusal: OrderDoubt | None = None
    warnings: list[OrderDoubt] = []
    columns: list[OrderColumnUsed] = []
    left_out: list[OrderLinesLeftOut] = Field([], description=f"The first {MOST_GROUPS_SHOWN} groups.")
    left_out_lines: int = 0


def order_file_now(status: OrderFileStatus | None) -> OrderFileNow | None:
    if status is None:
        return None
    revision = hashlib.sha256(repr((status.name, status.read_at, status.refusal)).encode()).hexdigest()[:12]
    return OrderFileNow(revision=revision, warnings=[warning.text for warning in status.account.warnings])


def order_book(status: OrderFileStatus | None) -> OrderBookReply:
    if status is None:
        return OrderBookReply()
    account = status.account
    groups = [
        OrderLinesLeftOut(
            **{**vars(group), "lines": group.line_ranges}, reason=group.reason, count=len(group.lines)
        )
        for group in account.left_out[:MOST_GROUPS_SHOWN]
    ]
    return OrderBookReply(
        file=status.name,
        read_at=status.read_at,
        lines=status.lines,
        refusal=_doubt(status.refusal) if status.refusal else None,
        warnings=list(map(_doubt, account.warnings)),
        columns=[OrderColumnUsed(**asdict(use)) for use in account.columns],
        left_out=groups,
        left_out_lines=account.left_out_lines,
    )


def _doubt(warning: OrderWarning) -> OrderDoubt:
    return OrderDoubt.model_validate(asdict(warning))
