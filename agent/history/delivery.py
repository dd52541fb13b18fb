"""Getting one batch of lines into InfluxDB, whatever it answers.

Points are set aside only on evidence against them: a message that we know to be about the points, or a
refusal that comes again and again while the server takes another point in between. In any doubt they wait.
"""

import random
import re
import time
from dataclasses import dataclass, field
from http import HTTPStatus

from agent.files.settings.history import HistorySettings
from agent.history.answers import Answer, Verdict
from agent.history.influx import Influx

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
"""Seconds between tries after a failure. The pause doubles from the first to the longest."""
ALARM_SECONDS = 5.0
"""A failure that passes sooner raises no alarm."""
SILENCE_SECONDS = 15.0
"""So long without an acknowledgement raises the alarm, even though no request has failed yet."""
REQUEST_SECONDS = 8.0
"""Requests are sized to take this long at most: under half the time-out, and eight flushes of InfluxDB 3."""
LEAST_BYTES, FIRST_BYTES, MOST_BYTES = 20_000, 500_000, 10_000_000
"""Of a request: what a 20 kbit/s link carries in time, about 5,000 points, and what InfluxDB 3 takes."""
SHRINK, REGROW = 2 / 3, 1.02
"""The limit after a 413, as a share of the size refused, and its growth with each batch from then on."""
REFUSALS_TO_SPLIT, REFUSALS_TO_SET_ASIDE = 2, 4
"""Unclear refusals of one piece that we take as evidence. A server that fails at random half of the time
then has one chance in 128 of getting a lone point blamed, and next to none with a batch."""

_SERIES = re.compile(rb"(?:[^ \\]|\\+.)*")


def _series(line: bytes) -> bytes:
    """The measurement and tags. Order matters only among the lines of one series."""
    return found[0] if b"\\" in line and (found := _SERIES.match(line)) else line.partition(b" ")[0]


@dataclass
class Batch:
    """Lines lent by the outbox. It is acknowledged as a whole, once no piece is left."""

    pieces: list[list[bytes]]
    """A stack, with the oldest lines on top: order decides which of two points with one time stays."""
    delivered: int = 0
    refused: dict[str, list[bytes]] = field(default_factory=dict)
    doubts: int = 0
    """Unclear refusals of the top piece, each followed by a point that was taken."""

    @property
    def settled(self) -> int:
        return self.delivered + sum(map(len, self.refused.values()))

    def pop(self) -> list[bytes]:
        self.doubts = 0
        return self.pieces.pop()

    def split(self) -> None:
        lines = self.pop()
        self.pieces += [lines[len(lines) // 2 :], lines[: len(lines) // 2]]


class Delivery:
    def __init__(self, settings: HistorySettings) -> None:
        self.influx = Influx(settings)
        self.pause = 0.0
        """Seconds to wait after a failed `send`."""
        self._failure: Answer | None = None
        self._unanswered_since: float | None = None
        self._back_off = 0.0
        self._timely_bytes, self._allowed_bytes = FIRST_BYTES, MOST_BYTES
        self._last_stored: bytes | None = None
        self._suspects = set[bytes]()

    def under(self, settings: HistorySettings) -> "Delivery":
        """The delivery after a reload. Trouble with the same server stands until that takes a write."""
        new = Delivery(settings)
        if settings.url == self.influx.settings.url:
            new._failure, new._unanswered_since = self._failure, self._unanswered_since
        return new

    @property
    def batch_bytes(self) -> int:
        """How much the next batch should hold, if so much waits."""
        return self._timely_bytes

    @property
    def alarm(self) -> str | None:
        if self._unanswered_since is None:
            return None
        answer, seconds = self._failure, time.monotonic() - self._unanswered_since
        start = f"History waits in the outbox, as InfluxDB at {self.influx.address}"
        if answer is None:
            return f"{start} has acknowledged nothing for some time." if seconds >= SILENCE_SECONDS else None
        remedy = self.influx.remedy(answer)
        if remedy is None and seconds < ALARM_SECONDS:
            return None
        cause = f"it answers {answer.status} {answer.text}".strip() if answer.status else answer.text
        return f"{start} does not take it: {cause}{f'; {remedy}' if remedy else ''}."

    def new_batch(self, lines: list[bytes]) -> Batch:
        """Series that were refused lately go apart. Else each batch would be halved anew to find them."""
        if not self._suspects:
            return Batch([lines])
        suspect: list[bytes] = []
        others: list[bytes] = []
        for line in lines:
            (suspect if _series(line) in self._suspects else others).append(line)
        self._suspects.difference_update(map(_series, suspect))
        return Batch([piece for piece in (suspect, others) if piece])

    async def send(self, batch: Batch) -> bool:
        """True when the batch is done. Otherwise call again after `pause`, and it goes on where it was."""
        while batch.pieces:
            lines = batch.pieces[-1]
            body = b"\n".join(lines)
            if len(body) > min(self._timely_bytes, self._allowed_bytes) and len(lines) > 1:
                batch.split()
                continue
            answer = await self._write(body)
            if answer.verdict is Verdict.STORED:
                batch.delivered += len(batch.pop())
                self._last_stored = lines[-1]
                self._recovered()
            elif answer.status == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(lines) > 1:
                self._allowed_bytes = int(SHRINK * len(body))
                batch.split()
            elif answer.verdict is Verdict.BAD_POINTS:
                self._narrow_down(batch, answer)
            elif answer.verdict is Verdict.UNCLEAR and await self._takes_another_point(batch):
                batch.doubts += 1
                if batch.doubts >= (REFUSALS_TO_SET_ASIDE if _is_all(lines, answer) else REFUSALS_TO_SPLIT):
                    self._narrow_down(batch, answer)
            else:
                batch.doubts = 0
                await self._fail(answer)
                return False
        self._recovered()
        # A limit learnt from one long line, or from a server since set up anew, must not last.
        self._allowed_bytes = min(MOST_BYTES, int(self._allowed_bytes * REGROW) + 1)
        return True

    async def _write(self, body: bytes) -> Answer:
        """The time that this takes sizes the next request.

        InfluxDB 3 answers at its next flush whatever the size, so there requests grow until we keep up. On
        a slow link they shrink until they arrive in time.
        """
        began = time.monotonic()
        if self._unanswered_since is None:
            self._unanswered_since = began
        answer = await self.influx.write(body)
        timely = len(body) * REQUEST_SECONDS / max(time.monotonic() - began, REQUEST_SECONDS / MOST_BYTES)
        if answer.verdict is Verdict.STORED and timely >= len(body):
            self._timely_bytes = min(MOST_BYTES, max(self._timely_bytes, int(timely)))
        elif answer.verdict is Verdict.STORED:  # perhaps slow at any size, where less would be worse
            self._timely_bytes = min(self._timely_bytes, max(FIRST_BYTES, int(timely)))
        elif answer.verdict is Verdict.SERVER_FAULT:
            fitting = max(LEAST_BYTES, int(timely)) if timely < len(body) else FIRST_BYTES
            self._timely_bytes = min(self._timely_bytes, FIRST_BYTES, fitting)
        return answer

    async def _takes_another_point(self, batch: Batch) -> bool:
        """Try the last point that was stored, and one at random of those in hand. A repeat is harmless."""
        lines = random.choice(batch.pieces)
        for line in (self._last_stored, random.choice(lines) if len(lines) > 1 else None):
            if line is not None and (await self.influx.write(line)).verdict is Verdict.STORED:
                self._last_stored = line
                return True
        return False

    def _narrow_down(self, batch: Batch, answer: Answer) -> None:
        """Halve a refused piece until the bad lines stand alone. Sending good ones twice is harmless."""
        self._failure = None
        if _is_all(batch.pieces[-1], answer):
            lines = batch.pop()
            batch.refused.setdefault(f"{answer.status} {answer.text}", []).extend(lines)
            self._suspects.update(map(_series, lines))
        else:
            batch.split()

    def _recovered(self) -> None:
        self._failure, self._unanswered_since, self._back_off = None, None, 0.0

    async def _fail(self, answer: Answer) -> None:
        self._failure = answer
        self._back_off = min(LONGEST_PAUSE, max(FIRST_PAUSE, 2 * self._back_off))
        self.pause = max(answer.retry_after or 0.0, random.uniform(self._back_off / 2, self._back_off))
        await self.influx.close()


def _is_all(lines: list[bytes], refusal: Answer) -> bool:
    """Whether the refusal is of every one of these lines."""
    return len(lines) in (1, refusal.dropped)
