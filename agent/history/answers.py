"""What InfluxDB's answer to a write means. The only place that reads its messages.

The status alone does not tell whose fault a refusal is: InfluxDB 3 answers 400 for its own faults too, and
early versions of 2 answer 500 for bad points.
"""

import contextlib
import enum
import json
import re
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import NamedTuple

LONGEST_RETRY_SECONDS = 3600.0
"""The most that a Retry-After header is obeyed, so that a wrong one does not stop delivery for good."""

_EXPIRED = re.compile(r"points (beyond|outside) retention policy")
_BAD_POINTS = re.compile(
    rf"{_EXPIRED.pattern}|field type conflict|unable to parse|invalid column type|column type mismatch"
    r"|parsing for line protocol failed|failed to parse line protocol"
)
_FAULT_OF_INFLUXDB_3 = re.compile(r"write buffer error: (error from|catalog update|cannot write)")
_DROPPED = re.compile(r" dropped=(\d{1,9})( for database: .*)?( for retention policy: .*)?$")
_MAY_BE_THE_POINTS = (
    HTTPStatus.BAD_REQUEST,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.UNPROCESSABLE_ENTITY,
)


class Verdict(enum.Enum):
    STORED = enum.auto()
    BAD_POINTS = enum.auto()
    """Some of the points can never be stored as they are."""
    UNCLEAR = enum.auto()
    """A refusal that we do not know, which may be about the points or about the server."""
    SERVER_FAULT = enum.auto()
    """Also the network's fault, or that of our settings."""


class Answer(NamedTuple):
    verdict: Verdict
    status: int
    """The HTTP status, or 0 if there was no answer."""
    text: str
    """Without the count of dropped points, so that one cause has one wording."""
    dropped: int | None = None
    """How many of the points were not stored, if InfluxDB says."""
    retry_after: float | None = None


def read_answer(status: int, body: bytes, retry_after: str | None = None) -> Answer:
    text = body.decode(errors="replace")
    with contextlib.suppress(ValueError, AttributeError, RecursionError):  # not JSON, or no object
        content = json.loads(text)
        text = str(content.get("message") or content.get("error") or text)
    text = text.strip()
    dropped = _DROPPED.search(text)
    verdict = _verdict(status, text, is_partial=dropped is not None)
    if dropped:
        text = text[: dropped.start()]
    if verdict is Verdict.BAD_POINTS and _EXPIRED.search(text):  # newer versions name two of the points
        text = "partial write: points beyond retention policy"
    return Answer(verdict, status, text, int(dropped[1]) if dropped else None, pause_asked(retry_after))


def _verdict(status: int, text: str, *, is_partial: bool) -> Verdict:
    if status == HTTPStatus.NO_CONTENT:
        return Verdict.STORED
    if _FAULT_OF_INFLUXDB_3.match(text):
        return Verdict.SERVER_FAULT
    if status in _MAY_BE_THE_POINTS:
        return Verdict.BAD_POINTS if _BAD_POINTS.search(text) else Verdict.UNCLEAR
    if status == HTTPStatus.INTERNAL_SERVER_ERROR and is_partial and _BAD_POINTS.search(text):
        return Verdict.BAD_POINTS
    return Verdict.SERVER_FAULT


def pause_asked(header: str | None) -> float | None:
    """The seconds in a Retry-After header, which holds a number or a date."""
    text = (header or "").strip()
    try:
        if text.isdigit():
            return min(float(text), LONGEST_RETRY_SECONDS)
        date = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    seconds = (date.replace(tzinfo=date.tzinfo or UTC) - datetime.now(UTC)).total_seconds()
    return min(max(seconds, 0.0), LONGEST_RETRY_SECONDS)
