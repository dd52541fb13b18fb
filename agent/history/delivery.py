"""Getting one batch of lines into InfluxDB, whatever it answers."""

import random
import re
import time
from dataclasses import dataclass, field

from agent.files.settings.history import HistorySettings
from agent.history.influx import Answer, Influx

FIRST_PAUSE, LONGEST_PAUSE = 0.25, 8.0
ALARM_SECONDS = 5.0
"""A failure that passes sooner raises no alarm."""
MOST_BYTES = 2_000_000
_ABOUT_THE_DATA = (400, 413, 422)
_HINTS = {
    401: "check history.token_file",
    403: "check that the login in history.token_file may write to history.bucket",
    404: "create the bucket or database, or correct history.bucket or history.url",
}


@dataclass
class Batch:
    """Lines lent by the outbox. It is acknowledged as a whole, once no piece is left."""

    pieces: list[list[bytes]]
    """A stack, with the oldest lines on top: order decides which of two points with one time stays."""
    delivered: int = 0
    refused: dict[str, list[bytes]] = field(default_factory=dict)

    def split(self) -> None:
        lines = self.pieces.pop()
        self.pieces += [lines[len(lines) // 2 :], lines[: len(lines) // 2]]


class Delivery:
    def __init__(self, settings: HistorySettings) -> None:
        self.influx = Influx(settings)
        self.pause = 0.0
        """Seconds to wait after a failed `send`."""
        self._failure: Answer | None = None
        self._failing_since = self._back_off = 0.0
        self._most_bytes = MOST_BYTES

    @property
    def alarm(self) -> str | None:
        answer = self._failure
        if answer is None or (
            answer.status not in _HINTS and time.monotonic() < self._failing_since + ALARM_SECONDS
        ):
            return None
        cause = f"it answers {answer.status} {answer.text}".strip() if answer.status else answer.text
        hint = f"; {_HINTS[answer.status]}" if answer.status in _HINTS else ""
        url = self.influx.settings.url
        return f"History waits in the outbox, as InfluxDB at {url} does not take it: {cause}{hint}."

    async def send(self, batch: Batch) -> bool:
        """True when the batch is done. Otherwise call again after `pause`, and it goes on where it was."""
        checked = False
        while batch.pieces:
            lines = batch.pieces[-1]
            body = b"\n".join(lines)
            if len(body) > self._most_bytes and len(lines) > 1:
                batch.split()
                continue
            answer = await self.influx.write(body)
            if answer.status == 204:
                batch.delivered += len(batch.pieces.pop())
            elif answer.status in _ABOUT_THE_DATA and (checked or await self._depends_on_data(answer)):
                checked = True
                self._narrow_down(batch, answer, len(body))
            else:
                await self._fail(answer)
                return False
            self._failure, self._back_off = None, 0.0
        # A limit learnt from one long line, or from a server since set up anew, must not last.
        self._most_bytes = min(MOST_BYTES, int(self._most_bytes * 1.02) + 100)
        return True

    async def _depends_on_data(self, answer: Answer) -> bool:
        """A wrong org, or plain HTTP to a TLS port, also gives 400, and gives it for no points at all."""
        empty = await self.influx.write(b"\n")
        return empty.status in (204, *_ABOUT_THE_DATA) and empty[:2] != answer[:2]

    def _narrow_down(self, batch: Batch, answer: Answer, size: int) -> None:
        """Halve a refused piece until the bad lines stand alone. Sending good ones twice is harmless."""
        lines = batch.pieces[-1]
        dropped = re.search(r" dropped=(\d+)$", answer.text)
        if len(lines) == 1 or (dropped and int(dropped[1]) == len(lines)):
            reason = f"{answer.status} {answer.text[: dropped.start()] if dropped else answer.text}"
            batch.refused.setdefault(reason, []).extend(batch.pieces.pop())
            return
        if answer.status == 413:
            self._most_bytes = size * 2 // 3
        batch.split()

    async def _fail(self, answer: Answer) -> None:
        if self._failure is None:
            self._failing_since = time.monotonic()
        self._failure = answer
        self._back_off = min(LONGEST_PAUSE, max(FIRST_PAUSE, 2 * self._back_off))
        self.pause = max(answer.retry_after or 0.0, self._back_off * random.uniform(0.5, 1.0))
        await self.influx.close()
